"""Measure hidx beside other ways to do the same work, all in one run.

    python scripts/benchmark.py [NAME ...]

It prints the table of docs/performance.md, and needs the `dev` extra. With no name it measures all
but `scale`, which takes minutes by itself. Work in this process is timed in processor time on one
core. Commands and workers are timed by the clock, so run it on an idle machine.
"""

import contextlib
import itertools
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import dask
import numpy as np
import rivals
import xarray as xr
from study import heading, row
from support import matrix_of, mock_of  # on the path once `rivals` is imported
from threadpoolctl import threadpool_limits

import hidx
from hidx.formats.downloads import is_fetched
from hidx.physics.earth_transfer import MOMENTA, table_row
from hidx.pipeline.schedulers import scheduling
from hidx.statistics.poisson_limits import poisson_limit

BOTH = ["Si", "Ge"]
GRID = {"m_chi": ["10:1000:19", 50], "F_DM": "heavy"}
POINT = {"m_chi": 50, "F_DM": "heavy"}
YEAR = {"start": "2027-01-01", "end": "2028-01-01", "halo": "shm-2021", "n_e": 4}
YEAR |= {"background": [1e6, 1e4, 100, 10], "background_model": "constant"}
FIRST_FIT = """
import time, hidx
mock = lambda: hidx.mock("Si", m_chi=50, exposure="1 kg year")
hidx.response, hidx.mock, hidx.fit
for _ in range(2):
    start = time.process_time()
    hidx.fit(hidx.response("Si", m_chi=50), mock()).compute()
    print(time.process_time() - start)
"""


class Row(NamedTuple):
    work: str
    seconds: float
    result: str
    aim: str = ""


Rows = Iterator[Row]


# Timing


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least of some processor times on one core: the first may compile, and noise only adds."""
    timings = []
    with dask.config.set(scheduler="synchronous"), threadpool_limits(1):
        for _ in range(repeats):
            start = time.process_time()
            work()
            timings.append(time.process_time() - start)
    return min(timings)


def computing(
    stage: Callable[..., xr.Dataset], *inputs: Any, repeats: int = 2, **given: Any
) -> float:
    return seconds(lambda: stage(*inputs, **given).compute(), repeats)


def by_the_clock(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def python(*arguments: object, **environment: str) -> str:
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def command(work: str, *arguments: object, aim: str = "") -> Row:
    """A command of hidx by itself, with its peak memory."""
    # Linux starts a child's peak at its parent's size, so a small parent stands in between.
    parent = (
        "import resource, subprocess, sys, time; start = time.perf_counter(); "
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    taken, peak = map(float, python("-c", parent, sys.executable, "-m", "hidx", *arguments).split())
    return Row(work, taken, f"{peak * 1024 / 1e6:.0f} MB of memory", aim)


def duration(taken: float) -> str:
    return f"{taken:.3g} s" if taken >= 1 else f"{1e3 * taken:.3g} ms"


def number(ratio: float) -> str:
    ratio = float(f"{ratio:.2g}")
    return f"{ratio:,.0f}" if ratio >= 10 else f"{ratio}"


def faster(work: str, ours: float, other: str, theirs: float, aim: str = "") -> Row:
    return Row(work, ours, f"{number(theirs / ours)}× as fast as {other}", aim)


def costs(work: str, ours: float, others: str, one: float, aim: str = "") -> Row:
    return Row(work, ours, f"{number(ours / one)} {others}", aim)


def in_solves(work: str, ours: float, aim: str = "") -> Row:
    return costs(work, ours, "Clarabel solves", one_solve(), aim)


# What the rows share


@cache
def grid() -> xr.Dataset:
    return hidx.response(BOTH, **GRID).compute()


@cache
def wide_grid(masses: int) -> xr.Dataset:
    return hidx.response(BOTH, m_chi=f"1:1000:{masses}", F_DM="heavy").compute()


@cache
def toys() -> xr.Dataset:
    return mock_of("A", toys=1000).compute()


def one_solve() -> float:
    """Clarabel's own time for the paper's fit. It is measured anew beside each row."""
    matrices = [matrix_of(grid(), m_chi=m, F_DM="heavy") for m in grid()["m_chi"].values]
    return rivals.clarabel_time(matrices, toys()["counts"].values[:5].reshape(5, 20))


def each_fit(response: xr.Dataset, count: int = 1000, **settings: Any) -> float:
    some = toys().isel(toy=slice(count))
    return computing(hidx.fit, response, some, repeats=3, **settings) / (20 * count)


@cache
def few_counts() -> tuple[xr.Dataset, xr.Dataset]:
    """A response of 31 masses, and counts so few that their limits need toys."""
    counts = {"n_e": [1, 2, 3, 4], "counts": [55, 4, 0, 1]}
    known = {"background": [50, 2, 0.3, 0.2], "background_error": [0.1, 0.3, 0.3, 0.3]}
    spectrum = hidx.spectrum(counts, material="Si-ae", exposure="500 g day", **known)
    response = hidx.response("Si-ae", m_chi="1:1000:31", F_DM="heavy", n_e=4).compute()
    hidx.cross_section_limits(response, spectrum, m_chi=10, method="cls").compute()  # compiles
    return response, spectrum


def counted(counts: list[int], exposure: str, **settings: Any) -> xr.Dataset:
    table = {"n_e": range(1, len(counts) + 1), "counts": counts}
    return hidx.spectrum(table, material="Si-ae", exposure=exposure, **settings)


def limits(response: xr.Dataset, spectrum: xr.Dataset, repeats: int = 2, **settings: Any) -> float:
    """The time of `cross_section_limits`, with nothing kept from an earlier repeat."""

    def work() -> None:
        poisson_limit.cache_clear()
        hidx.cross_section_limits(response, spectrum, **settings).compute()

    return seconds(work, repeats)


# The rows


def fit() -> Rows:
    work = "a certified fit, among 1000 toys × 20 masses"
    yield faster(work, each_fit(grid()), "Clarabel's own solve", one_solve(), "100×")


def errors() -> Rows:
    plain = each_fit(grid())
    ours = each_fit(grid(), 250, signal_error=0.15)
    yield costs("a fit with `signal_error=0.15`", ours, "plain fits", plain, "5")
    both = hidx.response(["Si-ae", "Ge-ae"], **GRID, yields=["cascade", "step"]).compute()
    ours = each_fit(both, 250, signal_error=0.15, tables="all")
    yield costs("the same, over four combinations of tables", ours, "plain fits", plain)
    ours = each_fit(hidx.response(BOTH, **GRID, v_min="1:1000:1000").compute(), 250)
    yield costs("a fit on 1000 speeds", ours, "plain fits", plain)


def nuisances() -> Rows:
    shape = np.geomspace(3000, 30, 10)
    parts = {f"part {k}": shape ** (1 - k / 10) for k in range(5)}
    tilt = 1 + np.linspace(-0.05, 0.05, 10)
    named: dict[str, Any] = {f"{name} rate": {"error": 0.1, "scales": name} for name in parts}
    named |= {
        f"{name} shape": {"shifts": {name: {1: tilt * events}}, "shared": True}
        for name, events in parts.items()
    }
    named["efficiency"] = {"error": 0.1, "constraint": "gaussian", "scales": ["signal", "part 0"]}
    # The two experiments have six factors each, and five shifts in common.
    counts = mock_of("A", toys=250, backgrounds=parts, nuisances=named).compute()
    ours = computing(hidx.fit, grid(), counts) / (20 * 250)
    yield costs(
        "a fit of a free halo with 17 nuisances", ours, "plain fits", each_fit(grid()), "30"
    )


def adam() -> Rows:
    asimov = mock_of("A")
    steps = rivals.eager_adam(matrix_of(grid(), **POINT), asimov["counts"].values.ravel())
    sixteen = grid().isel(m_chi=slice(4, None))
    hidx.fit(grid(), asimov, solver={"name": "tensorflow", "iterations": 1}, **POINT).compute()
    ours = computing(hidx.fit, sixteen, asimov, solver="tensorflow", repeats=1) / 16
    work = "the `tensorflow` solver, for a point of 16"
    yield faster(work, ours, "eager TensorFlow, scaled from 200 steps", 500 * seconds(steps, 2))


def response() -> Rows:
    ours = computing(hidx.response, "Si", m_chi="10:1000:100", F_DM="heavy") / 100
    theirs = seconds(rivals.whole_table())
    yield faster("a response, for a mass of 100", ours, "summing the table for each speed", theirs)


def form_factors() -> Rows:
    q = np.geomspace(1, 1e10, 100)
    own = {
        "q²": "q^2",
        "q^0.7": "q^0.7",
        "a function": lambda q: np.exp(-q / 1e4),
        "a table": {"q": q, "F_DM": 1e3 / q},
    }
    cases = [("Si-ae", "elastic"), ("Xe-ae", "elastic"), ("Si-ae", "migdal")]
    for name, process in cases:
        timed = partial(computing, hidx.response, hidx.material(name), process=process, repeats=3)
        light = timed(F_DM="light")
        for kind, F_DM in own.items():
            work = f"a response of {name}, {process}, with {kind} as F_DM"
            yield costs(work, timed(F_DM=F_DM), "times a light mediator's", light, "2")


def bands() -> Rows:
    asimov = mock_of("A")
    best, counts = hidx.fit(grid(), asimov, **POINT).compute(), asimov["counts"].values.ravel()
    cold = seconds(lambda: rivals.cold_programs(matrix_of(grid(), **POINT), counts), 2)
    for name, stage in (("the REST", hidx.rest), ("a confidence band", hidx.band)):
        ours = computing(stage, grid(), best, repeats=3)
        yield faster(f"{name} on 100 speeds", ours, "200 calls of `linprog`", cold)


def interval() -> Rows:
    best = hidx.fit(wide_grid(61), mock_of("A")).compute()
    ours = computing(hidx.mass_interval, wide_grid(61), best)
    yield in_solves("a calibrated interval of 61 masses, with 500 toys", ours, "500")


def region() -> Rows:
    best = hidx.fit(wide_grid(61), mock_of("A"), halos="isotropic").compute()
    ours = computing(hidx.cross_section_interval, wide_grid(61), best, joint=True)
    yield in_solves("a region in σ_e and 61 masses, over `isotropic`", ours, "500")


def cls() -> Rows:
    ours = limits(*few_counts(), method="cls")
    yield in_solves("`cls` with its toys, at 31 masses", ours, "300")
    response, _ = few_counts()
    compton = {"events": [0.3, 0.3, 0.3, 0.2], "error": 0.3, "shared": True}
    errors = {"background": [50, 2, 0, 0], "background_error": [0.1, 0.3, 0, 0]}
    run = counted(
        [55, 4, 0, 1], "500 g day", backgrounds={"Compton": compton}, efficiency_error=0.1, **errors
    )
    ours = limits(response, run, method="cls")
    yield in_solves("the same, with an efficiency error and a shared component", ours, "500")


def xenonnt() -> Rows:
    """Its three runs and 17 nuisances, after `hidx fetch xenonnt-s2`."""
    if not is_fetched("xenonnt-s2"):
        return
    runs = hidx.spectrum("xenonnt-s2")
    neutrinos = runs["component_events"].sel(component="cevns").to_pandas().T.to_dict("list")
    joint = {"events": neutrinos, "method": "profile", "toys": 0, "only_combined": True}
    ours = seconds(lambda: hidx.signal_limits(runs, **joint).compute())
    yield in_solves("XENONnT's joint limit on a signal like its neutrinos", ours, "30")


def ordinary_run() -> tuple[xr.Dataset, xr.Dataset]:
    """A response of 60 masses, and counts with two backgrounds and an efficiency error."""
    response = hidx.response("Si-ae", m_chi="3:1000:60", F_DM="heavy", n_e=10).compute()
    backgrounds = {
        "dark": {"events": [400, 9, 0.1, *[0] * 7], "error": 0.1},
        "Compton": {"events": 30, "error": 0.08},
    }
    counts = [445, 36, 33, 29, 25, 31, 38, 30, 27, 29]
    return response, counted(counts, "1 kg day", backgrounds=backgrounds, efficiency_error=0.1)


def scan() -> Rows:
    ours = limits(*ordinary_run(), method="cls", toys=0, repeats=3)
    work = "`cls, toys=0` at 60 masses, with two backgrounds and an efficiency error"
    yield in_solves(work, ours, "30")


def bins() -> Rows:
    response = hidx.response("Si-ae", m_chi=100, F_DM="heavy", n_e=10).compute()
    for number, aim in ((300, "30"), (900, "90")):
        # Each number of electrons is spread evenly over a tenth of the bins.
        acceptance = np.repeat(np.eye(10), number // 10, axis=0) / (number // 10)
        background = np.geomspace(100, 10, number)
        counts = np.random.default_rng(0).poisson(background)
        run = hidx.spectrum(
            {"bin": [f"bin {n}" for n in range(number)], "counts": counts},
            material="Si-ae",
            exposure="1 kg day",
            acceptance=acceptance,
            background=background,
            background_error=np.linspace(0.1, 0.2, number),
        )
        ours = limits(response, run, method="cls", toys=0, repeats=3)
        yield in_solves(
            f"one `cls, toys=0` limit, with an error on each of {number} bins", ours, aim
        )


def likelihood() -> Rows:
    response, run = ordinary_run()
    like = hidx.Likelihood(response, run, halos="shm")
    rng = np.random.default_rng(0)
    masses, sigmas = 10 ** rng.uniform([0.5, -41], [3, -37], (100_000, 2)).T

    def each_call(like: hidx.Likelihood, calls: int, halos: Iterable[Any]) -> float:
        points = list(zip(masses[:calls], sigmas[:calls], halos, strict=False))
        return seconds(lambda: [like.deviance(m, s, halo=halo) for m, s, halo in points]) / calls

    own = itertools.repeat(None)
    work = "a call of `Likelihood.deviance`: one halo, two backgrounds and an efficiency error"
    yield in_solves(work, each_call(like, 2000, own), "0.03")
    ours = seconds(lambda: like.deviance(masses, sigmas)) / len(masses)
    yield in_solves("the same, for a point of 100,000", ours, "0.003")
    halos = ({"name": "shm", "v_0": v_0} for v_0 in np.linspace(200, 280, 100))
    yield in_solves("a call with a new halo", each_call(like, 100, halos))
    isotropic = hidx.Likelihood(response, run, halos="isotropic")
    yield in_solves("a call over `isotropic`", each_call(isotropic, 30, own))


def interpolation() -> Rows:
    """The error of `Likelihood` between masses, against a response that was computed at them."""
    background = np.array([400, 40, 5, 1, 0.3, 0.3])
    counts = [400, 40, 5, 1, 0, 0]
    run = counted(counts, "1 kg day", background=background)
    fine = hidx.response("Si-ae", m_chi="1:1000:241", F_DM="heavy", n_e=6).compute()
    masses = fine["m_chi"].values

    def signal(response: xr.Dataset) -> np.ndarray:
        """In standard deviations of each bin."""
        events = hidx.Likelihood(response, run, halos="shm").expected(masses, 1e-38)
        return events.sel(part="signal").values[:, 0] / np.sqrt(np.add(counts, 1))

    exact = signal(fine)
    for step in (16, 8, 4):
        coarse = fine.isel(m_chi=slice(None, None, step))
        error = np.linalg.norm(signal(coarse) - exact, axis=1) / np.linalg.norm(exact, axis=1)
        result = f"errs by {error.max():.2%} at most, and {error[masses > 3].max():.2%} above 3 MeV"
        work = f"the signal at 241 masses, from {80 // step} to a decade"
        yield Row(work, seconds(partial(signal, coarse)), result)


def profile() -> Rows:
    ours = computing(hidx.cross_section_limits, *few_counts(), method="profile", repeats=1)
    yield in_solves("`profile` with its toys, at 31 masses", ours, "600")


def weakest() -> Rows:
    speeds = itertools.product(np.linspace(200, 280, 10), np.linspace(480, 600, 10))
    hundred = [{"name": "shm", "v_0": v_0, "v_esc": v_esc} for v_0, v_esc in speeds]
    one, ours = (
        computing(hidx.cross_section_limits, *few_counts(), repeats=1, **halos)
        for halos in ({"halo": "shm"}, {"halos": hundred})
    )
    yield costs("the weakest limit of 100 halos, with toys", ours, "limits under one", one, "5")


def pyhf() -> Rows:
    background = np.geomspace(3000, 100, 10)
    blank = mock_of(
        "A", "Si", sigma_e=0, toys=1, background=background, background_error=[0.1] * 10
    )
    inputs = wide_grid(61).isel(m_chi=slice(1, None)), blank.compute()
    ours = computing(hidx.cross_section_limits, *inputs, method="cls")
    limit = hidx.cross_section_limits(*inputs, method="cls", m_chi=100)["sigma_e"].values.item()
    signal = hidx.mock("Si", m_chi=100, sigma_e=limit, exposure="1 kg year")["counts"].values
    counts = blank["counts"].values.ravel()
    theirs = 60 * seconds(lambda: rivals.pyhf_limit(signal.ravel(), counts, background), 1)
    work = "asymptotic CLs with bands, at 60 masses in 10 bins"
    yield faster(work, ours, "pyhf with numpy, scaled from one mass", theirs, "300×")


def discovery() -> Rows:
    faint = mock_of("A", sigma_e=1e-39, background=1000, toys=1).compute()
    ours = computing(hidx.discovery, wide_grid(61), faint)
    yield in_solves("`discovery` over 61 masses, in 20 bins", ours)


def hourly() -> Rows:
    masses = hidx.response("Si", m_chi="1:1000:31", F_DM="heavy", n_e=4).compute()
    year = mock_of("B", "Si", sigma_e=1e-38, toys=1, time_bins=8760, **YEAR).compute()
    ours = computing(hidx.discovery, masses, year, repeats=1)
    yield in_solves("`discovery` over 31 masses, in a year of hours in 4 channels", ours, "30 s")


def daily() -> Rows:
    masses = hidx.response("Si-ae", m_chi="0.6:16:30", F_DM="light", n_e=1).compute()
    series = {"start": "2027-03-01", "end": "2027-04-07 12:00", "time_bins": 150, "site": "MINOS"}
    series |= {"background": "40 /g/day", "background_model": "constant", "toys": 1}
    counts = hidx.mock("Si-ae", sigma_e=0, exposure="100 g day", n_e=1, **series).compute()
    assumed = {"halo": "shm-2021", "rho": 0.3, "earth": True, "toys": 0}
    ours = computing(hidx.cross_section_limits, masses, counts, **assumed)
    yield in_solves("a daily limit at 30 masses, on 150 time bins", ours, "1,000")


def times() -> Rows:
    one_mass = hidx.response(BOTH, m_chi=10, F_DM="heavy", n_e=4).compute()
    for bins, count in ((12, 500), (3650, 1)):
        year = mock_of("B", toys=count, time_bins=bins, **YEAR).compute()
        ours = computing(hidx.fit, one_mass, year) / count
        yield in_solves(f"an isotropic fit, in {bins} time bins of 8 channels", ours)


def earth() -> Rows:
    masses = hidx.response("Si-ae", m_chi="1:1000:10", F_DM="light", n_e=4).compute()
    known = {"background": [50, 2, 0.3, 0.2], "background_error": [0.1, 0.3, 0.3, 0.3]}
    run = counted([55, 4, 0, 1], "500 g day", site="SNOLAB", **known)
    for method in ("single_bin", "profile", "cls"):
        ours = limits(masses, run, method=method, earth=True) / 10
        yield in_solves(f"both ends of a `{method}` limit, for one mass", ours, "100")
    ours = seconds(lambda: [table_row("heavy", momentum) for momentum in MOMENTA["heavy"]], 1)
    yield in_solves("a mediator's table of the Earth's transfer, for all depths", ours, "2,000")


def compiling() -> Rows:
    first, second = map(float, python("-c", FIRST_FIT, NUMBA_CACHE_DIR="empty-cache").split())
    yield in_solves("compiling, at the first response and fit", first - second, "10 s")


def start() -> Rows:
    yield min(command("`hidx list`", "list", aim="1.5 s") for _ in range(2))
    taken = min(by_the_clock(lambda: python("-c", "import hidx; hidx.fit")) for _ in range(2))
    yield Row("importing a stage", taken, "", "1.5 s")


def paper() -> Rows:
    yield command("`hidx run paper`", "run", "paper", aim="24 s")
    yield command("the same again, reused", "run", "paper")


def survey() -> Rows:
    yield command("`hidx run survey`", "run", "survey", aim="10 s")


def starter() -> Rows:
    python("-m", "hidx", "init", "first")
    yield command("the recipe of `hidx init`", "run", "first.toml", aim="8 s")


def workers() -> Rows:
    seeds, timings = itertools.count(), []

    def scan(count: int) -> None:  # new toys each time, or the scheduler reuses its results
        many = mock_of("A", toys=count, seed=next(seeds))
        hidx.save(hidx.fit(grid(), many, keep_steps=False), "scan.nc")

    for count in (1, 2):
        with scheduling(workers=count):
            scan(500)  # each worker imports hidx
            timings.append(min(by_the_clock(lambda: scan(5000)) for _ in range(2)))
    yield faster("100,000 fits on two workers, saved", timings[1], "one worker", timings[0], "1.8×")


def directional() -> Rows:
    box, point = hidx.material("box"), {"m_chi": 10, "energy": [4, 5]}
    for l_max in (12, 36):
        taken = computing(hidx.response, box, m_chi="2:1000:32", F_DM="light", l_max=l_max)
        yield in_solves(f"the box's response to l = {l_max}, for each mass", taken / 32, "10")
    winds = np.random.default_rng(0).normal(size=(100_000, 3))
    each = computing(hidx.rate, box, wind=winds, **point) / len(winds)
    yield Row(
        "the box's rate in one of 100,000 orientations", each, f"{1e6 * each:.2g} µs", "10 µs"
    )


def scale() -> Rows:
    hidx.save(grid(), "response.nc")
    fitting = ["fit", "response.nc", "toys.nc", "-o", "fit.nc"]
    for count in (5000, 50_000):
        hidx.save(mock_of("A", toys=count), "toys.nc")
        yield command(f"{20 * count:,} fits, saved", *fitting)
    yield command("the same, with `--no-keep-steps`", *fitting, "--no-keep-steps")
    large = ["--m-chi", "1:1000:3500,50", "--v-min", "1:1000:1000", "-o", "large.nc"]
    yield command("a response of 1.1 GB", "response", *BOTH, *large)
    hidx.save(mock_of("A"), "mock.nc")
    yield command("one mass of it, fitted", "fit", "large.nc", "mock.nc", "--m-chi=50", "-ofit.nc")


USUAL = [
    fit,
    errors,
    nuisances,
    adam,
    response,
    form_factors,
    bands,
    interval,
    region,
    scan,
    bins,
    cls,
    xenonnt,
    likelihood,
    interpolation,
    profile,
    weakest,
    pyhf,
    earth,
    directional,
]
USUAL += [discovery, hourly, daily, times, compiling, start, paper, survey, starter, workers]

if __name__ == "__main__":
    parts = {part.__name__: part for part in (*USUAL, scale)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(f"{__doc__}\nNames: {', '.join(parts)}")
    warnings.simplefilter("ignore", hidx.HidxWarning)
    heading("name", "work", "time", "beside", "aim")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in sys.argv[1:] or [part.__name__ for part in USUAL]:
            for found in parts[name]():
                row(f"`{name}`", found.work, duration(found.seconds), found.result, found.aim)
