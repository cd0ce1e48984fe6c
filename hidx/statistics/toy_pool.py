"""The toys of one limit, as a pool that serves all tested signals by importance sampling.

A limit needs p-values at several signals s, some of them far in a tail. So the toys are drawn from
a mixture of hypotheses k, n_k from each, and under the signal s each has the weight

    w = L(toy | s) / Σ_k n_k L(toy | k)

The data count as one of the toys. So with equal weights a p-value is (extreme + 1)/(toys + 1), like
every other one of hidx.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from hidx.arrays import Array
from hidx.likelihood import toys
from hidx.likelihood.one_shape import SIZE
from hidx.likelihood.parameters import Parameters
from hidx.likelihood.toys import Truth
from hidx.solvers.problem import bin_deviances
from hidx.statistics.q_tilde import LimitTest

CLS_SHARES = (0.25, 0.07, 0.07, 0.25)  # of the hypotheses of `_without_signal`
FOR_A_BAND = 2.4  # times the toys for the last of those, since the −2σ edge lies in a far tail
BEST_FIT_SHARE = 0.4  # for a profile limit, whose tail begins at the best fit
THINNING = 8  # So many toys are drawn for each that is kept and fitted.
FEWEST = 200  # toys are kept, unless fewer were asked for.
MAX_PAIRINGS = 8  # values of the signal's factors with which a toy of no signal is weighted


class Pool(NamedTuple):
    counts: Array  # (toy, row): the data come first
    background: Array  # (toy): the weights with no signal, where a test needs them
    tested: Array  # (signal, toy): the weights under each signal of the grid


def draw_pool(
    test: LimitTest, grid: Array, has_band: bool, number: int, rng: np.random.Generator
) -> Pool:
    """For the one case of a test, with the precision of `number` plain toys at each signal."""
    parameters, (counts,) = test.parameters, test.counts
    truths, shares = _hypotheses(test, grid, has_band)
    middle = Truth(*(values[-len(grid) // 2] for values in truths))
    score = toys.score(middle.mean, truths.mean[0])

    # Toys with other factors on the signal say little about one another, so more are needed.
    systematic = min(3 * _systematic_share(parameters, middle, score), 1)
    total = max(number / 4, min(number, FEWEST)) * (3 if has_band else 1) * (1 + 2 * systematic)
    sizes = np.ceil(shares * total).astype(int)
    drawn = [
        _stratified(parameters, Truth(*truth), size, score, rng)
        for *truth, size in zip(*truths, sizes, strict=True)
    ]
    pool = np.vstack([counts, *(own for own, _ in drawn)])
    factors = np.vstack([drawn[0][1][:1], *(own for _, own in drawn)])
    weights = _weights(parameters, truths, sizes, pool, factors)

    # A toy with no signal goes as well with any factors, so its weight is averaged over several.
    pairings = 1 + round((MAX_PAIRINGS - 1) * systematic)
    is_blank = np.append(False, np.repeat(~truths.signal.any(1), sizes))
    for _ in range(pairings - 1):
        others = toys.draw_factors(parameters, int(is_blank.sum()), rng)
        weights[:, is_blank] += _weights(parameters, truths, sizes, pool[is_blank], others)
    weights[:, is_blank] /= pairings
    weights[:, 0] /= THINNING  # The data are one among all that were drawn.
    return Pool(pool, weights[0], weights[-len(grid) :])


def _hypotheses(test: LimitTest, grid: Array, has_band: bool) -> tuple[Truth, Array]:
    """What the toys are drawn from, and the share of each. The tested signals come last.

    Under each signal, the parameters are those that fit the data best with it.
    """
    q = test.observed
    signals = np.append(q.best[0][0, SIZE], grid)
    x, _ = q.at(signals, np.zeros(len(signals), int))
    values = np.where(q.may_be_zero(x), 0, x[:, 1:])
    truths = toys.truth_at(test.parameters, signals[:, None] * test.shapes, values)
    shares = np.array([BEST_FIT_SHARE])
    if test.is_cls or len(test.case) > 1:
        means = _without_signal(test, truths.mean[1])
        nothing = np.zeros((len(means), len(test.bins)))
        others = slice(1 if test.is_cls else 0, None)
        truths = Truth(
            np.vstack([means, truths.mean[others]]), np.vstack([nothing, truths.signal[others]])
        )
        shares = np.array(CLS_SHARES)
    rest = len(truths.mean) - len(shares)
    shares = np.append(shares, np.full(rest, (1 - shares.sum()) / rest))
    if has_band:
        shares[len(CLS_SHARES) - 1] *= FOR_A_BAND
    return truths, shares


def _without_signal(test: LimitTest, with_signal: Array) -> Array:
    """Four means (hypothesis, row) that cover the outcomes with no signal.

    The first is the background. Its own toys rarely reach a deep deficit, or the −2σ edge of a
    band. So the second is cut down to the counts where those are lower. The last two are tilted
    exponentially away from the signal: one as far as the counts are, and one by 1.5σ.
    """
    (background,), (counts,), bins = test.asimov.counts, test.counts, len(test.bins)
    as_seen = np.append(np.minimum(background, counts + 0.1)[:bins], background[bins:])
    log_ratio = np.log((with_signal + 1e-300) / (background + 1e-300)) * (background > 0)
    tilts = np.append(0, np.geomspace(0.03, 1e3, 60))
    tilted = background * np.exp(np.minimum(-tilts[:, None] * log_ratio, 50))
    seen = counts @ log_ratio + 0.3 * log_ratio.max()
    sigmas = np.sqrt(bin_deviances(tilted, background).sum(1))
    nearest = np.argmin(abs(tilted @ log_ratio - seen)), np.argmin(abs(sigmas - 1.5))
    return np.array([background, as_seen, *tilted[list(nearest)]])


def _systematic_share(parameters: Parameters, truth: Truth, score: Array) -> float:
    """How much of the variance of the score comes from the errors of the signal."""
    systematic = (
        (parameters.signal_error.clip(max=1) * truth.signal) @ score[: parameters.bins]
    ) ** 2
    return float(systematic / (systematic + score**2 @ truth.mean + 1e-300))


def _stratified(
    parameters: Parameters, truth: Truth, size: int, score: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Toys (toy, row) and their factors on the signal (toy, bin).

    They are evenly spaced among many more, in the order of a linear score that q̃ nearly follows.
    So they stand for all of those, at far fewer fits.
    """
    factors = toys.draw_factors(parameters, THINNING * size, rng)
    counts = toys.draw_counts(parameters, truth.mean_with(factors), rng)
    kept = np.argsort(counts @ score, kind="stable")[rng.integers(THINNING) :: THINNING]
    return counts[kept], factors[kept]


def _weights(
    parameters: Parameters, truths: Truth, sizes: Array, counts: Array, factors: Array
) -> Array:
    """w (hypothesis, toy). A toy's factors on the signal are the same under every hypothesis."""
    log_likelihood = toys.log_likelihood(parameters, truths, counts, factors)
    return softmax(log_likelihood + np.log(sizes)[:, None], axis=0) / sizes[:, None]
