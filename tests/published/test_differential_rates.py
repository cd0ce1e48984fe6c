"""dR/dE beside that of DarkELF and wimprates, on their own tables."""

import numpy as np
import pandas as pd
import pytest

import hidx

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hidx.HidxWarning")]
MEDIATORS = {0: "heavy", 2: "light"}

# 1/(kg year eV), from dRdomega_electron of DarkELF at 352149f, with Si_mermin.dat, its screening,
# 100 MeV, σ_e = 1e-37 cm², 0.4 GeV/cm³, and 220, 232 and 544 km/s.
ENERGIES = np.array([3.0, 5, 10, 20, 40])
DARKELF = {
    "heavy": [3028.0, 3539.2, 2445.8, 1916.5, 457.33],
    "light": [788.78, 487.46, 51.544, 1.4778, 0.13462],
}


def at(energies, material, width, **model):
    """The rate in a narrow bin around each of some rising energies."""
    edges = np.outer(energies, [1, 1]) + np.outer(width * np.ones(len(energies)), [-0.5, 0.5])
    return hidx.rate(material, energy=edges.ravel(), **model)["rate"].isel(energy=slice(0, None, 2))


def test_silicon_is_darkelfs(reference):
    silicon = hidx.material(reference / "darkelf/Si_mermin.dat", density=2.33)
    ours = at(ENERGIES, silicon, 0.2, m_chi=100, F_DM=list(DARKELF)).values[:, 0]
    ratios = ours / list(DARKELF.values())
    # At 3 eV DarkELF's own quadrature is 3.5% below a fine sum of its integrand.
    assert ratios[0, 0] == pytest.approx(1.035, rel=0.005)
    assert ratios.ravel()[1:] == pytest.approx(1, rel=0.015)


def test_xenons_shells_are_wimprates(reference):
    binding = {"5p": 12.4, "5s": 25.7, "4d": 75.6}
    xenon = hidx.material(reference / "wimprates", binding_energy=binding)
    halo = {"name": "shm", "v_0": 238, "v_E": 252.13, "v_esc": 544}
    table, ratios = pd.read_csv(reference / "expected/xenon_rates.csv"), []
    for (shell, mass, power), rows in table.groupby(["shell", "m_chi_MeV", "F_DM_power"]):
        kinetic = rows["E_kin_eV"].values
        model = {"m_chi": mass, "F_DM": MEDIATORS[power], "halo": halo, "rho": 0.3}
        # The table's cells are 4% wide, and so is each bin.
        ours = at(kinetic + binding[shell], xenon, 0.04 * kinetic, **model).sel(shell=shell)
        ratios += list(ours.values.ravel() / rows["events_per_kg_year_eV"].values)
    assert len(ratios) > 30 and np.array(ratios) == pytest.approx(1, rel=0.06)
