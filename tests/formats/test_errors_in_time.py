"""A spectrum records whether an error by bin is common to all times of a channel."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import quietly, write

import hidx
from hidx import HidxError, HidxWarning
from hidx.products.build import meanings

EDGES = pd.date_range("2027-01-01", periods=13, freq="MS")
EVENTS = np.array([35.4, 32.0, 35.4, 34.3, 35.4, 34.3, 35.4, 35.4, 34.3, 35.4, 34.3, 35.4])
MONTHS = {"n_e": 2, "start": EDGES[:-1], "end": EDGES[1:], "counts": 35, "exposure": "1 kg day"}
UNEQUAL = np.linspace(0.1, 0.5, 12)


def months(errors, heading="bin_error [events]", events="background", **given):
    table = MONTHS | {events: EVENTS, heading: errors}
    return hidx.spectrum(table, material="Si", **given)


def recorded(spectrum):
    return meanings(spectrum["errors_in_time"]).tolist()


def test_equal_errors_are_common_and_plainly_unequal_ones_independent():
    assert recorded(months(0.2 * EVENTS)) == ["common"]
    assert recorded(months(UNEQUAL * EVENTS)) == ["independent"]
    # Relative errors were not rounded apart, however few digits they have.
    assert recorded(months([0.2, 0.3] * 6, "bin_error [relative]")) == ["independent"]


@pytest.mark.parametrize("part", ["", ": Compton"])
def test_rounded_errors_are_common_with_a_warning(part):
    with pytest.warns(HidxWarning, match="rounding.*taken as common.*errors_in_time"):
        spectrum = months(np.round(0.2 * EVENTS), f"bin_error{part} [events]", f"background{part}")
    assert recorded(spectrum) == ["common"]


@settings(max_examples=20)
@given(st.floats(0.02, 0.9), st.floats(0.1, 1000), st.integers(1, 3), st.integers(2, 4))
def test_no_rounding_makes_a_common_error_independent(error, size, error_digits, digits):
    events = size * np.linspace(1, 3, 12)
    cells = [
        f"{b:.{digits}g} ± {error * b:.{max(error_digits, 1 + (error * b >= 10))}g}" for b in events
    ]
    with quietly():
        spectrum = hidx.spectrum(MONTHS | {"background": cells}, material="Si", shared_error=False)
    assert recorded(spectrum) == ["common"]


def test_errors_that_are_nearly_equal_are_independent_with_a_warning():
    with pytest.warns(HidxWarning, match="taken as independent.*errors_in_time"):
        assert recorded(months([0.2, 0.21] * 6, "bin_error [relative]")) == ["independent"]


@pytest.mark.parametrize("word", ["common", "independent"])
@pytest.mark.parametrize("errors", [0.2 * EVENTS, np.round(0.2 * EVENTS), UNEQUAL * EVENTS])
def test_the_setting_decides_and_survives_joining_and_exports(word, errors):
    spectrum = months(errors, errors_in_time=word)
    joined = hidx.spectrum("sensei-2020", spectrum)
    for name in ("both.csv", "both.zip"):
        hidx.export(joined, name)
        assert recorded(hidx.spectrum(name))[1] == word


def test_an_experiments_file_and_a_column_can_say_it():
    pd.DataFrame(MONTHS | {"background": EVENTS, "bin_error [%]": 20}).to_csv("t.csv", index=False)
    write("run.toml", 'file = "t.csv"\nmaterial = "Si"\nerrors_in_time = "independent"')
    assert recorded(hidx.spectrum("run.toml")) == ["independent"]
    table = pd.read_csv("t.csv")
    stated = hidx.spectrum(table.assign(errors_in_time="Independent"), material="Si")
    assert recorded(stated) == ["independent"]
    with pytest.raises(HidxError, match="row 1: errors_in_time must be common"):
        hidx.spectrum(table.assign(errors_in_time="yes"), material="Si")


def test_it_is_recorded_only_where_it_has_a_meaning():
    plain = {"n_e": [2, 3], "counts": [3, 1], "background": 2, "exposure": "1 g day"}
    with pytest.warns(HidxWarning, match="errors_in_time = 'common' is not used"):
        spectrum = hidx.spectrum(
            plain, material="Si", background_error=[0.1, 0.2], errors_in_time="common"
        )
    assert "errors_in_time" not in spectrum


def test_new_errors_of_the_other_kind_are_pointed_out():
    common = months(0.2 * EVENTS)
    with pytest.warns(HidxWarning, match="stay common in time, though the new ones look indep"):
        assert recorded(hidx.spectrum(common, background_error=UNEQUAL)) == ["common"]
    changed = hidx.spectrum(common, background_error=UNEQUAL, errors_in_time="independent")
    assert recorded(changed) == ["independent"]


def test_a_mock_records_it():
    year = {"start": "2027-01-01", "end": "2028-01-01", "exposure": "1 kg year", "sigma_e": 0}
    mock = hidx.mock("Si", n_e=2, background=9, background_error=[0.1, 0.2], **year)
    assert recorded(mock) == ["common"]


def test_xarray_can_join_it_with_a_spectrum_that_lacks_it():
    exact = hidx.spectrum(MONTHS, material="Si", background="constant", name="exact")
    joined = xr.concat([exact, months(UNEQUAL * EVENTS)], "experiment", data_vars="all")
    assert recorded(hidx.spectrum(joined))[1] == "independent"
