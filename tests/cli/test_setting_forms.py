"""Lists, tables and dates reach a stage alike from Python, a command and a recipe."""

import datetime
import json
from typing import Any

import pytest
import xarray as xr
from support import leave_figures_blank, write

import hidx
from hidx import plugins


@hidx.stage("echo")
def echo(
    spectrum: xr.Dataset,
    *,
    errors: float | list[float] | dict[str, float] = 0,
    tables: dict[str, list[str]] | None = None,
    start: datetime.date | None = None,
    nested: Any = None,
) -> xr.Dataset:
    return xr.Dataset()


@pytest.mark.parametrize(
    ("options", "lines", "expected"),
    [
        (["--errors", "0.1"], "errors = 0.1", {"errors": 0.1}),
        (["--errors", "0.1", "--errors", "0.2"], "errors = [0.1, 0.2]", {"errors": [0.1, 0.2]}),
        (["--errors", "{a-1 = 0.1}"], "errors = { a-1 = 0.1 }", {"errors": {"a-1": 0.1}}),
        (
            ["--tables", '{Si = ["Si-ae", "Si-step"]}', "--tables", '{Ge = ["Ge"]}'],
            '[steps.echo.tables]\nSi = ["Si-ae", "Si-step"]\nGe = ["Ge"]',
            {"tables": {"Si": ["Si-ae", "Si-step"], "Ge": ["Ge"]}},
        ),
        (["--nested", "all"], 'nested = "all"', {"nested": "all"}),
        (
            ["--nested", '{"name": "shm", "v_0": [200, 280]}'],
            'nested = { name = "shm", v_0 = [200, 280] }',
            {"nested": {"name": "shm", "v_0": [200, 280]}},
        ),
        (
            ["--nested", "shm", "--nested", '{name = "stream", v = 300}'],
            'nested = ["shm", { name = "stream", v = 300 }]',
            {"nested": ["shm", {"name": "stream", "v": 300}]},
        ),
        (
            ["--nested", '{"d c" = {error = "free"}}', "--nested", "{b = {shared = true}}"],
            '[steps.echo.nested."d c"]\nerror = "free"\n[steps.echo.nested.b]\nshared = true',
            {"nested": {"d c": {"error": "free"}, "b": {"shared": True}}},
        ),
        (["--start", "2027-01-01"], "start = 2027-01-01", {"start": "2027-01-01"}),
    ],
)
def test_a_setting_arrives_whole(cli, monkeypatch, options, lines, expected):
    monkeypatch.setitem(plugins.available("stage"), "echo", None)
    load = plugins.load
    monkeypatch.setattr(plugins, "load", lambda *key: echo if "echo" in key else load(*key))
    leave_figures_blank(monkeypatch)
    recipe = write("r.toml", f'[steps.echo]\nspectrum = "sensei-2020"\n{lines}')
    for command in (["echo", "sensei-2020", *options, "-o", "echo.nc"], ["run", recipe]):
        status, _, err = cli(*command)
        assert status == 0, err
    products = hidx.open("echo.nc"), hidx.open("stores/r/echo.nc"), echo("sensei-2020", **expected)
    for product in products:
        assert json.loads(product.attrs["lineage"])["settings"].items() >= expected.items()


def test_a_view_may_follow_select(small, mocks, cli):
    hidx.save(hidx.fit(small, mocks["A"], m_chi=50, F_DM="heavy"), "fit.nc")
    assert cli("plot", "fit.nc", "-s", "view=rates")[:2] == (0, "Wrote fit.png\n")
