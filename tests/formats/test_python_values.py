"""Settings as Python's libraries give them: with labels in any order, as numpy's scalars, None."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pydantic import TypeAdapter
from support import write

import hidx
from hidx import HidxError, HidxWarning
from hidx.halos.sets import HalosSetting, halo_set
from hidx.products.build import meanings

COUNTS = {"n_e": [2, 3], "counts": [30, 20]}
FORMS = {
    "dict": lambda labels, values: dict(zip(labels, values, strict=True)),
    "Series": lambda labels, values: pd.Series(values, labels),
    "DataArray": lambda labels, values: xr.DataArray(values, {"label": labels}),
    "column": lambda labels, values: pd.DataFrame({"value": values}, labels),
    "one of many": lambda labels, values: xr.DataArray([values], {"run": ["a"], "label": labels}),
}


def spectrum(counts=COUNTS, **settings):
    return hidx.spectrum(counts, **{"material": "Si", "exposure": "1 g day"} | settings)


@pytest.fixture
def two_halos():
    speeds = np.linspace(0, 800, 81)
    shapes = [speeds**2 * np.exp(-((speeds / width) ** 2)) for width in (150, 300)]
    cold, hot = (shape / np.trapezoid(shape, speeds) for shape in shapes)
    table = pd.DataFrame({"speed [km/s]": speeds, "cold": cold, "hot": hot})
    return write("halos.csv", table.to_csv(index=False))


def densities(halos):
    return {member.name: member.rho for member in halo_set(halos).members}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_densities_go_to_the_halos_of_their_labels(two_halos, form):
    rho = form(["hot", "cold"], [0.6, 0.2])
    assert densities({"file": two_halos, "rho": rho}) == {"cold": 0.2, "hot": 0.6}
    rho = form(["stream", "shm"], [0.6, 0.2])
    assert densities({"members": ["shm", "stream"], "rho": rho}) == {"shm": 0.2, "stream": 0.6}


@pytest.mark.parametrize("labels", [["hot", "warm"], ["hot"], ["a", "b"], ["hot", "cold", "warm"]])
def test_densities_with_other_labels_are_refused(two_halos, labels):
    with pytest.raises(HidxError, match=r"rho: each halo needs one value: .*\['cold', 'hot'\]"):
        halo_set({"file": two_halos, "rho": pd.Series(0.3, labels)})


def test_row_numbers_are_no_labels_of_halos(two_halos):
    assert densities({"file": two_halos, "rho": pd.Series([0.2, 0.6])})["hot"] == 0.6
    with pytest.warns(HidxWarning, match="go by their order"):
        assert densities({"file": two_halos, "rho": pd.Series([0.2, 0.6], [3, 7])})["hot"] == 0.6


@pytest.mark.parametrize("rho", [np.float32(0.5), np.int64(1), np.array(0.5), xr.DataArray(0.5)])
def test_a_numpy_scalar_is_one_density(two_halos, rho):
    assert densities({"file": two_halos, "rho": rho}) == dict.fromkeys(["cold", "hot"], float(rho))


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_setting_by_bin_goes_by_its_labels(form):
    def settings(by_bin):
        return {
            "exposure": by_bin(["2 g day", "3 g day"]),
            "efficiency": by_bin([0.8, 0.9]),
            "background": by_bin([5, 2]),
            "background_error": by_bin([0.1, 0.2]),
            "backgrounds": {
                "A": {"events": by_bin([1, 7]), "error": by_bin([0.3, 0.4])},
                "B": {"rate": by_bin([4, 1]), "rate_unit": "1/(g day)"},
            },
        }

    backwards = spectrum(**settings(lambda values: form([3, 2], values[::-1])))
    xr.testing.assert_equal(backwards, spectrum(**settings(list)))


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_mocks_exposures_go_to_the_materials_of_their_labels(form):
    exposure = form(["Ge", "Si"], ["2 kg year", "1 kg year"])
    mock = hidx.mock(["Si", "Ge"], sigma_e=0, n_e=1, exposure=exposure)
    assert mock["exposure"].values.ravel().tolist() == [1, 2]


def test_an_acceptance_goes_by_its_labels_whichever_way_it_lies():
    frame = pd.DataFrame({"n_e": [2, 1], "high": [0.8, 0.1], "low": [0.2, 0.7]})
    by_n_e = frame.set_index("n_e")
    unnumbered = pd.DataFrame([[0.1, 0.8], [0.7, 0.2]], ["high", "low"])
    for given in (frame, by_n_e, by_n_e.T, xr.DataArray(by_n_e), unnumbered):
        read = spectrum({"bin": ["low", "high"], "counts": [3, 1]}, acceptance=given)
        assert read["acceptance"].values.tolist() == [[[0.7, 0.2], [0.1, 0.8]]]


@pytest.mark.parametrize("form", ["Series", "DataArray"])
def test_a_column_whose_labels_are_in_another_order_is_refused(form):
    with pytest.raises(HidxError, match="indexes are in different orders"):
        spectrum({"n_e": [2, 3], "counts": FORMS[form]([3, 2], [20, 30])})
    in_order = spectrum({"n_e": [2, 3], "counts": FORMS[form]([2, 3], [30, 20])})
    assert in_order["counts"].values.tolist() == [[30, 20]]


def test_values_by_unsorted_times_are_pointed_out():
    days = pd.date_range("2027-01-01", periods=3)
    counts = {"n_e": 2, "start": days[:-1], "end": days[1:], "counts": 3, "exposure": "1 g day"}
    with pytest.warns(HidxWarning, match="not sorted by time"):
        spectrum(counts, exposure=None, efficiency=pd.Series([0.5, 0.9], days[1::-1]))


@pytest.mark.parametrize("number", [np.int64, np.array, xr.DataArray])
def test_numpys_scalars_stand_for_numbers_inside_any_setting(number):
    def family(of):
        return setting({"name": "shm", "v_0": [of(220), 250], "v_esc": of(550), "points": of(3)})

    setting = TypeAdapter(HalosSetting).validate_python
    assert family(number).label == "shm (v_0 220 to 250, v_esc 550)"
    assert len(family(number).members) == len(family(int).members)
    mixture = {"mixture": [{"name": "shm", "weight": number(2)}], "normalize": np.True_}
    assert setting(mixture).label == "1 shm"
    assert spectrum(name=number(3))["experiment"].item() == "3"


def test_an_error_of_none_makes_a_background_known():
    keys = {"events": 3, "rate": None, "error": None, "shared": None}
    floating = spectrum(backgrounds={"A": {"events": 3, "error": 0.1}})
    for known in (
        spectrum(backgrounds={"A": keys}),
        hidx.spectrum(floating, backgrounds={"A": keys}),
    ):
        assert meanings(known["component_model"]).item() == "known"
        assert known["background"].values.tolist() == [[3, 3]]
