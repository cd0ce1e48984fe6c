"""The compiled fit of one shape, against the certified convex solver and a general optimiser."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from hidx.likelihood.one_shape import OneShape
from hidx.likelihood.parameters import FREE, SIGNAL, Parameter, Parameters, Part, Scaling
from hidx.likelihood.profiled import linear_problem
from hidx.solvers.problem import deviance, exact_fit


def random_table(rng, bins, events):
    """Up to three backgrounds, each with no factor, one, or one for each bin."""
    each, parts, rows = np.arange(bins), [], []
    for part in range(1, rng.integers(1, 5)):
        template = events * np.exp(-each * rng.choice([0, 1, 4])) * (rng.random(bins) > 0.2)
        parts.append(Part(str(part), template))
        groups = [[], [each], each[rng.random(bins) < 0.7, None]][rng.integers(3)]
        error = rng.choice([0.01, 0.1, 1, FREE])
        rows += [Parameter("", error, (Scaling(part, group),)) for group in groups]
    return Parameters.of(bins, parts, rows)


@settings(max_examples=300)
@given(st.sampled_from([1, 2, 4, 30]), st.sampled_from([0.01, 1, 1e3, 1e6]), st.integers(0, 10**6))
def test_with_backgrounds_alone_it_reaches_the_certified_optimum(bins, events, seed):
    rng = np.random.default_rng(seed)
    table, shape = random_table(rng, bins, events), np.exp(-np.arange(bins) * rng.choice([0.1, 5]))
    size = rng.choice([0, 3, events])
    counts = 1.0 * rng.poisson(table.mean(size * shape, np.ones(len(table))))
    problem = linear_problem(shape[:, None], table).with_counts(counts)
    x, least = OneShape(table).best(shape[None], counts[None])
    assert least[0] == pytest.approx(exact_fit(problem).deviance, rel=1e-6, abs=3e-5)
    if len(table):
        x[0, 0] = 2 * x[0, 0] + 1
        theirs = exact_fit(problem, guess=x[0], held=1).deviance
        ours = OneShape(table).at_size(shape[None], counts[None], x)[1][0]
        assert ours == pytest.approx(theirs, rel=1e-6, abs=3e-5)


@pytest.mark.parametrize("size", [0, 30, 3000])
def test_with_powers_and_products_it_agrees_with_a_general_optimiser(size):
    each, shape = np.arange(3), np.array([0.5, 0.3, 0.2])
    parts = [Part("single", np.array([4e3, 0, 0])), Part("pile-up", np.array([0, 40.0, 2]))]
    rows = [
        Parameter("dark current", FREE, (Scaling(1, each), Scaling(2, each, 2))),
        Parameter("efficiency", 0.2, (Scaling(SIGNAL, each),)),
        *(Parameter("table", 0.3, (Scaling(SIGNAL, each[[i]]),)) for i in each),
    ]
    counts, strength = np.array([5200.0, 75, 9]), np.array([0.2, 0.3, 0.3, 0.3]) ** -2

    def by_hand(logs):
        dark, efficiency, *table = np.exp(logs)
        mean = size * shape * efficiency * table + [4e3 * dark, 40 * dark**2, 2 * dark**2]
        return deviance(counts, mean) + deviance(strength, strength * np.exp(logs[1:]))

    fitter, start = OneShape(Parameters.of(3, parts, rows)), np.array([[size, 1, 1, 1, 1, 1]])
    ours = fitter.at_size(shape[None], counts[None], start)[1][0]
    assert ours == pytest.approx(optimize.minimize(by_hand, np.zeros(5)).fun, abs=1e-4)


@pytest.mark.parametrize(("counts", "size"), [(1e9, 1), (1e9, 1e12), (0, 1e7)])
def test_three_factors_share_a_hopeless_pull_equally(counts, size):
    """The valley of such a product is narrow and curved, so straight steps crawl along it."""
    table = Parameters.of(1, [], [Parameter("", 0.15, (Scaling(SIGNAL, np.arange(1)),))] * 3)
    x, least = OneShape(table).at_size(
        np.ones((1, 1)), np.array([[counts]]), np.array([[size, 1, 1, 1]])
    )
    assert np.isfinite(least) and x[0, 1:] == pytest.approx(x[0, 1], rel=0.01)


def test_an_optimum_on_a_kink_is_found():
    """With a control that saw nothing, the background falls to 0 just where the signal fits."""
    each = np.arange(1)
    table = Parameters.of(1, [Part("", np.array([1e9]))], [Parameter("", 1, (Scaling(1, each),))])
    x, least = OneShape(table).best(np.ones((1, 1)), np.array([[3000054887.0, 0]]))
    assert least[0] < 1e-6 and x[0, 0] == pytest.approx(3000054887, rel=1e-6)


def test_an_empty_bin_does_not_keep_a_background_at_zero():
    """Its Fisher information 1/μ is infinite there."""
    each = np.arange(2)
    parts = [Part("known", np.array([10.0, 0])), Part("free", np.array([1.0, 1]))]
    table = Parameters.of(2, parts, [Parameter("", FREE, (Scaling(2, each),))])
    x, _ = OneShape(table).at_size(np.zeros((1, 2)), np.array([[100.0, 0]]), np.zeros((1, 2)))
    assert x[0, 1] == pytest.approx(40, rel=1e-3)


def test_events_that_nothing_can_give_make_the_deviance_infinite():
    fitter = OneShape(Parameters.of(2, [], []))
    assert np.isinf(fitter.best(np.array([[1.0, 0]]), np.array([[5.0, 1]]))[1])
