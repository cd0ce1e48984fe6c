"""Signals, the clock and the generator of toys, each by itself."""

from dataclasses import replace

import numpy as np
import pytest
from support import plain_bins

from hidx.likelihood import toys
from hidx.likelihood.clock import Clock
from hidx.likelihood.halo_sets import Corners, Steps
from hidx.likelihood.parameters import SIGNAL, Parameter, Parameters, Part, Scaling
from hidx.likelihood.scattering import Scattering
from hidx.likelihood.signal import Objective, Signal
from hidx.physics.orbit import EARTH_SPEED

SPEEDS = np.array([100.0, 200, 300])
RATES = np.arange(1.0, 13).reshape(2, 2, 3)  # (source, choice, speed)
EDGES = np.array(["2027-05-18", "2027-06-18", "2027-11-18", "2027-12-18"], "datetime64[ns]")
JUNE_AND_DECEMBER = Clock.of(EDGES[[0, 2]], EDGES[[1, 3]])


def test_a_plain_signal_has_a_column_for_each_table_and_shape():
    signal = Signal(RATES, replace(plain_bins(2), factor=np.array([1.0, 10])))
    assert signal.columns.tolist() == [[1, 2, 3, 4, 5, 6], [70, 80, 90, 100, 110, 120]]
    assert signal.select(np.array([False, True])).columns.tolist() == [signal.columns[1].tolist()]
    assert signal.search is None and signal.step_heights(np.ones(3)).size == 0


def test_only_steps_from_near_rest_bound_the_cross_section_from_above():
    greatest = -Objective(np.zeros((1, 3)), per_halo=1)
    signal = Scattering(RATES, plain_bins(2), Steps(SPEEDS))
    assert signal.is_unbounded(greatest) and not signal.is_unbounded(-greatest)
    assert not replace(signal, halos=Steps(SPEEDS - 99)).is_unbounded(greatest)


def test_a_halo_that_follows_the_earths_speed_gives_more_events_in_june():
    heights = EARTH_SPEED[None, :, None] * np.ones(3)
    bins = replace(plain_bins(2), source=np.zeros(2, int), clock=JUNE_AND_DECEMBER)
    signal = Scattering(RATES[:1, :1], bins, Corners(SPEEDS, heights, np.eye(len(EARTH_SPEED))))
    speeds = [EARTH_SPEED.max(), EARTH_SPEED.min()]
    assert signal.columns[:, 0] / 6 == pytest.approx(speeds, abs=0.3)
    assert JUNE_AND_DECEMBER.yearly_wave == pytest.approx([1, -1], abs=0.02)


def test_times_are_added_up_with_their_exposures_as_weights():
    both = JUNE_AND_DECEMBER.added_up(np.zeros(2, int), np.array([3.0, 1]))
    assert both.yearly_wave == pytest.approx(JUNE_AND_DECEMBER.yearly_wave @ [0.75, 0.25])


def test_toys_scatter_by_the_signals_error_and_repeat_the_backgrounds_measurement():
    each = np.arange(2)
    rows = [Parameter("", 0.1, (Scaling(1, each),)), Parameter("", 0.2, (Scaling(SIGNAL, each),))]
    table = Parameters.of(2, [Part("", np.array([50.0, 0]))], rows)
    truth = toys.truth_at(table, np.array([100.0, 400]), np.array([2.0, 7]))
    drawn = toys.draw(table, truth, 40_000, np.random.default_rng(0))
    assert drawn.mean(0) == pytest.approx([200, 400, 200], rel=0.005)
    expected = np.diag([200, 400, 200]) + 0.04 * np.outer([100, 400, 0], [100, 400, 0])
    assert np.cov(drawn.T) == pytest.approx(expected, rel=0.03, abs=20)
