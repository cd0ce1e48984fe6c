import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from support import write

import hidx
from hidx import plugins


def test_help_loads_none_of_the_numerics():
    code = "import sys, hidx.cli.main as m; m.main(['--help']); print(sorted(sys.modules))"
    out = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert "mass_limits" in out and "'click'" in out
    assert not any(f"'{name}'" in out for name in ("numpy", "xarray", "tensorflow", "dask"))


@pytest.mark.parametrize("name", list(plugins.available("stage")))
def test_each_stage_is_a_command_whose_settings_are_all_described(cli, name):
    definition = plugins.load("stage", name).definition
    status, out, _ = cli(name.replace("_", "-"), "--help")
    assert status == 0 and all(
        key.lower().replace("_", "-") in out.lower() for key in definition.model.model_fields
    )
    assert set(definition.descriptions) == {*definition.inputs, *definition.model.model_fields}


def test_commands_give_what_the_functions_give(cli):
    halo = '{name = "shm", v_0 = 230}'
    for command in (
        [
            "response",
            "Si",
            "Ge",
            "--m-chi",
            "10,50",
            "--m_chi",
            "1 GeV",
            "--f-dm",
            "heavy",
            "--n-e",
            "3",
        ],
        ["mock", "Si", "Ge", "--m-chi", 50, "--exposure", "1 kg year", "--n-e", 3, "--halo", halo],
        ["fit", "response.nc", "mock.nc", "--min-counts", 5, "--no-keep-steps", "--F-DM", "heavy"],
    ):
        assert cli(*command, "-o", f"{command[0]}.nc")[0] == 0
    response = hidx.response(["Si", "Ge"], m_chi=[10, 50, 1000], F_DM="heavy", n_e=3)
    mock = hidx.mock(
        ["Si", "Ge"], m_chi=50, exposure="1 kg yr", n_e=3, halo={"name": "shm", "v_0": 230}
    )
    fit = hidx.fit(response, mock, min_counts=5, keep_steps=False, F_DM="heavy")
    xr.testing.assert_identical(hidx.open("fit.nc").compute(), fit.compute())
    status, out, _ = cli("info", "fit.nc")
    assert status == 0 and all(
        word in out for word in ("min_counts = 5", "v_0 = 230", "make_tables")
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("material Unobtainium", "unknown material"),
        ("material Xe", "hidx fetch wimprates-xe"),
        ("spectrum nan.csv --material Si --exposure 1g·day", "nan.csv: line 1"),
        ("spectrum sensei-2020 --exposure 9.1", "has no unit"),
        ("mock Si --exposure 1kg·yr", "m_chi is missing"),
        ("response Si --n-e {", "not a TOML value"),
        ("fit nan.csv sensei-2020", "not a hidx product"),
        ("fti a b", "No such command"),
    ],
)
def test_bad_input_is_one_line_and_no_file(cli, command, message):
    write("nan.csv", "1,nan\n")
    status, _, err = cli(*command.split(), "-o", "out.nc")
    assert status != 0 and message in err and err.count("\n") == 1
    assert not Path("out.nc").exists()


def test_init_never_replaces_a_file(cli):
    assert cli("init", 'my "run"')[0] == 0 and cli("validate", 'my "run".toml')[0] == 0
    assert cli("init", 'my "run"')[0] == 1
