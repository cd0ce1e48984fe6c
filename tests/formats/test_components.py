"""Named backgrounds and errors of efficiency: from every source, and through every change."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import write

import hidx
from hidx import HidxError, HidxWarning
from hidx.products.build import meanings
from hidx.products.frames import summaries

SI = {"material": "Si", "exposure": "10 g day"}
COUNTS = {"n_e": [1, 2, 3], "counts": [905, 8, 2]}
NAMED = {
    "dark current": {"events": [900, 4, 0], "error": "free"},
    "Compton": {"events": [3, 3, 3], "error": 0.1, "shared": True},
    "leak (edge)": {"events": [2, 1, 0.5], "error": [0.2, 0.3, 0.4]},
    "neutrinos": {"events": [0.25, 0.25, 0]},
}
TOML = """material = "Si"
exposure = "10 g day"
n_e = [1, 2, 3]
counts = [905, 8, 2]
[backgrounds."dark current"]
events = [900, 4, 0]
error = "free"
[backgrounds.Compton]
rate = "0.3 /(g day)"
error = "10%"
shared = true
[backgrounds."leak (edge)"]
events = {3 = 0.5, 1 = 2, 2 = 1}
error = [0.2, 0.3, 0.4]
[backgrounds.neutrinos]
rate = [5, 5, 0]
rate_unit = "1/(g day keV)"
bin_width = "5 eV"
"""
CSV = (
    "n_e,counts,background: dark current,background_error: dark current,"
    "background: Compton [1/(g day)],background_error: Compton [%],shared: Compton,"
    "background: leak (edge),bin_error: leak (edge) [events],background: neutrinos\n"
    "3,2,0,free,0.3,10,yes,0.5,0.2,0\n1,905,900,free,0.3,10,yes,2,0.4,0.25\n"
    "2,8,4,free,0.3,10,yes,1,0.3,0.25\n"
)
PARTS = ["component_events", "component_error", "component_model", "component_shared"]
NUMBERS = [*PARTS, "background", "background_model", "background_error"]


def run(name="run", backgrounds=NAMED, **settings):
    return hidx.spectrum(COUNTS, name=name, backgrounds=backgrounds, **SI | settings)


def assert_same(one, other):
    for name in NUMBERS:
        xr.testing.assert_allclose(
            one[name], other[name].sel(component=one["component"]) if name in PARTS else other[name]
        )


def test_the_background_is_the_total_of_its_components():
    part = run(background=1).isel(experiment=0)
    assert part["background"].values.tolist() == [906.25, 9.25, 4.5]
    assert meanings(part["component_model"]).tolist() == ["free", "scaled", "by_bin", "known"]
    assert part["component_error"].values[1].tolist() == [0, 0.1, 0.3, 0]
    assert part["component_shared"].values.tolist() == [False, True, False, False]
    assert set(meanings(run()["background_model"]).flat) == {"known"}


def test_components_from_toml_and_from_columns():
    assert_same(run(), hidx.spectrum(write("run.toml", TOML)))
    assert_same(run(), hidx.spectrum(write("run.csv", CSV), **SI))


def test_components_from_hepdata():
    def variable(component, errors):
        values = [{"value": 3, "errors": [{"symerror": error}]} for error in errors]
        qualifiers = [{"name": "Component", "value": component}]
        return {"header": {"name": "Background"}, "qualifiers": qualifiers, "values": values}

    n_e, counts = (
        {"header": {"name": k}, "values": [{"value": x} for x in v]} for k, v in COUNTS.items()
    )
    parts = [variable("Compton", [0.3] * 3), variable("tritium", [0] * 3)]
    table = {"independent_variables": [n_e], "dependent_variables": [counts, *parts]}
    path = write("run.yaml", repr(table))
    with pytest.raises(HidxError, match="'Compton'.*Set shared_error"):
        hidx.spectrum(path, **SI)
    read = hidx.spectrum(path, shared_error=True, backgrounds={"Compton": {"shared": True}}, **SI)
    assert_same(read, run(backgrounds={"Compton": NAMED["Compton"], "tritium": 3}))


@pytest.fixture
def runs():
    second = {"Compton": NAMED["Compton"], "tritium": {"events": 1, "error": 0.5}}
    plain = hidx.spectrum({"n_e": [2], "counts": [1]}, name="c", background=2, **SI)
    return [run("a", efficiency_error=0.03, exposure_error="4%"), run("b", second), plain]


@pytest.mark.parametrize("file", ["all.csv", "all.zip", "all.nc"])
def test_components_survive_a_file(runs, file):
    joined = hidx.spectrum(*runs)
    (hidx.save if file.endswith("nc") else hidx.export)(joined, file)
    read = hidx.spectrum(file)
    assert_same(joined, read)
    assert read["efficiency_error"].values == pytest.approx([0.05, 0, 0])


@pytest.mark.parametrize("count", [2, 3])
def test_components_survive_concat_and_sel(runs, count):
    joined = hidx.spectrum(
        xr.concat(runs[:count], "experiment", join="outer", data_vars="all", coords="minimal")
    )
    assert_same(hidx.spectrum(*runs[:count]), joined)
    assert joined["efficiency_error"].values[:2] == pytest.approx([0.05, 0])
    assert_same(runs[1], hidx.spectrum(joined.sel(experiment="b"), material="Si"))


def test_components_by_time():
    days = pd.date_range("2027-01-01", periods=3)
    rows = {"n_e": 1, "start": days[:2], "end": days[1:], "counts": 5, "exposure [g day]": [1, 3]}
    named = {"dark": {"rate": "2 /(g day)", "error": "free"}, "light": {"events": [4, 1]}}
    timed = hidx.spectrum(rows, material="Si", backgrounds=named)
    assert timed["component_events"].values[0] == pytest.approx(np.array([[2, 4], [6, 1]]))
    hidx.export(timed, "timed.csv")
    assert_same(timed, hidx.spectrum("timed.csv"))


def test_a_plain_background_replaces_components_but_an_unknown_one_joins_them():
    assert "component" not in hidx.spectrum(run(), background=[900, 8, 2]).dims
    joined = hidx.spectrum(run(), background="unknown")
    xr.testing.assert_equal(joined[[*PARTS, "background"]], run()[[*PARTS, "background"]])


@pytest.mark.parametrize(
    ("backgrounds", "message"),
    [
        ({"a": {"events": [1, -1, 1]}}, "'a': events: -1 must be 0 or more"),
        ({"a": 1, "A ": 2}, "two backgrounds are named"),
        ([{"name": "a", "events": 1}, {"name": "a", "events": 2}], "two backgrounds are named"),
        ({"a": {"events": [1, 2]}}, "'a': events has 2 values, but there are 3 bins"),
        ({"a": {"error": 0.1}}, "needs its events or its rate"),
        ({"a": {"rate": 3}}, "has no unit"),
        ({"a": {"rate": "3 dru"}}, "add bin_width"),
        ({"a": {"events": 1, "eror": 0.1}}, "Did you mean 'error'"),
        ({"events": 1}, "needs a name"),
    ],
    ids=range(9),
)
def test_a_faulty_component_is_refused(backgrounds, message):
    with pytest.raises(HidxError, match=message):
        run(backgrounds=backgrounds)


@pytest.mark.parametrize("error", [0.2, "free", [0.1, 0.1, 0.1]], ids=str)
def test_a_shared_component_has_one_error(error):
    parts = [run("a"), run("b", {"Compton": NAMED["Compton"] | {"error": error}})]
    with pytest.raises(HidxError, match="shared background 'Compton'.* in a, but .* in b"):
        hidx.spectrum(*parts)
    with pytest.raises(HidxError, match="shared background 'Compton'"):
        hidx.spectrum(xr.concat(parts, "experiment", join="outer", data_vars="all"))


def test_a_total_is_not_counted_twice_in_silence():
    with pytest.warns(HidxWarning, match="if that is their total"):
        run(backgrounds={"a": 1, "b": 2}, background=3)
    rows = COUNTS | {"background: a": 1, "background": 3}
    with pytest.warns(HidxWarning, match="read as the total"):
        assert hidx.spectrum(rows, **SI)["background"].values.tolist() == [[3, 3, 3]]
    with pytest.raises(HidxError, match="less than its named parts"):
        hidx.spectrum(rows | {"background: a": 4}, **SI)


@pytest.mark.parametrize(
    "columns",
    [
        {"efficiency": "0.8 ± 0.04"},
        {"efficiency [%]": 80, "efficiency_error [absolute, %]": 4},
        {"efficiency": 0.8, "efficiency_error [relative]": 0.05},
        {"exposure [g day]": "10 ± 5%"},
        {"exposure [g day]": 10, "exposure_error [kg day]": 0.0005},
    ],
    ids=range(5),
)
def test_an_error_of_the_efficiency_or_exposure_from_columns(columns):
    exposure = {} if "exposure [g day]" in columns else SI
    read = hidx.spectrum(COUNTS | columns, **{"material": "Si"} | exposure)
    assert read["efficiency_error"].item() == pytest.approx(0.05)


def test_an_error_of_the_efficiency_is_not_guessed_to_be_relative():
    with pytest.raises(HidxError, match="relative or absolute"):
        hidx.spectrum(COUNTS | {"efficiency": 0.8, "efficiency_error": 0.04}, **SI)


def test_a_summary_says_how_each_background_is_treated():
    table = summaries("run", run(background=1, background_error=0.5, exposure_error=0.02))[-1]
    assert {row[1]: row[3] for row in table.rows} == {
        "dark current": "free in size",
        "Compton": "± 10%, shared by the bins; one for all experiments",
        "leak (edge)": "± 20 to 40%, independent in each bin",
        "neutrinos": "± 50%, shared by the bins",
        "background": "± 50%, shared by the bins",
        "signal": "± 2% on efficiency and exposure",
    }


def test_a_summary_does_not_call_a_floating_background_known():
    table = summaries("run", run())[0]
    assert {row[table.header.index("background_model")] for row in table.rows} == {"by part"}


def test_a_projection_needs_no_mass():
    named = {"Compton": {"rate": {"Si": "2 /(g day)", "Ge": ["1 /(g day)", "3 /(g day)"]}}}
    mock = hidx.mock(
        ["Si", "Ge"],
        sigma_e=0,
        exposure="1 kg day",
        n_e=2,
        background="5 /(kg day)",
        backgrounds=named,
    )
    assert mock["counts"].values == pytest.approx(np.array([[2005, 2005], [1005, 3005]]))
    with pytest.raises(HidxError, match="m_chi is missing; for background alone, set sigma_e=0"):
        hidx.mock("Si", exposure="1 kg day")


def test_a_mock_takes_an_efficiency_and_an_acceptance():
    model = {"m_chi": 20, "exposure": "1 kg day", "n_e": 3}
    ideal = hidx.mock("Si", **model)["counts"].values[0]
    acceptance = pd.DataFrame({2: [0.4, 0], 3: [0.1, 0.5]}, index=[11, 21])
    seen = hidx.mock("Si", acceptance=acceptance, efficiency=0.5, **model)
    assert seen["bin_label"].values.tolist() == [["11", "21"]]
    assert seen["counts"].values[0] == pytest.approx(0.5 * acceptance.values @ ideal[1:])


def test_a_timed_mock_shares_a_components_events_among_its_times():
    year = {"start": "2027-01-01", "end": "2028-01-01", "time_bins": 2}
    named = {"steady": [4, 2], "falling": [5, 3, 1, 0]}
    mock = hidx.mock("Si", sigma_e=0, exposure="1 kg day", n_e=2, backgrounds=named, **year)
    assert mock["counts"].values.tolist() == [[7, 4, 3, 1]]


def test_one_toy_quotes_the_components_that_it_measured():
    named = {"Compton": {"events": 100, "error": 0.1}, "known": 7}
    toy = hidx.mock("Si", sigma_e=0, exposure="1 kg day", n_e=2, backgrounds=named, toys=3).isel(
        toy=1
    )
    found = toy["component_control"].sel(component="Compton").values[0, 0]
    hidx.export(toy, "toy.csv")
    measured = hidx.spectrum("toy.csv")
    assert found != 1 and measured["background"].values[0] == pytest.approx(100 * found + 7)
    assert measured["component_error"].values[0, 0] == pytest.approx([0.1 / found**0.5, 0])


def test_a_mock_follows_its_process():
    model = {"m_chi": 100, "exposure": "1 kg day", "n_e": [2, 3]}
    process = {"name": "inelastic", "delta": "30 eV"}
    elastic, slowed = hidx.mock("Si-ae", **model), hidx.mock("Si-ae", process=process, **model)
    assert (slowed["counts"] < 0.9 * elastic["counts"]).all() and "30 eV" in slowed[
        "process"
    ].item()
    migdal = hidx.mock("Si-ae", process="migdal", sigma_n=1e-35, **model)
    assert migdal["true_sigma_n"] == 1e-35 and "true_sigma_e" not in migdal
    with pytest.raises(HidxError, match="is sigma_n, and not sigma_e"):
        hidx.mock("Si-ae", process="migdal", sigma_e=1e-35, **model)
