"""The parameters that a spectrum's `nuisances` make, and their measurements."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.experiments.nuisances import recorded_nuisances
from hidx.formats.nuisances import Nuisance, ShiftedPart
from hidx.likelihood.constraints import CONSTRAINTS
from hidx.likelihood.parameters import FREE, NAMED, SIGNAL, Parameter, Scaling, Shift
from hidx.likelihood.terms import SHIFT_ERROR
from hidx.products.toys import parameter_name

Owners = list[tuple[int, Nuisance]]  # the places of the experiments that have one parameter


class Layout(NamedTuple):
    """What a nuisance needs to know of the model's bins."""

    experiment: Array  # (bin): its place in the spectrum
    label: Array  # (bin)
    exposure_share: Array  # (bin): of its channel's
    places: Mapping[str, int]  # of the parts, by name
    events: list[Array]  # (bin) for each part


def by_parameter(spectrum: xr.Dataset) -> dict[str, Owners]:
    """The nuisances, by the name of the parameter that they make."""
    owners: dict[str, Owners] = {}
    for place, own in enumerate(recorded_nuisances(spectrum)):
        for nuisance in own:
            name = parameter_name(
                spectrum["experiment"].values[place], nuisance.name, nuisance.shared
            )
            owners.setdefault(name, []).append((place, nuisance))
    return owners


def named_rows(nuisances: Mapping[str, Owners], layout: Layout) -> Iterator[Parameter]:
    for name, owners in nuisances.items():
        scales, shifts = [], []
        for place, nuisance in owners:
            if not (bins := np.flatnonzero(layout.experiment == place)).size:
                continue
            for part in (part for part in nuisance.parts if part not in layout.places):
                raise HidxError(f"the nuisance {name!r} acts on {part!r}, which the spectrum lacks")
            scales += [Scaling(layout.places[part], bins, p) for part, p in nuisance.scales.items()]
            shifts += [
                _shift(name, layout, layout.places[part], bins, shifted)
                for part, shifted in nuisance.shifts.items()
            ]
        error = SHIFT_ERROR if nuisance.shifts else nuisance.error or FREE
        constraint = CONSTRAINTS["gaussian" if nuisance.shifts else nuisance.constraint]
        yield Parameter(name, error, tuple(scales), NAMED, constraint, tuple(shifts))


def _shift(name: str, layout: Layout, part: int, bins: Array, shifted: ShiftedPart) -> Shift:
    """A channel's move is spread over its times as the nominal events are, or the exposure."""
    sigmas = np.array(shifted.sigmas)
    for label in set(layout.label[bins]) - set(shifted.templates):
        raise HidxError(f"the nuisance {name!r} has no template for the bin {label}; give it again")
    templates = np.reshape(
        [shifted.templates[label] for label in layout.label[bins]], (-1, len(sigmas))
    ).T
    (nominal,) = templates[sigmas == 0]
    events = 1 if part == SIGNAL else layout.events[part][bins]
    share = np.where(nominal > 0, events / nominal.clip(1e-300), layout.exposure_share[bins])
    return Shift(part, bins, sigmas, (templates - nominal) * share)


def measurements(spectrum: xr.Dataset, names: Array, is_shift: Array) -> xr.Variable:
    """([toy,] row): θ₀ of these parameters. It is 1, but for a toy's named nuisances."""
    nuisances = by_parameter(spectrum)
    nominal = np.where(is_shift, 0.0, 1.0)
    recorded = [nuisances[name][0][1].measured if name in nuisances else None for name in names]
    shown = xr.Variable(
        "row", [n if m is None else m for n, m in zip(nominal, recorded, strict=True)]
    )
    if "nuisance_control" in spectrum:
        places = spectrum.indexes["constraint"].get_indexer(names)
        drawn = spectrum["nuisance_control"].variable.isel(constraint=xr.Variable("row", places))
        shown = drawn.where(xr.Variable("row", places >= 0), shown)
    return 1 + (shown - xr.Variable("row", nominal)) * xr.Variable(
        "row", np.where(is_shift, SHIFT_ERROR, 1)
    )
