"""CLs limits by toys, for few events.

One pool of toys serves every tested signal: each toy is weighted by its likelihood under the
hypothesis, over that under the pool's mixture. Some are drawn around the observed counts, so that
even a deep deficit, which toys of the background never reach, has its CLs.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, xlogy

from hidx.arrays import Array
from hidx.likelihood.model import Model
from hidx.statistics.calibrators import TIE, as_extreme
from hidx.statistics.cls import QUANTILES
from hidx.statistics.profile import cautious_truth, q_tilde

WIDEST = 0.3  # the relative step between tested signals
MAX_ROUNDS = 10  # of ladders, each nearer the limits that the last did not bracket
BACKGROUND_SHARE = 0.3  # of the toys
DEFICIT_SHARE = 0.08  # for each of two ways to come near the counts
EDGE_SHARE = 0.15  # near the band's lower edge, which few toys of the background reach


class Crossing(NamedTuple):
    events: float
    is_settled: bool  # if not, `events` is where to look next


def toy_limits(
    model: Model, counts: Array, guesses: Array, cl: float, toys: int, seed: int
) -> Array:
    """The observed and expected limits in signal events; inf where toys find none."""
    rng, error = np.random.default_rng(seed), model.bins.signal_error.max()
    least = -np.log(1 - cl)  # the limit of no event
    limits, is_open = guesses.copy(), np.ones(len(guesses), bool)
    log_cls: dict[float, Array] = {}  # of all rounds, since a limit may lie between two ladders
    for _ in range(MAX_ROUNDS):
        ladder = _ladder(limits[is_open], 0.95 * least, error)
        log_cls.update(zip(ladder, _log_cls(model, counts, ladder, toys, rng), strict=True))
        tested = np.array(sorted(log_cls))
        curves = np.array([log_cls[events] for events in tested])
        for place in np.flatnonzero(is_open):
            found = _crossing(tested, curves[:, place] + least, least, error)
            limits[place], is_open[place] = found.events, not found.is_settled
        if not is_open.any():
            break
    return np.where(is_open, np.inf, limits.clip(least))


def _log_cls(
    model: Model, counts: Array, tested: Array, toys: int, rng: np.random.Generator
) -> Array:
    """(tested signal, 6): of the counts, and of the background at each quantile."""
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
    return log_cls


def _spacing(events: float, error: float) -> float:
    """The ratio of neighbouring rungs. Within the scatter of the events, ln CLs is straight."""
    return 1 + min(WIDEST, 0.7 * np.sqrt(1 / events + error**2))


def _ladder(guesses: Array, lowest: float, error: float) -> Array:
    """The signals to test: four rungs around each guess, which near ones share."""
    rungs: list[float] = []
    for guess in np.sort(guesses.clip(lowest)):
        ratio = _spacing(guess, error)
        for rung in (guess * ratio ** np.arange(-1.5, 2)).clip(lowest):
            if not rungs or rung > rungs[-1] * ratio**0.8:
                rungs.append(rung)
    return np.array(rungs)


def _pool(
    model: Model, counts: Array, tested: Array, toys: int, rng: np.random.Generator
) -> list[Array]:
    """The toys, then their weights under the background and under each tested signal."""
    background, bins = model.background_mean(counts), len(model.bins)
    truths = [cautious_truth(model, counts, events) for events in tested]
    # A toy's errors of the table are the same under every hypothesis, so they need no weight.
    errors = int(rng.integers(2**63))
    as_seen = np.append(np.minimum(background, counts + 0.1)[:bins], background[bins:])
    means = [background, as_seen, *_deficits(counts, background, model.mean(truths[0]))]
    means += [model.draw_means(x, toys, np.random.default_rng(errors)) for x in truths]
    no_signal = [BACKGROUND_SHARE, DEFICIT_SHARE, DEFICIT_SHARE, EDGE_SHARE]
    shares = np.append(no_signal, np.full(len(tested), (1 - sum(no_signal)) / len(tested)))
    source = np.searchsorted(np.cumsum(shares), (np.arange(toys) + 0.5) / toys)
    pool = np.empty((toys, len(counts)))
    for number, mean in enumerate(means):
        pool[source == number] = rng.poisson(np.broadcast_to(mean, pool.shape)[source == number])
    pool[np.argmax(source == 1)] = counts  # so that no tail is empty
    log_likelihood = np.array([(xlogy(pool, mean) - mean).sum(-1) for mean in means])
    weights = np.exp(log_likelihood - logsumexp(log_likelihood, b=shares[:, None], axis=0)) / toys
    return [pool, weights[0], *weights[len(no_signal) :]]


def _deficits(counts: Array, background: Array, with_signal: Array) -> list[Array]:
    """The background, tilted against the signal: as far as the counts, and as the band's edge."""
    log_ratio = np.log((with_signal + 1e-300) / (background + 1e-300)) * (background > 0)
    tilts = np.append(0, np.geomspace(0.03, 1e3, 60))
    means = background * np.exp(np.minimum(-tilts[:, None] * log_ratio, 50))
    as_seen = counts @ log_ratio + 0.3 * log_ratio.max()
    edge = background @ log_ratio + QUANTILES[0] * np.sqrt(background @ log_ratio**2)
    return [means[np.argmin(abs(means @ log_ratio - goal))] for goal in (as_seen, edge)]


def _typical(q: Array, weights: Array) -> Array:
    """The q̃ that background gives at each quantile. A higher q̃ makes a lower limit."""
    order = np.argsort(-q)
    share = np.cumsum(weights[order]) / weights.sum()
    return q[order][np.searchsorted(share, ndtr(QUANTILES) - TIE)]


def _crossing(tested: Array, excess: Array, least: float, error: float) -> Crossing:
    """Where the `excess` of ln CLs over its level first falls to 0."""
    if (excess > 0).all():
        return Crossing(tested[-1] * _spacing(tested[-1], error) ** 3, False)
    first = int(np.argmax(excess <= 0))
    high, ratio = tested[first], _spacing(tested[first], error)
    if first == 0:
        return Crossing(high / ratio**2, bool(high <= least))
    low = tested[first - 1]
    between = low + (high - low) * excess[first - 1] / (excess[first - 1] - excess[first])
    if high < low * ratio**2:
        return Crossing(between, True)
    return Crossing(min(max(between, low * ratio**2), np.sqrt(low * high)), False)
