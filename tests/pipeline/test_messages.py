"""What a run says, and what it keeps to the report."""

import os
import sys
import warnings
from pathlib import Path

import pytest
from support import leave_figures_blank, mock_of, write

import hidx
from hidx import arrays, compiling
from hidx.notices import without_notices

RECIPE = """
[each.run]
a = { seed = 1 }
b = { seed = 2 }
[steps.response]
materials = "Si"
m_chi = [10, 50]
F_DM = "heavy"
v_min = "10:500:50"
[steps.spectrum]
stage = "mock"
materials = "Si"
m_chi = 50
n_e = 2
exposure = "1 g day"
[steps."fit_{run}"]
stage = "fit"
seed = "{run.seed}"
[steps.mass_limits]
fit = "fit_a"
"""
ROW = '[[tables.a.rows]]\nlower = { step = "mass_limits", variable = "lower" }\n'


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    leave_figures_blank(monkeypatch)


def told(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work()
    return [str(warning.message) for warning in caught]


def test_a_run_warns_once_and_an_expected_warning_is_only_reported():
    def run(text):
        return told(lambda: hidx.run(write("r.toml", text), "out"))

    for _ in ("computed", "reused"):
        speeds, edge = run(RECIPE)
        assert "500" in speeds and "status 'open' (at F_DM=heavy, for Si)" in edge
    assert run(RECIPE + "expected_warnings = [\"status 'open'\", '500 km/s']") == [speeds]
    Path("out/report.html").unlink()
    assert run("expected_warnings = [\"status 'open'\", '500 km/s']" + RECIPE) == []
    page = Path("out/report.html").read_text("utf-8")
    assert "500 km/s" in page and "Status &#39;open&#39;" in page


def test_a_lazy_result_warns_once_and_names_the_place(small):
    fit = hidx.fit(small, mock_of("A", toys=3), F_DM="heavy").compute()
    fit["status"].loc[{"m_chi": [50, 1000]}] = 2
    bands = hidx.predict(small, fit.chunk(), m_chi=[10, 50, 1000])
    for _ in range(2):
        (message,) = told(bands.compute)
        assert "'unconverged'" in message and "for Si, Ge" in message
        assert "F_DM=heavy, m_chi=50 MeV" in message or "F_DM=heavy, m_chi=1000 MeV" in message


def test_many_chunks_give_one_warning_that_names_the_experiment():
    late = hidx.response(["Si", "Ge"], m_chi="50:500:40", v_min="400:800:11")
    limits = hidx.cross_section_limits(late, mock_of("A", n_e=2), method="single_bin")
    assert limits["status"].data.npartitions > 2
    (message,) = told(limits.compute)
    assert "'coarse'" in message
    (message,) = told(limits.sel(F_DM="light").isel(m_chi=-1).compute)
    assert "F_DM=light, m_chi=" in message and "experiment=Si" in message


@pytest.mark.parametrize(
    ("text", "home"),
    [
        (RECIPE + 'title = "Mine"', "above the first"),
        (RECIPE + "min_counts = 5", "under [steps.fit_{run}]"),
        ("min_counts = 5" + RECIPE, "under [steps.fit_{run}]"),
        (RECIPE + ROW + "cl = 0.95", "under [steps.mass_limits]"),
        (RECIPE + ROW + 'title = "Mine"', "above the first"),
        (RECIPE + "[each.run.c]\nseed = 3\ncl = 0.95", "under [steps.mass_limits]"),
        (RECIPE + "[each.more]\nc = {}\ncl = 0.95", "under [steps.mass_limits]"),
        (RECIPE + '[steps.spectrum.halo]\nname = "shm"\nrho = 0.3', "under [steps.spectrum]"),
        (RECIPE + "[steps.response.n_e]\nSi = 4\nm_chi = 5", "under [steps.response]"),
        (RECIPE + "[figures.a]\npanels = [{layers = []}]\ncl = 0.95", "under [steps.mass_limits]"),
        (RECIPE + "[[figures.a.panels]]\nlayers = []\ncl = 0.95", "under [steps.mass_limits]"),
        (
            RECIPE + '[[figures.a.panels]]\n[[figures.a.panels.layers]]\nstep = "fit_a"\ncl = 0.95',
            "under [steps.mass_limits]",
        ),
    ],
    ids=lambda value: value.replace(RECIPE, "")[-30:],
)
def test_a_line_under_the_wrong_heading_is_refused_with_its_place(cli, text, home):
    status, _, err = cli("validate", write("r.toml", text))
    assert status == 1 and "move the line" in err and home in err and err.count("\n") == 1


def test_a_column_that_labels_a_row_is_no_stray_setting(cli):
    assert cli("validate", write("r.toml", RECIPE + ROW + 'exposure = "1 g day"'))[0] == 0


def test_a_loops_setting_that_nothing_takes_is_told(cli):
    status, _, err = cli("validate", write("r.toml", RECIPE.replace('seed = "{run.seed}"', "")))
    assert status == 0 and 'write seed = "{run.seed}"' in err


def test_steps_that_need_a_missing_package_are_left_out_and_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorflow", None)
    text = RECIPE.replace('fit = "fit_a"', 'fit = "fit_a"\nif_installed = "tensorflow"')
    status, out, _ = cli("run", write("r.toml", text), "--out", "out")
    assert status == 0 and "tensorflow is not installed" in out and "left out: mass_limits" in out
    plan = hidx.pipeline.recipe.read_recipe(hidx.files.builtin("recipes")["paper"])
    assert plan.left_out == {"tensorflow": [f"tensorflow_{model}" for model in "ABCD"]}
    assert plan.tables["checks"].rows and "4_rest" in plan.figures


def test_only_tensorflows_notices_are_held_back(capfd):
    with without_notices():
        os.write(2, b"I0000 00:00:1797.4 99 service.cc:148] XLA service\nour own line\n")
    assert capfd.readouterr().err == "our own line\n"


def test_compiling_shows_and_a_missing_cache_is_said_once(monkeypatch, capsys):
    monkeypatch.setattr(compiling, "QUIET", 0)
    for name, value in {"due": 0, "notice": compiling.CACHED}.items():
        monkeypatch.setattr(compiling._progress, name, value)
    for number in (1, 2):  # a function with no file has no place for a cache either
        assert arrays.compiled(eval(f"lambda x: x + {number}"))(1) == 1 + number
    assert capsys.readouterr().err.count("NUMBA_CACHE_DIR") == 1
