"""CLs limits by toys, for few events.

One pool of toys serves every tested signal: each toy is weighted by its likelihood under the
hypothesis, over that under the pool's mixture. Some are drawn around the observed counts, so that
even a deep deficit, which toys of the background never reach, has its CLs.
"""

import numpy as np
from scipy.special import logsumexp, ndtr, xlogy

from hidx.arrays import Array
from hidx.inference.calibration import TIE, as_extreme
from hidx.inference.cls import QUANTILES
from hidx.inference.model import Model
from hidx.inference.profile import q_tilde

SPACING = 1.3  # of the tested signals
BACKGROUND_SHARE = 0.3  # of the toys
DEFICIT_SHARE = 0.08  # for each of two ways to come near the counts


def toy_limits(
    model: Model, counts: Array, asymptotic: Array, cl: float, toys: int, seed: int
) -> Array:
    """The observed and expected limits in signal events, given their asymptotic values."""
    rng = np.random.default_rng(seed)
    tested = _tested_signals(asymptotic, cl)
    pool, background_weights, *signal_weights = _pool(model, counts, tested, 2 * toys, rng)
    log_cls = np.empty((len(tested), 1 + len(QUANTILES)))
    for row, events, weights in zip(log_cls, tested, signal_weights, strict=True):
        observed, *drawn = q_tilde(model, np.vstack([counts, pool]), np.full(len(pool) + 1, events))
        q = np.array(drawn)
        for place, value in enumerate([observed, *_typical(q, background_weights)]):
            tail = as_extreme(value, q)
            row[place] = np.log(
                max(weights[tail].sum(), 1e-300) / max(background_weights[tail].sum(), 1e-300)
            )
    found = np.array([_crossing(tested, curve, np.log(1 - cl)) for curve in log_cls.T])
    return np.where(np.isfinite(found), found, asymptotic).clip(-np.log(1 - cl))


def _tested_signals(asymptotic: Array, cl: float) -> Array:
    """A ladder with rungs around each limit. None lies below −ln(1 − cl), that of no event."""
    lowest = -0.95 * np.log(1 - cl)
    rungs = np.floor(np.log(np.maximum(asymptotic / lowest, 1)) / np.log(SPACING))
    return lowest * SPACING ** np.unique((rungs[:, None] + [-1, 0, 1, 2]).clip(0))


def _pool(
    model: Model, counts: Array, tested: Array, toys: int, rng: np.random.Generator
) -> list[Array]:
    """The toys, then their weights under the background and under each tested signal."""
    background, bins = model.background_mean(counts), len(model.bins)
    truths = [model.fit_backgrounds(counts, np.array([events])) for events in tested]
    # A toy's errors of the table are the same under every hypothesis, so they need no weight.
    errors = int(rng.integers(2**63))
    as_seen = np.append(np.minimum(background, counts + 0.1)[:bins], background[bins:])
    means = [background, as_seen, _deficit(counts, background, model.mean(truths[0]))]
    means += [model.draw_means(x, toys, np.random.default_rng(errors)) for x in truths]
    signal_share = (1 - BACKGROUND_SHARE - 2 * DEFICIT_SHARE) / len(tested)
    shares = np.array(
        [BACKGROUND_SHARE, DEFICIT_SHARE, DEFICIT_SHARE, *[signal_share] * len(tested)]
    )
    source = np.searchsorted(np.cumsum(shares), (np.arange(toys) + 0.5) / toys)
    pool = np.empty((toys, len(counts)))
    for number, mean in enumerate(means):
        pool[source == number] = rng.poisson(np.broadcast_to(mean, pool.shape)[source == number])
    pool[np.argmax(source == 1)] = counts  # so that no tail is empty
    log_likelihood = np.array([(xlogy(pool, mean) - mean).sum(-1) for mean in means])
    weights = np.exp(log_likelihood - logsumexp(log_likelihood, b=shares[:, None], axis=0)) / toys
    return [pool, weights[0], *weights[3:]]


def _deficit(counts: Array, background: Array, with_signal: Array) -> Array:
    """The background, tilted against the signal until it looks as background-like as the counts."""
    log_ratio = np.log((with_signal + 1e-300) / (background + 1e-300)) * (background > 0)
    tilts = np.append(0, np.geomspace(0.03, 1e3, 60))
    means = background * np.exp(np.minimum(-tilts[:, None] * log_ratio, 50))
    goal = counts @ log_ratio + 0.3 * log_ratio.max()
    return means[np.argmin(abs(means @ log_ratio - goal))]


def _typical(q: Array, weights: Array) -> Array:
    """The q̃ that background gives at each quantile. A higher q̃ makes a lower limit."""
    order = np.argsort(-q)
    share = np.cumsum(weights[order]) / weights.sum()
    return q[order][np.searchsorted(share, ndtr(QUANTILES) - TIE)]


def _crossing(tested: Array, log_cls: Array, level: float) -> float:
    """Where ln CLs last falls through the level, by a line that goes on past the ladder's ends."""
    allowed = np.flatnonzero(log_cls > level)
    low = int(np.clip(allowed[-1] if allowed.size else 0, 0, len(tested) - 2))
    slope = (log_cls[low + 1] - log_cls[low]) / (tested[low + 1] - tested[low])
    return tested[low] + (level - log_cls[low]) / slope if slope < 0 else np.inf
