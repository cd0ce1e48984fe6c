"""The stage `material`, and what a response keeps of its tables."""

import pytest
from support import ROOT

import hidx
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
