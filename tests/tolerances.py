"""Comparisons with no absolute tolerance, unless a test states one.

Most of hidx's numbers are far smaller than the libraries' default absolute tolerances (1e-12 in
pytest, 1e-8 in xarray and pandas), so that any two cross sections would compare as equal. NumPy's
own functions cannot be replaced, since hidx uses them too: pyproject.toml bans them from tests.
"""

from functools import partial

import pandas as pd
import pytest
import xarray as xr

DEFAULT_RELATIVE_TOLERANCE = 1e-6  # pytest's own
lenient_approx = pytest.approx


def strict_approx(expected, rel=None, abs=None, nan_ok=False):
    if abs is None:
        abs = 0
        # pytest drops its default relative tolerance once it is given an absolute one.
        rel = DEFAULT_RELATIVE_TOLERANCE if rel is None else rel
    return lenient_approx(expected, rel=rel, abs=abs, nan_ok=nan_ok)


def remove_default_absolute_tolerances():
    pytest.approx = strict_approx
    xr.testing.assert_allclose = partial(xr.testing.assert_allclose, atol=0)
    pd.testing.assert_frame_equal = partial(pd.testing.assert_frame_equal, atol=0)
    pd.testing.assert_series_equal = partial(pd.testing.assert_series_equal, atol=0)
