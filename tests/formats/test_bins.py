"""Open last bins, bins of the measured charge, and units as HEPData writes them."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from support import write

import hidx
from hidx import HidxError
from hidx.experiments.open_bins import closed_at
from hidx.physics.units import quantity

DETECTOR = {"material": "Si", "exposure": "1 g day"}
HEPDATA = """
independent_variables:
- header: {{name: n_e}}
  values: [{bins}]
dependent_variables:
- header: {{name: counts}}
  qualifiers: [{{name: exposure, value: 2, units: 'kg$\\cdot$day'}}]
  values: [{{value: 31}}, {{value: 20}}]
"""


def read(text, **settings):
    return hidx.spectrum(write("t.csv", text), **DETECTOR | settings).squeeze("experiment")


def check_is_open(spectrum):
    assert spectrum["bin_label"].values.ravel().tolist() == ["3", "4+"]
    last = spectrum["acceptance"].squeeze().values[1]
    assert not last[:3].any() and (last[3:] == 1).all() and len(last) == 1000


@pytest.mark.parametrize("cell", ["4+", ">= 4", "≥4", ">3", "4 or more", "≥ 4 e-", r"$\geq 4$"])
def test_an_open_last_bin(cell):
    check_is_open(read(f"n_e,counts\n3,31\n{cell},20"))
    check_is_open(hidx.spectrum({"n_e": [cell, 3], "counts": [20, 31]}, **DETECTOR))


@pytest.mark.parametrize(
    "text",
    ["n_e counts\n3 31\n>= 4 20", "3 31\n4+ 20", "n_e_low,n_e_high,counts\n2.5,3.5,31\n3.5,inf,20"],
)
def test_an_open_bin_in_other_layouts(text):
    check_is_open(read(text))


def test_an_open_bin_of_hepdata_reads_back_from_an_export():
    bins = "{low: 2.5, high: 3.5}, {low: 3.5, high: .inf}"
    spectrum = hidx.spectrum(write("t.yaml", HEPDATA.format(bins=bins)), material="Si")
    np.testing.assert_allclose(spectrum["exposure"], 2 / 365.25)
    hidx.export(spectrum, "out.csv")
    check_is_open(hidx.spectrum("out.csv"))


def test_no_bin_may_follow_an_open_one():
    with pytest.raises(HidxError, match=r"line 3: n_e = 6 overlaps n_e = 4\+"):
        read("n_e,counts\n4+,3\n6,1")


@pytest.mark.parametrize("settings", [{}, {"resolution": 0.3}])
def test_an_open_bin_is_closed_at_a_responses_last_n_e(settings):
    acceptance = read("n_e,counts\n3,31\n4+,20", **settings)["acceptance"].to_pandas()
    closed = closed_at(acceptance, 10)
    pd.testing.assert_frame_equal(closed.loc[:, :10], acceptance.loc[:, :10])
    assert not closed.loc[:, 11:].to_numpy().any()
    # A response that ends too early must be found to lack the bin's first n_e.
    assert closed_at(acceptance, 3).iloc[1].to_numpy().nonzero()[0].max() + 1 == 4


def chances(low, high, sigma, last):
    n_e = np.arange(1, last + 1)
    return norm.cdf(np.c_[high], n_e, sigma) - norm.cdf(np.c_[low], n_e, sigma)


def test_half_electron_bins_take_their_share_of_each_peak():
    text = "n_e_low,n_e_high,counts,efficiency\n4.5,5,20,0.5\n4,4.5,31,1"
    spectrum = read(text, resolution=0.3)
    assert spectrum["bin_label"].values.tolist() == ["4-4.5", "4.5-5"]
    assert spectrum["counts"].values.tolist() == [31, 20]
    expected = chances([4, 4.5], [4.5, 5], 0.3, spectrum.sizes["n_e"]) * [[1], [0.5]]
    np.testing.assert_allclose(spectrum["acceptance"], expected, atol=1e-6)
    whole = read("n_e,counts\n4,1", resolution=0.3)["acceptance"].squeeze()
    halves = read("n_e_low,n_e_high,counts\n3.5,4,1\n4,4.5,0", resolution=0.3)["acceptance"]
    np.testing.assert_allclose(halves.sum("bin"), whole, atol=1e-6)


def test_half_electron_bins_of_hepdata_and_of_an_experiments_file():
    write("t.yaml", HEPDATA.format(bins="{low: 4, high: 4.5}, {low: 4.5, high: 5}"))
    write("run.toml", 'file = "t.yaml"\nmaterial = "Si"\nresolution = 0.3')
    acceptance = hidx.spectrum("run.toml")["acceptance"].squeeze()
    expected = chances([4, 4.5], [4.5, 5], 0.3, acceptance.sizes["n_e"])
    np.testing.assert_allclose(acceptance, expected, atol=1e-6)


def test_a_resolution_keeps_to_the_edges_of_a_narrow_window():
    spectrum = read("n_e_low,n_e_high,counts\n1.8,2.2,3", resolution=0.2)
    assert spectrum["bin_label"].item() == "2"
    np.testing.assert_allclose(spectrum["acceptance"].sel(n_e=2), 0.682689, rtol=1e-6)


def test_half_electron_bins_ask_for_a_resolution():
    with pytest.raises(HidxError, match="narrower than one electron.*set resolution"):
        read("n_e_low,n_e_high,counts\n4,4.5,31\n4.5,5,20")


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        (r"2 kg$\cdot$day", "kg day", 2),
        (r"2 tonne $\times$ year", "kg year", 2000),
        (r"2 GeV/$c^2$", "MeV", 2000),
        (r"2 $\mathrm{GeV}/c^{2}$", "MeV", 2000),
        (r"2 GeV c$^{-2}$", "MeV", 2000),
        (r"2 $\mathrm{kg\,day}$", "kg day", 2),
        (r"2 cm$^{2}$", "cm^2", 2),
        (r"2 kg$^{-1}$ day$^{-1}$", "1/(kg day)", 2),
        (r"2 events/(g$\cdot$day)", "1/(kg day)", 2000),
        (r"2 events/(tonne$\times$year$\times$keV$_{\rm ee}$)", "1/(kg year keV)", 0.002),
        (r"2 $\%$", "", 0.02),
    ],
)
def test_units_in_latex(text, unit, value):
    np.testing.assert_allclose(quantity(text, unit), value)


@pytest.mark.parametrize("settings", [{}, {"efficiency": 0.5}])
def test_an_open_bin_gives_the_limit_of_one_to_the_responses_last_n_e(settings):
    response = hidx.response(["Si", "Ge"], m_chi=50, F_DM="heavy", n_e={"Si": 6, "Ge": 8})
    spectra = [read(f"n_e,counts\n3,31\n{last},2", **settings) for last in ("4+", "4-6")]
    open_, closed = (hidx.cross_section_limits(response, s, toys=0)["sigma_e"] for s in spectra)
    np.testing.assert_allclose(open_, closed, rtol=1e-12)
    with pytest.raises(HidxError, match="needs n_e up to 7, but the response lacks n_e = 7"):
        hidx.cross_section_limits(response, read("n_e,counts\n7+,2"))
