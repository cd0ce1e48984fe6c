"""Slips that would give a wrong number if they passed in silence."""

from pathlib import Path

import numpy as np
import pytest
from support import mock_of, status, truth_of, write

import hidx
from hidx import HidxError, HidxWarning

A = truth_of("A")
SI = {"material": "Si", "exposure": "1 g day"}


def test_an_acceptance_is_found_beside_its_experiment_and_is_in_the_lineage():
    Path("a").mkdir()
    write("a/e.toml", 'n_e = [1]\ncounts = [3]\nacceptance = "acceptance.csv"')
    keys = set()
    for chance in (0.9, 0.1):
        write("a/acceptance.csv", f"n_e,1\n1,{chance}\n")
        spectrum = hidx.spectrum("a/e.toml", **SI)
        assert spectrum["acceptance"].item() == chance
        keys.add(spectrum.attrs["lineage_hash"])
    assert len(keys) == 2


@pytest.mark.parametrize(
    ("columns", "settings", "message"),
    [
        ({"n_e": [2, 1], "counts": [5, 9]}, {"background": [0, 7]}, "could follow either"),
        (
            {"n_e": [2, 1], "counts": [5, 9]},
            {"exposure": ["1 g d", "2 g d"]},
            "could follow either",
        ),
        ({"n_e": [1], "counts": [5], "efficiency": [0.5]}, {"efficiency": 0.5}, "give it once"),
        ({"n_e": [1], "counts": [5], "background": [1]}, {"background": 5}, "give it once"),
        ({"Q [eV]": [2], "counts": [5]}, {}, "must count electrons"),
        ({"n_e": [1], "rate [1/(g d)]": [5], "background": [2]}, {}, "could be one too"),
    ],
)
def test_ambiguous_counts_are_refused(columns, settings, message):
    with pytest.raises(HidxError, match=message):
        hidx.spectrum(columns, **SI | settings)


def test_a_grid_of_speeds_that_ends_early_or_starts_late_warns():
    with pytest.warns(HidxWarning, match="speeds end at 500"):
        hidx.fit(hidx.response("Si", m_chi=50, v_min="10:500:50"), "sensei-2020")
    late = hidx.response("Si", m_chi=100, F_DM="heavy", v_min="400:800:41")
    with pytest.warns(HidxWarning, match="refine v_min"):
        hidx.cross_section_limits(late, "sensei-2020").compute()


def test_sliced_and_edited_products_are_refused_or_honoured(small, mocks):
    fit = hidx.fit(small, mocks["A"], **A).compute()
    shuffled, ordered = (hidx.fit(r, "sensei-2020") for r in (small.sel(n_e=[1, 2, 4, 3]), small))
    assert np.array_equal(shuffled["eta_tilde"], ordered["eta_tilde"])
    for stage in (
        hidx.mass_limits,
        hidx.mediator_test,
        hidx.plot,
        lambda p: hidx.export(p, "a.csv"),
    ):
        with pytest.raises(HidxError, match="lost some of its bins"):
            stage(fit.sel(experiment="Si"))
    halved = small.assign(response=small["response"].copy(data=small["response"] / 2))
    with pytest.raises(HidxError, match="does not follow from this response"):
        hidx.band(halved, fit).compute()
    with pytest.warns(HidxWarning, match="bin 1 accepts no n_e"):
        hidx.fit(small, hidx.spectrum("sensei-2020").sel(n_e=slice(2, None)))
    edited = mock_of("A", background=5)
    edited["background_error"][:] = 0.3
    assert "background_scale" in hidx.fit(small, edited)


def test_ranges_around_a_hopeless_fit_say_so(small):
    fit = hidx.fit(small, hidx.spectrum("sensei-2020", "edelweiss-2020"), F_DM="heavy")
    for result in (hidx.mass_interval(small, fit, toys=0), hidx.band(small, fit, m_chi=10)):
        with pytest.warns(HidxWarning, match="no halo fits"):
            assert status(result) == "poor_fit"


def test_yields_that_differ_only_in_energy_are_two_tables():
    tables = [
        hidx.material(
            "Si", ionization=write("p.dat", f"{e} 1 0\n{e + 4} 0 1\n{e + 8} 0 0"), name=f"Si-{e}"
        )
        for e in (1.25, 2.25)
    ]
    both = hidx.response(tables, m_chi=10, n_e=1)
    assert len(set(both["table_hash"].values)) == 2
    assert both["response"].values[0] != pytest.approx(both["response"].values[1], rel=0.01)
    assert "ionization_probability" not in hidx.material(tables[0], ionization="step")


def test_a_density_can_be_given_again_and_a_compound_is_not_its_element():
    write("Si.dat", "A citation\n" + "".join(f"{e} {q} 2 1\n" for e in (1, 9) for q in (1e3, 2e3)))
    dense = hidx.material("Si.dat", density=4.66)
    assert hidx.material(dense, density=4.66)["cell_mass"] / dense["cell_mass"] == pytest.approx(1)
    with pytest.raises(HidxError, match="density is not known"):
        hidx.material(Path("Si.dat").rename("Si3N4.dat"))


def test_a_mass_may_be_named_as_it_is_printed(response):
    assert hidx.fit(response, "sensei-2020", m_chi=7.94)["m_chi"] == pytest.approx(10**0.9)
    with pytest.raises(HidxError, match="nearest is 7.9433"):
        hidx.fit(response, "sensei-2020", m_chi=7.9)


def test_a_command_does_not_replace_its_input_or_misname_its_output(cli):
    hidx.save(hidx.spectrum("sensei-2020"), "a.nc")
    assert "an input too" in cli("spectrum", "a.nc", "edelweiss-2020", "-o", "a.nc")[2]
    assert "name a .nc file" in cli("spectrum", "a.nc", "-o", "a.csv")[2]
    assert "over the limit of 25" in cli("material", "Si", "--density", 2330, "-o", "b.nc")[2]
