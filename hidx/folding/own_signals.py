"""The model of a signal of one's own, which is given as events by bin or as dR/dE."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError, unknown
from hidx.folding.blind_counts import counts_or_expected
from hidx.folding.by_energy import materials_for
from hidx.folding.fold import Folded
from hidx.folding.model_settings import ModelSettings
from hidx.folding.spectrum_bins import Sources, bins_of, elements_of
from hidx.folding.spectrum_parameters import parameters_of
from hidx.formats.signal_tables import Deposits, Rates
from hidx.likelihood.signal import Signal
from hidx.materials import product as tables
from hidx.materials.targets import labels
from hidx.physics.ionization import Quanta, Tabulated, Yield
from hidx.physics.response import Channel, truncated
from hidx.products.build import code

GAUSS_NODES = (0.5 - 0.5 / np.sqrt(3), 0.5 + 0.5 / np.sqrt(3))
SLICES_AT_ONCE = 4096


def fold_events(events: dict[str, Array], spectrum: xr.Dataset, settings: ModelSettings) -> Folded:
    """The model of signals whose events (experiment, bin) are known, with no acceptance."""
    used = settings.used
    experiment = np.nonzero(used)[0]
    each_bin = np.arange(len(experiment))
    own_sources = Sources(
        np.empty((len(each_bin), 0)), experiment, each_bin, np.ones(len(each_bin))
    )
    parameters = parameters_of(spectrum, used, settings.signal_error, unmodelled="unknown")
    shapes = np.array([by_bin[used] for by_bin in events.values()])
    coords = {name: index.values for name, index in spectrum.indexes.items()}
    return Folded(
        rates=xr.Variable(("signal", "source", "choice", "shape"), shapes[..., None, None]),
        counts=counts_or_expected(spectrum, used, parameters),
        bins=bins_of(spectrum, used, own_sources),
        parameters=parameters,
        signal_of=Signal,
        settings=settings,
        choices=np.full((1, len(used)), "", object),
        coords=coords | {"signal": list(events)},
    ).with_scatter(spectrum)


def rates_by_electrons(
    rates: Rates, materials: Sequence[xr.Dataset], spectrum: xr.Dataset, element: str
) -> xr.Dataset:
    """R(n_e) = ∫ dE P(n_e | E) dR/dE in events per kg·year, in the form of a response.

    `element` is the one that the rates are for, if they say.
    """
    materials = materials_for(materials, spectrum)
    known = [str(material.attrs.get("element", "")) for material in materials]
    _check_one_target([element, *known], spectrum)
    n_e = np.arange(1, spectrum["n_e"].values[-1] + 1)
    folded = np.array([_of_material(rates, material, n_e) for material in materials])
    top = max(piece.high[piece.at_low + piece.at_high > 0].max(initial=0)
              for pieces in rates.values() for piece in pieces)  # fmt: skip
    variables = {
        "response": (("material", "signal", "n_e", "shape"), folded[..., None]),
        "status": (("material", "n_e"), [_status(material, n_e, top) for material in materials]),
        "ionization": ("material", list(map(tables.ionization_model, materials))),
        "table_hash": ("material", list(map(tables.table_hash, materials))),
        "element": ("material", known),
    }
    return xr.Dataset(variables, {"material": labels(materials), "signal": list(rates), "n_e": n_e})


def _check_one_target(elements: list[str], spectrum: xr.Dataset) -> None:
    """A rate is for each kg of one target."""
    if len(targets := dict.fromkeys(filter(None, [*elements, *elements_of(spectrum)]))) > 1:
        raise HidxError(
            f"one dR/dE is for one target, but the rate, material and experiments are of "
            f"{' and '.join(targets)}; take one target at a time, or give each one's events"
        )


def _of_material(rates: Rates, material: xr.Dataset, n_e: Array) -> Array:
    """(signal, n_e). Signals that have the same energies share the integrals over the yield."""
    channels = tables.channels(material)
    shells = list(map(str, material["shell"].values)) if "shell" in material.dims else []
    # With no shell given, the electron is the outermost one, where any hole ends up.
    by_shell = dict(zip(shells, channels, strict=False))
    by_shell[""] = min(channels, key=lambda channel: channel.binding)

    @cache
    def weights(shell: str, low: bytes, high: bytes) -> Array:
        if shell not in by_shell:
            raise unknown("shell of the material", shell, shells)
        return _piece_weights(by_shell[shell], np.frombuffer(low), np.frombuffer(high), n_e)

    def events(piece: Deposits) -> Array:
        edges = (np.asarray(edge, float).tobytes() for edge in (piece.low, piece.high))
        of_low, of_high = weights(piece.shell, *edges)
        return np.asarray(piece.at_low @ of_low + piece.at_high @ of_high)

    return np.array([sum(map(events, pieces)) for pieces in rates.values()])


def _piece_weights(channel: Channel, low: Array, high: Array, n_e: Array) -> Array:
    """(end, piece, n_e): the events for a unit of dR/dE at the lower and upper end of each piece.

    Between the cuts both the rate and the yield are linear, so Gauss's two points are exact.
    """
    top = min(high[-1] - channel.binding, _reach(channel.charge, n_e[-1]))
    breaks = np.append(channel.charge.breaks(top), top) + channel.binding
    cuts = np.unique(np.concatenate([low, high, breaks]))
    start, width = cuts[:-1], np.diff(cuts)
    piece = np.searchsorted(low, start, "right") - 1
    is_inside = (piece >= 0) & (start < high[piece]) & (start < breaks[-1])
    weights, inside = np.zeros((2, len(low), len(n_e))), np.flatnonzero(is_inside)
    for some in np.array_split(inside, len(inside) // SLICES_AT_ONCE + 1):
        own = piece[some]
        for node in GAUSS_NODES:
            energy = start[some] + node * width[some]
            chance = channel.charge.probability(n_e, energy - channel.binding)
            share = (energy - low[own]) / (high - low)[own]
            np.add.at(weights[0], own, chance * ((1 - share) * width[some] / 2)[:, None])
            np.add.at(weights[1], own, chance * (share * width[some] / 2)[:, None])
    return weights


def _reach(charge: Yield, most: int) -> float:
    """eV above the binding energy, past which a yield gives no n_e up to `most`."""
    if isinstance(charge, Tabulated):
        return float(charge.energy[-1])
    assert isinstance(charge, Quanta)
    quanta = (most + 10 * np.sqrt(most) + 30) / max(charge.fraction, 0.01)
    return float(charge.start + quanta * charge.pair_energy)


def _status(material: xr.Dataset, n_e: Array, top: float) -> Array:
    """Which n_e are undercounted, because a table of the yield ends below the rate's `top`."""
    ends = [replace(c, end=_reach(c.charge, n_e[-1])) for c in tables.channels(material)]
    short = [c for c in ends if isinstance(c.charge, Tabulated) and c.end + c.binding < top]
    is_cut = truncated(short, n_e) if short else np.zeros(len(n_e), bool)
    return np.where(is_cut, code("response", "truncated"), code("response", "complete"))
