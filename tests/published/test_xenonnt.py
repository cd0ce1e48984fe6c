"""The catalogue's XENONnT against the collaboration's likelihood, responses and limits."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, quietly

import hidx
from hidx import HidxError
from hidx.formats import xenonnt
from hidx.formats.downloads import DOWNLOADS
from hidx.formats.limit_curves import published_curves

LIMIT = "xenonnt/XENONnT_SR012_s2_only_{}_after_pcl_limit.csv"
MASSES = [50, 100, 200, 1000]
JOINT = {"method": "pcl", "toys": 0, "rho": 0.3, "combine": True}


@pytest.fixture(scope="module")
def entry(reference):
    return hidx.spectrum(reference / "xenonnt")


@pytest.fixture(scope="module")
def model(reference):
    """Events in each bin, by part, shift and run."""
    table = pd.read_csv(reference / "xenonnt/model.csv", comment="#")
    table["run"] = "xenonnt-s2-" + table["run"]
    return table.set_index(["part", "shift", "run"]).sort_index()


def fetch(name, folder):
    """From this test's mirror, which verifies the pins."""
    download = DOWNLOADS[name]
    for remote in download.files:
        path = Path("no-mirror", download.repository, download.commit, remote)
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(folder / path.name, path)
    return hidx.fetch(name)


def test_the_entry_holds_the_released_counts_and_backgrounds(reference, entry, model):
    with pytest.raises(HidxError, match="hidx fetch xenonnt-s2"):
        hidx.spectrum("xenonnt-s2")
    fetch("xenonnt-s2", reference / "xenonnt/templates")
    assert hidx.spectrum("xenonnt-s2").equals(entry)
    assert np.array_equal(entry["counts"], model.loc["observed", 0])
    for part in ("cathode", "de", "ae", "cevns"):
        theirs = model.loc[part, 0]
        ours = entry["component_events"].sel(component=part, experiment=list(theirs.index))
        assert ours.values == pytest.approx(theirs.values, rel=1e-5)
    hidx.export(entry, "entry.csv")
    assert hidx.spectrum("entry.csv").equals(entry)


def test_a_damaged_release_is_refused(reference):
    folder = fetch("xenonnt-s2", reference / "xenonnt/templates")[0].parent
    template = folder / "science_roi_background_sr1_template_de_1d.h5"
    template.write_text("<html>")
    with pytest.raises(HidxError, match="de_1d.h5: it is no template"):
        hidx.spectrum(folder)
    template.unlink()
    with pytest.raises(HidxError, match="lacks science_roi_background_sr1_template_de"):
        hidx.spectrum(folder)


def varied(entry, constraint, widest):
    """With another constraint on all factors, and with only the shifts up to `widest`."""
    records = [json.loads(text) for text in entry["nuisances"].values]
    for record in records:
        record[:] = [each for each in record if widest or "shifts" not in each]
        for nuisance in record:
            nuisance.update({"constraint": constraint} if "scales" in nuisance else {})
            for part in nuisance.get("shifts", {}).values():
                kept = slice(3 - widest, 4 + widest)
                part["sigmas"] = part["sigmas"][kept]
                part["templates"] = {label: row[kept] for label, row in part["templates"].items()}
    return entry.assign(nuisances=entry["nuisances"].copy(data=list(map(json.dumps, records))))


@pytest.mark.parametrize(
    ("constraint", "widest", "wanted"),
    [("gaussian", 3, 2.979), ("gamma", 3, 2.859), ("gaussian", 1, 2.977), ("gaussian", 0, 2.801)],
)
def test_the_limit_on_a_wimp_of_6_gev(entry, model, constraint, widest, wanted):
    """The release's notebook prints the first. The rest are of a general optimiser."""
    events = {at: model.loc["wimp-6GeV", at].T.to_dict("list") for at in range(-widest, widest + 1)}
    nominal, method = events.pop(0), {"method": "profile", "toys": 0, "cl": 0.95, "combine": True}
    shifts = {"charge yield": events} if events else None
    with quietly():
        spectrum = varied(entry, constraint, widest)
        limits = hidx.signal_limits(spectrum, events=nominal, shifts=shifts, **method).compute()
    assert limits["multiple"].sel(experiment="combined").item() == pytest.approx(wanted, rel=0.01)


@pytest.fixture(scope="module")
def wimprates(reference):
    material = hidx.material(reference / "wimprates")
    with quietly():
        return hidx.response(material, m_chi=MASSES, F_DM="heavy", n_e=80).compute()


MISS = pytest.mark.xfail(strict=True, reason="A one-sided 90% limit is 0.39 of theirs at 50 MeV.")


@pytest.mark.parametrize("cl", [0.95, pytest.param(0.9, marks=MISS)])
@pytest.mark.slow
def test_its_limit_on_electron_scattering(reference, wimprates, entry, cl):
    """XENONnT's 90% interval is two-sided, with Δ(−2 ln L) = 2.706. One-sided, that is 95%."""
    published = pd.read_csv(reference / LIMIT.format("wimp_electron_qedark"))
    theirs = np.interp(MASSES, 1e3 * published["mass_gev"], published["limit_cm2"])
    with quietly():
        limits = hidx.cross_section_limits(wimprates, entry, halo="shm-2021", cl=cl, **JOINT)
        joint = limits.sel(experiment="combined").compute()
    assert joint["is_constrained"].all()  # as the published limit is, at all of its masses
    ratios = joint["sigma_e"].values.ravel() / theirs
    assert ((ratios > 0.5) & (ratios < 1.4)).all()


@pytest.mark.parametrize(("particle", "name"), [("dark-photon", "dp"), ("alp", "alp")])
def test_its_limits_on_absorption(reference, entry, particle, name):
    published = pd.read_csv(reference / LIMIT.format(f"er_mono_{name}"))
    published = published[published["mass_gev"].between(0.07, 0.5)]  # They are in keV.
    masses = 1e3 * published["mass_gev"].values
    with quietly():
        limits = hidx.absorption_limits("Xe-ae", entry, particle=particle, mass=masses, **JOINT)
        ratios = limits["coupling"].sel(experiment="combined").values / published["limit_cm2"]
    assert len(ratios) == 20 and ratios.between(0.6, 1.6).all()


def test_every_use_of_its_acceptance_says_that_it_is_inferred(wimprates, entry):
    renamed = hidx.spectrum(entry.isel(experiment=[0]), name="mine")
    for stage in (hidx.fit, hidx.cross_section_limits):
        with quietly():
            result = stage(wimprates, renamed)
        assert "mine: the acceptance for electrons is inferred" in result.attrs["warnings"]
        assert "inferred by hidx" in result.attrs["references"]
    with pytest.raises(HidxError, match="share some of their exposure"), quietly():
        hidx.cross_section_limits(wimprates, hidx.spectrum(entry, renamed), combine=True)


@pytest.mark.parametrize("run", xenonnt.RUNS)
def test_the_acceptance_gives_the_released_response_to_nuclear_recoils(reference, run):
    script = runpy.run_path(str(ROOT / "scripts/make_xenonnt_acceptance.py"))
    names = ("xenonnt-recoils", "xenonnt-yield")
    files = {path.name: path for name in names for path in fetch(name, reference / "xenonnt")}
    freed, released = script["released_response"](run, files)
    acceptance = xenonnt.acceptance_of(run).T
    assert script["misfit"](freed[:, : len(acceptance)] @ acceptance, released) < 0.065


def test_its_curve_and_pandax_4ts_are_among_the_published(reference):
    fetch("xenonnt-limits", reference / "xenonnt")
    fetch("pandax-4t-limits", reference / "limits/newest")
    curves, missing = published_curves("heavy", ["XENONnT", "PandaX-4T"])
    at_100_mev = {curve.label: np.interp(100, curve.m_chi, curve.sigma_e) for curve in curves}
    assert at_100_mev == pytest.approx({"XENONnT": 8.64e-42, "PandaX-4T": 1.8e-41}, rel=0.01)
    assert not missing
