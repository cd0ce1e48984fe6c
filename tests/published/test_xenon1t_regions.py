"""XENON1T searched in another region of S2 at each mass."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import quietly

import hidx
from hidx.folding.search_regions import regions_for_absorption, regions_for_scattering

MASSES = [20, 30, 100, 1000]


@pytest.fixture(scope="module")
def folder(reference):
    return reference / "xenon1t"


@pytest.fixture(scope="module")
def xenon1t(folder):
    return hidx.spectrum(folder)


@pytest.fixture(scope="module")
def xenon():
    return hidx.response("Xe-ae", m_chi=MASSES, F_DM="heavy", n_e=67).compute()


def assert_regions_are(released, spectrum, searched):
    assert (searched.sum(axis=1) == 1).all()
    chosen = spectrum.isel(experiment=0, bin=searched.argmax(axis=1))
    edges = [label.removesuffix(" PE").split("-") for label in chosen["bin_label"].values]
    assert abs(np.array(edges, float) - released[["s2_roi_min", "s2_roi_max"]].values).max() < 0.051
    assert chosen["counts"].values.tolist() == released["n_observed"].tolist()


def test_each_mass_of_the_release_has_its_region_for_scattering(folder, xenon1t):
    released = pd.read_csv(folder / "5d_results_dmelectron.csv")
    response = hidx.response("Xe-ae", m_chi=released["mass_gev"] * 1e3)
    assert_regions_are(released, *regions_for_scattering(response, xenon1t))


@pytest.mark.parametrize("name", ["5e_results_alp.csv", "5f_results_darkphoton.csv"])
def test_each_mass_of_the_release_has_its_region_for_absorption(reference, folder, xenon1t, name):
    released = pd.read_csv(reference / "absorption" / name)
    masses = released["mass_kev"].values * 1e3
    with quietly():
        found = regions_for_absorption(xenon1t, masses, list(folder.iterdir()))
    assert_regions_are(released, *found)


def test_a_mass_between_two_takes_the_region_of_the_nearer(xenon1t):
    response = hidx.response("Xe-ae", m_chi=[1, 24, 25, 1e6])
    spectrum, searched = regions_for_scattering(response, xenon1t)
    labels = spectrum["bin_label"].values[0, searched.argmax(axis=1)].tolist()
    assert labels == ["150-200 PE", "150-200 PE", "150-207.9 PE", "165.3-270.7 PE"]


def test_the_spectrum_itself_keeps_its_one_bin(xenon1t):
    assert xenon1t["bin_label"].values.tolist() == [["165.3-270.7 PE"]]
    assert xenon1t["counts"].values.tolist() == [[16]]


@pytest.mark.parametrize("settings", [{"s2_edges": [165.3, 270.7]}, {"background": 5}], ids=str)
def test_a_users_own_bin_serves_at_every_mass(folder, xenon, settings):
    own = hidx.spectrum(folder, **settings)
    spectrum, searched = regions_for_scattering(xenon, own)
    assert searched is None
    for name in ("bin_label", "counts", "background", "acceptance"):
        assert spectrum[name].equals(own[name])


def test_another_process_keeps_the_one_bin(xenon1t):
    with quietly():
        response = hidx.response("Xe-ae", m_chi=MASSES, process="migdal")
    spectrum, searched = regions_for_scattering(response, xenon1t)
    assert spectrum is xenon1t and searched is None


@pytest.mark.parametrize("name", ["saved.nc", "saved.csv"])
def test_the_regions_survive_saving_and_joining(xenon1t, xenon, name):
    (hidx.save if name.endswith(".nc") else hidx.export)(xenon1t, name)
    spectrum, searched = regions_for_scattering(xenon, hidx.spectrum("xenon10", name))
    alone, expected = regions_for_scattering(xenon, xenon1t)
    assert searched[:, :-4].all() and (searched[:, -4:] == expected).all()
    assert spectrum["acceptance"].values[1, :4] == pytest.approx(alone["acceptance"].values[0])


@pytest.mark.parametrize("record", ["[{", '[{"label": 1}]', "7"])
def test_a_damaged_record_is_refused(xenon1t, xenon, record):
    damaged = xenon1t.assign(search_regions=xenon1t["search_regions"].copy(data=[record]))
    with pytest.raises(hidx.HidxError, match="xenon1t-s2: its search_regions are damaged"):
        regions_for_scattering(xenon, damaged)


def test_a_renamed_bin_keeps_its_regions(xenon1t, xenon):
    renamed = xenon1t.assign(bin_label=xenon1t["bin_label"].copy(data=[["search region"]]))
    assert regions_for_scattering(xenon, renamed)[0]["counts"].values.tolist() == [[8, 9, 14, 16]]


@pytest.mark.parametrize("method", ["single_bin", "all_bins"])
def test_a_limit_at_each_mass_is_that_of_its_region_alone(folder, xenon1t, xenon, method):
    def limits(spectrum, **point):
        with quietly():
            on_sigma = hidx.cross_section_limits(xenon, spectrum, method=method, **point).compute()
            on_eta = hidx.eta_limits(xenon, spectrum, method=method, **point).compute()
        return xr.merge([on_sigma[["sigma_e", "sensitivity"]], on_eta["upper"]])

    found = limits(hidx.spectrum("xenon10", xenon1t)).sel(experiment=["xenon1t-s2"])
    for m_chi, edges in ((20, [150, 200]), (100, [165.3, 256.8])):
        alone = limits(hidx.spectrum(folder, s2_edges=edges), m_chi=m_chi)
        xr.testing.assert_allclose(found.sel(m_chi=[m_chi]), alone)


@pytest.fixture(scope="module")
def over_published_alp_limit(reference, folder, xenon1t):
    released = pd.read_csv(reference / "absorption/5e_results_alp.csv").query("mass_kev <= 1.5")
    settings = {"particle": "alp", "mass": released["mass_kev"] * 1e3, "rho": 0.3}
    limits = hidx.absorption_limits("Xe-ae", xenon1t, **settings, release=folder)
    return released.assign(ratio=limits["coupling"].values[0] / released["limit"])


@pytest.mark.slow
@pytest.mark.xfail(strict=True, reason="0.78 and 0.79 at two masses: see docs/signals.md")
def test_the_limit_on_alps_is_within_20_percent_of_xenon1ts(over_published_alp_limit):
    assert over_published_alp_limit["ratio"].between(0.8, 1.2).all()


@pytest.mark.slow
def test_it_misses_only_where_xenon1t_allows_for_a_large_error(over_published_alp_limit):
    """With no event, 2.3 are excluded. XENON1T's error in its signal raises that to over 3."""
    missed = over_published_alp_limit.query("not 0.8 < ratio < 1.2")
    assert len(missed) == 2 and (missed["n_observed"] == 0).all()
    with_their_error = missed["ratio"] * np.sqrt(missed["n_expected_signal_mean"] / np.log(10))
    assert with_their_error.between(0.8, 1.2).all()


@pytest.mark.slow
def test_a_limit_on_absorption_warns_where_it_excludes_too_much(folder, xenon1t):
    with pytest.warns(hidx.HidxWarning, match="above 3.8 keV .* excludes more"):
        hidx.absorption_limits("Xe-ae", xenon1t, mass=5000, release=folder)


def test_a_workspace_holds_the_region_of_its_mass(xenon1t, xenon):
    workspace = hidx.to_pyhf(xenon, xenon1t, m_chi=20, sigma_e=1e-36)
    assert workspace["observations"][0]["data"] == [8]
