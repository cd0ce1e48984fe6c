"""Power-constrained limits and their bands, against closed forms and toy experiments."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from support import plain_model

from hidx.likelihood.parameters import SIGNAL
from hidx.statistics.limits import QUANTILES, Method, shape_limits

Z = stats.norm.ppf(0.9)


def limits(model, shape, counts, name="pcl", toys=0):
    method = Method(name, 0.9, toys, quantiles=QUANTILES if name == "pcl" else ())
    counts = np.atleast_2d(counts).astype(float)
    if counts.shape[1] < model.parameters.rows:
        counts = model.parameters.with_controls(counts)
    return shape_limits(model, np.tile(np.array(shape, float), (len(counts), 1)), counts, method)


def gaussian_limit(best):
    """In standard deviations: where q̃ = Z², with the best signal held at or above 0."""
    return best + np.hypot(Z, np.minimum(best, 0))


def poisson_profile_limit(counts, background):
    """The greater of the classical limit and the signal at which q̃ = Z²."""
    best = max(counts, background)

    def rise(signal):
        return 2 * (background + signal - best - counts * np.log((background + signal) / best))

    by_formula = optimize.brentq(lambda s: rise(s) - Z**2, best - background, 1e3)
    return max(by_formula, stats.gamma.ppf(0.9, counts + 1) - background)


@pytest.mark.parametrize("sigmas", [-3, -0.5, 2])
def test_with_many_events_the_limit_and_band_are_gaussian(sigmas):
    (found,) = limits(plain_model([1e8]), [1], [1e8 + sigmas * 1e4]) / 1e4
    expected = gaussian_limit(np.maximum([sigmas, *QUANTILES], -1))
    assert found == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize(("background", "counts"), [(0.3, 0), (3.5, 0), (3.5, 6), (12.2, 3)])
def test_with_few_events_the_band_is_that_of_poisson_quantiles(background, counts):
    typical = stats.poisson.ppf(stats.norm.cdf(QUANTILES), background)
    outcomes = np.maximum([counts, *typical], typical[1])
    expected = [poisson_profile_limit(each, background) for each in outcomes]
    (found,) = limits(plain_model([background]), [1], [counts], toys=8000)
    assert found == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(
    ("background", "errors", "toys", "experiments"),
    [
        ([400, 300, 200], [(0.1, 1, [0, 1, 2])], 0, 4000),
        ([4e4, 3e4, 2e4], [(0.01, 1, [0]), (0.2, SIGNAL, [0, 1, 2])], 400, 1000),
        pytest.param([6, 3, 1.5], [(0.2, 1, [0, 1, 2])], 400, 600, marks=pytest.mark.slow),
    ],
)
def test_the_band_holds_its_shares_of_toy_experiments(background, errors, toys, experiments):
    model, shape = plain_model(background, *errors), [0.2, 0.5, 0.3]
    x = np.append(0.0, np.ones(len(model.parameters)))
    outcomes = model.draw(x, experiments, np.random.default_rng(1))
    own = limits(model, shape, outcomes, "profile", toys)[:, 0]
    (band,) = limits(model, shape, background, toys=10 * toys)[:, 2:]
    shares = stats.norm.cdf(QUANTILES[1:])
    error = np.sqrt(shares * (1 - shares) / experiments)
    assert abs((own[:, None] < band).mean(0) - shares) / error == pytest.approx(0, abs=3)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 200), min_size=2, max_size=2), st.floats(0.02, 0.5))
def test_the_constraint_only_ever_raises_a_limit_to_its_band(counts, error):
    model = plain_model([60, 20], (error, 1, [0, 1]))
    ((profile,),), (pcl,) = (limits(model, [1, 3], counts, name) for name in ("profile", "pcl"))
    assert pcl[0] == pytest.approx(max(profile, pcl[2]), rel=5e-3)
    assert pcl[1] == pcl[2] < pcl[3] < pcl[4] < pcl[5]
