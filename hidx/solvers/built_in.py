"""The built-in solvers. Each takes a batch of problems and their seeds, and returns x."""

import os
from functools import cache
from typing import Any

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.notices import without_notices
from hidx.solvers.problem import Problem, exact_fit

PAPER_SCALE = 1e-20  # 1/year
RANKS = (3, 2, 1, 2, 0, 0)  # of the arguments of `descend`


def newton(problem: Problem, seeds: Array) -> Array:
    """Newton's method with active sets: exact, and the default."""
    return exact_fit(problem).x


def tensorflow(
    problem: Problem,
    seeds: Array,
    *,
    iterations: int = 100_000,
    learning_rate: float = 0.001,
    scale: float = 0,
) -> Array:
    """The paper's fitter: Adam on heights exp(g)·scale, with g drawn from (0, 1).

    `scale` is in 1/year. At 0 it is the paper's 1e-20, unless the data ask for heights more
    than 1e4 times away from that: then it is theirs.
    """
    if iterations < 1 or learning_rate <= 0 or scale < 0:
        raise HidxError("tensorflow needs iterations ≥ 1, learning_rate > 0 and scale ≥ 0")
    matrix, background, steps = problem.matrix, problem.background, problem.steps
    counts = np.where(matrix.any(-1), problem.counts, 0)
    size = matrix.sum(-2)
    with np.errstate(divide="ignore", invalid="ignore"):
        needed = np.maximum(counts.sum(-1), 1e-3) / size[:, :steps].sum(-1)
        # A background's column starts at a tenth of the events in its bins.
        unit = 0.1 * np.einsum("bij,bi->bj", matrix > 0, counts + 1e-3) / size
        paper = abs(np.log10(needed / PAPER_SCALE)) <= 4
    unit[:, :steps] = scale or np.where(paper, PAPER_SCALE, needed)[:, None]
    unit = np.where(size > 0, unit, 0)
    start = np.array([np.random.default_rng(seed).random(matrix.shape[-1]) for seed in seeds])
    g = _adam()(matrix * unit[:, None], counts, background, start, iterations, learning_rate)
    return np.exp(g.numpy()) * unit


# Adam's fixed rate leaves it circling the optimum, and a batch is as slow as its size.
tensorflow.tolerance = 0.1  # type: ignore[attr-defined]
tensorflow.batch = 16  # type: ignore[attr-defined]


@cache
def _adam() -> Any:
    """TensorFlow gives notices as it is imported, and as it first compiles."""
    with without_notices():
        descend = _compile_adam()
        descend(*(np.ones([1] * rank) for rank in RANKS))
    return descend


def _compile_adam() -> Any:
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    try:
        import tensorflow as tf
    except ImportError as error:
        raise HidxError(f"the solver 'tensorflow' cannot import TensorFlow: {error}") from error

    def descend(matrix: Any, counts: Any, background: Any, g: Any, steps: Any, rate: Any) -> Any:
        beta_1, beta_2, epsilon = 0.9, 0.999, 1e-7  # Keras's defaults

        def update(t: Any, g: Any, first: Any, second: Any) -> tuple[Any, ...]:
            x = tf.exp(g)
            mean = tf.reduce_sum(matrix * x[:, None, :], 2) + background
            pull = 2 * (1 - tf.math.divide_no_nan(counts, mean))
            gradient = x * tf.reduce_sum(matrix * pull[:, :, None], 1)
            first = beta_1 * first + (1 - beta_1) * gradient
            second = beta_2 * second + (1 - beta_2) * gradient**2
            size = rate * tf.sqrt(1 - beta_2**t) / (1 - beta_1**t)
            return t + 1, g - size * first / (tf.sqrt(second) + epsilon), first, second

        state = (tf.constant(1, tf.float64), g, tf.zeros_like(g), tf.zeros_like(g))
        return tf.while_loop(lambda t, *_: t <= steps, update, state)[1]

    signature = [tf.TensorSpec([None] * rank, tf.float64) for rank in RANKS]
    return tf.function(descend, input_signature=signature, jit_compile=True, autograph=False)
