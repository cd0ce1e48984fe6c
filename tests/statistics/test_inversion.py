"""Each calibrator by itself, and the inversion, on counts whose limits are known in closed form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from support import plain_model

from hidx.likelihood.parameters import SIGNAL
from hidx.statistics.calibrators import Asymptotic, Exact
from hidx.statistics.inversion import invert
from hidx.statistics.limit_toys import Toys
from hidx.statistics.limits import QUANTILES, Method, limit_test, shape_limits
from hidx.statistics.poisson_limits import Channels
from hidx.statistics.toy_pool import draw_pool

CLS = Method("cls", 0.9, quantiles=QUANTILES)


def one_test(model, shape, counts, method=CLS):
    places = np.arange(1 + len(method.quantiles))
    counts = model.parameters.with_controls(np.array([counts], float))
    return limit_test(model, np.array([shape], float), counts, method, 0 * places, places)


def test_q_tilde_is_the_rise_of_the_deviance_from_a_best_signal_that_is_not_negative():
    def by_hand(counts, mean):
        return -2 * stats.poisson.logpmf(counts, mean)

    for counts, best in ((14, 14), (6, 10)):
        root = one_test(plain_model([10]), [1], [counts]).observed.signed_root(np.array([9.0]))
        assert root**2 == pytest.approx(by_hand(counts, 19) - by_hand(counts, best), rel=1e-5)


def test_with_many_events_the_formulas_give_the_gaussian_limits():
    found = invert(one_test(plain_model([1e8]), [1], [1e8 + 1e4]), [Asymptotic()]) / 1e4
    sigmas = np.array([1, *QUANTILES])
    assert found == pytest.approx(sigmas + stats.norm.isf(0.1 * stats.norm.cdf(sigmas)), rel=1e-3)


@pytest.mark.parametrize("calibrator", [Asymptotic(), Exact(), Toys(4000, seed=0)])
def test_every_calibrator_gives_the_cls_of_one_bin(calibrator):
    test, events = one_test(plain_model([400]), [1], [390], Method("cls", 0.9)), np.array([28.0])
    expected = stats.poisson.cdf(390, 428) / stats.poisson.cdf(390, 400)
    assert np.exp(calibrator.log_p(test, events)(events)) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(
    ("background", "errors", "used"),
    [
        ([3], [], "Exact"),
        ([3], [(0.1, 1, [0])], "Toys"),
        ([3, 3], [], "Toys"),
        ([300, 300], [(0.1, SIGNAL, [0, 1])], ""),
        ([300, 300], [(0.5, SIGNAL, [0, 1])], "Toys"),
    ],
)
def test_each_calibrator_knows_where_it_is_needed(background, errors, used):
    test = one_test(plain_model(background, *errors), [1] * len(background), background)
    limits = invert(test, [Asymptotic()])
    finer = [Exact(as_toys=True), Toys(100, seed=0)]
    assert "".join(type(c).__name__ for c in finer if c.applies(test, limits).all()) == used


@pytest.mark.parametrize("errors", [[], [(0.3, 1, [0, 1]), (0.3, SIGNAL, [0, 1])]])
def test_the_weights_of_a_pool_give_each_signal_its_own_mean_counts(errors):
    test, grid = one_test(plain_model([5, 2], *errors), [1, 1], [5, 2]), np.geomspace(3, 12, 12)
    pool = draw_pool(test, grid, True, 20_000, np.random.default_rng(0))
    x, _ = test.observed.at(grid, np.zeros(12, int))
    background = 7 * (x[:, 1] if errors else 1)
    assert pool.tested.sum(1) == pytest.approx(1, abs=0.02)
    assert pool.tested @ pool.counts[:, :2].sum(1) == pytest.approx(grid + background, rel=0.03)


@settings(max_examples=10)
@given(st.sampled_from(["profile", "cls"]), st.sampled_from([0, 100]), st.integers(0, 999))
def test_a_limit_is_the_same_alone_and_in_a_batch(name, toys, seed):
    rng = np.random.default_rng(seed)
    model = plain_model([20, 3, 0.5], (0.2, 1, [0, 1, 2]), (0.1, SIGNAL, [0, 1, 2]))
    shapes, counts = rng.random((3, 3)) ** 4, 1.0 * rng.poisson([20, 3, 0.5, 25], (3, 4))
    method = Method(name, 0.9, toys)
    alone = [shape_limits(model, shapes[[n]], counts[[n]], method) for n in range(3)]
    assert shape_limits(model, shapes, counts, method) == pytest.approx(np.vstack(alone), rel=1e-9)


@given(
    st.integers(0, 50), st.floats(0.1, 60), st.sampled_from([0, 0.1, 1]), st.sampled_from([0, 0.3])
)
@settings(max_examples=40)
def test_errors_never_lower_a_poisson_limit(counts, background, of_background, of_signal):
    """The cap on a limit skips the channels that this rules out."""
    channel = Channels(*np.array([[counts], [background], [of_background], [of_signal]], float))
    assert channel.limits(0.99) >= (1 - 1e-6) * channel.limits_without_errors(0.99)


def test_the_limit_without_errors_is_the_root_of_the_poisson_sums():
    def cls(signal):
        return stats.poisson.cdf(7, 4 + signal) / stats.poisson.cdf(7, 4) - 0.1

    found = Channels(*np.array([[7.0], [4], [0], [0]])).limits_without_errors(0.9)
    assert found == pytest.approx(optimize.brentq(cls, 0, 30))
