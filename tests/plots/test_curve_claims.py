"""Exports state what they assume, and a curve is drawn only beside a result of the same signal."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import yaml
from support import ROOT, quietly, write

import hidx
from hidx.formats.limit_curves import own_curves
from hidx.plots.curve_names import names_on
from hidx.plots.figure import panels

ROWS = "\n5,1e-37\n500,1e-38\n"


@pytest.fixture(scope="module")
def limits():
    response = hidx.response("Si-ae", m_chi=[10, 30, 100], n_e=5)
    with quietly():
        return hidx.cross_section_limits(
            response, "damic-m-2025", toys=0, signal_error=0.1
        ).compute()


@pytest.fixture(scope="module")
def heavy(limits):
    return limits.sel(F_DM=["heavy"])


@pytest.fixture(scope="module")
def absorbed():
    with quietly():
        return hidx.absorption_limits("Si-ae", "damic-m-2025", mass=[5, 8, 12], toys=0).compute()


def drawn(product, curves):
    ax = hidx.plot(product, panels(1)[1][0], curves=curves)
    return names_on(ax)[0].line.get_xydata()


def qualifiers(product):
    hidx.export(product, "out.zip", overwrite=True)
    with zipfile.ZipFile("out.zip") as archive:
        first = yaml.safe_load(archive.read("table.yaml"))["dependent_variables"][0]
    return {entry["name"]: entry["value"] for entry in first["qualifiers"]}


def hepdata_table(*mediators):
    def column(name, units, values, **more):
        values = [{"value": value} for value in values]
        return {"header": {"name": name, "units": units}, "values": values} | more

    curves = [
        column(r"$\bar\sigma_e$", "cm$^2$", [n * 1e-37, "-", 1e-38], qualifiers=[stated])
        for n, mediator in enumerate(mediators, 1)
        for stated in [{"name": "$F_{DM}$", "value": mediator}]
    ]
    masses = column(r"$m_\chi$", "GeV/$c^2$", [0.005, 0.05, 0.5])
    table = {"independent_variables": [masses], "dependent_variables": curves}
    return write("limit.yaml", yaml.safe_dump(table))


def test_exports_state_the_defaults(limits, absorbed):
    stated = qualifiers(limits)
    assert stated["Halo"] == "{name = shm, v_0 = 220, v_E = 232, v_esc = 544}"
    assert (stated["Local density"], stated["Relative error of the signal"]) == ("0.4", "0.1")
    assert (stated["Process"], stated["Tables used"]) == ("elastic", "Si-ae")
    assert qualifiers(absorbed)["Particle"] == "dark-photon"
    assert qualifiers(hidx.ladder(limits))["Local density"] == "0.4"
    for product, column, value in (
        (limits, "halo", stated["Halo"]),
        (limits, "rho [GeV/cm^3]", 0.4),
        (limits, "signal_error", 0.1),
        (absorbed, "particle", "dark-photon"),
    ):
        hidx.export(product, "out.csv", overwrite=True)
        assert set(pd.read_csv("out.csv")[column]) == {value}


@pytest.mark.parametrize("name", ["format-1/cross_section_limits", "format-3/migdal_limits"])
def test_an_older_limit_states_them_from_its_lineage(name):
    stated = qualifiers(ROOT / f"stores/{name}.nc")
    assert "v_0 = 220" in stated["Halo"] and stated["Local density"] == "0.4"


@pytest.mark.parametrize("name", ["out.csv", "out.zip"])
def test_an_export_reads_back_as_a_curve_of_its_own_mediator(limits, heavy, name):
    hidx.export(limits, name)
    for keys, variable in (({}, "sigma_e"), ({"column": "sensitivity"}, "sensitivity")):
        points = drawn(heavy, {"file": name, "where": {"F_DM": "heavy"}} | keys)
        assert points[:, 1] == pytest.approx(heavy[variable].values.ravel(), rel=1e-12, abs=0)
    light = {"file": name, "where": {"F_DM": "light"}}
    with pytest.raises(hidx.HidxError, match="mediator light, but the result is for heavy"):
        drawn(heavy, light)
    with pytest.raises(hidx.HidxError, match="mediator light, but the result is for heavy"):
        hidx.ladder(heavy, benchmark=light)
    judged = hidx.ladder(limits, benchmark=light)["benchmark"].notnull().any("m_chi")
    assert judged.to_series().to_dict() == {"heavy": False, "light": True}


@pytest.mark.parametrize(
    "text",
    [
        "mass [MeV],sigma_n [cm^2]" + ROWS,
        r"mass [MeV],$\bar\sigma_{n}$ [cm^2]" + ROWS,
        "mass [MeV],DM-nucleon cross section [cm^2]" + ROWS,
        "mass [MeV],sigma_SI [cm^2]" + ROWS,
        "mass [MeV],sigma_n_DarkSide [cm^2]" + ROWS,
        "mass [MeV],kappa" + ROWS,
        "mass [MeV],sigma_e light [cm^2]" + ROWS,
        "mass [MeV],sigma [cm^2],mediator\n5,1e-37,1/q^2\n500,1e-38,1/q^2\n",
        "mass [MeV],sigma [cm^2],process\n5,1e-37,migdal\n500,1e-38,migdal",
    ],
)
def test_a_curve_of_another_signal_is_refused(heavy, text):
    write("other.csv", text)
    with quietly(), pytest.raises(hidx.HidxError, match="cannot be compared"):
        drawn(heavy, "other.csv")
    with quietly(), pytest.raises(hidx.HidxError, match="cannot be compared"):
        hidx.ladder(heavy, benchmark="other.csv")


@pytest.mark.parametrize("heading", ["sigma", "sigma_e", "sigma expected", "90% CL", "limit"])
def test_a_curve_that_claims_nothing_else_is_drawn(heavy, heading):
    assert len(drawn(heavy, write("a.csv", f"mass [MeV],{heading} [cm^2]" + ROWS))) == 2


@pytest.mark.parametrize("heading", ["sigma_Si", "sigma_new", "limit on light dark matter"])
def test_other_words_of_a_heading_are_no_claim(heavy, heading):
    path = write("a.csv", f"mass [MeV],{heading} [cm^2]" + ROWS)
    assert len(drawn(heavy, {"file": path, "column": 2})) == 2


@pytest.mark.parametrize(("name", "value"), [("rho", 0.3), ("cl", 0.95)])
@pytest.mark.parametrize("path", ["out.csv", "out.zip"])
def test_a_curve_of_another_density_or_level_is_pointed_out(heavy, name, value, path):
    hidx.export(heavy.assign({name: heavy[name].copy(data=value)}), path)
    with pytest.warns(hidx.HidxWarning, match=f"has {name} = {value}"):
        drawn(heavy, path)


def test_a_hepdata_table_is_a_curve_with_the_mediator_of_its_qualifier(heavy):
    assert drawn(heavy, hepdata_table("1")).tolist() == [[5, 1e-37], [500, 1e-38]]
    both = hepdata_table(r"$(\alpha m_e/q)^2$", "1")
    assert drawn(heavy, {"file": both, "column": 3})[0, 1] == 2e-37
    with pytest.raises(hidx.HidxError, match="mediator light"):
        drawn(heavy, {"file": both, "column": 2})
    with pytest.raises(hidx.HidxError, match="several curves"):
        own_curves(both)


def test_curves_of_a_coupling_are_drawn_on_an_absorption_limit(absorbed):
    expected = np.array([[5, 2e-13], [10, 8e-14]])
    for curve in (
        write("a.csv", "mass [eV],kappa\n5,2e-13\n10,8e-14\n"),
        write("b.csv", "m_A' [keV],epsilon\n0.005,2e-13\n0.01,8e-14\n"),
        {"file": write("c.txt", "5 2e-13\n10 8e-14\n"), "mass_unit": "eV"},
    ):
        assert drawn(absorbed, curve) == pytest.approx(expected, rel=1e-12, abs=0)
    for name in ("out.csv", "out.zip"):
        hidx.export(absorbed, name)
        found = drawn(absorbed, name)[:, 1]
        assert found == pytest.approx(absorbed["coupling"].values.ravel(), rel=1e-12, abs=0)
    for heading in ("g_ae", "sigma_e [cm^2]", "limit [cm^2]"):
        with pytest.raises(hidx.HidxError, match="cannot be compared"):
            drawn(absorbed, write("d.csv", f"mass [eV],{heading}\n5,2e-13\n10,8e-14\n"))
