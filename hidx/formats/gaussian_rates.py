"""A measured rate with a Gaussian error, r ± σ, in the form of a count.

A large count N with the mean μ = B + X R has the deviance (N − μ)²/N, but for terms in 1/√N. With

    X = √N / σ,   B = N − X r

that is (r − R)²/σ² for any true rate R. So the bin gets N = 10⁶ events, the exposure X, and the
known background B, which is a component of its own. Every fit, limit and toy is then Gaussian, to
about 0.001 σ, even where r is near 0 or under it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.formats.experiment import MAX_COUNTS, Component, Experiment, Rate, entries

OFFSET = "Gaussian offset"
LEAST_COUNT = 1e6
AS_RATE = "a rate with a Gaussian error has no events, so give its background as a rate with a unit"


def as_counts(rate: Array, error: Array) -> tuple[Array, Array, Array]:
    """N, X in kg·year and B, for rates per kg·year."""
    counts = np.ceil(np.maximum(LEAST_COUNT, (rate / error) ** 2))
    if counts.max() > MAX_COUNTS:
        raise HidxError(f"an error must be over {MAX_COUNTS**-0.5:.1g} of its rate")
    exposure = np.sqrt(counts) / error
    return counts, exposure, (counts - exposure * rate).clip(0)


def with_offset(experiment: Experiment, offset: Array | None) -> Experiment:
    if offset is None:
        return experiment
    if experiment.background_error or np.any(experiment.bin_error):
        raise HidxError(
            "beside a rate with a Gaussian error, a background with an error needs a name, as in "
            'backgrounds={"dark current": {"rate": "20 /(g day)", "error": 0.1}}'
        )
    return replace(
        experiment,
        background=experiment.background + offset,
        components=(*experiment.components, Component(OFFSET, offset, 0 * offset)),
    )


def without_offset(experiment: Experiment) -> tuple[Experiment, Array | None]:
    """The experiment as its settings see it, and its offset if it has one."""
    offset = next((part.events for part in experiment.components if part.name == OFFSET), None)
    if offset is None:
        return experiment, None
    own = tuple(part for part in experiment.components if part.name != OFFSET)
    background = experiment.unnamed_background + sum(part.events for part in own)
    return replace(experiment, background=background, components=own), offset


def check_settings(experiment: Experiment, given: Mapping[str, Any]) -> None:
    """Refuse those that would take the exposure X for a real one."""
    if "exposure" in given:
        raise HidxError(
            f"{experiment.name} is a rate with a Gaussian error, which takes no exposure; "
            "read it alone, and then join the spectra"
        )
    backgrounds = entries(given.get("background", []))
    has_events = any(entry and not isinstance(entry, str | Rate) for entry in backgrounds)
    if has_events or any("events" in keys for keys in given.get("backgrounds", {}).values()):
        raise HidxError(AS_RATE)


def with_a_model(experiment: Experiment) -> Experiment:
    """The offset is a background, so a bin with no model of its own has an unknown one."""
    model = experiment.background_model
    return replace(experiment, background_model=np.where(model == "none", "unknown", model))
