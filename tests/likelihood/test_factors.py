"""Fits and ranges with factors on the signal, against a general optimiser on the likelihood."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from scipy.special import xlogy
from support import plain_bins

from hidx.likelihood.halo_sets import Steps
from hidx.likelihood.model import Model
from hidx.likelihood.parameters import SIGNAL, Parameter, Parameters, Part, Scaling
from hidx.likelihood.scattering import Scattering
from hidx.likelihood.signal import Objective
from hidx.statistics.ranges import confidence_range

BINS = np.arange(8)
SHAPES = np.exp(-BINS[:, None] / np.array([0.7, 2.0, 6.0]))
GROUPS = {
    "each bin": [[i] for i in BINS],
    "series": [BINS[::2], BINS[1::2]],
    "each bin and all": [*([i] for i in BINS), BINS],
    "twice on one bin": [[0], [0], [3]],
}


def model_of(groups, error, floating):
    rows = [Parameter("flat", 0.2, (Scaling(2, BINS),))] * floating
    rows += [Parameter("", error, (Scaling(SIGNAL, np.array(group)),)) for group in groups]
    parts = [Part("known", np.full(8, 3.0)), Part("flat", np.full(8, 30.0 * floating))]
    signal = Scattering(SHAPES[:, None], plain_bins(8), Steps(np.arange(1.0, 4)))
    return Model(signal, Parameters.of(8, parts, rows))


def draw(model, heights, toys, seed):
    x = np.append(heights, np.ones(len(model.parameters)))
    return model.draw(x, toys, np.random.default_rng(seed))


def whole_deviance(y, counts, groups, error, floating, unit):
    """Of the heights over `unit`, the background's scale, and the logarithms of the factors."""
    signal, scale, logs = SHAPES @ (y[:3] * unit), y[3], y[4:]
    for group, log in zip(groups, logs, strict=True):
        signal[group] *= np.exp(log)
    mean = np.append(signal + 3 + 30 * scale * floating, [25 * scale] * floating)
    poisson = (mean - counts + xlogy(counts, counts / mean)).sum()
    return 2 * poisson + 2 * (np.exp(logs) - 1 - logs).sum() / error**2


def optimum(objective, groups, *arguments, constraints=()):
    bounds = [(0, None)] * 3 + [(1e-3, None)] + [(-9, 9)] * len(groups)
    start = np.append([1, 1, 1, 1], np.zeros(len(groups)))
    options = {"ftol": 1e-11, "maxiter": 1000}
    return optimize.minimize(
        objective,
        start,
        arguments,
        "SLSQP",
        bounds=bounds,
        constraints=constraints,
        options=options,
    ).fun


@pytest.mark.parametrize("name", GROUPS)
@settings(max_examples=10)
@given(
    st.sampled_from([0.05, 0.15, 0.5]),
    st.booleans(),
    st.sampled_from([30, 3000]),
    st.integers(0, 999),
)
def test_a_fit_reaches_the_least_deviance(name, error, floating, events, seed):
    groups = GROUPS[name]
    model = model_of(groups, error, floating)
    (counts,) = draw(model, [events] * 3, 1, seed)
    theirs = optimum(whole_deviance, groups, counts, groups, error, floating, events)
    best = model.fit(counts)
    assert best.is_exact() and best.deviance == pytest.approx(theirs, abs=0.005)


@pytest.mark.parametrize("name", ["each bin", "series", "each bin and all"])
@pytest.mark.parametrize("error", [0.15, 0.7])
def test_a_range_ends_where_the_deviance_has_risen(name, error):
    groups, model = GROUPS[name], model_of(GROUPS[name], error, True)
    (counts,) = draw(model, [500, 500, 500], 1, 1)
    ends = confidence_range(model, counts, Objective(SHAPES[[2]]), 2.71)
    assert ends.solved and ends.lower < ends.upper
    for end in (*ends.lower, *ends.upper):
        unit = end / SHAPES[2].sum()
        held = {"type": "eq", "fun": lambda y: SHAPES[2] @ y[:3] - SHAPES[2].sum()}
        theirs = optimum(
            whole_deviance, groups, counts, groups, error, True, unit, constraints=held
        )
        assert theirs - model.fit(counts).deviance == pytest.approx(2.71, abs=0.02)


def test_a_fit_is_the_same_alone_and_in_a_batch():
    model = model_of(GROUPS["each bin and all"], 0.3, True)
    toys = draw(model, [100, 0, 100], 20, 0)
    alone = [model.fit(counts).deviance for counts in toys]
    assert model.fit(toys).deviance == pytest.approx(alone, abs=1e-8)


@pytest.mark.parametrize(
    "name, events",
    [
        ("each bin and all", [4, 5684, 2, 0, 21, 9143, 14, 2050]),  # a background could take them
        ("series", [67, 6525, 93, 43, 332, 9406, 6287, 71]),  # whole steps overshoot
    ],
)
def test_a_fit_far_from_the_counts_still_reaches_the_least_deviance(name, events):
    model = model_of(GROUPS[name], 0.7, True)
    counts = model.parameters.with_controls(np.array(events, float))
    theirs = optimum(whole_deviance, GROUPS[name], counts, GROUPS[name], 0.7, True, 300)
    assert model.fit(counts).deviance <= theirs + 0.05


def test_a_fit_finds_the_lower_of_two_minima():
    """The signal or the background may take the excess, and the first start ends 4.3 too high."""
    groups = GROUPS["each bin"]
    counts = np.array([66.0, 31, 45, 26, 57, 45, 34, 36, 35])
    theirs = optimum(whole_deviance, groups, counts, groups, 0.7, True, 10)
    assert model_of(groups, 0.7, True).fit(counts).deviance == pytest.approx(theirs, abs=0.005)
