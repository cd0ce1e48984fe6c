"""Blind counts: how they are read and kept, and what the stages make of them."""

import numpy as np
import pytest
import xarray as xr
from support import quietly, status, write

import hidx

DETECTOR = {"material": "Si", "exposure": "100 g day"}
KNOWN = DETECTOR | {"background": [400, 30, 20], "background_error": 0.1}
DARK = {"dark current": {"events": [1000, 100, 10], "error": "free"}}


@pytest.fixture(scope="module")
def response():
    return hidx.response("Si", m_chi=[10, 100], F_DM="heavy", n_e=4).compute()


def run(counts, **settings):
    return hidx.spectrum({"n_e": [2, 3, 4], "counts": counts}, **(settings or KNOWN))


def limits(response, spectrum, method="cls", **settings):
    with quietly():
        found = hidx.cross_section_limits(response, spectrum, method=method, toys=0, **settings)
        return found.compute()


def assert_expect_the_same(found, other):
    for name in {"expected", "sensitivity"} & set(found):
        assert (found[name] / other[name].values).values == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("method", ["auto", "single_bin", "cls", "pcl"])
def test_limits_are_the_expected_ones_alone(response, method):
    blind = limits(response, run("blind"), method)
    assert_expect_the_same(blind, limits(response, run([400, 30, 20]), method))
    assert blind["sigma_e"].isnull().all()
    assert blind["blind"].all()
    assert not np.any(blind.get("is_constrained", False))
    assert status(blind) == ["blind", "blind"]


def test_a_set_names_no_weakest_halo(response):
    found = limits(response, run("blind"), halos={"name": "shm", "v_0": [200, 280]})
    assert found[["sigma_e", "strongest", "weakest_eta"]].count().to_array().sum() == 0
    assert np.isfinite(found["expected"]).all()


def test_a_free_background_is_at_its_template_unless_a_sideband_is_open(response):
    for counts, typical in (
        ("blind", [1000, 100, 10]),
        ([3000, "blind", "blind"], [3000, 300, 30]),
    ):
        found, other = (run(each, backgrounds=DARK, **DETECTOR) for each in (counts, typical))
        assert_expect_the_same(limits(response, found), limits(response, other))


def test_a_free_background_of_one_bin_is_at_its_template_too(response):
    def single_bin(counts, **background):
        spectrum = hidx.spectrum({"n_e": [2], "counts": counts}, **DETECTOR, **background)
        return limits(response, spectrum, "auto")

    blind = single_bin("blind", backgrounds={"dark": {"events": [50], "error": "free"}})
    assert (blind["sensitivity"] / single_bin([50])["sigma_e"]).values == pytest.approx(1)


def test_an_open_dark_current_sets_its_pile_up(response):
    parts = {"single": {"events": [1000, 0, 0]}, "pile-up": {"events": [0, 40, 2]}}
    current = {"dark current": {"error": "free", "scales": {"single": 1, "pile-up": 2}}}
    found, other = (
        run(counts, backgrounds=parts, nuisances=current, **DETECTOR)
        for counts in ([2000, "blind", "blind"], [2000, 160, 8])
    )
    assert_expect_the_same(limits(response, found), limits(response, other))


def test_open_times_set_a_constant_background(response):
    def series(counts, **settings):
        months = [f"2027-0{month}-01" for month in range(1, 6)]
        table = {"n_e": 2, "start": months[:-1], "end": months[1:], "counts": counts}
        with quietly():
            return hidx.spectrum(table, background="constant", **DETECTOR, **settings)

    counts = [90, 110, "blind", "blind"]
    found, other = (limits(response, series(each, scatter=2)) for each in (counts, [100] * 4))
    assert_expect_the_same(found, other)
    assert "blind" in hidx.plot(series(counts)).get_legend_handles_labels()[1]
    with pytest.raises(hidx.HidxError, match="scatter of blind counts cannot be fitted"):
        series(counts, scatter="fitted")


@pytest.mark.parametrize("background", [None, [400, "unknown", 20]])
def test_an_unknown_background_is_refused_where_it_is_blind(response, background):
    with pytest.raises(hidx.HidxError, match="is blind and its background is unknown"):
        limits(response, run("blind", background=background, **DETECTOR))


def test_an_unknown_background_may_be_open(response):
    spectrum = run([900, "blind", "blind"], background=["unknown", 30, 20], **DETECTOR)
    assert np.isfinite(limits(response, spectrum)["expected"]).all()


def test_an_open_experiment_keeps_its_limit_beside_a_blind_one(response):
    seen = run([410, 25, 22], name="first", **KNOWN)
    both = hidx.spectrum(seen, run("blind", name="second", **KNOWN))
    found = limits(response, both, combine=True)
    assert found["blind"].values.tolist() == [False, True, True]
    assert found["sigma_e"][1:].isnull().all()
    assert (found["sigma_e"][0] == limits(response, seen)["sigma_e"][0]).all()
    assert hidx.fit(response, both.sel(experiment="first"))["deviance"].notnull().all()


def test_the_other_limits_take_blind_counts(response):
    absorbed = hidx.absorption_limits("Si", run("blind"), mass=[8], method="cls", toys=0)
    assert absorbed["coupling"].isnull().all()
    assert np.isfinite(absorbed["expected"]).all()
    own = hidx.signal_limits(run("blind"), events=[5, 3, 1], method="cls", toys=0).compute()
    assert own["multiple"].isnull().all()
    assert_expect_the_same(
        own, hidx.signal_limits(run([400, 30, 20]), events=[5, 3, 1], method="cls", toys=0)
    )
    assert hidx.plot(own).lines[0].get_label().endswith("expected, blind")
    eta, other = (
        hidx.eta_limits(response, run(counts), m_chi=10, method="cls", toys=0).compute()
        for counts in ("blind", [400, 30, 20])
    )
    assert eta["upper"].isnull().all()
    np.testing.assert_allclose(eta["expected"], other["expected"], rtol=1e-3)
    assert hidx.plot(eta).lines[0].get_label().endswith("expected, blind")
    with pytest.raises(hidx.HidxError, match='set method="cls"'):
        hidx.eta_limits(response, run("blind"))


@pytest.mark.parametrize("name", ["fit", "discovery", "exposure_scan", "Likelihood", "to_pyhf"])
def test_what_needs_data_refuses(response, name):
    point = {"m_chi": 10} if name == "to_pyhf" else {}
    with pytest.raises(hidx.HidxError, match="needs the counts, and counts has blind bins"):
        getattr(hidx, name)(response, run([400, "blind", 20]), **point)


def test_a_ladder_refuses_blind_limits(response):
    with pytest.raises(hidx.HidxError, match="needs observed limits"):
        hidx.ladder(limits(response, run("blind")))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("counts.csv", "n_e,counts\n2,400\n3,blind\n4,Blinded\n"),
        ("counts.txt", "n_e counts\n2 400\n3 blind\n4 BLIND\n"),
        ("counts.toml", 'n_e = [2, 3, 4]\ncounts = [400, "blind", "blind"]\n'),
    ],
)
def test_files_say_blind(name, text):
    found = hidx.spectrum(write(name, text), **KNOWN)
    assert found["blind"].values.tolist() == [[False, True, True]]
    np.testing.assert_array_equal(found["counts"], [[400, np.nan, np.nan]])


@pytest.mark.parametrize("suffix", ["nc", "csv", "zip"])
def test_blind_bins_survive_a_file(suffix):
    spectrum = run([400, "blind", "blind"])
    (hidx.save if suffix == "nc" else hidx.export)(spectrum, f"run.{suffix}")
    again = hidx.spectrum(f"run.{suffix}", efficiency_error=0.1)
    for name in ("blind", "counts", "background"):
        np.testing.assert_array_equal(again[name], spectrum[name])


def test_blind_bins_survive_concat(response):
    parts = [run([410, 25, 22], name="first", **KNOWN), run("blind", name="second", **KNOWN)]
    found = limits(response, xr.concat(parts, "experiment", data_vars="all"))
    assert found["blind"].values.tolist() == [False, True]


def test_counts_under_the_flag_and_lost_counts_are_refused(response):
    blind = run("blind")
    with pytest.raises(hidx.HidxError, match="counts is given in a bin that is marked blind"):
        limits(response, blind.assign(counts=blind["counts"].fillna(3)))
    with pytest.raises(hidx.HidxError, match="counts is not a finite number"):
        limits(response, blind.drop_vars("blind"))


def test_plots_say_what_is_blind(response):
    def legend(product, **options):
        return [each.get_text() for each in hidx.plot(product, **options).get_legend().texts]

    assert "blind" in legend(run([400, "blind", "blind"]))
    found = limits(response, run("blind"))
    assert legend(found, expected=True)[0].endswith("expected, blind")
