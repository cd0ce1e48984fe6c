"""The built-in recipes that lead with the cross section."""

import re
import shutil
from pathlib import Path

import pytest
from support import write

import hidx
from hidx.files import builtin
from hidx.formats.text import read_toml
from hidx.pipeline.runner import check_recipe


@pytest.mark.slow
def test_the_survey_says_offline_where_freeze_in_is_excluded(cli):
    text = builtin("recipes")["survey"].read_text("utf-8")
    fewer = text.replace('[0.5, 0.7, "1:1000:22"]', '"1:1000:4"')
    status, out, err = cli("run", write("survey.toml", fewer), "--out", "out")
    assert status == 0 and "warning" not in err, err
    assert re.search(r"the standard halo .* excluded from", out)
    assert re.search(r"\nany .* excluded nowhere", out) and "hidx fetch xenon1t-s2" in out

    thermal = hidx.open("out/thermal_alone.nc")["excluded"].sel(m_chi=10).squeeze()
    assert thermal.values[0] and not thermal.values[-1]
    assert "Is the thermal target excluded?" in out and "hidx fetch xenonnt-s2" in out

    limits = hidx.open("out/cross_section_limits.nc")["sigma_e"].sel(m_chi=100)
    catalogue = {name: read_toml(path) for name, path in builtin("experiments").items()}
    # The entries of arXiv:2311.04957 repeat data that others hold.
    repeats = {"edelweiss-2020", "edelweiss-2020-as-published", "sensei-2020-as-published"}
    shipped = {name for name, entry in catalogue.items() if "release" not in entry}
    assert set(limits["experiment"].values) == shipped - repeats and (limits < 1e-29).all()
    combined = hidx.open("out/combined.nc")["sigma_e"].sel(m_chi=100, experiment="combined")
    assert (abs(combined / limits.min("experiment") - 1) < 0.3).all()


@pytest.mark.slow
def test_the_survey_takes_in_what_was_fetched(reference):
    shutil.copytree(reference / "xenon1t", Path("cache/xenon1t-s2"), copy_function=shutil.copyfile)
    templates = reference / "xenonnt/templates"
    shutil.copytree(templates, Path("cache/xenonnt-s2"), copy_function=shutil.copyfile)
    plan = check_recipe("survey").plan
    assert "thermal_together" in plan.steps and "thermal_alone" not in plan.steps
    assert "xenon1t" in plan.steps["spectrum"].needs and not plan.unfetched
