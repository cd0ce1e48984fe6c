"""Named nuisances in an experiment: which of its parts they act on, and who shares them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError, unknown, warn, within
from hidx.formats.acceptance import is_positional, read_acceptance
from hidx.formats.experiment import Experiment, channels_of, check_order_of_channels, per_row
from hidx.formats.nuisances import (
    MAX_NUISANCES,
    PLAIN,
    SIGNAL,
    Nuisance,
    ShiftedPart,
    as_record,
    from_record,
)

SAME = 1e-3  # A template at the shift 0 must agree this well with the nominal one.
ROUNDED = 0.02  # Two errors that differ by less than this share may be one, rounded.
SUSPECT = 2.0  # A total that changes by more than this factor for each σ is probably a mistake.


def with_nuisances(experiment: Experiment, given: Mapping[str, Mapping[str, Any]]) -> Experiment:
    """Add these nuisances. One of a name that the experiment has takes its place."""
    own = {nuisance.name: nuisance for nuisance in from_record(experiment.nuisances)}
    parts = _parts(experiment)
    for name, keys in given.items():
        with within(f"nuisances: {name!r}"):
            scales = _by_part(keys.get("scales", {}), parts)
            shifts = {
                part: _shifted(experiment, name, part, parts[part], templates)
                for part, templates in _by_part(keys.get("shifts", {}), parts).items()
            }
        own[name] = Nuisance(name, **{**keys, "scales": scales, "shifts": shifts})
    return replace(experiment, nuisances=as_record(list(own.values())))


def check_parts_remain(experiment: Experiment) -> None:
    """A setting may have replaced the background that a nuisance acts on."""
    parts = _parts(experiment) if experiment.nuisances else {}
    for nuisance in from_record(experiment.nuisances):
        for part in (part for part in nuisance.parts if part not in parts):
            raise HidxError(
                f"the nuisance {nuisance.name!r} acts on {part!r}, which {experiment.name} no "
                "longer has; keep that background, or give the nuisance again without it"
            )


def repeated_efficiency_errors(experiment: Experiment) -> list[str]:
    """A warning for each factor on the signal that looks like the efficiency's own error again."""
    if not (own := experiment.efficiency_error):
        return []
    return [
        f"{experiment.name}: the efficiency has an error of its own, {100 * own:.3g}%, and the "
        f"nuisance {factor.name!r} adds to it. If they are the same error, it counts twice: drop "
        "the efficiency's ± or efficiency_error, or else the nuisance"
        for factor in from_record(experiment.nuisances)
        if _looks_like_the_efficiency(factor, own)
    ]


def _looks_like_the_efficiency(factor: Nuisance, error: float) -> bool:
    """By its name, or by doing just what the efficiency's own error does."""
    if factor.name.casefold() == "efficiency":
        return SIGNAL in factor.scales
    return factor.parts == [SIGNAL] and abs((factor.error or 0) / error - 1) < ROUNDED


def _parts(experiment: Experiment) -> dict[str, Array]:
    """The nominal events of each part in each row. The signal's are 1."""
    parts = {SIGNAL: np.ones(len(experiment.labels))}
    if (plain := experiment.unnamed_background).any():
        parts[PLAIN] = plain
    for component in experiment.components:
        if component.name.casefold() in parts:
            raise HidxError(
                f"a nuisance could not tell the component {component.name!r} from the "
                f"{component.name.casefold()} itself; give the component another name"
            )
        parts[component.name] = component.events
    return parts


def _by_part(given: Mapping[str, Any], parts: Mapping[str, Array]) -> dict[str, Any]:
    """With the experiment's own spelling of each part."""
    spelling = {name.casefold(): name for name in parts}
    for name in given:
        if name.casefold() not in spelling:
            raise unknown("part", name, parts)
    named = {spelling[name.casefold()]: value for name, value in given.items()}
    if len(named) < len(given):
        raise HidxError(f"it names a part twice, among {', '.join(given)}")
    return named


def _shifted(
    experiment: Experiment, name: str, part: str, nominal: Array, given: Mapping[str, Any]
) -> ShiftedPart:
    labels, channel = channels_of(experiment)
    nominal = np.ones(len(labels)) if part == SIGNAL else np.bincount(channel, nominal)
    templates = {0.0: nominal}
    for key, template in given.items():
        with within(f"shifts: {part!r}: at {float(key):+g}σ"):
            values = _by_channel(experiment, part, template)
            if float(key):
                templates[float(key)] = values
            elif abs(values - nominal).max() > SAME * nominal.max():
                raise HidxError(
                    "it differs from the part's own events; make them agree, or drop it"
                )
    _warn_if_suspect(f"{experiment.name}: {name!r}", part, templates)
    sigmas = sorted(templates)
    by_label = np.transpose([templates[at] for at in sigmas]).tolist()
    return ShiftedPart(sigmas, dict(zip(labels, by_label, strict=True)))


def _by_channel(experiment: Experiment, part: str, template: Any) -> Array:
    labels, channel = channels_of(experiment)
    first_rows = np.unique(channel, return_index=True)[1]
    if isinstance(template, dict) and set(template) == {"acceptance"}:
        if part != SIGNAL:
            raise HidxError("an acceptance shifts the signal; give a background's events by bin")
        return _factors_of(experiment, template["acceptance"], first_rows)
    lengths = (len(labels), 1) if part == SIGNAL else (len(labels),)
    if isinstance(template, list) and len(template) not in lengths:
        whole = ", for all of its times together" * (len(labels) < len(channel))
        raise HidxError(
            f"the template has {len(template)} values, and needs one for each of the "
            f"{len(labels)} bins{whole}"
        )
    return per_row(template, experiment, "the template")[first_rows].astype(float)


def _factors_of(experiment: Experiment, acceptance: Any, first_rows: Array) -> Array:
    """The factor on each channel's signal under another acceptance."""
    if is_positional(acceptance):
        check_order_of_channels(experiment, "the acceptance")
    labels, _ = channels_of(experiment)
    matrices = read_acceptance(acceptance, labels), experiment.acceptance[first_rows]
    width = max(matrix.shape[1] for matrix in matrices)
    shifted, nominal = (np.pad(each, ((0, 0), (0, width - each.shape[1]))) for each in matrices)
    factors = shifted.sum(1) / nominal.sum(1).clip(1e-300)
    if (differs := abs(shifted - factors[:, None] * nominal).max(1) > SAME * nominal.max(1)).any():
        raise HidxError(
            f"it changes which n_e the bin {labels[differs.argmax()]} accepts, so its effect "
            "depends on the mass and the halo; give a factor on the signal in each bin"
        )
    return factors


def _warn_if_suspect(whose: str, part: str, templates: Mapping[float, Array]) -> None:
    nominal = templates[0].sum()
    nearest = min((at for at in templates if at), key=abs)
    total, allowed = templates[nearest].sum(), SUSPECT ** max(abs(nearest), 1)
    if not nominal / allowed**2 <= total <= nominal * allowed:
        meant = "a factor, 1 for no change" if part == SIGNAL else "all of its events, at all times"
        warn(
            f"{whose} takes {part} from {nominal:.4g} to {total:.4g} in all at {nearest:+g}σ; "
            f"check that each value of the template is {meant}"
        )


def recorded_nuisances(spectrum: xr.Dataset) -> list[list[Nuisance]]:
    """Those of each experiment. Shared ones must agree, since one parameter has one constraint."""
    names = list(map(str, spectrum["experiment"].values.ravel()))
    texts = spectrum["nuisances"].values.ravel() if "nuisances" in spectrum else [""] * len(names)
    found: list[list[Nuisance]] = []
    shared: dict[str, tuple[str, str]] = {}
    for name, text in zip(names, texts, strict=True):
        with within(name):
            found.append(from_record(text if isinstance(text, str) else ""))
        for nuisance in (each for each in found[-1] if each.shared):
            first, words = shared.setdefault(nuisance.name, (name, nuisance.in_words))
            if words != nuisance.in_words:
                raise HidxError(
                    f"the shared nuisance {nuisance.name!r} is {words} in {first}, but "
                    f"{nuisance.in_words} in {name}; give it one constraint"
                )
    if (
        number := len(shared) + sum(not each.shared for own in found for each in own)
    ) > MAX_NUISANCES:
        raise HidxError(f"{number:,} nuisances are over the limit of {MAX_NUISANCES:,}")
    return found


def warn_of_unshared_nuisances(spectrum: xr.Dataset) -> None:
    """One experiment alone may yet be joined, so it gets no warning."""
    found, names = recorded_nuisances(spectrum), spectrum["experiment"].values
    sharing: dict[str, list[str]] = {}
    for name, own in zip(names, found, strict=True):
        for nuisance in (each for each in own if each.shared):
            sharing.setdefault(nuisance.name, []).append(name)
    for nuisance_name, (first, *others) in sharing.items():
        if not others and len(names) > 1:
            warn(
                f"the nuisance {nuisance_name!r} is shared in {first}, but nothing is shared: "
                "give it the same name, and shared, in the other experiments"
            )
