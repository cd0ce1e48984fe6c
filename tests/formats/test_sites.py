import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hidx
from hidx.files import builtin
from hidx.folding.spectrum_bins import clock_of, real_bins, sites_of
from hidx.formats.text import read_toml

COUNTS = {"n_e": [1, 2], "counts": [30, 2]}
SNOLAB = [46.47, -81.19, 2070]


def at(site, name="run", counts=COUNTS):
    return hidx.spectrum(counts, material="Si", exposure="1 g day", name=name, site=site)


@pytest.mark.parametrize(
    "site", ["SNOLAB", "snolab", {"latitude": "46.47°", "longitude": -81.19, "depth": "2.07 km"}]
)
def test_a_site_is_a_name_or_three_numbers(site):
    assert sites_of(at(site)).tolist() == [SNOLAB]
    mock = hidx.mock("Si", sigma_e=0, exposure="1 g day", site=site)
    assert sites_of(mock).tolist() == [SNOLAB]


@pytest.mark.parametrize(
    ("site", "why"),
    [
        ("SNOLAP", "SNOLAB"),
        ([46, -81, 2070], "a laboratory's name, or a table"),
        ({"latitude": 46, "longitude": -81}, "depth is missing"),
        ({"latitude": 46, "longitude": -81, "depth": 2070}, "has no unit"),
        ({"latitude": 46, "longitude": -81, "depth": "6000 m.w.e."}, "metres of rock"),
        ({"latitude": 142, "longitude": -37, "depth": "1 km"}, "latitude must be from -90 to 90"),
        ({"latitude": 46, "longitude": "81 W", "depth": "1 km"}, "east positive"),
    ],
)
def test_a_doubtful_site_is_refused(site, why):
    with pytest.raises(hidx.HidxError, match=why):
        at(site)


@pytest.mark.parametrize("ending", ["nc", "csv", "zip"])
@pytest.mark.parametrize("how", ["spectrum", "concat"])
def test_sites_survive_joins_and_files(tmp_path, ending, how):
    parts = [at("Stawell", "south"), at(None, "nowhere"), at("SNOLAB", "north")]
    joined = hidx.spectrum(*parts) if how == "spectrum" else xr.concat(parts, "experiment")
    (hidx.save if ending == "nc" else hidx.export)(joined, tmp_path / f"runs.{ending}")
    again = hidx.spectrum(tmp_path / f"runs.{ending}")
    expected = np.array([[-37.07, 142.81, 1025], [np.nan] * 3, SNOLAB])
    np.testing.assert_array_equal(sites_of(again), expected)
    np.testing.assert_array_equal(clock_of(again, real_bins(again)).site, expected.repeat(2, 0))


def test_a_table_holds_one_site_for_each_experiment():
    table = pd.DataFrame(COUNTS | {"latitude": 46.47, "longitude": -81.19, "depth [km]": 2.07})
    assert sites_of(at(None, counts=table))[0] == pytest.approx(SNOLAB)
    with pytest.raises(hidx.HidxError, match="both in the table and a setting"):
        at("Modane", counts=table)
    with pytest.raises(hidx.HidxError, match="another site needs another name"):
        at(None, counts=table.assign(latitude=[46, 45]))


def test_every_catalogue_entry_has_a_site_with_a_source():
    for path in builtin("experiments").values():
        entry = read_toml(path)
        assert entry["site"] and entry["sources"]["site"], path
    assert sites_of(hidx.spectrum("sensei-snolab-1e")).tolist() == [SNOLAB]


def test_a_fit_whose_site_was_edited_is_refused(tmp_path):
    response = hidx.response("Si", m_chi=10, F_DM="heavy", n_e=2)
    fit = hidx.fit(response, at("SNOLAB")).compute()
    fit["depth"][:] = 100
    with pytest.raises(hidx.HidxError, match="edited"):
        hidx.export(fit, tmp_path / "fit.csv")
