"""The solver behind Xe-ae and Ar-ae, and the tables that it made."""

import dataclasses
import json
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, status

import hidx
from hidx.physics.constants import Q_0

sys.path.append(str(ROOT / "scripts"))

import make_atoms
from atoms import ampsci
from atoms.angular import couplings, degeneracy
from atoms.basis import LIGHT, Basis
from atoms.hartree_fock import filled, ground_state
from atoms.ionization import ionization_factor
from atoms.settings import ATOMS, Atom
from atoms.table import HARTREE

# In hartree, from the logs of ampsci's runs (benroberts999/AtomicIonisation): one for each j.
AMPSCI_LEVELS = {
    "Xe": {"5p": [0.492572, 0.439805], "4d": [2.711331, 2.633760], "3s": [43.010450]},
    "Ar": {"3p": [0.595386, 0.587818], "3s": [1.286586], "2p": [9.631960, 9.547058]},
}


@pytest.fixture(scope="module")
def basis():
    return Basis(ATOMS["Xe"].radius_bohr, ATOMS["Xe"].knot_spacing_bohr)


def bare(basis, charge):
    potential = basis.local(-charge / basis.r)
    return lambda kappa: basis.kinetic(kappa) + potential


def hydrogen_factor(energy, q):
    """K(E_kin, q) of the ground state: Landau and Lifshitz, Quantum Mechanics, §148."""
    k = np.sqrt(2 * energy)[:, None]
    phase = np.exp(-2 / k * np.arctan2(2 * k, q**2 - k**2 + 1)) / (1 - np.exp(-2 * np.pi / k))
    poles = (((q + k) ** 2 + 1) * ((q - k) ** 2 + 1)) ** 3
    return 2**8 * q**2 * (q**2 + (1 + k**2) / 3) * phase / poles


def test_hydrogens_ionisation_factor_is_the_closed_form(basis):
    operator = bare(basis, 1)
    (orbital,) = filled({-1: operator(-1)}, ["1s"])
    energy, q = np.array([0.002, 0.1, 1, 10]), np.array([0.1, 1, 3, 10, 30])
    ours = ionization_factor(basis, orbital, operator, energy, q, 20) / degeneracy(-1)
    assert ours == pytest.approx(hydrogen_factor(energy, q), rel=0.003, abs=0)


@pytest.mark.parametrize("kappa", [-1, 1, -2, 2, -3])
def test_the_levels_of_one_electron_are_diracs_with_none_between(basis, kappa):
    orbitals = filled({kappa: bare(basis, 54)(kappa)}, ["1s", "2s", "2p", "3p", "3d", "4d"])
    n = np.array([int(orbital.shell[0]) for orbital in orbitals])
    coupling = 54 / LIGHT
    effective = n - abs(kappa) + np.sqrt(kappa**2 - coupling**2)
    exact = LIGHT**2 * ((1 + (coupling / effective) ** 2) ** -0.5 - 1)
    assert len(n) == 2 and [o.energy for o in orbitals] == pytest.approx(exact, rel=1e-6)


@given(st.integers(-8, 8).filter(bool), st.integers(0, 20))
def test_a_multipole_takes_every_electron_somewhere(kappa, rank):
    total = sum(couplings(kappa, other).get(rank, 0) for other in range(-30, 31) if other)
    assert total == pytest.approx(degeneracy(kappa))


def test_argons_table_is_what_the_solver_gives_in_another_basis():
    basis = Basis(radius=12, spacing=0.6)
    atom, table = ATOMS["Ar"], hidx.material("Ar-ae").sel(shell="3s").isel(q=[130, 190])
    field = ground_state(basis, atom.charge, [*atom.core, *atom.shells])
    for shell, levels in AMPSCI_LEVELS["Ar"].items():
        ours = sorted(orbital.energy for orbital in field.of_shell(shell))
        assert ours == pytest.approx(-np.array(levels), rel=1e-4)
    (hole,) = field.of_shell("3s")
    energy, q = table["energy"].values[:60] / HARTREE, table["q"].values / Q_0
    factor = ionization_factor(basis, hole, lambda k: field.with_hole(k, hole), energy, q, 8)
    assert table["form_factor"].values[:60] == pytest.approx(
        4 * energy[:, None] * factor, rel=0.005, abs=0
    )


def test_a_stopped_run_resumes_unless_its_settings_changed(tmp_path, capsys):
    small = {"radius_bohr": 8, "knot_spacing_bohr": 2, "max_rank": 1, "q_range_eV": (1e3, 1e4)}
    atom = Atom(4, (), ("2s", "1s"), energy_max_eV=10, energy_cells=3, q_cells=3, **small)
    whole = make_atoms.make("Ar", atom, tmp_path)
    next(tmp_path.glob("*/1s.npy")).unlink()
    capsys.readouterr()
    assert make_atoms.make("Ar", atom, tmp_path).identical(whole)
    assert capsys.readouterr().out == "Ar 1s\n"
    make_atoms.make("Ar", dataclasses.replace(atom, max_rank=0), tmp_path)
    assert capsys.readouterr().out == "Ar 2s\nAr 1s\n"


@pytest.mark.parametrize("element", ATOMS)
def test_a_table_has_its_settings_and_ampscis_levels(element):
    table = hidx.open(ROOT / f"hidx/data/materials/{element}-ae.nc")
    settings = json.loads(json.dumps(dataclasses.asdict(ATOMS[element])))
    assert json.loads(table.attrs["lineage"])["settings"].items() >= settings.items()
    assert table.attrs["element"] == element
    for shell, levels in AMPSCI_LEVELS[element].items():
        electrons = 2 * "spd".index(shell[1]) + np.array([0, 2])[-len(levels) :]
        mean = np.average(levels, weights=electrons) * HARTREE
        assert table["binding_energy"].sel(shell=shell) == pytest.approx(mean, rel=5e-4)


@pytest.mark.parametrize("element", ATOMS)
def test_rates_are_within_25_percent_of_ampscis(reference, element):
    ratios = ampsci.ratios(hidx.material(f"{element}-ae").load(), reference)
    assert ratios.count() > 40 and ratios.min() > 0.75 and ratios.max() < 1.25


@pytest.mark.parametrize(("name", "n_e"), [("Xe-ae", 105), ("Ar-ae", 73)])
def test_the_tables_reach_as_far_as_the_docs_say(name, n_e):
    assert status(hidx.response(name, m_chi=100, n_e=[n_e])) == "complete"
