"""Measure hidx beside other ways to do the same work, all in one run.

    python scripts/benchmark.py [speed] [workers] [scale] [paper]

It prints the tables of docs/performance.md, and needs the `dev` extra. Run it on an idle machine.
"""

import contextlib
import itertools
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import dask
import numpy as np
from scipy.optimize import linprog
from threadpoolctl import threadpool_limits

import hidx
from hidx.arrays import Array
from hidx.model.form_factors import channels
from hidx.physics.constants import ALPHA, M_E, C
from hidx.physics.mediators import mediator
from hidx.physics.response import response_matrix
from hidx.pipeline.schedulers import scheduling

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from support import conic, matrix_of, mock_of  # noqa: E402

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


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def compare(work: str, ours: float, other: str, theirs: float) -> None:
    times = [f"{t:.3g} s" if t >= 1 else f"{1e3 * t:.3g} ms" for t in (ours, theirs)]
    ratio = float(f"{theirs / ours:.2g}")
    row(work, times[0], other, times[1], f"{ratio:,.0f}×" if ratio >= 10 else f"{ratio}×")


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
    response = hidx.response(["Si", "Ge"], m_chi=MASSES, F_DM="heavy").compute()
    asimov, toys = mock_of("A"), mock_of("A", toys=1000).compute()
    matrix, counts = matrix_of(response, **POINT), asimov["counts"].values.ravel()
    best = hidx.fit(response, asimov, **POINT).compute()
    heading("work, on one core", "hidx", "beside", "its time", "ratio")
    with dask.config.set(scheduler="synchronous"), threadpool_limits(1):
        fits = seconds(lambda: hidx.fit(response, toys).compute()) / 20_000
        solves = [
            conic(matrix_of(response, m_chi=mass, F_DM="heavy"), toy.ravel(), np.zeros(20))[0]
            .solve()
            .solve_time
            for mass in response["m_chi"].values
            for toy in toys["counts"].values[:10]
        ]
        label = "a certified fit, of 1000 toys × 20 masses through `hidx.fit`"
        compare(label, fits, "Clarabel's own solve time", float(np.mean(solves)))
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
    heading("work, on two cores", "time")
    row("a band of 100 speeds", f"{seconds(lambda: hidx.band(response, best).compute()):.2f} s")
    full = hidx.response(["Si", "Ge"], F_DM="heavy").compute()
    interval = hidx.mass_interval(full, hidx.fit(full, asimov).compute())
    row("a calibrated interval: 61 masses, 500 toys each", f"{seconds(interval.compute, 1):.0f} s")


def workers() -> None:
    response = hidx.response(["Si", "Ge"], m_chi=MASSES, F_DM="heavy").compute()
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
    hidx.save(hidx.response(["Si", "Ge"], m_chi=MASSES, F_DM="heavy"), "response.nc")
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
    parts = {part.__name__: part for part in (speed, workers, scale, paper)}
    warnings.simplefilter("ignore", hidx.HidxWarning)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in sys.argv[1:] or parts:
            parts[name]()
