"""The built-in recipes, with fewer toys and masses. The README's examples run `paper`."""

import pytest
from support import leave_figures_blank, write

import hidx
from hidx.files import builtin


@pytest.fixture
def run(cli, monkeypatch):
    """Run a recipe with some of its text replaced. Its figures are checked, but not drawn."""
    leave_figures_blank(monkeypatch)

    def printed(name, replacements):
        text = builtin("recipes")[name].read_text("utf-8")
        for old, new in replacements.items():
            assert old in text
            text = text.replace(old, new)
        status, out, err = cli("run", write("recipe.toml", text), "--out", "out")
        assert status == 0 and "warning" not in err, err
        return out

    return printed


@pytest.mark.slow
def test_the_modulation_recipe_bounds_the_mass_and_predicts_what_it_measures(run):
    run("modulation", {"toys = 200": "toys = 0", "2.5:160:19": "2.5:160:13", '"2.5:160:7"': "80"})
    interval = hidx.open("out/mass_interval.nc").squeeze()
    assert 2.5 < interval["lower"] < 10 < interval["upper"] < 160
    assert hidx.open("out/discovery.nc")["significance"] > 5
    isotropic, free = (hidx.open(f"out/{name}.nc")["deviance"] for name in ("fit", "fit_any"))
    assert free.max() < 1 < 10 < isotropic.isel(m_chi=-3).min()
    measured, predicted = (hidx.open(f"out/{name}.nc") for name in ("modulation", "predicted"))
    assert (predicted["fraction_lower"] < measured["fraction"]).all()
    assert (measured["fraction"] < predicted["fraction_upper"]).all()


@pytest.mark.slow
def test_the_earth_recipe_finds_a_ceiling_and_measures_the_cross_section(run):
    quick = 'stage = "daily_interval"\ntoys = 0'
    run("earth", {"2:50:10": "2:8:2", 'stage = "daily_interval"': quick})
    limits = hidx.open("out/cross_section_limits.nc")
    assert (limits["ceiling"] > 100 * limits["sigma_e"]).all()
    north, south = (hidx.open(f"out/interval_{site}.nc") for site in ("north", "south"))
    assert north["lower"] < south["lower"] < 2e-34 < south["upper"] < north["upper"]


@pytest.mark.slow
def test_the_directional_recipe_shows_what_a_crystal_adds(cli, monkeypatch):
    leave_figures_blank(monkeypatch)
    text = builtin("recipes")["directional"].read_text("utf-8")
    for old, new in {"toys = 200": "toys = 0", "toys = 100": "toys = 0", "20:9": "20:4"}.items():
        text = text.replace(old, new)
    assert cli("run", write("recipe.toml", text), "--out", "out")[0] == 0
    names = ("discovery_powder", "constancy", "discovery")
    powder, constancy, crystal = (hidx.open(f"out/{n}.nc")["significance"].values for n in names)
    assert 3 < powder < constancy < crystal
    assert hidx.open("out/wind_direction.nc")["radius"] < 20
