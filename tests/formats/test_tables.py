"""Files that the tests write in each outside format, from form factors with known rates."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import mock_of, quietly, write

import hidx
from hidx import HidxError, HidxWarning
from hidx.formats import downloads

ALPHA, M_E = 1 / 137.035999, 510998.95
Q_0, BOHR_CM = ALPHA * M_E, 5.29177e-9


def rates(material, **settings):
    return mock_of("B", material, **{"n_e": 3} | settings)["counts"].values.ravel()


def columns(name, header, energy, q, *values):
    grid = np.meshgrid(energy, q, indexing="ij")
    np.savetxt(
        name, np.column_stack([a.ravel() for a in (*grid, *values)]), header=header, comments=""
    )
    return name


@pytest.fixture(scope="module")
def si():
    return hidx.material("Si")


@pytest.mark.parametrize("header", ["", "900 500"])
def test_qedark(si, header):
    values = si["form_factor"].values / (2.0 * (np.arange(900) + 0.5) / 0.1 * 2 / 137 / 4)
    np.savetxt("Si_f2.txt", values.ravel(), "%.6g", header=header, comments="")
    assert rates("Si_f2.txt") == pytest.approx(rates(si), rel=1e-5)


def test_qedark_with_the_other_weights_warns(si):
    np.savetxt("Si_new.txt", si["form_factor"].values / (20 * (np.arange(900) + 0.5)), "%.6g")
    assert rates(hidx.material("Si_new.txt", qedark_weights="included")) == pytest.approx(
        rates(si), rel=1e-5
    )
    with pytest.warns(HidxWarning, match="check qedark_weights"):
        hidx.material("Si_new.txt")


def test_qedarks_own_output_lacks_one_weight_of_its_k_points(si):
    # Equation 4.4 of arXiv:1509.01598 has (w/2)² where the program has w, with w = 2/243 here.
    weight = 2 / 243
    values = si["form_factor"].values / (20 * (np.arange(900) + 0.5)) / (weight / 2) ** 2 * weight
    np.savetxt("Si_f2.txt", values, "%.6g")
    ours = hidx.material("Si_f2.txt", qedark_weights=243)
    assert rates(ours) == pytest.approx(rates(si), rel=1e-5)
    with pytest.warns(HidxWarning, match="1.8 times the built-in table"):
        hidx.material("Si_f2.txt")


def test_qcdark_brings_its_own_constants(si):
    with h5py.File("mine.hdf5", "w") as file:
        file["results/f2"] = si["form_factor"].values.T
        file["results"].attrs.update(dq=0.02, dE=0.1, bandgap=1.2, mCell=52.3226e9, VCell=5.2e-9)
    with pytest.raises(HidxError, match="pair_energy is not known"):
        hidx.material("mine.hdf5")
    assert rates(hidx.material("mine.hdf5", pair_energy=3.8)) == pytest.approx(rates(si), rel=1e-4)
    with pytest.warns(HidxWarning, match="a cell of 56.17 u, but takes the constants of Ge"):
        hidx.material("mine.hdf5", name="Ge")


def test_one_dielectric_function_in_three_formats_and_as_a_form_factor():
    energy, q = np.arange(0.1, 16, 0.2), np.arange(100, 15000, 100.0)
    loss = np.outer(energy / 10, np.exp(-q / 2000))
    volume = 2 * 28.0855 * 1.66054e-24 / 2.33 / BOHR_CM**3  # bohr³
    with h5py.File("Si_comp.h5", "w") as file:
        file.update(epsilon=(2 + 1j * loss).T, q=q / Q_0, E=energy)
        file.attrs.update(M_cell=52.3226e9, V_cell=volume, dE=0.2)
    columns(
        "Si_elf.dat",
        "Q. Author and E. Other, a paper on 26 materials",
        energy,
        q,
        2 + 0 * loss,
        loss,
    )
    columns("odd.txt", "E[eV] q[keV] eps1 eps2", energy, q / 1e3, 2 + 0 * loss, loss)
    form_factor = q**5 * volume / Q_0**3 * loss / (8 * np.pi**2 * ALPHA**2 * M_E**2)
    odd = {"density": 2.33, "band_gap": 1.2, "pair_energy": 3.8}
    for screening, divisor in (("none", 1), ("table", 4 + loss**2)):
        plain = rates(
            columns("Si.txt", "E[eV] q[eV] form_factor", energy, q, form_factor / divisor)
        )
        for name, settings in (("Si_comp.h5", {}), ("Si_elf.dat", {}), ("odd.txt", odd)):
            material = hidx.material(name, screening=screening, **settings)
            assert rates(material) == pytest.approx(plain, rel=0.005)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 1 1\n1 2 1\n2 1 1\n2 2 1\n", "energy has no unit"),
        ("E[eV] q[eV] f2\n1 1 1\n1 2 1\n2 1 1\n", "no row for E = 2 eV and q = 2 eV"),
        ("E[eV] q[eV] f2\n1 1 1\n1 2 1\n2 1 1\n2 2 1\n1 1 3\n", "line 6: this .* is repeated"),
        ("E[eV] q[eV] f2\n1 1 1\n1 2 -1\n2 1 1\n2 2 1\n", "line 3: a form factor must be"),
        ("900 500\n1 2 3 4 5\n", "450000 numbers"),
        ("a,b\n1,2\n", "not a table that hidx knows"),
        ("E[eV] q[eV] f2\n" + "".join(f"{i} {i} 1\n" for i in range(5000)), "over the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_table_names_its_fault(text, message):
    with pytest.raises(HidxError, match=f"Si.txt: .*{message}"):
        hidx.material(write("Si.txt", text))


def test_a_file_past_the_limit_is_not_read():
    with open("Si.txt", "wb") as file:
        file.truncate(10**9)
    with pytest.raises(HidxError, match="over the limit of 500 MB"):
        hidx.material("Si.txt")


K, Q = np.geomspace(100, 1e5, 100), np.geomspace(1e3, 1e6, 60)
ION = np.outer(K / 1e3, (Q / 1e3) ** -4.0)  # a power law, which interpolation keeps exactly


@pytest.fixture
def shells():
    for folder in ("plain", "obscura"):
        Path(folder).mkdir()
    header = (
        "// Rows correspond to values of k' [keV] in [0.1,100] (log steps)\n"
        "// Columns correspond to values of q [keV] in [1,1000] (log steps)"
    )
    for shell in ("3p", "3s"):
        columns(f"plain/Ar_{shell}.txt", "E_kin[eV] q[eV] f_ion2", K**2 / (2 * M_E), Q, ION)
        np.savetxt(f"obscura/Ar_{shell}_1.txt", ION, delimiter="\t", header=header, comments="")


def test_an_atoms_response_is_its_integral(shells):
    energy, speed, m = (np.arange(20000) + 0.5) / 20000 * 19.6, 700 / 299792.458, 1e8
    total = 0
    for binding in (16.08, 34.76):
        root = np.sqrt((m * speed) ** 2 - 2 * m * (energy + binding))
        over_q = 1e12 / 2 * ((m * speed - root) ** -2 - (m * speed + root) ** -2)
        below = np.sqrt(2 * M_E * energy) / 1e3 * over_q / energy * (energy > K[0] ** 2 / 2 / M_E)
        total += below.mean() * 19.6
    expected = total / (8 * (m * M_E / (m + M_E)) ** 2 * 39.948 * 1.66054e-27)
    for folder in ("plain", "obscura"):
        argon = hidx.material(folder, electron_fraction=1)
        response = hidx.response(argon, m_chi=100, F_DM="heavy", n_e=1, v_min=700)["response"]
        assert response.values.item() == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(
    "settings",
    [
        {"pair_energy": 15},
        {"electron_fraction": 0.7},
        {"binding_energy": {"3p": 20}},
        {"secondaries": {"3s": 2}},
    ],
    ids=str,
)
def test_each_parameter_of_a_liquids_yield_changes_it(shells, settings):
    changed, base = (rates(hidx.material("obscura", **s), m_chi=100) for s in (settings, {}))
    assert abs(changed / base - 1).max() > 0.01


def test_a_missing_shell_warns(shells):
    with pytest.warns(HidxWarning, match="no table for the shells 3s"):
        hidx.material("plain/Ar_3p.txt")


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


def test_only_the_verified_pickle_is_unpickled(shells, monkeypatch):
    Path("dme_ionization_ff.pkl").write_bytes(pickle.dumps(Trap()))
    with pytest.raises(HidxError, match="pickle can run code"):
        hidx.material("dme_ionization_ff.pkl")
    assert not Path("ran").exists()
    raw = pickle.dumps({"5p": {"lnks": np.log(K / Q_0), "lnqs": np.log(Q / Q_0), "ffsquared": ION}})
    Path("dme_ionization_ff.pkl").write_bytes(raw)
    monkeypatch.setitem(downloads.DOWNLOADS["wimprates-xe"].files, "test", downloads.blob_id(raw))
    Path("plain/Ar_3p.txt").rename("Xe_5p.txt")
    with quietly():
        pickled, plain = (rates(name, m_chi=100) for name in ("dme_ionization_ff.pkl", "Xe_5p.txt"))
    assert pickled == pytest.approx(plain, rel=1e-4)
