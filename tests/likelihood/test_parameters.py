"""The table of parameters, on a model small enough to work out by hand."""

import numpy as np
import pytest

from hidx.likelihood.parameters import FREE, SIGNAL, Parameter, Parameters, Part, Scaling

ALL, FIRST, LAST = np.arange(3), np.array([0]), np.array([2])
PARTS = [
    Part("known", np.array([1.0, 1, 1])),
    Part("single", np.array([100.0, 0, 0])),
    Part("pile-up", np.array([0.0, 4, 0])),
    Part("Compton", np.array([0.0, 10, 20])),
]
ROWS = [
    Parameter("dark current", FREE, (Scaling(2, ALL), Scaling(3, ALL, 2))),
    Parameter("Compton", 0.1, (Scaling(4, ALL),)),
    Parameter("efficiency", 0.2, (Scaling(SIGNAL, ALL),)),
    Parameter("table", 0.15, (Scaling(SIGNAL, LAST),)),
    Parameter("idle", 0.5, (Scaling(2, LAST),)),
]
TABLE = Parameters.of(3, PARTS, ROWS)
EVENTS, VALUES = np.array([5.0, 6, 7]), np.array([2.0, 1.1, 0.5, 3])


def named(marks, table=TABLE):
    return list(table.names[marks])


def test_the_mean_is_a_sum_of_products_and_then_the_controls():
    assert TABLE.mean(EVENTS, VALUES) == pytest.approx([203.5, 31, 33.5, 110])


def test_each_kind_of_parameter_is_known_by_what_it_acts_on():
    assert "idle" not in TABLE.names
    assert named(TABLE.is_linear) == named(TABLE.is_measured) == ["Compton"]
    assert named(TABLE.is_signal_only) == ["efficiency", "table"]
    assert named(TABLE.is_local) == ["table"]
    assert TABLE.signal_error == pytest.approx([0.2, 0.2, 0.25])
    assert TABLE.background.tolist() == [1, 11, 21] and not TABLE.hides_signal.any()


def test_the_slopes_are_those_of_finite_differences():
    steps = 1e-6 * np.eye(4)
    moved = (TABLE.mean(EVENTS, VALUES + steps) - TABLE.mean(EVENTS, VALUES - steps)) / 2e-6
    assert TABLE.slopes(EVENTS, VALUES) == pytest.approx(moved.T[:3], abs=1e-6)


def test_some_of_the_bins_keep_only_their_own_parameters_and_controls():
    chosen = np.array([True, False, False])
    first = TABLE.select(chosen)
    assert list(first.names) == ["dark current", "efficiency"] and first.hides_signal.all()
    assert first.mean(EVENTS[:1], VALUES[[0, 2]]) == pytest.approx([203.5])
    assert TABLE.rows_of(chosen).tolist() == [True, False, False, False]


def test_bins_that_are_added_up_have_the_sum_of_their_means():
    joined = TABLE.added_up(np.array([0, 0, 1]))
    assert joined.mean(np.array([11.0, 7]), VALUES) == pytest.approx([234.5, 33.5, 110])


def test_a_held_parameter_becomes_part_of_the_events():
    held = TABLE.holding(TABLE.names == "dark current", VALUES)
    assert held.mean(EVENTS, VALUES[1:]) == pytest.approx(TABLE.mean(EVENTS, VALUES))
    assert list(TABLE.with_exact_signal.names) == ["dark current", "Compton"]


def test_a_repeated_name_gets_a_number():
    assert list(Parameters.of(3, PARTS, ROWS[1:2] * 2).names) == ["Compton", "Compton (2)"]
