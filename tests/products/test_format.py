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
from hidx.products.specs import FORMAT, PRODUCTS

STORE = ROOT / "stores/format-1"


SAMPLES = sorted(ROOT.glob("stores/format-*/*.nc"))


def test_the_present_format_has_a_sample_of_each_kind():
    assert {path.stem for path in ROOT.glob(f"stores/format-{FORMAT}/*.nc")} >= set(PRODUCTS)


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_product_opens_whole_and_fits_its_schema(path, cli):
    kind = xr.load_dataset(path).attrs["hidx_product"]
    product, plain = hidx.open(path), xr.load_dataset(path)
    xr.testing.assert_identical(product.compute(), plain)
    assert product.attrs["hidx_format"] == int(path.parent.name[-1])
    assert cli("validate", path)[0] == 0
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


def test_format_2_still_feeds_the_stages():
    store = ROOT / "stores/format-2"
    response, counts = store / "response.nc", store / "spectrum.nc"
    with quietly():
        found = hidx.discovery(response, counts, toys=100)["significance"].values
        refitted = hidx.fit(response, counts, signal_error=0.1, tables={"Si": ["Si", "Si-ae"]})
        ours = hidx.modulation(response, refitted, m_chi=50)["upper"].values
    assert found == pytest.approx(hidx.open(store / "discovery.nc")["significance"].values)
    # Its fit has the approximate likelihood of a signal_error, so what follows is corrected.
    with pytest.warns(hidx.HidxWarning, match="fit again"):
        theirs = hidx.modulation(response, store / "fit.nc", m_chi=50)
    with quietly():
        assert theirs["upper"].values == pytest.approx(ours)


def test_format_3_still_feeds_the_stages():
    store = ROOT / "stores/format-3"
    with quietly():
        again = hidx.cross_section_interval(store / "response.nc", store / "fit.nc")["lower"].values
    stored = hidx.open(store / "cross_section_interval.nc")["lower"].values
    assert again == pytest.approx(stored, rel=1e-2, abs=0)


def test_a_fit_of_format_1_merges_with_a_new_one():
    old = hidx.open(STORE / "fit.nc").sel(m_chi=[10])
    new = hidx.fit(STORE / "response.nc", STORE / "spectrum.nc", m_chi=[50, 200])
    with quietly():
        whole = hidx.mass_limits(hidx.merge(old, new)).compute()
    assert whole["chi2"].values == pytest.approx(
        hidx.open(STORE / "fit.nc")["chi2"].values, abs=1e-4
    )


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
