import math

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hidx.products.digits import show_ends
from hidx.products.frames import printed


@pytest.mark.parametrize(
    ("ends", "shown"),
    [
        ((3.4612, 392.4), ("3.5", "390")),
        ((100.12, 101.68), ("100.1", "101.7")),
        ((9.996e-38, 1.0004e-37), ("9.9960e-38", "1.00040e-37")),
        ((4.82, math.inf), ("4.8", "∞")),
        ((0.0, math.nan), ("0", "–")),
    ],
)
def test_the_ends_of_a_range(ends, shown):
    assert show_ends(*ends) == shown


@given(st.floats(1e-45, 1e9), st.floats(1e-6, 1e3))
def test_rounding_moves_no_end_by_more_than_a_twentieth_of_itself_or_of_the_width(low, share):
    ends = low, low * (1 + share)
    for end, text in zip(ends, show_ends(*ends), strict=True):
        assert abs(float(text) - end) <= 0.0501 * min(end, low * share)


def test_a_table_tells_the_ends_of_a_narrow_range_apart():
    frame = pd.DataFrame({"lower [MeV]": [10.001], "upper [MeV]": [10.024], "chi2": [1.2345]})
    assert printed("", frame).rows == [["10.001", "10.024", "1.23"]]
