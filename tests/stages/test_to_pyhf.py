"""pyhf, given only the workspace, finds hidx's asymptotic limits."""

import json
from pathlib import Path

import numpy as np
import pyhf
import pytest
from support import quietly

import hidx
from hidx.stages.to_pyhf import to_pyhf

POINT = {"m_chi": 50, "F_DM": "heavy"}
HALO = {"halo": "shm-2021", "rho": 0.3}
COMPTON = {"events": [60, 50, 40], "error": 0.2, "shared": True}


@pytest.fixture(scope="module")
def grid():
    return hidx.response(["Si", "Ge"], m_chi=[10, 50], n_e=3).compute()


def run(counts, name="run", material="Si", **settings):
    table = {"n_e": [1, 2, 3], "counts": counts}
    return hidx.spectrum(table, name=name, material=material, exposure="1 kg day", **settings)


def two_runs(compton):
    def backgrounds(dark):
        return {"dark current": {"events": [dark, 4, 0], "error": "free"}, "Compton": compton}

    first = run([1010, 49, 44], "first", backgrounds=backgrounds(900))
    return hidx.spectrum(first, run([420, 61, 35], "second", backgrounds=backgrounds(400)))


def in_time():
    year = {"start": "2027-01-01", "end": "2028-01-01", "time_bins": 4, "n_e": [2, 3]}
    backgrounds = {"background": [4e5, 1e4], "background_model": "constant"}
    return hidx.mock("Si", m_chi=50, sigma_e=0, exposure="1 kg year", **year, **backgrounds)


KNOWN = {"background": [500, 200, 90]}
CASES = {
    "known": lambda: (run([480, 215, 80], **KNOWN), {}),
    "scaled": lambda: (run([540, 230, 95], **KNOWN, background_error=0.2), {}),
    "by bin": lambda: (run([450, 170, 70], **KNOWN, background_error=[0.1, 0.2, 0.3]), {}),
    "unknown": lambda: (
        run([90000, 215, 80], background=["unknown", 200, 90]),
        {"m_chi": 10, "F_DM": "light"},
    ),
    "signal error": lambda: (run([510, 220, 85], **KNOWN), {"signal_error": [0.3, 0.15, 0]}),
    "efficiency": lambda: (
        run([510, 220, 85], **KNOWN, background_error=0.1, efficiency_error=0.2),
        {"signal_error": 0.1},
    ),
    "two targets": lambda: (
        hidx.spectrum(run([480, 215, 80], **KNOWN), run([520, 190, 99], "Ge", "Ge", **KNOWN)),
        {},
    ),
    "shared": lambda: (two_runs(COMPTON), {}),
    "shared by bin": lambda: (two_runs(COMPTON | {"error": [0.3, 0.2, 0.1]}), {}),
    "in time": lambda: (in_time(), {"m_chi": 10}),
}


@pytest.mark.filterwarnings("ignore:jsonschema.RefResolver is deprecated")
@pytest.mark.parametrize("case", CASES)
def test_pyhf_finds_the_same_limit_and_band(grid, case):
    with quietly():
        spectrum, settings = CASES[case]()
        settings, combine = POINT | HALO | settings, spectrum.sizes["experiment"] > 1
        limits = hidx.cross_section_limits(
            grid, spectrum, method="cls", toys=0, combine=combine, **settings
        )
        ours = limits.isel(experiment=-1).compute().squeeze()
        sigma = ours["sigma_e"].item()
        written = json.dumps(to_pyhf(grid, spectrum, sigma_e=sigma, **settings), allow_nan=False)
    workspace = pyhf.Workspace(json.loads(written))  # which checks it against the schema
    model = workspace.model()

    def cls(mu, place):
        found = pyhf.infer.hypotest(mu, workspace.data(model), model, return_expected_set=True)
        return [found[0], *found[1]][place]

    for place, mu in enumerate([1, *ours["expected"].values / sigma]):
        assert cls(0.98 * mu, place) > 0.1 > cls(1.02 * mu, place), place


def test_the_signal_is_that_of_a_mock(grid):
    mock = hidx.mock("Si", **POINT, **HALO, sigma_e=3e-38, exposure="1 kg year", n_e=3)
    (channel,) = to_pyhf(grid, mock, **POINT, **HALO, sigma_e=3e-38)["channels"]
    assert channel["samples"][0]["data"] == pytest.approx(np.ravel(mock["counts"]), rel=5e-3)


def test_the_command_writes_the_workspace_and_replaces_nothing(grid, cli):
    spectrum = run([480, 215, 80], **KNOWN, background_error=0.1)
    hidx.save(grid, "response.nc")
    hidx.save(spectrum, "counts.nc")
    command = ["to-pyhf", "response.nc", "counts.nc", "--m-chi=50", "--sigma-e=1e-37", "-ow.json"]
    assert cli(*command)[0] == 0
    assert json.loads(Path("w.json").read_text()) == to_pyhf(
        grid, spectrum, m_chi=50, sigma_e=1e-37
    )
    assert "already exists" in cli(*command)[2]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sigma_e": None}, "sigma_e must be given"),
        ({"sigma_n": 1e-38}, "is sigma_e, not sigma_n"),
        ({"m_chi": 20}, "has no m_chi = 20"),
        ({"halo": {"name": "stream", "v_stream": 5, "sigma": 0.1}, "m_chi": 10}, "no bin has"),
        ({"toys": 2}, "take one toy"),
        ({"tables": "all"}, "cannot hold a mixture of tables"),
    ],
)
def test_what_a_workspace_cannot_hold_is_refused(settings, message):
    settings = {"m_chi": 50, "sigma_e": 1e-37} | settings
    grid = hidx.response(["Si", "Si-ae"], m_chi=[10, 50], F_DM="heavy", n_e=[2, 3])
    toys = settings.pop("toys", 0)
    mock = hidx.mock("Si", m_chi=50, exposure="1 g day", n_e=[2, 3], toys=toys)
    with quietly(), pytest.raises(hidx.HidxError, match=message):
        to_pyhf(grid, mock, **settings)
