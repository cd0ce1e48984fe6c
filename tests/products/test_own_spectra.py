"""Spectra that were built or edited by hand, and whose variables do not agree."""

import numpy as np
import pytest
import xarray as xr
from support import mock_of

import hidx
from hidx import HidxError, HidxWarning


@pytest.fixture(scope="module")
def timed():
    return mock_of("B", "Si", n_e=[2, 3], start="2027-01-01", end="2028-01-01", time_bins=6)


def twice(spectrum):
    both = xr.concat([spectrum] * 2, "bin", data_vars="minimal", coords="minimal")
    return both.assign_coords(bin=np.arange(both.sizes["bin"]))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda s: s.drop_vars("bin_label"), "bin_label is needed"),
        (lambda s: s.drop_vars("start"), "both start and end"),
        (lambda s: s.assign(end=s["start"]), "end must be after start, at experiment=Si, bin=1"),
        (lambda s: s.assign(end=s["end"].where(s["bin"] != 3)), "after start, at .*bin=3"),
        (twice, "overlaps another"),
        (
            lambda s: s.assign(bin_error=s["counts"].assign_attrs(units="events")),
            "bin_error is a relative error",
        ),
    ],
)
def test_what_cannot_be_is_refused(small, timed, edit, message):
    with pytest.raises(HidxError, match=message):
        hidx.fit(small, edit(timed))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda s: s.assign(efficiency=0.5), "'efficiency' is not used"),
        (lambda s: s.assign(background=s["background"] + 3), "background_model is none"),
    ],
)
def test_what_is_not_used_is_pointed_out(small, edit, message):
    with pytest.warns(HidxWarning, match=message):
        hidx.cross_section_limits(small, edit(hidx.spectrum("sensei-2020")))
