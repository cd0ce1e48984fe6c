import clarabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import xlogy
from support import conic

from hidx.solvers.problem import Problem, certificate, deviance, exact_fit


@st.composite
def problems(draw):
    """With empty bins, backgrounds, zero rows and columns, and counts from 1e-3 to 1e9."""
    m, n = draw(st.integers(1, 20)), draw(st.integers(1, 100) | st.integers(129, 400))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    if draw(st.booleans()):  # near-parallel columns, as a response has
        matrix = np.maximum(np.linspace(0.1, 1, n) - 0.8 * rng.random((m, 1)), 0) ** 3
    else:
        matrix = 10 ** rng.uniform(-draw(st.floats(0, 8)), 0, (m, n)) * (rng.random((m, n)) < 0.7)
    matrix *= 10 ** draw(st.floats(-5, 20))
    matrix[rng.random(m) < draw(st.sampled_from([0, 0.2]))] = 0
    matrix[:, rng.random(n) < draw(st.sampled_from([0, 0.2]))] = 0
    low, high = sorted(draw(st.tuples(st.floats(-3, 9), st.floats(-3, 9))))
    counts = 10 ** (low + (high - low) * rng.random(m))
    if draw(st.booleans()) and matrix.any():  # a good fit, which is the harder to certify
        mean = matrix @ rng.random(n) ** 8
        counts = rng.poisson(mean / mean.max() * 10**high).astype(float)
    counts[rng.random(m) < draw(st.sampled_from([0, 0.3]))] = 0
    background = draw(st.sampled_from([0, 1e-3, 1.5])) * rng.random(m) * counts.mean()
    return Problem(matrix, counts, background, n)


def possible(problem):
    return problem.counts * (problem.matrix.any(1) | (problem.background > 0))


@settings(max_examples=300)
@given(problems())
def test_newton_is_certified_and_clarabel_finds_nothing_better(problem):
    x, least, _ = exact_fit(problem)
    counts = possible(problem)
    reached = deviance(counts, problem.mean(x))
    gap = certificate(Problem(problem.matrix[None], problem.counts[None], *problem[2:]), x[None])[0]
    assert (x >= 0).all() and not x[~problem.matrix.any(0)].any()
    assert least == (np.inf if (counts != problem.counts).any() else pytest.approx(reached))
    assert 0 <= gap <= 1e-6 * max(1, reached)
    solver, unit = conic(problem.matrix, counts, problem.background)
    solution = solver.solve()
    theirs = deviance(counts, problem.mean(np.maximum(solution.x[: len(unit)], 0) * unit))
    assert reached - gap <= theirs + 1e-9 * max(1, theirs)
    # Clarabel is accurate below 1e4 events, but says of one such problem in 200 that it stalled.
    if counts.sum() < 1e4 and solution.status != clarabel.SolverStatus.InsufficientProgress:
        assert reached == pytest.approx(theirs, rel=1e-3, abs=1e-2)


@given(problems(), st.floats(0.2, 3))
def test_the_certificate_of_a_poor_answer_is_its_distance_from_the_optimum(problem, error):
    problem = problem.with_counts(possible(problem))
    x, least, _ = exact_fit(problem)
    worse = deviance(problem.counts, problem.mean(error * x))
    batch = Problem(problem.matrix[None], problem.counts[None], *problem[2:])
    gap = certificate(batch, error * x[None])[0]
    assert gap == pytest.approx(worse - least, abs=1e-5 * max(1, worse))


def test_the_simple_dual_bound_confirms_the_fit():
    rng = np.random.default_rng(1)
    matrix, counts, background = rng.random((8, 30)) ** 6, rng.poisson(5, 8) * 1.0, rng.random(8)
    x, least, _ = exact_fit(Problem(matrix, counts, background, 30))
    u = counts / (matrix @ x + background)
    u /= max(1, (matrix.T @ u / matrix.sum(0)).max())
    assert least == pytest.approx(2 * np.sum(xlogy(counts, u) + background * (1 - u)), abs=1e-3)


@given(problems())
def test_a_fit_does_not_depend_on_its_batch(problem):
    batch = problem.with_counts(np.stack([problem.counts[::-1], problem.counts]))
    assert np.array_equal(exact_fit(batch)[0][1], exact_fit(problem)[0])


@given(problems(), st.integers(0, 2**32))
def test_a_weight_multiplies_its_row(problem, seed):
    weights = 10 ** np.random.default_rng(seed).uniform(-4, 0.5, len(problem.counts))
    weighted = problem._replace(weights=weights)
    best, by_hand = exact_fit(weighted), exact_fit(weighted.unweighted())
    assert best.is_exact()
    assert best.deviance == pytest.approx(by_hand.deviance, rel=1e-6, abs=1e-6)


def test_a_mean_that_matches_to_rounding_has_no_negative_deviance():
    """A product refuses one, and a perfect fit gives such means."""
    counts = np.arange(1.0, 2000)[:, None]
    for ulps in (-3, -1, 1, 3):
        found = deviance(counts, counts + ulps * np.spacing(counts))
        assert ((found >= 0) & (found < 1e-20)).all()
