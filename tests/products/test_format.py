"""Released stores open for ever, and without hidx."""

import json
import runpy
import shutil
import subprocess
import sys
import tomllib

import h5py
import jsonschema
import numpy as np
import pytest
import xarray as xr
from support import ROOT, quietly

import hidx
from hidx.files import builtin

STORE = ROOT / "stores/format-1"


@pytest.mark.parametrize("kind", sorted(path.stem for path in STORE.glob("*.nc")))
def test_format_1_opens_whole_and_fits_its_schema(kind, cli):
    path = STORE / f"{kind}.nc"
    product, plain = hidx.open(path), xr.load_dataset(path)
    xr.testing.assert_identical(product.compute(), plain)
    assert product.attrs["hidx_format"] == 1 and cli("validate", path)[0] == 0
    layout = json.dumps(plain.reset_coords().to_dict(data=False), default=lambda v: v.tolist())
    schema = json.loads((ROOT / f"schemas/{kind}.json").read_text("utf-8"))
    jsonschema.validate(json.loads(layout), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(json.loads(layout.replace('"units": "', '"units": "k')), schema)


def test_format_1_still_feeds_the_stages():
    again = hidx.fit(STORE / "response.nc", STORE / "spectrum.nc")
    assert again["deviance"].values == pytest.approx(
        hidx.open(STORE / "fit.nc")["deviance"].values, abs=1e-5
    )
    with quietly():
        band = hidx.band(STORE / "response.nc", STORE / "fit.nc")["upper"].values
    assert band == pytest.approx(hidx.open(STORE / "band.nc")["upper"].values, rel=1e-3, abs=0)
    assert hidx.response(STORE / "material.nc", m_chi=10, n_e=2)["response"].max() > 0


def test_a_product_opens_with_h5py_and_ncdump():
    with h5py.File(STORE / "fit.nc") as file:
        assert np.array_equal(file["chi2"], hidx.open(STORE / "fit.nc")["chi2"])
    if not shutil.which("ncdump"):
        pytest.skip("ncdump is not installed")
    dump = subprocess.run(["ncdump", STORE / "fit.nc"], capture_output=True, check=True).stdout
    assert b"double chi2(toy, F_DM, m_chi)" in dump and b'F_DM = "heavy"' in dump


def test_schemas_and_reference_pages_follow_the_code():
    files = runpy.run_path(str(ROOT / "scripts/make_reference.py"))["files"]()
    stale = [path.name for path, text in files.items() if path.read_text("utf-8") != text]
    assert not stale, f"run {sys.executable} scripts/make_reference.py"


def test_the_built_in_recipes_fit_the_schema():
    schema = json.loads((ROOT / "schemas/recipe.json").read_text("utf-8"))
    for path in builtin("recipes").values():
        jsonschema.validate(tomllib.loads(path.read_text("utf-8")), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"steps": {"a": {"stage": "fit", "min_count": 5}}}, schema)


def test_the_built_in_tables_are_small_and_hold_their_settings():
    tables = builtin("materials")
    assert all(path.stat().st_size < 2e6 for path in tables.values())
    for name in ("GaAs", "Ge", "Si"):
        assert json.loads(hidx.open(tables[name]).attrs["lineage"])["settings"]["cutoff_ry"] >= 35
