"""Other ways to do hidx's work, for scripts/benchmark.py to measure beside it."""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

import hidx
from hidx.arrays import Array
from hidx.physics.constants import ALPHA, M_E, C

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from support import conic  # noqa: E402


def clarabel_time(matrices: list[Array], toys: Array) -> float:
    """The mean of its own solve times, less the share in which other programs had the core."""
    clock, processor = time.perf_counter(), time.process_time()
    solvers = (conic(matrix, toy, 0 * toy)[0] for matrix in matrices for toy in toys)
    mean = float(np.mean([solver.solve().solve_time for solver in solvers]))
    return mean * min(1, (time.process_time() - processor) / (time.perf_counter() - clock))


def eager_adam(matrix: Array, counts: Array) -> Callable[[], None]:
    """200 of the paper's 1e5 steps, in eager TensorFlow."""
    import tensorflow as tf

    g = tf.Variable(np.random.default_rng(0).random(matrix.shape[1]))
    adam, scaled = tf.keras.optimizers.Adam(0.001), tf.constant(matrix * 1e-20)

    def steps() -> None:
        for _ in range(200):
            with tf.GradientTape() as tape:
                mean = tf.linalg.matvec(scaled, tf.exp(g))
                loss = 2 * tf.reduce_sum(mean - counts + counts * tf.math.log(counts / mean))
            adam.apply_gradients([(tape.gradient(loss, g), g)])

    return steps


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
    """The two ends of the envelope at each of 100 speeds, each by a linear program of its own."""
    rows = matrix / counts[:, None] * 1e-17
    limits = np.repeat([1 + 1e-6, 1e-6 - 1], len(rows))
    for step in range(100):
        for sign in (1, -1):
            linprog(sign * (np.arange(100) >= step), np.vstack([rows, -rows]), limits)


def pyhf_limit(signal: Array, counts: Array, background: Array) -> None:
    """Observed and expected CLs limits, with errors of 10% and a signal near the limit."""
    import pyhf

    model = pyhf.simplemodels.uncorrelated_background(
        list(signal), list(background), list(0.1 * background)
    )
    pyhf.infer.intervals.upper_limits.toms748_scan(
        [*counts, *model.config.auxdata], model, 0.1, 10, level=0.1
    )
