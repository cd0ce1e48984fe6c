"""The p-value beside each band of a report."""

import html
import re
import shutil
from pathlib import Path

import pytest
from support import leave_figures_blank, quietly, write

import hidx

RECIPE = """
[steps.response]
materials = ["Si", "Si-ae", "Ge"]
m_chi = [3, 10, 100]
n_e = 3
v_min = "40:800:20"
[steps.spectrum]
sources = "counts.csv"
[steps.fit]
m_chi = 10
{fit}
[steps.band]
[figures.counts]
panels = [{{ layers = [{{ step = "spectrum" }}] }}]
[figures.halo]
panels = [{{ layers = [{{ step = "band", F_DM = "light" }}] }}]
"""
COUNTS = """experiment,material,n_e,counts,exposure [kg day],background
a,Si,1,120,1,100
a,Si,2,108,1,100
a,Si,3,95,1,100
b,Ge,1,150,1,100
b,Ge,2,130,1,100
"""


@pytest.fixture
def evidence(cli, monkeypatch):
    """Run a recipe with blank figures, and return the sentences under each."""
    leave_figures_blank(monkeypatch)

    def run(recipe, counts=COUNTS):
        write("counts.csv", counts)
        status, _, err = cli("run", write("r.toml", recipe), "--out", "out")
        assert status == 0, err
        figures = html.unescape(Path("out/report.html").read_text("utf-8")).split("<figure>")[1:]
        return [re.findall("Is there a signal.</b> (.*)</p>", figure) for figure in figures]

    return run


def test_the_p_value_is_that_of_the_fitted_experiments_and_tables_over_all_masses(evidence):
    fit = 'experiments = "a"\ntables = { Si = ["Si", "Si-ae"] }\nsignal_error = { a = 0.1, b = 0 }'
    (), (sentence,) = evidence(RECIPE.format(fit=fit))
    alone = {"n_e": [1, 2, 3], "counts": [120, 108, 95]}
    with quietly():
        spectrum = hidx.spectrum(alone, material="Si", exposure="1 kg day", background=100)
        found = hidx.discovery("out/response.nc", spectrum, tables={"Si": ["Si", "Si-ae"]})
    p_value = found["p_value"].sel(F_DM="light").values.item()
    assert 0.01 < p_value < 0.2
    assert sentence.startswith("Step band, light mediator") and f"p = {p_value:.2g} (" in sentence


def test_a_recipes_own_discovery_is_quoted_if_it_asks_the_same(evidence):
    """With so few toys its p-value is not that of a new search."""
    recipe = RECIPE.format(fit="signal_error = 0.1") + "[steps.discovery]\ntoys = 100\n"
    _, (sentence,) = evidence(recipe + "signal_error = 0.1")
    own = hidx.open("out/discovery.nc").sel(F_DM="light")
    anew = hidx.discovery("out/response.nc", "out/spectrum.nc", F_DM="light")[
        "p_value"
    ].values.item()
    assert f"{anew:.2g} (" not in sentence
    assert f"{float(own['p_value']):.2g} ({float(own['significance']):.1f}σ)" in sentence


def test_a_band_of_counts_with_no_background_model_is_no_evidence(evidence):
    counts = COUNTS.replace(",100\n", "\n").replace(",background", "")
    _, (sentence,) = evidence(RECIPE.format(fit="signal_error = 0"), counts)
    assert "nothing can be discovered" in sentence and "p =" not in sentence


def test_a_band_of_toys_has_the_p_value_of_the_toy_that_is_drawn(evidence):
    mock = 'stage = "mock"\nmaterials = "Si"\nm_chi = 10\nexposure = "1 kg day"\nn_e = 3\n'
    mock += "sigma_e = 5e-39\nbackground = 100\ntoys = 2"
    recipe = RECIPE.format(fit="").replace('sources = "counts.csv"', mock)
    _, (sentence,) = evidence(recipe.replace('F_DM = "light"', 'F_DM = "light", toy = 1'))
    with quietly():
        found = hidx.discovery("out/response.nc", "out/spectrum.nc", F_DM="light").compute()
    first, second = (f"p = {p:.2g} " for p in found["p_value"].values.ravel())
    assert "toy 1" in sentence and second in sentence and first not in sentence


def test_a_discovery_at_one_mass_is_not_quoted_as_the_search(evidence):
    recipe = RECIPE.format(fit="signal_error = 0")
    _, (searched,) = evidence(recipe)
    shutil.rmtree("out/figures")
    _, (quoted,) = evidence(recipe + "[steps.discovery]\nsignal_error = 0\nm_chi = 100")
    assert quoted == searched


def test_the_p_value_is_that_of_the_fits_set_of_halos(evidence):
    family = {"name": "shm", "v_0": [200, 240]}
    _, (sentence,) = evidence(RECIPE.format(fit='halos = { name = "shm", v_0 = [200, 240] }'))
    with quietly():
        found = hidx.discovery("out/response.nc", "out/spectrum.nc", F_DM="light", halos=family)
        assert f"p = {found['p_value'].values.item():.2g} " in sentence
