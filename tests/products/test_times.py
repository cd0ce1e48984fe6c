"""Variables that hold dates."""

import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from support import ROOT

import hidx
from hidx.products.lineage import describe
from hidx.products.specs import PRODUCTS, TIME, Variable


@pytest.fixture
def dated(monkeypatch):
    spec = Variable("experiment bin", TIME, "start", required=False)
    monkeypatch.setitem(PRODUCTS["spectrum"].variables, "start", spec)
    spectrum = hidx.open(ROOT / "stores/format-1/spectrum.nc").compute()
    dates = np.full(spectrum["exposure"].shape, "NaT", "M8[ns]")
    dates[0, :2] = ["2024-06-02T12:00:00", "2025-01-31T01:02:03.456789"]
    return spectrum.assign(start=(("experiment", "bin"), dates, {"long_name": "start"}))


def test_dates_survive_a_file_and_keep_their_hash(dated, tmp_path, cli):
    hidx.save(dated, path := tmp_path / "dated.nc")
    opened = hidx.open(path)
    xr.testing.assert_identical(opened["start"], dated["start"])
    assert describe(opened)["hash"] == describe(dated)["hash"]
    later = dated.assign(start=dated["start"] + np.timedelta64(1, "s"))
    assert describe(later)["hash"] != describe(dated)["hash"]
    assert cli("validate", path)[0] == 0 and cli("info", path)[0] == 0


def test_other_programs_read_the_dates(dated, tmp_path):
    hidx.save(dated, path := tmp_path / "dated.nc")
    plain = xr.load_dataset(path)["start"].values
    assert plain[0, 0] == np.datetime64("2024-06-02T12") and np.isnat(plain[0, 2])
    if not shutil.which("ncdump"):
        pytest.skip("ncdump is not installed")
    dump = subprocess.run(["ncdump", "-t", "-v", "start", path], capture_output=True, check=True)
    assert b'"2024-06-02 12"' in dump.stdout


def test_bare_numbers_are_no_dates(dated, tmp_path):
    with pytest.raises(hidx.HidxError, match="start must hold dates"):
        hidx.save(dated.assign(start=dated["exposure"]), tmp_path / "bad.nc")
