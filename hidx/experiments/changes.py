"""The settings that complete or change an experiment."""

from collections.abc import Mapping
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.experiments.components import with_components
from hidx.experiments.nuisances import check_parts_remain, with_nuisances
from hidx.formats import gaussian_rates
from hidx.formats.acceptance import (
    goes_by_energy,
    in_windows,
    is_positional,
    read_acceptance,
    smeared,
)
from hidx.formats.energy_response import EnergyNoise
from hidx.formats.experiment import (
    MAX_N_E,
    POISSON,
    REMARKS,
    SMOOTH,
    UNKNOWN,
    Experiment,
    Rate,
    channels_of,
    check_cells,
    check_order_of_channels,
    one_error,
    per_row,
)
from hidx.physics.energy_nodes import BY_ENERGY


def with_settings(experiment: Experiment, settings: Mapping[str, Any]) -> Experiment:
    """Apply the settings that are not None."""
    given = {name: value for name, value in settings.items() if value is not None}
    changed = _beside_offset(experiment, given)
    if experiment.ionization == BY_ENERGY or _brings_energies(given):
        given["ionization"] = BY_ENERGY
    is_wider = given.get("scatter", POISSON) != POISSON
    if experiment.comparison and (is_wider or not _same_numbers(experiment, changed)):
        changed = replace(changed, comparison="", stronger_than_published="")
    if given.get("name", experiment.name) != experiment.name and experiment.source:
        changed = replace(changed, origin=experiment.origin or experiment.name)
    notes = ("name", "material", "ionization", "source", "references", "site", *REMARKS)
    texts = {name: given[name] for name in notes if name in given and name != "nuisances"}
    return replace(changed, **texts)


def _brings_energies(given: Mapping[str, Any]) -> bool:
    """Whether the settings make an acceptance that goes by the nodes of energy, and not by n_e."""
    is_noise = isinstance(given.get("resolution"), EnergyNoise)
    return is_noise or goes_by_energy(given.get("acceptance"))


def _beside_offset(experiment: Experiment, given: Mapping[str, Any]) -> Experiment:
    """No setting may touch the offset of a rate with a Gaussian error."""
    bare, offset = gaussian_rates.without_offset(experiment)
    if offset is None:
        return _with_numbers(experiment, given)
    gaussian_rates.check_settings(bare, given)
    changed = gaussian_rates.with_a_model(_with_numbers(bare, given))
    return gaussian_rates.with_offset(changed, offset)


def _same_numbers(one: Experiment, other: Experiment) -> bool:
    """Whether the two give the same limit, so that what was said of one holds for the other."""
    return all(map(np.array_equal, _numbers(one), _numbers(other)))


def _numbers(e: Experiment) -> list[Any]:
    """All that a limit depends on and a setting can change. Exact components only name events."""
    errors = [e.background_error, e.efficiency_error, e.exposure_error, np.sum(e.bin_error)]
    floating = [repr(astuple(c)) for c in e.components if c.model != "known"]
    return [
        e.exposure,
        e.acceptance,
        e.background,
        e.background_model,
        errors,
        floating,
        e.nuisances,
    ]


def _with_numbers(experiment: Experiment, given: Mapping[str, Any]) -> Experiment:
    if "exposure" in given:
        exposure = per_row(given["exposure"], experiment, "exposure")
        experiment = replace(experiment, exposure=exposure)
    if "background" in given:
        experiment = _with_background(experiment, given["background"])
    if given.get("backgrounds"):
        experiment = with_components(experiment, given["backgrounds"])
    if isinstance(error := given.get("background_error"), list | dict):
        errors = per_row(error, experiment, "background_error")
        experiment = replace(experiment, background_error=0.0, bin_error=errors)
    elif error is not None:
        experiment = replace(experiment, background_error=error, bin_error=0.0)
    if "shared_error" in given:
        experiment = _with_sharing(experiment, given["shared_error"])
    errors_of_signal = {n: given[n] for n in ("efficiency_error", "exposure_error") if n in given}
    experiment = replace(experiment, acceptance=_acceptance(experiment, given), **errors_of_signal)
    return with_nuisances(experiment, given["nuisances"]) if given.get("nuisances") else experiment


def _with_background(experiment: Experiment, background: Any) -> Experiment:
    """Under a background of unknown rate, the experiment's own stays as the known part.

    A number or `none` takes the place of all that a bin had, components included.
    """
    listed = background if isinstance(background, dict) else np.array(background, object)
    given = per_row(listed, experiment, "background")
    model = np.array([entry if isinstance(entry, str) else "known" for entry in given], object)
    events = np.array([0 if isinstance(entry, str | Rate) else entry for entry in given], float)
    if any(rates := [entry.per_kg_year if isinstance(entry, Rate) else 0 for entry in given]):
        events += experiment.events_of(np.array(rates))
    stays = np.isin(model, UNKNOWN)
    events = np.where(stays, experiment.background, events)
    kept = (replace(part, events=part.events * stays) for part in experiment.components)
    had_error = (experiment.background_error + experiment.bin_error) * (
        experiment.background_model == "known"
    )
    if ((had_error > 0) & stays & (events > 0)).any():
        warn(
            f"{experiment.name}: its own background stays as the known part, without its error; "
            "to drop it, read it with background='none' first"
        )
    components = tuple(part for part in kept if part.events.any())
    changed = replace(experiment, background=events, background_model=model, components=components)
    return changed if "known" in model else replace(changed, background_error=0.0, bin_error=0.0)


def _with_sharing(experiment: Experiment, is_shared: bool) -> Experiment:
    """The background's errors as those of one factor on all bins, or of one for each."""
    events = experiment.background * (experiment.background_model == "known")
    errors = experiment.background_error + experiment.bin_error + 0 * events
    if not errors.any():
        return experiment
    if not is_shared:
        return replace(experiment, background_error=0.0, bin_error=errors)
    error = one_error(errors, events, f"{experiment.name}: the background's errors")
    return replace(experiment, background_error=error, bin_error=0.0)


def _acceptance(experiment: Experiment, given: Mapping[str, Any]) -> Array:
    acceptance = experiment.acceptance
    if {"acceptance", "resolution"} <= set(given):
        raise HidxError("give an acceptance or a resolution, not both")
    if {"acceptance", "resolution"} & set(given):
        # A bin that counts some n_e alike has an efficiency, and no matrix yet.
        efficiency = acceptance.max(1, keepdims=True) if acceptance.any() else np.ones((1, 1))
        is_graded = ((acceptance > 0) & (acceptance < efficiency)).any()
        if is_graded or experiment.ionization == BY_ENERGY:
            raise HidxError("it already has an acceptance matrix")
        if "acceptance" in given:
            if is_positional(given["acceptance"]):
                check_order_of_channels(experiment, "acceptance")
            labels, channel = channels_of(experiment)
            matrix = read_acceptance(given["acceptance"], labels)
            check_cells(len(channel), matrix.shape[1])
            acceptance = efficiency * matrix[channel]
        elif isinstance(given["resolution"], EnergyNoise):
            labels, channel = channels_of(experiment)
            matrix = given["resolution"].acceptance(labels)
            check_cells(len(channel), matrix.shape[1])
            acceptance = efficiency * matrix[channel]
        elif experiment.charges is not None:
            low, high = experiment.charges.T
            check_cells(len(low), int(min(high.max(), MAX_N_E)))
            acceptance = efficiency * in_windows(low, high, given["resolution"])
        elif acceptance.any():
            acceptance = smeared(acceptance, given["resolution"])
        else:
            raise HidxError(
                "a resolution in electrons needs bins of n_e; for bins of energy, give it a unit"
            )
    if "efficiency" in given:
        if not acceptance.any():
            raise HidxError("an efficiency needs an acceptance, or bins of n_e, to act on")
        acceptance = acceptance * per_row(given["efficiency"], experiment, "efficiency")[:, None]
    return acceptance


def check_complete(experiment: Experiment) -> None:
    check_parts_remain(experiment)
    if not experiment.material:
        raise HidxError("the material is not known; set material, as in material='Si'")
    if np.isnan(experiment.exposure).any():
        raise HidxError("the exposure is not known; set exposure, as in exposure='9.1 g day'")
    exact = sum(part.events for part in experiment.components if part.model == "known")
    known = (experiment.unnamed_background + exact)[experiment.background_model == "known"]
    if (experiment.background_error or np.any(experiment.bin_error)) and not known.any():
        raise HidxError("background_error needs a background to scale, with no error of its own")
    for word in SMOOTH:
        labels, applies = np.array(experiment.labels), experiment.background_model == word
        if mixed := set(labels[applies]) & set(labels[~applies]):
            raise HidxError(f"the background of the bin {min(mixed)} is {word} at some times only")
