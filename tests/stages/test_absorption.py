"""Limits on absorption, against DarkELF, DAMIC-M, XENON1T and sums by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2
from support import status

import hidx
from hidx import absorption_limits

pytestmark = pytest.mark.filterwarnings("ignore::hidx.HidxWarning")
NO_EVENT = np.log(10)  # the 90% limit on the mean


def empty(material, **more):
    """One bin that takes every n_e, with no event in 1 kg·year."""
    counts = {"bin": ["all"], "counts": [0]}
    settings = {"exposure": "1 kg year", "acceptance": np.ones((1, 150))} | more
    return hidx.spectrum(counts, material=material, **settings)


def rate(material, **settings):
    """Events per kg·year at a coupling of 1, as the limit from no event shows them."""
    limits = absorption_limits(material, empty(material), method="single_bin", **settings)
    return NO_EVENT / limits["coupling"].values[0] ** 2


@pytest.mark.parametrize("element", ["Si", "Ge"])
def test_the_dark_photons_rate_is_darkelfs_with_their_epsilon(reference, element):
    rows = pd.read_csv(reference / "absorption/darkelf_rates.csv", comment="#")
    rows = rows[rows["material"] == element].rename(columns={"mass_eV": "energy"})
    ours = rate(element, mass=rows["energy"], optics=rows[["energy", "eps1", "eps2"]], rho=0.4)
    assert ours * 1e-30 == pytest.approx(rows["rate_per_kg_year"], rel=0.01)


@pytest.mark.parametrize(("name", "nucleons"), [("Si", 28.0855), ("Ge", 72.63), ("Ar-ae", 39.948)])
def test_rates_are_those_of_the_fields_rules_of_thumb(name, nucleons):
    """Per kg·day: 4.7e23 κ² σ/(A m) and 1.5e19 g² m σ/A, in barn and keV."""
    import periodictable

    atom, keV = periodictable.elements.symbol(name[:2]), 0.4
    barn = 2 * 2.818e-13 * (1.2398e-7 / keV) * atom.xray.scattering_factors(energy=keV)[1] / 1e-24
    photon, alp = (rate(name, mass=400, rho=0.3, particle=p) for p in ("dark-photon", "alp"))
    assert photon / 365.25 == pytest.approx(4.7e23 * barn / (nucleons * keV), rel=0.03)
    assert alp / 365.25 == pytest.approx(1.47e19 * barn * keV / nucleons, rel=0.03)


@pytest.mark.parametrize(
    ("nanometres", "n", "k"),
    [(1000, 3.572, 5.093e-4), (620, 3.898, 0.01737), (470, 4.497, 0.06209), (400, 5.613, 0.296)],
)
def test_silicon_absorbs_as_green_measured(nanometres, n, k):
    """Sol. Energy Mater. Sol. Cells 92, 1305 (2008)."""
    energy = 1239.842 / nanometres
    green = {"energy": [energy / 2, energy * 2], "n": [n, n], "k": [k, k]}
    assert rate("Si", mass=energy) == pytest.approx(rate("Si", mass=energy, optics=green), rel=0.03)


@pytest.mark.slow
def test_damic_ms_limit_is_near_the_official_one(reference):
    path = reference / "absorption/DAMIC-M_2025_OFFICIALRESULT_DAMICmodel_HP.txt"
    official = pd.read_csv(path, comment="#").query("3.5 <= mass_ev <= 24")
    silicon = hidx.material("Si-ae", ionization=reference / "ionization/p100K.dat")
    limits = absorption_limits(silicon, "damic-m-2025", mass=official["mass_ev"], rho=0.3, toys=0)
    ratios = limits["coupling"].values[0] / official["limit90CL_eps"]
    assert ratios.between(0.65, 1.3).all()


def test_senseis_limit_is_near_the_published_one_with_its_step_yield(reference):
    published = np.loadtxt(reference / "absorption/SENSEI.txt")
    limits = absorption_limits("Si", "sensei-2020", mass="2:12:12", rho=0.3)
    theirs = np.exp(np.interp(limits["mass"], published[:, 0], np.log(published[:, 1])))
    assert limits["coupling"].values[0] / theirs == pytest.approx(1, rel=0.3)


@pytest.mark.slow
def test_xenon1t_expects_the_events_that_its_release_lists(reference):
    rows = pd.read_csv(reference / "absorption/5f_results_darkphoton.csv").query("mass_kev < 1.55")
    ratios = []
    for row in rows.iloc[::8].itertuples():
        folder = reference / "xenon1t"
        region = hidx.spectrum(folder, s2_edges=[row.s2_roi_min, row.s2_roi_max], background=0)
        point = {"mass": row.mass_kev * 1e3, "rho": 0.3, "method": "single_bin"}
        limit = absorption_limits("Xe-ae", region, **point, release=folder)[
            "coupling"
        ].values.item()
        allowed = chi2.ppf(0.9, 2 * row.n_observed + 2) / 2
        ratios.append(allowed * (row.limit / limit) ** 2 / row.n_expected_signal_mean)
    assert ratios == pytest.approx([1] * len(ratios), rel=0.3)


@pytest.mark.slow
def test_xenon1t_keeps_an_efficiency_and_leaves_other_xenon_experiments_alone(reference):
    folder, settings = reference / "xenon1t", {"mass": [100, 200], "method": "single_bin"}
    whole = hidx.spectrum(folder)
    half = hidx.spectrum(folder, efficiency=0.5, name="half")
    joined = hidx.spectrum(whole, "xenon100", half)
    limits = absorption_limits("Xe-ae", joined, **settings, release=folder)["coupling"].values
    alone = absorption_limits("Xe-ae", "xenon100", **settings)["coupling"].values
    assert limits[0, 0] == np.inf and limits[2, 1] == pytest.approx(2**0.5 * limits[0, 1], rel=1e-3)
    assert limits[1] == pytest.approx(alone[0], abs=0)
    with pytest.raises(hidx.HidxError, match="hidx fetch .*xenon1t-energy"):
        absorption_limits("Xe-ae", whole)


def test_two_equal_runs_combine_to_one_of_twice_the_exposure():
    def run(name, size):
        counts = {"n_e": [2, 3], "counts": [210 * size, 45 * size]}
        settings = {"exposure": f"{size} g day", "background": [200 * size, 50 * size]}
        return hidx.spectrum(counts, material="Si", name=name, **settings)

    settings = {"mass": [7, 10], "method": "cls", "toys": 0}
    both = absorption_limits(
        "Si-ae", hidx.spectrum(run("a", 1), run("b", 1)), **settings, combine=True
    ).sel(experiment="combined")
    double = absorption_limits("Si-ae", run("a", 2), **settings).squeeze()
    for name in ("coupling", "expected"):
        assert both[name].values == pytest.approx(double[name].values, rel=1e-3, abs=0)


def test_times_do_not_change_a_limit_on_a_steady_line():
    settings = {"m_chi": 10, "sigma_e": 0, "exposure": "1 g day", "background": 400, "n_e": 3}
    steady = hidx.mock("Si-ae", **settings)
    timed = hidx.mock("Si-ae", **settings, start="2027-01-01", end="2028-01-01", time_bins=4)
    limits = [
        absorption_limits("Si-ae", s, mass=8, toys=0)["coupling"].values for s in (steady, timed)
    ]
    assert limits[1].item() == pytest.approx(limits[0].item(), rel=1e-3, abs=0)


def test_below_the_gap_there_is_no_limit_and_the_result_can_be_saved_and_drawn():
    limits = absorption_limits("Si-ae", "sensei-2020", mass="1 eV:12 eV:5", particle="alp")
    hidx.save(limits, "alp.nc")
    saved = hidx.open("alp.nc")
    assert np.isinf(saved["coupling"].values[0]).tolist() == [True] + 4 * [False]
    assert status(saved) == 5 * ["solved"] and "g_{ae}" in hidx.plot(saved).get_ylabel()


@pytest.mark.parametrize(
    ("material", "mass", "words"),
    [
        ("Si", 1.25, "room temperature"),
        ("Ge", 16, "plasmon"),
        ("Ge", 35, "7 to 40 eV"),
        ("Ge", 40, "7 to 40 eV"),
        ("Si-ae", 100, "yield ends"),
    ],
)
def test_a_rate_in_doubt_gets_a_warning(material, mass, words):
    with pytest.warns(hidx.HidxWarning, match=words):
        absorption_limits(material, empty(material), mass=mass)


def test_two_electrons_near_their_threshold_give_the_limit_of_the_published_yield(reference):
    published = hidx.material("Si-ae", ionization=reference / "ionization/p100K.dat")
    ours, theirs = (
        absorption_limits(material, "damic-m-2025", mass=[2.8, 3, 3.5], toys=0)["coupling"].values
        for material in ("Si-ae", published)
    )
    assert ours == pytest.approx(theirs, rel=0.05)


@pytest.mark.parametrize(
    ("material", "settings", "words"),
    [
        ("GaAs", {}, "give optics"),
        ("Si", {"mass": "1 MeV"}, "over the limit"),
        ("Si", {"optics": {"energy": [1, 9], "n": [3, 1], "k": [1, 2]}}, "spans 1 to 9 eV"),
        ("Si", {"optics": {"energy": [1, 99], "n": [3, 1], "k": [1, -2]}}, "above 0"),
        ("Si", {"optics": {"energy": [1, 99], "n": [3, 1]}}, "with n and k"),
        ("Xe-ae", {"optics": {"energy": [1, 99], "n": [3, 1], "k": [1, 2]}}, "one crystal"),
    ],
)
def test_bad_settings_are_refused(material, settings, words):
    with pytest.raises(hidx.HidxError, match=words):
        absorption_limits(material, empty(material), **settings)
