"""Several screenings in one response, settings by element, and the advice of warnings."""

import re

import numpy as np
import pytest
from support import quietly, status, write

import hidx
from hidx import HidxError, HidxWarning

BOTH = ["thomas-fermi", "rpa"]
GRID = {"m_chi": [1.5, 100], "F_DM": "heavy", "n_e": 5}


def test_each_screening_and_yield_is_the_table_that_material_makes():
    response = hidx.response(["Si-ae", "Xe-ae"], **GRID, screenings=BOTH, yields="cascade,step")
    expected = {
        "Si-ae": "Si-ae",
        "Si-ae-step": hidx.material("Si-ae", ionization="step"),
        "Si-ae-rpa": hidx.material("Si-ae", screening="rpa"),
        "Si-ae-rpa-step": hidx.material("Si-ae", screening="rpa", ionization="step"),
        "Xe-ae": "Xe-ae",
    }
    assert response["material"].values.tolist() == list(expected)
    assert response["screening"].values.tolist() == [*np.repeat(BOTH, 2), "none"]
    for label, table in expected.items():
        alone = hidx.response(table, **GRID)["response"].values[0]
        assert (response["response"].sel(material=label).values == alone).all()


def test_a_limit_over_all_tables_is_that_of_the_stronger_screening():
    response = hidx.response("Si-ae", **GRID, screenings=BOTH)

    def limit(tables):
        with quietly():
            found = hidx.cross_section_limits(response, "sensei-snolab-1e", tables=tables)
            return found["sigma_e"].values.ravel()

    assert limit("all") == pytest.approx(limit({"Si": "Si-ae-rpa"}), rel=1e-4)
    assert (limit("all") > 1.2 * limit({"Si": "Si-ae"})).all()


def test_under_another_process_the_rpa_keeps_the_plain_label():
    with quietly():
        response = hidx.response("Si-ae", **GRID, process="migdal", screenings=["rpa", "none"])
    assert response["material"].values.tolist() == ["Si-ae", "Si-ae-none"]
    assert response["screening"].values.tolist() == ["rpa", "none"]


def test_screenings_that_cannot_be_are_refused_or_warned_of():
    with pytest.raises(HidxError, match="Did you mean 'thomas-fermi'"):
        hidx.response("Si-ae", screenings=["thomas fermi"])
    with pytest.raises(HidxError, match="Si-ae-thomas-fermi: it already has the screening 'rpa'"):
        hidx.response(hidx.material("Si-ae", screening="rpa"), screenings=BOTH)
    with pytest.warns(HidxWarning, match="screenings has no effect on liquids"):
        hidx.response("Xe-ae", screenings=BOTH)


def test_bins_go_by_label_or_else_by_element():
    materials = ["Si-ae", hidx.material("Si", name="mine"), "Ge", "Ge-ae", "Xe-ae"]
    n_e = {"Si": 10, "Ge": 2, "Ge-ae": 3, "Xe": 80}
    response = hidx.response(materials, m_chi=100, F_DM="heavy", n_e=n_e)
    assert (np.array(status(response)) != "absent").sum(1).tolist() == [10, 10, 2, 3, 80]
    with pytest.raises(HidxError, match="no entry for Xe-ae or Xe"):
        hidx.response(["Si-ae", "Xe-ae"], n_e={"Si": 10})
    with pytest.raises(HidxError, match="unknown material in n_e 'Ar'"):
        hidx.response("Si-ae", n_e={"Si": 10, "Ar": 5})


def test_a_mocks_bins_and_backgrounds_go_by_element_too():
    mock = hidx.mock(
        ["Si-ae", "Xe-ae"],
        sigma_e=0,
        exposure="1 kg day",
        n_e={"Si": 2, "Xe": 3},
        backgrounds={"flat": {"events": {"Xe": 7, "Si": [5, 4]}}},
    )
    np.testing.assert_array_equal(mock["counts"], [[5, 4, np.nan], [7, 7, 7]])


def test_default_bins_past_a_table_warn_only_where_an_experiment_accepts_them():
    short = hidx.material("Si", ionization=write("p.dat", "1.2 1 0\n6 0 1\n12 0 0\n50 0 0"))
    response = hidx.response(short, m_chi=100, F_DM="heavy")
    assert status(response)[2:] == 8 * ["truncated"]

    def limit(n_e):
        counts = hidx.spectrum({"n_e": [n_e], "counts": [5]}, material="Si", exposure="1 g day")
        return hidx.cross_section_limits(response, counts)["sigma_e"].values.item()

    assert limit(2) < np.inf
    with pytest.warns(HidxWarning, match="n_e ≥ 3 reaches past a table"):
        limit(3)


@pytest.mark.parametrize(
    ("table", "entry", "advised"),
    [
        ("Ar-ae", "darkside-50", []),
        ("Si-ae", "sensei-2020", ["step"]),
        ("Si", "supercdms-hvev-2018", ["fano"]),
        ("Si", "damic-m-2025", ["cascade"]),
    ],
)
def test_the_warning_of_another_yield_advises_only_what_is_taken(table, entry, advised):
    def warnings_with(material):
        with quietly():
            response = hidx.response(material, m_chi=100, F_DM="light", n_e=15)
            return hidx.cross_section_limits(response, entry, toys=0).attrs["warnings"].splitlines()

    (message,) = [line for line in warnings_with(table) if "was analysed with" in line]
    assert re.findall(r"'(\w+)'", message.split(". ", 1)[1]) == advised
    for model in advised:
        assert "was analysed with" not in str(warnings_with(hidx.material(table, ionization=model)))
