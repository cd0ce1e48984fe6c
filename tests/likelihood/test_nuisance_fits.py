"""Every kind of nuisance at once, against a general optimiser on a likelihood written by hand."""

import numpy as np
import pytest
from scipy import optimize
from scipy.special import xlogy
from support import plain_bins

from hidx.likelihood.halo_sets import Steps
from hidx.likelihood.model import Model
from hidx.likelihood.one_shape import OneShape
from hidx.likelihood.parameters import FREE, NAMED, Parameter, Parameters, Part, Scaling, Shift
from hidx.likelihood.scattering import Scattering
from hidx.likelihood.signal import Objective
from hidx.likelihood.terms import SHIFT_ERROR
from hidx.solvers.scoring import GAUSSIAN, LOGNORMAL
from hidx.statistics.ranges import confidence_range

BINS = np.arange(8)
SHAPES = np.exp(-BINS[:, None] / np.array([0.7, 2.0, 6.0]))
SINGLE, PILE_UP, FLAT = 3000.0 * (BINS == 0), 150.0 * (BINS == 1), np.full(8, 60.0)
SIGMAS, TILT, STRETCH = (
    np.array([-2.0, -1, 0, 1]),
    np.linspace(12, -14, 8),
    np.linspace(-0.05, 0.15, 8),
)
TILTS, STRETCHES = np.outer([-1.2, -0.5, 0, 1], TILT), np.outer([-2, -1, 0, 1.5], STRETCH)


def shift(name, part, moves):
    return Parameter(name, SHIFT_ERROR, (), NAMED, GAUSSIAN, (Shift(part, BINS, SIGMAS, moves),))


TABLE = Parameters.of(
    8,
    [Part("single", SINGLE), Part("pile-up", PILE_UP), Part("flat", FLAT)],
    [
        Parameter("dark", FREE, (Scaling(1, BINS), Scaling(2, BINS, 2)), NAMED),
        Parameter("efficiency", 0.1, (Scaling(0, BINS), Scaling(3, BINS)), NAMED, GAUSSIAN),
        Parameter("size", 0.2, (Scaling(3, BINS, -0.5),), NAMED, LOGNORMAL),
        shift("tilt", 3, TILTS),
        shift("yield", 0, STRETCHES),
    ],
)
MODEL = Model(Scattering(SHAPES[:, None], plain_bins(8), Steps(np.arange(1.0, 4))), TABLE)


def moved(t, moves):
    piece = np.clip(np.searchsorted(SIGMAS, t) - 1, 0, 2)
    return moves[piece] + (t - SIGMAS[piece]) * (moves[piece + 1] - moves[piece])


def by_hand(signal, y, counts):
    dark, efficiency, size, tilt, stretch = y
    flat = (FLAT + moved(tilt, TILTS)).clip(0) / np.sqrt(size)
    mean = efficiency * (signal * (1 + moved(stretch, STRETCHES)).clip(0) + flat)
    mean, seen = mean + dark * SINGLE + dark**2 * PILE_UP + 1e-300, counts[:8]
    _, of_efficiency, of_size, of_tilt, of_stretch = TABLE.as_shown(TABLE.measured_values(counts))
    pulls = [
        (efficiency - of_efficiency) / 0.1,
        np.log(size / of_size) / 0.2,
        tilt - of_tilt,
        stretch - of_stretch,
    ]
    return 2 * (mean - seen + xlogy(seen, seen / mean)).sum() + np.sum(np.square(pulls))


BOUNDS = [(0.1, 3), (0.1, 3), (0.1, 9), (-5, 5), (-5, 5)]


def least(function, start, bounds, **more):
    """Kinks stop a gradient method, so it starts on either side of them."""
    starts = [np.append(start, [1, 1, 1, a, b]) for a in (-1.4, -0.5, 0.5) for b in (-0.5, 0.5)]
    options = {"ftol": 1e-10, "maxiter": 300}
    return min(
        optimize.minimize(
            function, x, method="SLSQP", bounds=bounds + BOUNDS, options=options, **more
        ).fun
        for x in starts
    )


def toy(seed, heights):
    rng = np.random.default_rng(seed)
    truth = TABLE.from_shown(np.array([1.2, 1, 1, *rng.normal(size=2)]))
    return MODEL.draw(np.append(heights, truth), 1, rng)[0]


@pytest.mark.parametrize("seed", range(6))
def test_one_shape_reaches_the_least_deviance(seed):
    counts, signal = toy(seed, [0, 100, 0]), 130 * SHAPES[:, 1]
    values, ours = OneShape(TABLE).parameters_for(signal, counts, np.ones(5))
    assert ours == pytest.approx(by_hand(signal, TABLE.as_shown(values), counts))
    assert ours == pytest.approx(least(lambda y: by_hand(signal, y, counts), [], []), abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_free_halo_reaches_the_least_deviance(seed):
    counts = toy(seed, [100, 100, 100])
    best = MODEL.fit(counts)
    theirs = least(lambda y: by_hand(100 * SHAPES @ y[:3], y[3:], counts), [1, 1, 1], [(0, 99)] * 3)
    assert best.is_exact() and best.deviance == pytest.approx(theirs, abs=0.01)


def test_a_range_ends_where_the_deviance_has_risen():
    counts = toy(0, [100, 100, 100])
    ends = confidence_range(MODEL, counts, Objective(SHAPES[[3]]), 2.71)
    assert ends.solved
    for end in (*ends.lower, *ends.upper):
        held = {"type": "eq", "fun": lambda y, end=end: 100 * SHAPES[3] @ y[:3] / end - 1}
        theirs = least(
            lambda y: by_hand(100 * SHAPES @ y[:3], y[3:], counts),
            [1, 1, 1],
            [(0, 99)] * 3,
            constraints=held,
        )
        assert theirs - MODEL.fit(counts).deviance == pytest.approx(2.71, abs=0.03)


def test_a_template_is_linear_beyond_its_shifts_and_never_below_zero():
    values = TABLE.from_shown(np.array([0.0, 1, 1, 5, 0]))
    assert TABLE.mean(np.zeros(8), values)[:8] == pytest.approx((FLAT + 5 * TILT).clip(0), rel=1e-9)


def test_an_optimum_where_a_template_reaches_zero_is_found():
    two = np.arange(2)
    moves = np.array([[0.0, 0], [60, -40]])
    tilt = Parameter(
        "", SHIFT_ERROR, (), NAMED, GAUSSIAN, (Shift(1, two, np.array([0.0, 1]), moves),)
    )
    size = Parameter("", 0.1, (Scaling(1, two),), NAMED)
    table = Parameters.of(
        2, [Part("", np.array([400.0, 100])), Part("", np.array([0, 50.0]))], [tilt, size]
    )
    counts = table.with_controls(np.array([560.0, 10]))
    values, least = OneShape(table).parameters_for(np.zeros(2), counts, np.ones(2))
    assert np.isfinite(least) and table.as_shown(values)[0] == pytest.approx(2.5)


def test_holding_a_shift_keeps_the_mean():
    values, is_held = TABLE.from_shown(np.array([1.1, 0.9, 1.2, -1.5, 0.7])), TABLE.is_shift
    signal = SHAPES[:, 0] * TABLE.signal_scale(np.where(is_held, values, 1))
    held = TABLE.holding(is_held, values).mean(signal, values[~is_held])
    assert held[:8] == pytest.approx(TABLE.mean(SHAPES[:, 0], values)[:8])


def test_each_toy_measures_each_parameter_by_its_constraint():
    truth = TABLE.from_shown(np.array([1, 0.8, 2, -1, 0]))
    drawn = MODEL.draw(np.append([0, 0, 0], truth), 20_000, np.random.default_rng(0))
    _, efficiency, size, tilt, _ = TABLE.as_shown(TABLE.measured_values(drawn)).T
    moments = [[each.mean(), each.std()] for each in (efficiency, np.log(size), tilt)]
    assert moments == pytest.approx(np.array([[0.8, 0.1], [np.log(2), 0.2], [-1, 1]]), rel=0.02)
