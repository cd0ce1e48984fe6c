"""Measure hidx beside other ways to do the same work, all in one run.

    python scripts/benchmark.py [speed] [model] [tests] [times] [workers] [scale] [paper]

It prints the tables of docs/performance.md, and needs the `dev` extra. Run it on an idle machine.
"""

import contextlib
import itertools
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path

import dask
import numpy as np
import pyhf
import xarray as xr
from scipy.optimize import linprog
from threadpoolctl import threadpool_limits

import hidx
from hidx.arrays import Array
from hidx.folding.refold import refold
from hidx.likelihood.model import Model
from hidx.materials.product import channels
from hidx.physics.constants import ALPHA, M_E, C
from hidx.physics.mediators import mediator
from hidx.physics.response import response_matrix
from hidx.pipeline.schedulers import scheduling

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from study import heading, row  # noqa: E402
from support import conic, matrix_of, mock_of  # noqa: E402

BOTH = ["Si", "Ge"]
MASSES = ["10:1000:19", 50]
POINT = {"m_chi": 50, "F_DM": "heavy"}


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least of some timings: the first may compile, and noise only adds."""
    timings = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        timings.append(time.perf_counter() - start)
    return min(timings)


def duration(taken: float) -> str:
    return f"{taken:.3g} s" if taken >= 1 else f"{1e3 * taken:.3g} ms"


def times_as(ratio: float) -> str:
    ratio = float(f"{ratio:.2g}")
    return f"{ratio:,.0f}×" if ratio >= 10 else f"{ratio}×"


def compare(work: str, ours: float, other: str, theirs: float) -> None:
    row(work, duration(ours), other, duration(theirs), times_as(theirs / ours))


def eager_adam(matrix: Array, counts: Array) -> float:
    """Seconds for the paper's 1e5 steps in eager TensorFlow, scaled from 1000."""
    import tensorflow as tf

    g = tf.Variable(np.random.default_rng(0).random(matrix.shape[1]))
    adam, scaled = tf.keras.optimizers.Adam(0.001), tf.constant(matrix * 1e-20)

    def steps() -> None:
        for _ in range(1000):
            with tf.GradientTape() as tape:
                mean = tf.linalg.matvec(scaled, tf.exp(g))
                loss = 2 * tf.reduce_sum(mean - counts + counts * tf.math.log(counts / mean))
            adam.apply_gradients([(tape.gradient(loss, g), g)])

    return 100 * seconds(steps, 2)


def whole_table() -> Callable[[], object]:
    """The response at 50 MeV by masking and summing the whole table for each speed."""
    table = hidx.material("Si")
    energy, q = table["energy"].values, table["q"].values
    weighted = table["form_factor"].values * ALPHA * M_E**2 / q**2
    bins = np.floor((energy - 1.2) / 3.8) == np.arange(10)[:, None]

    def work() -> object:
        v_min = q / 1e8 + energy[:, None] / q
        return [bins @ (weighted * (v_min < v / C)).sum(1) for v in range(10, 1001, 10)]

    return work


def cold_programs(matrix: Array, counts: Array) -> None:
    rows = matrix / counts[:, None] * 1e-17
    limits = np.repeat([1 + 1e-6, 1e-6 - 1], len(rows))
    for step in range(100):
        for sign in (1, -1):
            linprog(sign * (np.arange(100) >= step), np.vstack([rows, -rows]), limits)


def speed() -> None:
    response = hidx.response(BOTH, m_chi=MASSES, F_DM="heavy").compute()
    asimov, toys = mock_of("A"), mock_of("A", toys=1000).compute()
    matrix, counts = matrix_of(response, **POINT), asimov["counts"].values.ravel()
    best = hidx.fit(response, asimov, **POINT).compute()
    heading("work, on one core", "hidx", "beside", "its time", "ratio")
    with one_core():
        fits = seconds(lambda: hidx.fit(response, toys).compute()) / 20_000
        matrices = [matrix_of(response, m_chi=m, F_DM="heavy") for m in response["m_chi"].values]
        solve = clarabel_time(matrices, toys["counts"].values[:10].reshape(10, 20))
        label = "a certified fit, of 1000 toys × 20 masses through `hidx.fit`"
        compare(label, fits, "Clarabel's own solve time", solve)
        eager, paper = eager_adam(matrix, counts), "the paper's recipe in eager TensorFlow"
        compare("the same", fits, paper, eager)
        adam = hidx.fit(response.isel(m_chi=slice(4, None)), asimov, solver="tensorflow")
        compare(
            "the `tensorflow` solver, a point of 16", seconds(adam.compute, 2) / 16, paper, eager
        )
        grid = [50], np.arange(1, 11), response["v_min"].values
        table = channels(hidx.material("Si"))
        ours = seconds(lambda: response_matrix(table, 1, mediator("heavy"), *grid), 50)
        other = "summing the whole table for each speed"
        compare("a response, 10 bins × 100 speeds", ours, other, seconds(whole_table(), 5))
        ours = seconds(lambda: hidx.rest(response, best).compute(), 5)
        cold = seconds(lambda: cold_programs(matrix, counts))
        compare("a REST, through `hidx.rest`", ours, "200 cold `linprog` calls", cold)
        ours = seconds(lambda: hidx.band(response, best).compute())
        compare("a band of 100 speeds", ours, "200 cold `linprog` calls", cold)


def one_core() -> contextlib.ExitStack:
    stack = contextlib.ExitStack()
    stack.enter_context(dask.config.set(scheduler="synchronous"))
    stack.enter_context(threadpool_limits(1))
    return stack


def clarabel_time(matrices: list[Array], toys: Array) -> float:
    """The mean of its own solve times, without the setting up."""
    solvers = (conic(matrix, toy, 0 * toy)[0] for matrix in matrices for toy in toys)
    return float(np.mean([solver.solve().solve_time for solver in solvers]))


def cost(work: str, ours: float, other: str, theirs: float) -> None:
    """Like `compare`, where hidx is the slower of the two."""
    row(work, duration(ours), other, duration(theirs), times_as(ours / theirs))


def model() -> None:
    """What errors of the tables, and a finer grid, add to a fit."""
    steps = [hidx.material(f"{e}-ae", ionization="step", name=f"{e}-step") for e in BOTH]
    grid = {"m_chi": MASSES, "F_DM": "heavy"}
    coarse = hidx.response([*BOTH, "Si-ae", "Ge-ae", *steps], **grid).compute()
    fine = hidx.response(BOTH, **grid, v_min="1:1000:1000").compute()
    toys, tables = mock_of("A", toys=1000).compute(), {e: [f"{e}-ae", f"{e}-step"] for e in BOTH}

    def fit(response: xr.Dataset, **settings: object) -> float:
        return seconds(lambda: hidx.fit(response, toys, **settings).compute()) / 20_000

    heading("work, on one core", "hidx", "beside", "its time", "cost")
    with one_core():
        plain, errors = fit(coarse), fit(coarse, signal_error=0.15, tables=tables)
        cost("a fit with an error and four combinations of tables", errors, "a plain fit", plain)
        cost("a fit on 1000 speeds", fit(fine), "one on 100", plain)
        for element in ("Si", "Ge", "GaAs"):
            old, new = (
                seconds(lambda name=name: hidx.response(name, **grid).compute())
                for name in (element, f"{element}-ae")
            )
            cost(f"a response of 20 masses on `{element}-ae`", new, f"on `{element}`", old)


def pyhf_limit(signal: Array, counts: Array, background: Array) -> None:
    """Observed and expected CLs limits, with the signal scaled so that they lie near 1."""
    model = pyhf.simplemodels.uncorrelated_background(
        list(signal), list(background), list(0.1 * background)
    )
    pyhf.infer.intervals.upper_limits.upper_limit(
        [*counts, *model.config.auxdata], model, level=0.1
    )


def tests() -> None:
    """Intervals, limits and discovery."""
    asimov, toys = mock_of("A"), mock_of("A", toys=10)["counts"].values.reshape(10, 20)
    grids = {
        n: hidx.response(BOTH, m_chi=f"1:1000:{n}", F_DM="heavy").compute() for n in (31, 61, 124)
    }
    sixty = grids[61].isel(m_chi=slice(1, None))
    masses = sixty["m_chi"].values[20::2]
    heading("work, on one core", "hidx", "beside", "its time", "cost")
    with one_core():
        solve = clarabel_time([matrix_of(sixty, m_chi=m, F_DM="heavy") for m in masses], toys)
        for count, grid in grids.items():
            interval = hidx.mass_interval(grid, hidx.fit(grid, asimov).compute())
            label = f"a calibrated interval: {count} masses, 500 toys"
            cost(label, seconds(interval.compute, 2), "one Clarabel solve", solve)
        faint = mock_of("A", sigma_e=1e-39, background=1000, toys=1).compute()
        ours = seconds(lambda: hidx.discovery(sixty, faint).compute())
        cost("a discovery p-value: 60 masses, 20 bins", ours, "one Clarabel solve", solve)

        background = np.geomspace(3000, 100, 10)
        detector = {"background": background, "background_error": [0.1] * 10}
        blank = mock_of("A", "Si", sigma_e=0, toys=1, **detector).compute()
        limits = hidx.cross_section_limits(sixty, blank, method="cls")
        ours = seconds(lambda: hidx.cross_section_limits(sixty, blank, method="cls").compute())
        theirs = []
        for mass in masses[::8]:
            at_limit = limits["sigma_e"].sel(m_chi=mass).values.item()
            signal = hidx.mock("Si", m_chi=mass, sigma_e=at_limit, exposure="1 kg year")["counts"]
            observed = signal.values.ravel(), blank["counts"].values.ravel(), background
            theirs.append(seconds(lambda observed=observed: pyhf_limit(*observed), 1))
        heading("work, on one core", "hidx", "beside", "its time", "ratio")
        label = "CLs limits with expected bands: 60 masses, 10 bins"
        compare(label, ours, "pyhf with numpy, scaled from 3 masses", 60 * float(np.mean(theirs)))


def times() -> None:
    """Counts with times."""
    response = hidx.response(BOTH, m_chi=10, F_DM="heavy", n_e=4).compute()
    year = {"start": "2027-01-01", "end": "2028-01-01", "halo": "shm-2021", "n_e": 4}
    year |= {"background": [1e6, 1e4, 100, 10], "background_model": "constant"}
    toys = mock_of("B", toys=500, **year).compute()
    _, folded = refold(response, hidx.fit(response, toys))
    matrix = Model(folded.response.values[0, 0], folded.bins, folded.halos).matrix
    heading("work, on one core", "hidx", "beside", "its time", "ratio")
    with one_core():
        ours = seconds(lambda: hidx.fit(response, toys).compute()) / 500
        theirs = clarabel_time([matrix], folded.counts.values[:20])
        compare(
            "an isotropic fit: 12 time bins of 8 channels",
            ours,
            "Clarabel's own solve time",
            theirs,
        )
        heading("time bins of 8 channels", "an isotropic fit", "its peak memory")
        for bins in (365, 3650):
            toy = mock_of("B", toys=1, time_bins=bins, **year).compute()
            taken = seconds(lambda toy=toy: hidx.fit(response, toy).compute())
            tracemalloc.start()
            hidx.fit(response, toy).compute()
            row(bins, duration(taken), f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
            tracemalloc.stop()


def workers() -> None:
    response = hidx.response(BOTH, m_chi=MASSES, F_DM="heavy").compute()
    seeds = itertools.count()

    def scan() -> None:  # new toys each time, or the scheduler reuses its results
        toys = mock_of("A", toys=5000, seed=next(seeds))
        hidx.save(hidx.fit(response, toys, keep_steps=False), "scan.nc")

    timings = []
    for count in (1, 2):
        with scheduling(workers=count):
            timings.append(seconds(scan))
    heading("work", "hidx", "beside", "its time", "ratio")
    compare("100,000 fits on two workers, saved", timings[1], "one worker", timings[0])


def measure(label: str, *arguments: object, output: str = "") -> None:
    """Run a command by itself, and print its time and peak memory."""
    # Linux starts a child's peak at its parent's size, so a small parent stands in between.
    parent = (
        "import resource, subprocess, sys; "
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", parent, sys.executable, "-m", "hidx", *map(str, arguments)]
    start = time.perf_counter()
    peak = int(subprocess.check_output([*command, *(["-o", output] if output else [])])) * 1024
    size = f"{Path(output).stat().st_size / 1e6:.0f} MB" if output else ""
    row(label, f"{time.perf_counter() - start:.0f} s", f"{peak / 1e6:.0f} MB", size)


def scale() -> None:
    heading("command", "time", "peak memory", "file")
    hidx.save(hidx.response(BOTH, m_chi=MASSES, F_DM="heavy"), "response.nc")
    for toys in (5000, 50_000):
        hidx.save(mock_of("A", toys=toys), "toys.nc")
        measure(f"{20 * toys:,} fits", "fit", "response.nc", "toys.nc", output="fit.nc")
    measure(
        "the same, `--no-keep-steps`",
        "fit",
        "response.nc",
        "toys.nc",
        "--no-keep-steps",
        output="fit.nc",
    )
    grid = ["--m-chi", "1:1000:3500,50", "--v-min", "1:1000:1000"]
    measure("a large response", "response", "Si", "Ge", *grid, output="large.nc")
    hidx.save(mock_of("A"), "mock.nc")
    for label, name in (
        ("one mass of it, fitted", "large.nc"),
        ("one mass of a small one", "response.nc"),
    ):
        measure(label, "fit", name, "mock.nc", "--m-chi", 50, output="fit.nc")


def paper() -> None:
    heading("command", "time", "peak memory", "file")
    for label in ("`hidx run paper`", "the same again, reused"):
        measure(label, "run", "paper")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, model, tests, times, workers, scale, paper)}
    warnings.simplefilter("ignore", hidx.HidxWarning)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in sys.argv[1:] or parts:
            parts[name]()
