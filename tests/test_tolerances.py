"""No test can pass because its numbers are smaller than a default absolute tolerance."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("container", [float, lambda x: [x], np.atleast_1d, lambda x: {"limit": x}])
def test_approx_tells_small_numbers_apart(container):
    assert container(1e-38) != pytest.approx(container(2e-38))
    assert container(1e-38) != pytest.approx(container(2e-38), rel=0.1)
    assert container(1e-38) != pytest.approx(container(0.0))


def test_approx_keeps_its_relative_tolerance_and_a_stated_absolute_one():
    assert pytest.approx(1e-38) == 1.0000001e-38
    assert pytest.approx(1e-38, rel=0.1) == 1.05e-38
    assert pytest.approx(0, abs=1e-30) == 1e-38


@pytest.mark.parametrize(
    ("compare", "container"),
    [
        (xr.testing.assert_allclose, xr.DataArray),
        (pd.testing.assert_series_equal, pd.Series),
        (pd.testing.assert_frame_equal, pd.DataFrame),
    ],
)
def test_labelled_arrays_tell_small_numbers_apart(compare, container):
    compare(container([1e-38]), container([1.0000001e-38]))
    with pytest.raises(AssertionError):
        compare(container([1e-38]), container([2e-38]))


@pytest.mark.parametrize("function", ["isclose", "allclose", "testing.assert_almost_equal"])
def test_the_linter_refuses_numpys_absolute_tolerances(function):
    source = f"import numpy as np\n\nnp.{function}(1e-38, 2e-38)\n"
    command = [sys.executable, "-m", "ruff", "check", "--stdin-filename", "tests/test_new.py"]
    linted = subprocess.run(command, input=source, cwd=ROOT, capture_output=True, text=True)
    assert linted.returncode == 1 and "is banned" in linted.stdout
