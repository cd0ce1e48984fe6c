"""Rates from QEdark, DarkELF, QCDark and wimprates."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from support import MODELS, mock_of, quietly

import hidx
from hidx.materials.product import channels
from hidx.physics.halo_functions import shm, step_heights, tilde_factor
from hidx.physics.ionization import Quanta
from hidx.physics.mediators import mediator
from hidx.physics.response import response_matrix

FILES = {"A": 6, "B": 7, "C": 1, "D": 9}
MEDIATORS = {0: "heavy", 2: "light"}
CASES = [(model, material) for model in MODELS for material in ("Si", "Ge")]
LOW_FIRST_BIN = pytest.mark.xfail(
    strict=True, reason="15% below QEdark, from Si's first bin: see docs/validation.md"
)


def qedark(reference, mocks, model, material):
    theirs = np.loadtxt(reference / f"mock/Model{FILES[model]}_{material}.csv", delimiter=",")
    return mocks[model]["counts"].sel(experiment=material).values, theirs[:, 1]


@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=[LOW_FIRST_BIN] * (c == ("C", "Si"))) for c in CASES], ids=str
)
def test_total_rates_are_within_12_percent_of_qedark(reference, mocks, case):
    ours, theirs = qedark(reference, mocks, *case)
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.12)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_each_bin_is_within_a_factor_1_6_of_qedark(reference, mocks, case):
    ours, theirs = qedark(reference, mocks, *case)
    assert (abs(np.log(ours[theirs >= 5] / theirs[theirs >= 5])) < np.log(1.6)).all()


@pytest.mark.parametrize(
    ("n_e", "rate"),
    [
        pytest.param(1, 71968, marks=pytest.mark.xfail(strict=True, reason="14% low, likewise")),
        *enumerate([82334, 14787, 2282, 270.9, 35.9, 3.10], 2),
    ],
)
def test_silicon_is_within_10_percent_of_qedarks_notebook(mocks, n_e, rate):
    assert mocks["B"]["rate"].sel(material="Si", n_e=n_e) == pytest.approx(rate, rel=0.1)


@pytest.mark.parametrize(
    ("table", "density"),
    [
        ("darkelf/Si_mermin.dat", 2.33),
        ("darkelf/Ge_mermin.dat", 5.323),
        ("darkelf/GaAs_mermin.dat", 5.32),
        ("qcdark/Ge_final.hdf5", 5.323),
    ],
)
@pytest.mark.slow
def test_rates_on_their_tables_are_those_of_darkelf_and_qcdark(reference, table, density):
    rates = pd.read_csv(reference / "expected/crystal_rates.csv")
    rates = rates[rates["table"] == table.split("/")[1]]
    assert len(rates) >= 12
    for (gap, pair, screening), part in rates.groupby(
        ["band_gap_eV", "pair_energy_eV", "screening"]
    ):
        with quietly():
            material = hidx.material(
                reference / table,
                band_gap=gap,
                pair_energy=pair,
                screening=screening,
                density=density,
            )
        for (mass, power), rows in part.groupby(["m_chi_MeV", "F_DM_power"]):
            mock = mock_of("A", material, m_chi=mass, F_DM=MEDIATORS[power], n_e=list(rows["n_e"]))
            assert mock["counts"].values[0] == pytest.approx(rows["events_per_kg_year"], rel=0.01)


def test_xenon_rates_are_those_of_wimprates(reference):
    binding = {"5p": 12.4, "5s": 25.7, "4d": 75.6}
    xenon = hidx.material(reference / "wimprates", binding_energy=binding)
    shells = dict(zip(xenon["shell"].values, channels(xenon), strict=True))
    speeds = np.arange(1.0, 800)
    heights = step_heights(lambda v: shm(v, v_0=238, v_E=252.13, v_esc=544), speeds)
    rows = pd.read_csv(reference / "expected/xenon_rates.csv").values
    ours = []
    for shell, mass, power, energy, _ in rows:
        # One bin for each of the two cells of kinetic energy around this one.
        cells = np.searchsorted(xenon["energy"], energy) + np.array([-1, 0])
        edges, rates = xenon["energy_edges"].values, []
        for low, width in zip(edges[cells], np.diff(edges)[cells], strict=True):
            channel = dataclasses.replace(shells[shell], charge=Quanta(low, width))
            arguments = mediator(MEDIATORS[power]), [mass], np.array([1]), speeds
            matrix = response_matrix([channel], xenon["cell_mass"].item(), *arguments)
            rates.append(matrix[0, 0] @ heights * tilde_factor(mass, 1e-37, 0.3) / width)
        ours.append(np.interp(energy, xenon["energy"][cells], rates))
    assert len(ours) > 30
    assert np.array(ours) / rows[:, 4].astype(float) == pytest.approx(1, rel=0.06)


@pytest.mark.slow
def test_obscuras_xenon_is_another_calculation_of_the_same_size(reference):
    tables = [hidx.material(reference / folder, name="Xe") for folder in ("obscura", "wimprates")]
    obscura, wimprates = (mock_of("A", t, m_chi=100, n_e=8)["counts"].sum() for t in tables)
    assert 0.2 < obscura / wimprates < 2
