"""The stage `ladder`: one result under several sets of halos, and its verdict on a benchmark."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.carried_process import check_processes
from hidx.engine.definition import Input, stage
from hidx.engine.selection import carried, select
from hidx.errors import HidxError, StatusWarning, warn
from hidx.formats.curve_claims import Claims, check_comparable, mediator_label
from hidx.formats.limit_curves import BENCHMARKS, FREEZE_IN, own_curves
from hidx.materials.process_setting import label_of, process_of
from hidx.products.assumed import density_of
from hidx.products.build import build, code, kind_of
from hidx.products.digits import show_ends
from hidx.products.specs.ladders import NOT_NESTED
from hidx.products.specs.process import ELASTIC
from hidx.stages.rungs import RECORDED, check_alike, names_of
from hidx.statistics.verdicts import below_ceiling, excluded_ranges, margin

LIMITS, INTERVAL = "cross_section_limits", "cross_section_interval"
TEXT = "U400"
FEW_MASSES = 3  # a region with fewer is not traced by the grid
NESTING_SLACK = 1.01  # ends that are closer may differ by the grid of speeds alone


@dataclass(frozen=True)
class Benchmark:
    name: str
    m_chi: Array  # MeV, rising
    sigma: Array  # cm²
    claims: Claims = field(default_factory=Claims)
    source: str = ""  # only a built-in one has this

    @property
    def description(self) -> Any:
        if self.source:
            return self.name
        return {
            "name": self.name,
            "m_chi": self.m_chi,
            "sigma": self.sigma,
            "claims": vars(self.claims),
        }

    def at(self, masses: Array) -> Array:
        """NaN beyond its ends."""
        logs = np.log(masses), np.log(self.m_chi), np.log(self.sigma)
        return np.exp(np.interp(*logs, left=np.nan, right=np.nan))


def _benchmark(value: Any) -> Benchmark:
    if isinstance(value, str) and (line := BENCHMARKS.get(value.lower())):
        claims = Claims(mediator=line.mediator)
        return Benchmark(value.lower(), line.m_chi, line.sigma_e, claims, line.source)
    if len(curves := own_curves(value)) != 1:
        raise HidxError(f"give one curve, or {' or '.join(BENCHMARKS)}")
    (curve,) = curves
    rising = slice(None, None, 1 if curve.m_chi[0] < curve.m_chi[-1] else -1)
    if (np.diff(curve.m_chi[rising]) <= 0).any() or not np.isfinite(curve.sigma_e).all():
        raise HidxError(f"{curve.label!r} must have one finite value at each mass, in their order")
    return Benchmark(curve.label, curve.m_chi[rising], curve.sigma_e[rising], curve.claims)


@stage("", version=3, takes={"results": Input((LIMITS, INTERVAL), many=True)})
def ladder(
    *results: xr.Dataset,
    benchmark: Annotated[Any, settings.parsed(_benchmark)] = FREEZE_IN,
    F_DM: settings.SomeMediators = None,
    experiments: settings.SomeNames = None,
) -> xr.Dataset:
    """One result under several sets of halos, and the masses at which each excludes a benchmark.

    Limits give a `limit_ladder`, and intervals an `interval_ladder`. One result is enough.

    Args:
        results: Results of `cross_section_limits`, or of `cross_section_interval`: one for each
            set of halos, from the narrowest to the widest. They must differ in nothing else.
        benchmark: "freeze-in" for a light mediator, or "freeze-out", the thermal target, for a
            heavy one; both are for elastic scattering. Or your own curve: a path, a table like
            {file = "a.csv", mass_unit = "GeV"}, two arrays in MeV and cm², or a function of the
            mass.
        F_DM: Only these mediators.
        experiments: Only the limits of these experiments.
    """
    check_processes({f"result {n}": result for n, result in enumerate(results, 1)})
    if experiments and kind_of(results[0]) == INTERVAL:
        raise HidxError("an interval is of all the experiments of its fit; leave out experiments")
    rungs = [_one_toy(select(each, F_DM=F_DM, experiment=experiments)) for each in results]
    check_alike(rungs)
    first, kind = rungs[0], kind_of(rungs[0])
    variables = _of_limits(rungs) if kind == LIMITS else _of_intervals(rungs)
    variables |= {"cl": first["cl"]} | _common_assumptions(rungs)
    variables |= {"benchmark": _on_grid(benchmark, first), "benchmark_name": benchmark.name}
    variables |= _verdict(variables, first["m_chi"].values, code(kind, "unconverged"))
    coords = {name: first[name].values for name in first.indexes} | {"assumption": names_of(rungs)}
    cited = benchmark.source if variables["benchmark"].notnull().any() else ""
    produced = "limit_ladder" if kind == LIMITS else "interval_ladder"
    return build(produced, variables, coords, references=cited)


def _one_toy(result: xr.Dataset) -> xr.Dataset:
    if result.sizes.get("toy", 1) > 1:
        raise HidxError("a ladder is of one set of counts; select a toy, as with .isel(toy=0)")
    return result.isel(toy=0, drop=True, missing_dims="ignore")


def _common_assumptions(rungs: Sequence[xr.Dataset]) -> dict[str, Any]:
    common = [name for name in RECORDED if all(name in rung for rung in rungs)]
    densities = [rho for rho in map(density_of, rungs) if rho is not None]
    return carried(rungs[0], *common) | ({"rho": densities[0]} if densities else {})


def _stacked(rungs: Sequence[xr.Dataset], *names: str) -> xr.Variable:
    """The first of the named variables that each result has, along `assumption`."""
    parts = [next(rung[name].variable for name in names if name in rung) for rung in rungs]
    whole = xr.Variable.concat([part.transpose(*parts[0].dims) for part in parts], "assumption")
    return whole.chunk(-1) if whole.chunks else whole


def _along_mass(
    function: Callable[..., Any], *inputs: xr.Variable, **outputs: Any
) -> dict[str, Any]:
    """The outputs of a function of whole curves, by name and with the types given. It is lazy."""
    found = xr.apply_ufunc(
        np.vectorize(function, [*outputs.values()], signature=_signature(inputs, outputs)),
        *inputs,
        input_core_dims=[["m_chi"]] * len(inputs),
        output_core_dims=[[]] * len(outputs),
        output_dtypes=[*outputs.values()],
        dask="parallelized",
    )
    return dict(zip(outputs, found, strict=True))


def _signature(inputs: Sequence[Any], outputs: Any) -> str:
    return f"{','.join(['(m)'] * len(inputs))}->{','.join(['()'] * len(outputs))}"


def _of_limits(rungs: Sequence[xr.Dataset]) -> dict[str, Any]:
    upper, masses = _stacked(rungs, "sigma_e", "sigma_n"), rungs[0]["m_chi"].values

    def lowest(limits: Array) -> tuple[float, float]:
        place = np.argmin(np.where(np.isnan(limits), np.inf, limits))
        return limits[place], masses[place] if np.isfinite(limits[place]) else np.nan

    curves = {"upper": upper, "strongest": _stacked(rungs, "strongest", "sigma_e", "sigma_n")}
    if "ceiling" in rungs[0]:
        curves["ceiling"] = _stacked(rungs, "ceiling")
    summary = _along_mass(lowest, upper, lowest=float, lowest_at=float)
    return curves | summary | {"status": _stacked(rungs, "status")}


def _of_intervals(rungs: Sequence[xr.Dataset]) -> dict[str, Any]:
    curves = {name: _stacked(rungs, name) for name in ("best", "lower", "upper")}
    beside = np.concatenate([[0], rungs[0]["m_chi"].values, [np.inf]])

    def extent(lower: Array, upper: Array) -> tuple[float, ...]:
        """The region ends somewhere before the next mass of the grid."""
        if not (inside := np.flatnonzero(~np.isnan(lower))).size:
            return (np.nan,) * 4
        return beside[inside[0]], beside[inside[-1] + 2], lower[inside].min(), upper[inside].max()

    names = dict.fromkeys(("m_chi_above", "m_chi_below", "lowest", "highest"), float)
    summary = _along_mass(extent, curves["lower"], curves["upper"], **names)
    summary["status"] = _stacked(rungs, "status")
    if rungs[0]["joint"].item():
        summary["status"] = _flag_coarse(summary["status"], curves["lower"].notnull())
    summary["status"] = xr.apply_ufunc(
        _flag_not_nested,
        summary["status"],
        curves["lower"],
        curves["upper"],
        kwargs={"names": names_of(rungs), "masses": beside[1:-1]},
        dask="parallelized",
        output_dtypes=[np.int8],
    )
    return (
        curves | summary | carried(rungs[0], "joint", "true_m_chi", "true_sigma_e", "true_sigma_n")
    )


def _flag_coarse(status: xr.Variable, inside: xr.Variable) -> xr.Variable:
    is_coarse = (inside.sum("m_chi") < FEW_MASSES) & (status == code(INTERVAL, "solved"))
    return status.where(~is_coarse, code("interval_ladder", "coarse")).astype(np.int8)


def _flag_not_nested(
    status: Array, lower: Array, upper: Array, *, names: list[str], masses: Array
) -> Array:
    """Where a set excludes what an earlier one allows. The arrays are (assumption, F_DM, m_chi)."""
    least, greatest = np.fmin.accumulate(lower), np.fmax.accumulate(upper)
    holds_earlier = (lower <= NESTING_SLACK * least) & (greatest <= NESTING_SLACK * upper)
    cuts = ~holds_earlier & ~np.isnan(least) & (status != code(INTERVAL, "unconverged"))
    if cuts.any():
        rung, _, mass = np.argwhere(cuts)[0]
        place = f"assumption={names[rung]}, m_chi={masses[mass]:.6g} MeV"
        warn(f"the intervals do not nest (first at {place}): {NOT_NESTED}", StatusWarning)
    is_plain = np.isin(status, [code(INTERVAL, "solved"), code(INTERVAL, "outside")])
    return np.where(cuts & is_plain, code("interval_ladder", "not_nested"), status)


def _on_grid(benchmark: Benchmark, result: xr.Dataset) -> xr.Variable:
    """NaN where it does not apply."""
    mediators, masses = result["F_DM"].values, result["m_chi"].values
    if benchmark.source:
        applies = (mediators == benchmark.claims.mediator) & (label_of(result) == ELASTIC)
    else:
        applies = _mediators_of(benchmark, result)
        if np.isnan(benchmark.at(masses)).all():
            span = f"{benchmark.m_chi[0]:.3g} to {benchmark.m_chi[-1]:.3g} MeV"
            raise HidxError(
                f"{benchmark.name!r} spans {span}, and no mass of the grid; check its unit"
            )
    return xr.Variable(("F_DM", "m_chi"), np.where(applies[:, None], benchmark.at(masses), np.nan))


def _mediators_of(benchmark: Benchmark, result: xr.Dataset) -> Array:
    """Which of the result's mediators a user's benchmark is for."""
    held = [name for name in ("sigma_e", "sigma_n") if name in result]
    shown = held[0] if held else process_of(result).cross_section
    check_comparable(benchmark.name, benchmark.claims, result, shown)
    mediators = result["F_DM"].values
    if own := mediator_label(benchmark.claims):
        return np.asarray(mediators == own)
    if len(mediators) > 1:
        raise HidxError(
            f"a benchmark is for one mediator; choose it, as with F_DM={str(mediators[0])!r}"
        )
    return np.ones(1, bool)


def _verdict(variables: dict[str, Any], masses: Array, unconverged: np.int8) -> dict[str, Any]:
    upper = variables["upper"]
    lower = variables["lower"] if "lower" in variables else xr.zeros_like(upper)
    margins = xr.apply_ufunc(
        margin, variables["benchmark"], lower, upper, dask="parallelized", output_dtypes=[float]
    )
    if "ceiling" in variables:
        inputs = margins, variables["benchmark"], variables["ceiling"]
        margins = xr.apply_ufunc(below_ceiling, *inputs, dask="parallelized", output_dtypes=[float])
    # A fit that did not converge excludes nothing.
    margins = margins.where((variables["status"] != unconverged) | margins.isnull(), -np.inf)

    def judged(own: Array) -> tuple[float, float, object]:
        if not (known := masses[~np.isnan(own)]).size:
            return np.nan, np.nan, "no benchmark"
        ranges = excluded_ranges(masses, own)
        widest = max(ranges, key=lambda ends: ends[1] / ends[0], default=(np.nan, np.nan))
        return *widest, ", ".join(_in_words(ends, known) for ends in ranges) or "excluded nowhere"

    found = _along_mass(judged, margins, excluded_from=float, excluded_to=float, verdict=object)
    return found | {"excluded": margins > 0, "verdict": found["verdict"].astype(TEXT)}


def _in_words(ends: tuple[float, float], known: Array) -> str:
    """A range that reaches the last mass which was judged may go on."""
    low, high = show_ends(*ends)
    start = low + (" or less" if ends[0] == known[0] else "")
    end = f"{high} MeV" + (" or more" if ends[1] == known[-1] else "")
    return f"excluded from {start} to {end}"
