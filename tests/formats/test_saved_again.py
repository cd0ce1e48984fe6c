"""Exports that another program has saved again, and lists of sources."""

import pandas as pd
import pytest
import xarray as xr

import hidx

COUNTS = {"n_e": [1, 2], "counts": [1234.5, 4]}


def measured(name):
    return hidx.spectrum(COUNTS, material="Si", exposure="1.5 g day", name=name, scatter=2.5)


@pytest.mark.parametrize(
    "style", [{"sep": "\t"}, {"sep": "\t", "quoting": 1}, {"sep": ";", "decimal": ","}]
)
@pytest.mark.parametrize("name", ["run 1", "#1"])
def test_an_export_is_read_with_any_separator(name, style):
    spectrum = measured(name)
    spectrum["source"] = spectrum["source"].copy(data=["a long note; with, marks # " * 100 + "."])
    hidx.export(spectrum, "export.csv")
    pd.read_csv("export.csv").to_csv("again.csv", index=False, **style)
    xr.testing.assert_allclose(hidx.spectrum("again.csv"), spectrum)


def test_a_list_of_sources_stands_for_its_items():
    sources = [measured("a"), measured("b"), "sensei-2020"]
    xr.testing.assert_identical(hidx.spectrum(sources), hidx.spectrum(*sources))
    assert hidx.spectrum(sources[:1], sources[1]).sizes["experiment"] == 2


def test_a_list_of_rows_is_still_one_table():
    spectrum = hidx.spectrum([[1, 30], [2, 4]], material="Si", exposure="1 g day")
    assert spectrum["counts"].values.tolist() == [[30, 4]]
