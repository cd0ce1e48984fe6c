"""`cross_section_limits` with the Earth in the way: the scan over σ_e that finds both ends.

The scan uses the asymptotic formulas. Toys are then thrown once at each end, and the factors by
which they move the limits there are applied to the limits nearby.
"""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import Unsolved
from hidx.folding.earth import check_earth, daily, earth_inputs
from hidx.folding.earth_tables import check_process
from hidx.folding.fold import Folded
from hidx.halos.halo_set import HaloSet
from hidx.likelihood.daily import InEarth
from hidx.likelihood.model import Model
from hidx.likelihood.scattering import Scattering
from hidx.likelihood.under_rock import UnderRock
from hidx.materials.process_setting import process_of
from hidx.physics.earth_slowing import SPACING, matters_from
from hidx.physics.earth_transfer import check_mediator
from hidx.stages.limit_scans import NO_CHANNEL, Found, Search, limits_of_analysis, with_band
from hidx.statistics.excluded_range import LimitCurves
from hidx.statistics.limits import LEAST_POWER, QUANTILES, Method
from hidx.statistics.weakest import strongest_limit, weakest_limits

# The first values of σ_e, as shares of one that stops all. At the least the Earth is transparent.
GRID = np.append(1e-35, np.logspace(-10, 0, 21))
OBSERVED, SENSITIVITY, STRONGEST, EXPECTED = 0, 1, 2, 3  # the places of the limits that are scanned
HAS_CEILING = np.arange(EXPECTED + len(QUANTILES)) <= SENSITIVITY
STREAMS = 256  # stand for all. A limit is then within 3% of that with four times as many.


def through_the_earth(
    response: xr.Dataset, spectrum: xr.Dataset, folded: Folded, halos: HaloSet
) -> tuple[Folded, Search]:
    """The models for `earth=True`, whose signal is that of counts with times, and the search."""
    check_process(response)
    mediators, has_times = response["F_DM"].values, folded.bins.clock.has_times
    for mediator in mediators:
        check_mediator(str(mediator))
    check_earth(spectrum, folded.bins, mediators if has_times else (), response["m_chi"].values)
    inputs = _particle(folded)
    if has_times:
        signal_of, bins = daily(halos, folded.coords["v_min"], folded.bins, streams=STREAMS)
        folded, inputs = replace(folded, bins=bins, signal_of=signal_of), earth_inputs(folded)
    return folded, Search(_with_ceilings, inputs, has_ceilings=True)


def heeding_the_overburden(response: xr.Dataset, folded: Folded) -> Search | None:
    """The search without the Earth, which flags the limits that it would change."""
    if process_of(response).name != "elastic" or np.isnan(folded.bins.clock.depth).all():
        return None
    return Search(_flagged, _particle(folded))


def _particle(folded: Folded) -> dict[str, xr.Variable]:
    return {
        "mediator": xr.Variable("F_DM", np.asarray(folded.coords["F_DM"], str)),
        "m_chi": xr.Variable("m_chi", folded.coords["m_chi"]),
    }


def _flagged(
    models: Model, *arguments: Any, unit: Array, mediator: Array, m_chi: Array
) -> tuple[Found, Found]:
    found, doubts = limits_of_analysis(models, *arguments)
    deepest = np.fmax.reduce(models.bins.clock.depth)
    if mediator[0] in SPACING:  # A task has one mediator.
        is_past = found["limit"] > unit * matters_from(mediator[0], m_chi, deepest)
        doubts["overburden"] = is_past & np.isfinite(found["limit"])
    return found, doubts


def _with_ceilings(
    models: Model,
    counts: Array,
    background: Array,
    mass: Array,
    method: Method,
    of_set: bool,
    *,
    unit: Array,
    mediator: Array,
    m_chi: Array,
    table: Array | None = None,
) -> tuple[Found, Found]:
    """As `limits_of_analysis`, with the lower ends for the limits, and two ceilings besides."""
    earths: dict[int, UnderRock | InEarth] = {}  # The toys of a mock are points of one mass.
    results = []
    for point, model in enumerate(models.each()):
        signal, particle = cast(Scattering, model.signal), (str(mediator[point]), m_chi[point])
        if table is not None and signal.bins.clock.has_times:
            earth = earths.setdefault(mass[point], InEarth(signal, table[point], *particle))
        else:
            earth = earths.setdefault(mass[point], UnderRock(signal, *particle))
        own = Scan(model, earth, counts[point], background[point], unit[point], method, of_set)
        results.append(own.result())
    found, doubts = (
        {name: np.array([each[name] for each in part]) for name in part[0]}
        for part in zip(*results, strict=True)
    )
    return found, doubts


@dataclass(frozen=True)
class Scan:
    """The scan over σ_e for one analysis, mass, mediator and set of counts."""

    model: Model
    earth: UnderRock | InEarth
    counts: Array
    background: Array  # the counts behind the sensitivity
    unit: float  # ρσ/m_χ for σ_e = 1 cm²
    method: Method
    of_set: bool

    def result(self) -> tuple[Found, Found]:
        """The limits on ρσ/m_χ, and the statuses, which are those at the lower end."""
        rock = self.earth.rock if isinstance(self.earth, InEarth) else self.earth
        curves = LimitCurves(self._by_formulas, GRID * rock.stops_all, guide=SENSITIVITY)
        ends = curves.settled(HAS_CEILING)
        found, doubts, factors = self._in_full(_first_finite(ends.lower, ends.nearest))
        lower, upper, has_failed = ends.lower, ends.upper, curves.has_failed
        if self._has_toys:
            ends = curves.settled(HAS_CEILING, factors)
            _, _, at_ceiling = self._in_full(_first_finite(ends.upper[HAS_CEILING], ends.nearest))
            lower, upper = ends.lower, curves.settled(HAS_CEILING, at_ceiling).upper
            has_failed = curves.has_failed | np.isnan(factors + at_ceiling)
            lower = np.where(HAS_CEILING & np.isnan(upper), np.inf, lower)

        lower = np.where(has_failed, np.nan, lower * self.unit)
        upper = np.where(np.isfinite(lower), upper * self.unit, np.nan)
        if self.method.name == "pcl" and _is_constrained(found):
            lower[OBSERVED] = lower[EXPECTED + QUANTILES.index(LEAST_POWER)]
        has_limit = np.isfinite(lower[OBSERVED])
        found |= {
            "limit": lower[OBSERVED],
            "ceiling": upper[OBSERVED],
            "sensitivity": lower[SENSITIVITY],
            "sensitivity_ceiling": upper[SENSITIVITY],
            "strongest": np.minimum(lower[STRONGEST], lower[OBSERVED]),
            "expected": lower[EXPECTED:],
            "limiting_bin": np.where(has_limit, found["limiting_bin"], NO_CHANNEL),
        }
        return found, doubts | {
            "unconverged": doubts["unconverged"] | has_failed[OBSERVED],
            "nothing_excluded": np.isinf(lower[OBSERVED]),
            "split": ends.is_split[OBSERVED],
        }

    @property
    def _has_toys(self) -> bool:
        return bool(self.method.toys) and not self.method.is_by_bin

    def _models(self, sigmas: Array) -> Model:
        return replace(self.model, signal=self.earth.at(sigmas))

    def _by_formulas(self, sigmas: Array) -> Array:
        """(σ, limit): the limits on σ_e, for the shapes that the signal has at `sigmas`."""
        models, count = self._models(sigmas), len(sigmas)
        method = replace(self.method, toys=0)
        cases = np.tile(np.arange(count), 2)
        both = np.repeat([self.counts, self.background], count, axis=0)
        limits, _ = weakest_limits(models.at(cases), both, method, np.arange(2 * count) < count)
        observed = strongest = limits[:count, 0]
        if self.of_set and self.model.halo_columns > self.model.signal.choices:
            strongest = np.array([self._strongest(each, method) for each in models.each()])
        expected = with_band(limits[:count])[:, 1:]
        return np.column_stack([observed, limits[count:, 0], strongest, expected]) / self.unit

    def _strongest(self, model: Model, method: Method) -> float:
        try:
            return strongest_limit(model, self.counts, method)
        except Unsolved:
            return np.nan

    def _in_full(self, sigma: float) -> tuple[Found, Found, Array]:
        """The results for the shape at one σ_e, and the factors (limit) by which toys move them."""
        sigmas, one_mass = np.array([sigma]), np.zeros(1, int)
        data = (self.counts[None], self.background[None], one_mass)
        batches = limits_of_analysis(self._models(sigmas), *data, self.method, self.of_set)
        found, doubts = ({name: v[0] for name, v in each.items()} for each in batches)
        limits = np.hstack([found[n] for n in ("limit", "sensitivity", "strongest", "expected")])
        if not self._has_toys:
            return found, doubts, np.ones(len(limits))
        (rough,) = self._by_formulas(sigmas) * self.unit
        is_usable = np.isfinite(rough) & (rough > 0)
        return found, doubts, np.divide(limits, rough, out=np.ones(len(limits)), where=is_usable)


def _first_finite(ends: Array, otherwise: Array) -> float:
    candidates = np.append(ends, otherwise)
    return float(candidates[np.isfinite(candidates)][0])


def _is_constrained(found: Found) -> bool:
    return bool(found["limit"] <= found["expected"][QUANTILES.index(LEAST_POWER)])
