"""The built-in recipes, with fewer toys and masses. The README's examples run `paper`."""

import shutil
from pathlib import Path

import pytest
from support import write

import hidx
from hidx.files import builtin
from hidx.formats.text import read_toml
from hidx.pipeline import presentation
from hidx.pipeline.runner import check_recipe


@pytest.fixture
def run(cli, monkeypatch):
    """Run a recipe with some of its text replaced. Its figures are checked, but not drawn."""
    monkeypatch.setattr(presentation, "_draw", lambda *_: {})

    def printed(name, replacements):
        text = builtin("recipes")[name].read_text("utf-8")
        for old, new in replacements.items():
            assert old in text
            text = text.replace(old, new)
        status, out, err = cli("run", write("recipe.toml", text), "--out", "out")
        assert status == 0 and "warning" not in err, err
        return out

    return printed


def test_the_survey_has_every_shipped_experiment_and_says_what_would_be_added(run):
    fewer = {"1:1000:31": "1:1000:4", "rho =": "toys = 0\nrho =", "toys = 99": "toys = 9"}
    assert "hidx fetch xenon1t-s2" in run("survey", fewer)
    limits = hidx.open("out/cross_section_limits.nc")
    catalogue = {name: read_toml(path) for name, path in builtin("experiments").items()}
    # The entries of arXiv:2311.04957 repeat data that others hold.
    repeats = {"edelweiss-2020", "edelweiss-2020-as-published", "sensei-2020-as-published"}
    shipped = {name for name, entry in catalogue.items() if "release" not in entry}
    assert set(limits["experiment"].values) == shipped - repeats
    assert (limits["sigma_e"].sel(m_chi=100) < 1e-29).all()
    assert hidx.open("out/goodness_of_fit.nc")["is_bound"].sel(m_chi=100).all()


def test_the_survey_takes_in_what_was_fetched(reference):
    shutil.copytree(reference / "xenon1t", Path("cache/xenon1t-s2"), copy_function=shutil.copyfile)
    plan = check_recipe("survey").plan
    assert "xenon1t" in plan.steps["independent"].needs and not plan.unfetched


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
