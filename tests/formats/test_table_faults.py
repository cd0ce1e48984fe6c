"""Tables of form factors that could be misread in silence, or refused though they are ordinary."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import mock_of, write

import hidx
from hidx import HidxError, HidxWarning

ENERGY, Q = np.arange(1.0, 14), np.arange(1000.0, 9000, 500)
LOSS = np.outer(ENERGY, np.exp(-Q / 2000))


def table(header, *values, q=Q, name="Si.csv"):
    grid = np.meshgrid(ENERGY, q, indexing="ij")
    rows = np.column_stack([np.broadcast_to(a, LOSS.shape).ravel() for a in (*grid, *values)])
    np.savetxt(name, rows, delimiter=",", header=header, comments="")
    return name


def rates(material, **settings):
    return mock_of("A", material, **{"n_e": 3} | settings)["counts"].values.ravel()


def test_whole_momenta_that_are_missing_are_interpolated_only_if_asked():
    holed = np.where((Q > 3000) & (Q < 5000), np.nan, LOSS)
    whole = rates(table("E[eV],q[eV],eps1,eps2", 2, LOSS))
    with pytest.raises(HidxError, match="39 of.*q = 3500 to 4500 eV.*set interpolate_missing"):
        hidx.material(table("E[eV],q[eV],eps1,eps2", 2, holed))
    mended = hidx.material("Si.csv", interpolate_missing=True)
    assert rates(mended) == pytest.approx(whole, rel=1e-5)
    hidx.save(mended, "mended.nc")
    assert "q = 3500 to 4500 eV" in hidx.open("mended.nc").attrs["interpolated"]


def test_a_hole_at_the_last_momentum_is_not_extrapolated():
    table("E[eV],q[eV],eps1,eps2", 2, np.where(Q > 8000, np.nan, LOSS))
    with pytest.raises(HidxError, match="no value at q = 8500 eV"):
        hidx.material("Si.csv", interpolate_missing=True)


def test_darkelfs_sapphire(reference):
    path = reference / "darkelf/Al2O3_mermin.dat"
    constants = {"density": 3.98, "band_gap": 8.8, "pair_energy": 25}
    with pytest.raises(HidxError, match="3745 of.*q = 25248 to 31645 eV.*interpolate_missing"):
        hidx.material(path, **constants)
    sapphire = hidx.material(path, interpolate_missing=True, **constants)
    assert sapphire.attrs["interpolated"].startswith("3745 of")
    # The file's Im ε falls towards the hole from both sides.
    at = {"energy": 30, "q": [24e3, 28e3, 33e3]}
    before, inside, after = sapphire["form_factor"].sel(at, method="nearest").values
    assert 0 < inside < min(before, after)


def test_the_other_sign_of_the_loss_is_refused_and_a_part_of_it_warns():
    with pytest.raises(HidxError, match="flip its sign"):
        hidx.material(table("E[eV],q[eV],eps1,eps2", 2, -LOSS))
    with pytest.warns(HidxWarning, match="13 negative values"):
        hidx.material(table("E[eV],q[eV],eps1,eps2", 2, np.where(Q == 2000, -LOSS, LOSS)))


def test_unknown_headings_keep_their_units():
    expected = rates(table("E[eV],q[eV],eps1,eps2", 2, LOSS))
    with pytest.warns(HidxWarning, match="headings are not known"):
        ours = rates(table("deposit [eV],transfer [keV],re,im", 2, LOSS, q=Q / 1e3))
    assert ours == pytest.approx(expected)


@pytest.mark.parametrize(
    ("header", "values", "q", "message"),
    [
        ("q,deposit,re,im", (2, LOSS), Q, "not a table that hidx knows"),
        ("", (2, LOSS), Q / 1e3, "its q ends at only 8.5"),
        ("E[eV],q[eV],k[eV],f2", (2, LOSS), Q, "both 'q.eV.' and 'k.eV.' could be the q"),
        ("E[eV],q[eV],f_ion2", (LOSS,), Q, "needs its atom and shell in its name"),
    ],
    ids=["order", "unit", "twice", "atom"],
)
def test_columns_that_could_mean_something_else_are_refused(header, values, q, message):
    with pytest.raises(HidxError, match=message):
        hidx.material(table(header, *values, q=q))


@pytest.mark.parametrize(
    ("header", "settings", "message"),
    [
        ("E[eV],q[eV],f2", {"q_unit": "keV"}, "gives its q in eV, so q_unit='keV' has no effect"),
        ("E[eV],q[eV],f2", {"qedark_weights": "included"}, "qedark_weights has no effect"),
        ("E[eV],q[eV],f2", {"interpolate_missing": True}, "interpolate_missing has no effect"),
        ("E[eV],q[eV],f2 [1e-3]", {}, "unit '1e-3' is ignored"),
        ("E[eV],q[eV],eps1,eps2", {"density": 2, "cell_mass": 60}, "cell_mass has no effect"),
    ],
    ids=str,
)
def test_what_has_no_effect_on_a_file_warns(header, settings, message):
    with pytest.warns(HidxWarning, match=message):
        hidx.material(table(header, *[LOSS] * (header.count(",") - 1)), **settings)


def test_a_unit_that_agrees_with_the_header_is_no_fault():
    plain = table("E[eV],q[eV],f2", LOSS)
    assert hidx.material(plain, energy_unit="eV").equals(hidx.material(plain))


@pytest.mark.slow
def test_obscuras_whole_folder(reference):
    with pytest.warns(HidxWarning, match="inner shells 1s, 2p, 2s are left out"):
        argon = hidx.material(reference / "obscura-all")
    assert argon.equals(hidx.material(reference / "obscura", name="Ar"))
    with pytest.raises(HidxError, match="W_2 is the response to another interaction"):
        hidx.material(reference / "obscura-all/Ar_3p_2.txt")
    shutil.copyfile(reference / "obscura/Ar_3p_1.txt", "argon.txt")
    with pytest.raises(HidxError, match="needs its atom and shell in its name"):
        hidx.material("argon.txt")


@pytest.fixture
def atoms():
    Path("atoms").mkdir()
    for name in ("Ar_3p", "ar-3s", "Ar_2p", "Ne_2p"):
        table("E_kin[eV],q[eV],f_ion2", LOSS, name=f"atoms/{name}.csv")
    return "atoms"


def test_an_inner_shell_counts_once_it_has_its_constants(atoms):
    inner = {"name": "Ar", "binding_energy": {"2p": 250}}
    argon = hidx.material(atoms, **inner, secondaries={"2p": 11})
    assert argon["binding_energy"].to_series().to_dict() == {"3p": 16.08, "3s": 34.76, "2p": 250}
    assert argon["secondaries"].values.tolist() == [0, 0, 11]
    with pytest.warns(HidxWarning, match="hole in 2p frees no quanta"):
        hidx.material(atoms, **inner)


def test_a_folder_of_several_atoms_gives_any_one_of_them(atoms):
    with pytest.raises(HidxError, match="holds Ar and Ne; choose one"):
        hidx.material(atoms)
    neon = {"name": "Ne", "cell_mass": 18.8, "pair_energy": 36}
    with pytest.raises(HidxError, match="binding_energy is not known for 2p"):
        hidx.material(atoms, **neon)
    assert hidx.material(atoms, **neon, binding_energy={"2p": 21.6}).sizes["shell"] == 1


def test_a_pickle_does_not_hide_the_tables_beside_it():
    Path("xenon").mkdir()
    table("E_kin[eV],q[eV],f_ion2", LOSS, name="xenon/Xe_5p.csv")
    with pytest.raises(HidxError, match="holds dme.pkl and other tables"):
        hidx.material(Path(write("xenon/dme.pkl", "")).parent)
