"""Inelastic scattering and the Migdal effect, against DarkELF, wimprates and DAMIC-M."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from support import quietly

import hidx
from hidx.materials import scattering
from hidx.materials.medium import ion_charge, medium_of
from hidx.materials.process_setting import process
from hidx.physics.constants import Q_0, C
from hidx.physics.halo_functions import shm, step_heights, tilde_factor
from hidx.physics.ionization import Quanta

pytestmark = pytest.mark.filterwarnings("ignore::hidx.HidxWarning")
SPEEDS = np.arange(2.0, 800, 2)
STEPS = {
    "Si": {"band_gap": 1.11, "pair_energy": 3.6},
    "Ge": {"band_gap": 0.67, "pair_energy": 2.9},
}


@pytest.fixture(scope="module")
def mermin(reference):
    with quietly():
        return {n: hidx.material(reference / f"darkelf/{n}_mermin.dat", **STEPS[n]) for n in STEPS}


def over_darkelf(rows, tables, setting, parameter, sigma):
    """Our rate over theirs, in the rows that are not at the very end of the halo."""
    heights = step_heights(lambda v: shm(v, v_0=220, v_E=232, v_esc=544), SPEEDS)
    ratios = []
    for (name, mass, F_DM, value), part in rows.groupby(
        ["material", "m_chi_MeV", "mediator", parameter]
    ):
        point = {"m_chi": mass, "F_DM": F_DM, "n_e": list(part["n_e"]), "v_min": SPEEDS}
        matrix = hidx.response(tables[name], **point, process=setting(value))["response"].values
        ours = matrix[0, 0, 0] @ heights * tilde_factor(mass, sigma, 0.4)
        theirs = part["rate_per_kg_year"].to_numpy()
        assert (ours[theirs == 0] == 0).all()
        counted = theirs > 1e-6 * theirs.max()
        ratios += list(ours[counted] / theirs[counted])
    assert len(ratios) > 10
    return np.array(ratios)


def inelastic(delta):
    return {"name": "inelastic", "delta": delta}


def migdal(least_recoil):
    return {"name": "migdal", "least_recoil": least_recoil, "v_0": 220}


@pytest.mark.slow
def test_inelastic_rates_are_darkelfs(reference, mermin):
    rows = pd.read_csv(reference / "inelastic/darkelf_bins.csv", comment="#").query("trusted == 1")
    assert over_darkelf(rows, mermin, inelastic, "delta_eV", 1e-37) == pytest.approx(1, rel=0.03)


def test_exothermic_rates_are_darkelfs_with_absolute_values(reference, mermin):
    rows = pd.read_csv(reference / "inelastic/darkelf_exothermic_bins.csv", comment="#")
    assert over_darkelf(rows, mermin, inelastic, "delta_eV", 1e-37) == pytest.approx(1, rel=0.05)


@pytest.fixture
def migdal_rows(reference):
    return pd.read_csv(reference / "migdal/darkelf_bins.csv", comment="#")


@pytest.mark.slow
def test_migdal_rates_are_darkelfs_with_their_ion_charge(
    reference, mermin, migdal_rows, monkeypatch
):
    def theirs(ion, k):
        return np.interp(k, *np.loadtxt(reference / f"migdal/{ion}_Zion.dat", skiprows=1).T)

    monkeypatch.setattr(scattering, "ion_charge", theirs)
    ratios = over_darkelf(migdal_rows, mermin, migdal, "E_N_min_eV", 1e-38)
    assert ratios == pytest.approx(1, rel=0.05)


@pytest.mark.slow
def test_migdal_rates_are_darkelfs_with_our_ion_charge(mermin, migdal_rows):
    ratios = over_darkelf(migdal_rows, mermin, migdal, "E_N_min_eV", 1e-38)
    assert ratios == pytest.approx(1, rel=0.2)


@pytest.mark.slow
def test_all_electron_silicon_has_nearly_mermins_migdal_rate(migdal_rows):
    tables = {"Si": hidx.material("Si-ae", ionization="step", **STEPS["Si"])}
    rows = migdal_rows.query("material == 'Si' and n_e >= 2")
    ratios = over_darkelf(rows, tables, migdal, "E_N_min_eV", 1e-38)
    assert ratios.min() > 0.8 and ratios.max() < 1.4


@pytest.mark.parametrize("ion", ["Si", "Ge"])
def test_the_ions_charge_is_that_of_the_crystallographic_tables(reference, ion):
    k, theirs = np.loadtxt(reference / f"migdal/{ion}_Zion.dat", skiprows=1).T
    assert ion_charge(ion, k[k < 1e5]) == pytest.approx(theirs[k < 1e5], rel=0.02)


def atomic_rate(atom, row):
    """Events per kg·year·eV at one deposit, from the shells of one principal number."""
    medium, speeds = medium_of(atom), np.arange(1.0, 800)
    shells = [
        dataclasses.replace(shell, charge=Quanta(row.omega_eV - shell.binding - 0.5, 1))
        for name, shell in zip(atom["shell"].values, medium.channels, strict=True)
        if int(name[0]) == row.shell_n
    ]
    # Their light mediator has F_DM = 1 at q = α m_e.
    effect = process({"name": "migdal", "v_0": Q_0 * C / (row.m_chi_MeV * 1e6)})
    point = row.mediator, [row.m_chi_MeV], np.array([1]), speeds
    matrix = effect.matrix(dataclasses.replace(medium, channels=shells), *point)
    heights = step_heights(lambda v: shm(v, v_0=238, v_E=252.13, v_esc=544), speeds)
    return matrix[0, 0] @ heights * tilde_factor(row.m_chi_MeV, 1e-38, 0.3)


def test_xenons_migdal_spectrum_is_that_of_wimprates_away_from_the_4d_resonance(reference):
    rows = pd.read_csv(reference / "migdal/wimprates_rates.csv", comment="#")
    rows = rows.query("material == 'Xe' and not (shell_n == 4 and omega_eV in (80, 150))")
    xenon = hidx.material("Xe-ae")
    ours = np.array([atomic_rate(xenon, row) for row in rows.itertuples()])
    ratios = ours / rows["rate_per_kg_year_eV"] * 0.97  # the norm of their halo
    assert ratios.between(0.55, 1.3).all()


# From rate_migdal of wimprates 0.5.0 at 1e-38 cm², with n = 3 to 5 in Xe and 2 and 3 in Ar,
# summed from 10 eV to 2 keV: events per kg·year.
@pytest.mark.parametrize(
    ("name", "m_chi", "total"),
    [("Xe-ae", 100, 0.681), ("Xe-ae", 1000, 32.8), ("Ar-ae", 100, 1.44), ("Ar-ae", 1000, 59.5)],
)
def test_total_migdal_rates_of_atoms_are_near_those_of_wimprates(name, m_chi, total):
    point = {"m_chi": m_chi, "F_DM": "heavy", "n_e": 150, "v_min": SPEEDS}
    matrix = hidx.response(name, **point, process="migdal")["response"].values[0, 0, 0]
    heights = step_heights(lambda v: shm(v, v_0=238, v_E=252.13, v_esc=544), SPEEDS)
    ours = matrix.sum(axis=0) @ heights * tilde_factor(m_chi, 1e-38, 0.3)
    assert 0.55 < ours / (total / 0.97) < 1.3


@pytest.mark.slow
def test_damic_ms_migdal_limit_is_near_the_official_one(reference):
    path = reference / "migdal/DAMIC-M_2025_OFFICIALRESULT_DMn-Migdal_heavymediator.txt"
    official = pd.read_csv(path, comment="#").query("mass_ev >= 7e6")
    masses = official["mass_ev"].to_numpy() / 1e6
    response = hidx.response("Si-ae", m_chi=masses, F_DM="heavy", n_e=5, process="migdal")
    limits = hidx.cross_section_limits(response, "damic-m-2025", halo="shm-2021", rho=0.3, toys=0)
    ratios = limits["sigma_n"].values.ravel() / official["limit90CL_cm2"]
    assert ratios.between(0.6, 1.4).all()


def test_wimprates_electron_table_starts_too_high_for_the_migdal_effect(reference):
    with pytest.raises(hidx.HidxError, match="take Xe-ae"):
        hidx.response(reference / "wimprates", process="migdal")
