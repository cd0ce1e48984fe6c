"""The stage `material`, and what a response keeps of its tables."""

import pytest
from support import ROOT, mock_of, status, write

import hidx
from hidx import HidxError, HidxWarning
from hidx.files import builtin


@pytest.mark.parametrize("name", builtin("materials"))
def test_a_built_in_table_is_found_in_any_letter_case(name):
    assert hidx.material(name.swapcase()).attrs["name"] == name


def test_a_response_names_the_element_of_each_table():
    renamed = hidx.material("Ge", name="mine")
    response = hidx.response(["Si", renamed], m_chi=10, F_DM="heavy", n_e=1)
    assert response["element"].values.tolist() == ["Si", "Ge"]


def test_a_response_without_elements_merges_with_one_that_has_them():
    old = hidx.open(ROOT / "stores/format-1/response.nc")
    assert "element" not in old
    axes = {name: old[name].values for name in ("m_chi", "F_DM", "n_e", "v_min")}
    new = hidx.response("GaAs", **axes)
    merged = hidx.merge(old, new)
    assert merged["element"].values.tolist() == [""] * old.sizes["material"] + ["GaAs"]
    hidx.save(merged, "merged.nc")


def test_a_merge_takes_an_element_from_the_part_that_knows_it():
    light, heavy = (hidx.response("Si", m_chi=mass, F_DM="heavy", n_e=1) for mass in (10, 100))
    assert hidx.merge(light.drop_vars("element"), heavy)["element"].item() == "Si"


def rates(material, **settings):
    return mock_of("A", material, **{"n_e": 3} | settings)["counts"].values.ravel()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"q_unit": "keV"}, "q_unit has no effect"),
        ({"energy_unit": "keV"}, "energy_unit has no effect"),
        ({"qedark_weights": 243}, "qedark_weights has no effect"),
        ({"interpolate_missing": True}, "interpolate_missing has no effect"),
        ({"name": "Ge-mine"}, "the table and its constants stay Si's"),
    ],
    ids=str,
)
def test_what_has_no_effect_on_a_built_in_table_warns(settings, message):
    with pytest.warns(HidxWarning, match=message):
        assert hidx.material("Si", **settings).equals(hidx.material("Si"))


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("Si", {"cell_mass": 5.2e10}, "cell_mass is in GeV"),
        ("Si", {"cell_mass": 9.3e-26}, "cell_mass is in GeV"),
        ("Si", {"qedark_weights": 0.25}, "a number of k-points"),
        ("Xe-ae", {"density": 3}, "does not depend on its density"),
        ("Xe-ae", {"screening": "thomas-fermi"}, "Si, Ge and GaAs only"),
    ],
    ids=str,
)
def test_a_setting_that_cannot_be_meant_is_refused(name, settings, message):
    with pytest.raises(HidxError, match=message):
        hidx.material(name, **settings)


def test_bins_past_a_yields_last_column_are_flagged():
    short = hidx.material("Si", ionization=write("p.dat", "1.2 1 0\n6 0 1\n12 0 0\n50 0 0"))
    with pytest.warns(HidxWarning, match="ends at n_e = 2, so n_e ≥ 3 is undercounted"):
        response = hidx.response(short, m_chi=100, n_e=3)
    assert status(response) == ["complete", "complete", "truncated"]


def test_a_yield_that_was_cut_off_below_warns():
    with pytest.warns(HidxWarning, match="starts at 5 eV"):
        hidx.material("Si", ionization=write("p.dat", "5 0.8 0.2\n9 0 1"))


def test_a_selection_of_a_yields_bins_keeps_their_labels():
    whole = hidx.material("Si", ionization="fano")
    assert rates(whole.sel(n_e=[2, 3]), n_e=[2, 3]) == pytest.approx(rates(whole)[1:])


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        ("Si", lambda t: t.drop_vars("band_gap"), "lacks 'band_gap'"),
        ("Ar-ae", lambda t: t.drop_vars("secondaries"), "lacks 'secondaries'"),
        ("Si", lambda t: t.assign(q_edges=t.q_edges.copy(data=2 * t.q_edges)), "cells of q_edges"),
    ],
    ids=["crystal", "atom", "edges"],
)
def test_an_edited_material_that_gives_no_rate_is_refused(name, edit, message):
    with pytest.raises(HidxError, match=message):
        hidx.response(edit(hidx.material(name)), m_chi=100)
