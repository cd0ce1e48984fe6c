import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr
from support import leave_figures_blank, write

import hidx

RECIPE = """
[steps.response]
materials = "Si"
m_chi = [10, 50]
F_DM = "heavy"
[steps.spectrum]
sources = "counts.csv"
material = "Si"
exposure = "1 kg year"
[steps.fit]
[steps.mass_limits]
cl = 0.9
"""
LONG = """
[steps.response]
materials = "Si"
m_chi = "20:1000:10"
F_DM = "heavy"
[steps.spectrum]
stage = "mock"
materials = "Si"
m_chi = 50
exposure = "1 kg year"
toys = 3000
[steps.fit]
seed = 0
[figures.one]
panels = [{ layers = [{ step = "spectrum" }] }]
"""


@pytest.fixture
def run(cli, monkeypatch):
    """Run a recipe without drawing, and return the steps that were computed."""
    leave_figures_blank(monkeypatch)
    write("counts.csv", "1,900\n2,700\n")

    def computed(text=RECIPE):
        status, _, err = cli("run", write("r.toml", text), "--out", "out")
        assert status == 0, err
        return set(re.findall(r"\] (\w+): [\d.]+ s", err))

    return computed


def contents():
    return {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}


def test_a_change_recomputes_just_what_depends_on_it(run, monkeypatch):
    assert len(run()) == 4 and run() == set()
    assert run(RECIPE.replace("[10, 50]", '["0.05 GeV", 10]') + "# a comment") == set()
    assert run(RECIPE.replace("0.9", "0.8")) == {"mass_limits"}
    write("counts.csv", "1,900\n2,701\n")
    assert run() == {"spectrum", "fit", "mass_limits"}
    monkeypatch.setattr(hidx.response.definition, "version", 99)
    assert run() == {"response", "fit", "mass_limits"}


def test_a_damaged_file_is_noticed_kept_and_made_again(run):
    run()
    good = hidx.open("out/fit.nc").compute()
    for damage in (lambda raw: raw[:-1] + bytes([raw[-1] ^ 1]), lambda raw: raw[:100]):
        spoilt = damage(Path("out/fit.nc").read_bytes())
        Path("out/fit.nc").write_bytes(spoilt)
        assert run() == {"fit"}
        assert spoilt in contents().values()
        xr.testing.assert_identical(hidx.open("out/fit.nc").compute(), good)


def test_another_groups_files_drop_in_by_path_and_are_watched(run, small):
    hidx.save(small, "theirs/response.nc")
    hidx.save(hidx.spectrum("sensei-2020"), "theirs/spectrum.nc")
    text = '[steps.fit]\nresponse = "theirs/response.nc"\nspectrum = "theirs/spectrum.nc"'
    assert run(text) == {"fit"} and run(text) == set()
    hidx.save(
        small.assign(response=small["response"].copy(data=2 * small["response"])),
        "theirs/response.nc",
    )
    assert run(text) == {"fit"}


def test_paths_are_relative_to_the_recipe(cli):
    Path("elsewhere").mkdir()
    write("elsewhere/counts.csv", "1,900\n")
    assert cli("validate", write("elsewhere/r.toml", RECIPE))[0] == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("steps.fit]", "steps.fti]", "step fti: unknown stage 'fti'"),
        ("cl = 0.9", "level = 0.9", "step mass_limits: unknown setting 'level'"),
        ("cl = 0.9", "cl = 90", "cl: input should be less than 1"),
        ("cl = 0.9", 'fit = "fitt"', "Did you mean 'fit'"),
        ("cl = 0.9", 'fit = "response"', "fit must be a fit, but response is a response"),
        ("[steps.fit]", '[steps.fit]\nspectrum = "mass_limits"', "cycle"),
        ("cl = 0.9", "cl = ", "line 12"),
        ("[steps.fit]", "[step.fit]", "Did you mean 'steps'"),
        ("cl = 0.9", '[steps."../x"]', "names a file"),
        ('"1 kg year"', "1", "has no unit"),
        ('materials = "Si"', 'materials = "Sii"', "unknown material"),
        ('material = "Si"', 'material = "Ge"', "needs the material 'Ge'"),
        ('F_DM = "heavy"', "n_e = 1", "lacks n_e = 2"),
        (
            "cl = 0.9",
            '[figures.a]\npanels = [{ layers = [{ step = "fit", colour = 1 }] }]',
            "mean 'color'",
        ),
        (
            "cl = 0.9",
            '[figures.a]\npanels = [{ layers = [{ step = "fit", color = "x" }] }]',
            "not a colour",
        ),
        (
            "cl = 0.9",
            '[[tables.a.rows]]\nb = { step = "fit", variable = "chi2" }',
            "one label for m_chi",
        ),
        ("counts.csv", "negative.csv", "negative.csv: line 1"),
        ("cl = 0.9", '[figures.a]\npanels = [{ layers = [{ step = "ft" }] }]', "unknown step 'ft'"),
    ],
)
def test_a_bad_recipe_is_one_line_and_touches_nothing(cli, old, new, message):
    write("counts.csv", "1,900\n2,700\n")
    write("negative.csv", "1,-1\n")
    status, _, err = cli("run", write("r.toml", RECIPE.replace(old, new)), "--out", "out")
    assert status == 1 and message in err and err.count("\n") == 1
    assert not Path("out").exists()


def test_bad_input_leaves_an_existing_store_untouched(run, cli):
    run()
    before = contents()
    write("counts.csv", "1,900\n20,1\n")
    assert cli("run", write("r.toml", RECIPE.replace("10, 50", "20")), "--out", "out")[0] == 1
    assert contents() == before


@pytest.mark.parametrize("name", ["fit.nc", "report.html", "figures/fit.png"])
def test_other_peoples_files_in_the_store_are_spared(run, cli, name):
    Path("out/figures").mkdir(parents=True)
    write(f"out/{name}", "mine")
    status, _, err = cli("run", write("r.toml", RECIPE), "--out", "out")
    assert status == 1 and "already exists" in err and contents() == {Path("out", name): b"mine"}
    assert cli("run", "r.toml", "--out", "out", "--overwrite")[0] == 0


def test_the_report_is_self_contained_and_escapes_text(cli):
    write("counts.csv", "1,900\n2,700\n")
    text = RECIPE.replace("[steps.fit]", 'name = "<script>$a^{$"\n[steps.fit]')
    assert cli("run", write("r.toml", 'title = "<b>&"' + text), "--out", "out")[0] == 0
    page = Path("out/report.html").read_text("utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page and "&lt;b&gt;&amp;" in page
    assert re.findall(r'(?:src|href)="(?!#)(.{5})', page) == ["data:"] * 4
    assert "2311.04957" in page and "grid&#39;s edge" in page and os.getcwd() not in page


def start(*arguments, **keywords):
    command = [sys.executable, "-m", "hidx", "run", "r.toml", "--out", "out", *arguments]
    return subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **keywords
    )


@pytest.fixture
def earlier(run):
    """A store whose fit the recipe will replace."""
    run(LONG.replace("seed = 0", "m_chi = 20"))
    write("r.toml", LONG)
    return Path("out/fit.nc").read_bytes()


@pytest.mark.parametrize(
    ("stop", "workers"),
    [(signal.SIGKILL, []), (signal.SIGINT, []), (signal.SIGINT, ["--workers", "1"])],
    ids=["kill", "ctrl-c", "ctrl-c with workers"],
)
@pytest.mark.slow
def test_a_run_stopped_in_mid_write_keeps_the_old_file_and_resumes(run, earlier, stop, workers):
    with start(
        *workers,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not any(path.stat().st_size for path in Path("out").glob(".*partial")):
            assert process.poll() is None
            time.sleep(0.01)
        os.killpg(process.pid, stop)  # as a terminal does
        try:
            err = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == (-9 if stop == signal.SIGKILL else 130) and "Traceback" not in err
    assert err.startswith("dashboard") == bool(workers)
    assert Path("out/fit.nc").read_bytes() == earlier
    assert run(LONG.replace("seed = 0", "m_chi = 1000")) == {"fit"}
    assert not list(Path("out").glob(".*partial"))


@pytest.mark.slow
def test_a_full_disk_keeps_the_old_file(earlier):
    import resource

    # Past this size a write fails, as it does on a full disk.
    with start(
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5 * 10**6,) * 2)
    ) as process:
        err = process.stderr.read()
    assert process.returncode == 1 and "fit.nc: cannot write" in err and "Traceback" not in err
    assert Path("out/fit.nc").read_bytes() == earlier and not list(Path("out").glob(".*partial"))


@pytest.mark.slow
def test_two_runs_into_one_folder_compute_each_step_once():
    write("r.toml", LONG.replace("3000", "500"))
    with start() as one, start() as other:
        logs = one.stderr.read() + other.stderr.read()
    assert one.returncode == other.returncode == 0
    assert sorted(re.findall(r"\] (\w+): [\d.]+ s", logs)) == ["fit", "response", "spectrum"]
    assert hidx.open("out/fit.nc")["status"].max() == 0


def test_the_target_of_a_prediction_may_be_a_step_or_a_file_and_is_watched(run):
    text = RECIPE + '[steps.predict]\nmaterial = "GaAs"\n[steps.GaAs]\nstage = "material"\n'
    text += 'source = "GaAs"\npair_energy = 3'
    run(text)
    before = hidx.open("out/predict.nc")["best"].values
    assert run(text.replace("energy = 3", "energy = 4")) == {"GaAs", "predict"}
    assert (hidx.open("out/predict.nc")["best"].values != before).any()
    for value in (1, 2):
        write("Ge.txt", f"E[eV] q[eV] f2\n10 1e3 1\n10 2e3 1\n30 1e3 1\n30 2e3 {value}\n")
        assert run(RECIPE + '[steps.predict]\nmaterial = "Ge.txt"') == {"predict"}


def test_a_rerun_redraws_when_a_curve_has_changed(cli):
    recipe = """
    [steps.response]
    materials = "Si"
    m_chi = [10, 100]
    F_DM = "heavy"
    [steps.cross_section_limits]
    spectrum = "sensei-2020"
    [figures.limits]
    panels = [{ layers = [{ step = "cross_section_limits", curves = "own.csv" }] }]
    """
    write("r.toml", recipe)
    drawn = []
    for sigma_e in (1e-36, 1e-36, 2e-36):
        write("own.csv", f"mass [MeV],sigma_e [cm^2]\n10,{sigma_e}\n100,1e-35\n")
        drawn.append("figure limits" in cli("run", "r.toml")[2])
    assert drawn == [True, False, True]
