import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hidx.statistics.roots import crossing

SHAPES = [
    np.log,
    lambda r: r**3 - 1,
    lambda r: np.sqrt(np.maximum(1e4 * (r - 1) + 1, 0)) - 1,  # flat until just below its root
    lambda r: np.where(r > 1, 100.0, -1),
    lambda r: r > 1,
]


@given(st.floats(-6, 9), st.sampled_from(SHAPES))
def test_a_root_is_found_to_its_precision_whatever_the_other_searches(exponent, shape):
    roots = np.array([10**exponent, 0.3, 7e4])
    together = crossing(lambda x: shape(x / roots), np.ones(3))
    assert together == pytest.approx(roots, rel=1.1e-6, abs=0)
    assert crossing(lambda x: shape(x / roots[0]), 1.0) == pytest.approx(together[0], rel=1e-12)


def test_a_yes_or_no_search_ends_on_a_yes():
    assert 5 <= crossing(lambda x: x >= 5, 1.0, precision=0.1) <= 5.5


def test_a_root_outside_the_range_gives_its_lowest_end_or_inf():
    found = crossing(lambda x: x - np.array([0.1, 3, 20]), np.ones(3), lowest=0.5, highest=10)
    assert found == pytest.approx([0.5, 3, np.inf])


def test_a_smooth_function_takes_few_calls():
    calls = []
    crossing(lambda x: calls.append(x) or np.sqrt(x) - 3, 5.0)
    assert len(calls) <= 10
