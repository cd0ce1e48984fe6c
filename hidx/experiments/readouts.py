"""The tables of an experiment's file that describe a detector and its released data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import BaseModel, Field

from hidx.arrays import Array
from hidx.engine import settings
from hidx.errors import HidxError, within
from hidx.formats import releases
from hidx.formats.energy_response import check_windows, window_label
from hidx.formats.experiment import MAX_BINS, MAX_N_E, RATE
from hidx.formats.headings import agreed_scale
from hidx.physics.detector import Efficiency, trapped_acceptance, window_acceptance
from hidx.physics.energy_nodes import on_nodes
from hidx.physics.units import factor, quantity

PAIRS = ("pairs", "pair", "eh", "e-h", "electrons", "e", "e-")
PHOTOELECTRONS = ("pe", "photoelectrons", "phe")
ELECTRONS = np.arange(1.0, MAX_N_E + 1)
MOST_TRAPPED_PAIRS = 100
COVERED = 0.99  # of a window: printed bin edges leave slivers

File = Annotated[Path, settings.parsed(settings.file)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False, strict=True)]
Chance = Annotated[float, settings.parsed(partial(settings.amount, unit="", zero=True, top=0.5))]
Edges = Annotated[list[Annotated[float, Field(ge=0, allow_inf_nan=False)]], Field(min_length=2)]


class Peaks(BaseModel):
    """A window around the peak of each n_e. Widths are in pairs, or an energy with its unit."""

    half_width: float | str
    sigma: float | str
    spacing: str | None = None  # the measured energy of one pair
    trapping: Chance = 0.0  # of each pair
    impact_ionization: Chance = 0.0

    def in_pairs(self, value: float | str) -> float:
        number, _, unit = str(value).strip().partition(" ")
        if unit.lower() in ("", *PAIRS) and not number.lower().endswith("ev"):
            return settings.amount(number, "", zero=True)
        return settings.amount(value, "eV", zero=True) * self.scale("eV")

    def scale(self, unit: str) -> float:
        """How many pairs make one `unit`."""
        if unit.lower() in PAIRS:
            return 1.0
        energy = factor(unit, "eV")
        if self.spacing is None or (spacing := quantity(self.spacing, "eV", bare=False)) <= 0:
            raise HidxError(
                f"{unit} needs the energy of one pair, like spacing = '3 eV' in [peaks]"
            )
        return energy / spacing

    def windows(self, labels: Sequence[str]) -> tuple[Array, Array]:
        half_width = self.in_pairs(self.half_width)
        if not 0 < half_width <= 0.5 or not "".join(labels).isdecimal():
            raise HidxError(
                "[peaks] needs single n_e, and a half_width above 0 and up to 0.5 pairs"
            )
        n_e = np.array(labels, float)
        return n_e - half_width, n_e + half_width

    def acceptance(self, low: Array, high: Array, efficiency: Efficiency) -> Array:
        sigma, chances = self.in_pairs(self.sigma), (self.trapping, self.impact_ionization)
        if not any(chances):
            return _of_electrons(low, high, ELECTRONS, np.full(MAX_N_E, sigma), efficiency)
        if high.max() + sigma > MOST_TRAPPED_PAIRS:
            raise HidxError(
                f"[peaks]: with trapping or impact_ionization, n_e and sigma may add up to at most "
                f"{MOST_TRAPPED_PAIRS} pairs"
            )
        return trapped_acceptance(low, high, sigma, *chances, efficiency)


class S2(BaseModel):
    """n_e electrons give Normal(gain n_e, width √n_e) photoelectrons."""

    gain: Positive
    width: Positive
    edges: Edges

    @property
    def labels(self) -> list[str]:
        if (np.diff(self.edges) <= 0).any() or len(self.edges) > MAX_BINS + 1:
            raise HidxError(f"[s2]: the edges must rise, and make at most {MAX_BINS} bins")
        if self.edges[-1] > MAX_N_E * self.gain:
            raise HidxError(f"[s2]: the last edge is over the limit of n_e = {MAX_N_E}")
        return [f"{a:.10g}-{b:.10g} PE" for a, b in zip(self.edges, self.edges[1:], strict=False)]

    def scale(self, unit: str) -> float:
        if unit.lower() not in PHOTOELECTRONS:
            raise HidxError(f"with [s2] the unit must be PE, not {unit!r}")
        return 1.0

    def windows(self, labels: Sequence[str]) -> tuple[Array, Array]:
        position = np.array(list(map(self.labels.index, labels)))
        return np.array(self.edges)[position], np.array(self.edges)[position + 1]

    def acceptance(self, low: Array, high: Array, efficiency: Efficiency) -> Array:
        mean, sigma = self.gain * ELECTRONS, self.width * np.sqrt(ELECTRONS)
        return _of_electrons(low, high, mean, sigma, efficiency)


def _of_electrons(
    low: Array, high: Array, mean: Array, sigma: Array, efficiency: Efficiency
) -> Array:
    reach = np.count_nonzero(mean - 6 * sigma <= high.max()) or 1
    return window_acceptance(low, high, mean[:reach], sigma[:reach], efficiency)


class Energy(BaseModel):
    """A deposit E is measured as Normal(E, σ), with σ² = sigma² + stochastic × E.

    The edges are in `unit`, and the two widths are energies with their own units.
    """

    edges: Edges
    unit: str
    sigma: str
    stochastic: str = "0 eV"

    @property
    def labels(self) -> list[str]:
        if len(self.edges) > MAX_BINS + 1:
            raise HidxError(f"[energy]: the edges may make at most {MAX_BINS} bins")
        labels = [window_label(*edges, self.unit) for edges in pairwise(self.edges)]
        with within("[energy]"):
            edges = np.array(self.edges) * self.scale(self.unit)
            check_windows(edges[:-1], edges[1:], labels)
        return labels

    def scale(self, unit: str) -> float:
        """How many eV make one `unit`."""
        return factor(unit, "eV")

    def windows(self, labels: Sequence[str]) -> tuple[Array, Array]:
        position = np.array(list(map(self.labels.index, labels)))
        edges = np.array(self.edges) * self.scale(self.unit)
        return edges[position], edges[position + 1]

    def acceptance(self, low: Array, high: Array, efficiency: Efficiency) -> Array:
        with within("[energy]"):
            sigma, stochastic = map(_energy_with_unit, (self.sigma, self.stochastic))

        def chance(energy: Array) -> Array:
            noise = np.sqrt(sigma**2 + stochastic * energy)
            return window_acceptance(low, high, energy, noise, efficiency)

        return on_nodes(chance, np.append(low, high))


def _energy_with_unit(value: str) -> float:
    if (energy := quantity(value, "eV", bare=False)) < 0:
        raise HidxError(f"{value!r} must be 0 or more")
    return energy


class Events(BaseModel):
    file: File
    unit: str | None = None
    columns: list[str] | None = None


class EfficiencyCurve(Events):
    first: float | None = None  # where a file of efficiencies alone starts


class BinnedRate(Events):
    rate_unit: str | None = None
    corrected: bool | None = None  # already divided by the efficiency


READOUTS = ("peaks", "s2", "energy")
TABLES: Mapping[str, type[BaseModel]] = {
    "peaks": Peaks,
    "s2": S2,
    "energy": Energy,
    "events": Events,
    "binned_rate": BinnedRate,
    "efficiency_curve": EfficiencyCurve,
}


@dataclass(frozen=True)
class Detector:
    readout: Peaks | S2 | Energy
    curves: Sequence[EfficiencyCurve]

    def acceptance(self, labels: Sequence[str]) -> Array:
        """(bin, n_e from 1) or (bin, node of energy), with the efficiency curves."""
        low, high = self.readout.windows(labels)
        efficiency = partial(_efficiency, self._curves(low.min(), high.max()))
        return self.readout.acceptance(low, high, efficiency)

    def counts(self, events: Events, labels: Sequence[str]) -> Array:
        """The events in each window, which holds its lower edge and not its upper."""
        low, high = self.readout.windows(labels)
        with within(events.file):
            energy, unit = releases.read_events(events.file, events.columns)
            energy = np.sort(energy) * self._scale(events.unit, unit)
            if energy[-1] < low.min() or energy[0] >= high.max():
                raise HidxError("all events lie to one side of the bins; is the unit right?")
        return np.searchsorted(energy, high) - np.searchsorted(energy, low)

    def rates(self, binned: BinnedRate, labels: Sequence[str]) -> Array:
        """Observed events per kg·year in each window. A bin that an edge cuts is shared."""
        low, high = self.readout.windows(labels)
        with within(binned.file):
            bins = releases.read_histogram(binned.file, binned.columns)
            scale = self._scale(binned.unit, bins.unit)
            lower = np.maximum(low[:, None], bins.low * scale)
            upper = np.minimum(high[:, None], bins.high * scale)
            overlap = np.maximum(upper - lower, 0)
            if (short := overlap.sum(1) < COVERED * (high - low)).any():
                raise HidxError(f"its bins do not cover the window of {labels[short.argmax()]}")
            unit = agreed_scale(bins.rate_unit, binned.rate_unit, "rate_unit", self._rate_scale)
        if binned.corrected:
            overlap *= _efficiency(self._curves(low.min(), high.max()), (lower + upper) / 2)
        return overlap @ bins.rate * unit

    def _scale(self, given: str | None, in_file: str) -> float:
        return agreed_scale(in_file, given, "unit", self.readout.scale)

    def _rate_scale(self, unit: str) -> float:
        """From a rate for each unit of energy to events per kg·year, and pair or eV."""
        return factor(unit, f"{RATE}/eV") / self.readout.scale("eV")

    def _curves(self, low: float, high: float) -> list[releases.Curve]:
        """The efficiency curves along the readout's axis. None is extrapolated."""
        curves = []
        for entry in self.curves:
            with within(entry.file):
                curve = releases.read_curve(entry.file, entry.columns, entry.first)
                energy = curve.energy * self._scale(entry.unit, curve.unit)
                if low < energy[0] or high > energy[-1]:
                    raise HidxError(
                        f"the curve runs from {energy[0]:g} to {energy[-1]:g}, and the bins from "
                        f"{low:g} to {high:g} (in pairs, PE or eV); is the unit right?"
                    )
            curves.append(releases.Curve(energy, curve.efficiency, ""))
        return curves


def _efficiency(curves: list[releases.Curve], energy: Array) -> Array:
    values = [np.interp(energy, curve.energy, curve.efficiency) for curve in curves]
    return np.prod([np.ones_like(energy), *values], axis=0)
