"""Masking labels with `where` gives the same product as selecting the others."""

import pytest
import xarray as xr
from support import ROOT, quietly

import hidx
from hidx.plots.figure import panels
from hidx.products.reading import as_product
from hidx.products.specs import FORMAT

SAMPLES = sorted(ROOT.glob(f"stores/format-{FORMAT}/*.nc"))
AXES = ("m_chi", "mass", "toy", "total_exposure", "analysis")


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
@pytest.mark.parametrize("drop", [True, False])
def test_where_is_a_selection(path, drop):
    product = hidx.open(path).compute()
    for axis in [axis for axis in AXES if product.sizes.get(axis, 0) > 1][:1]:
        masked = as_product(product.where(product[axis] != product[axis][0].item(), drop=drop))
        for name, selected in product.isel({axis: slice(1, None)}).variables.items():
            assert masked[name].dtype.kind == selected.dtype.kind, name
            assert masked.variables[name].broadcast_equals(selected), name


@pytest.mark.parametrize("kind", ["cross_section_limits", "cross_section_interval"])
def test_a_masked_result_makes_a_ladder_a_figure_and_an_export(kind):
    result = hidx.open(ROOT / f"stores/format-{FORMAT}/{kind}.nc").isel(toy=0)
    masked = result.where(result.m_chi > 20, drop=True)
    with quietly():
        ladder = hidx.ladder(masked)
        xr.testing.assert_equal(ladder, hidx.ladder(result.sel(m_chi=slice(20, None))))
        for product in (masked, ladder.where(ladder.m_chi > 20, drop=True)):
            hidx.plot(product, panels(1)[1][0])
            for name in ("out.csv", "out.zip"):
                hidx.export(product, name, overwrite=True)
