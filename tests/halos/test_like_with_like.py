"""Ladders and `process_test` compare only results that assume the same."""

from pathlib import Path

import numpy as np
import pytest
from support import ROOT, quietly, status, write

import hidx

RUN = {"n_e": [2, 3, 4], "counts": [30, 20, 4], "background": [28, 19, 3]}
OLD = ROOT / "stores/format-3"


def run(exposure="1 kg day", **columns):
    return hidx.spectrum(RUN | columns, material="Si", exposure=exposure, name="run")


@pytest.fixture(scope="module")
def silicon():
    return hidx.response(["Si", "Si-ae"], m_chi=[10, 100], F_DM="heavy", n_e=4).compute()


def limit(response, spectrum, **settings):
    with quietly():
        return hidx.cross_section_limits(response, spectrum, toys=0, **settings)


def interval(response, spectrum, rho=None, **settings):
    with quietly():
        return hidx.cross_section_interval(
            response, hidx.fit(response, spectrum, **settings), rho=rho
        )


def as_of_format_3(result):
    added = ["halo_parameters", "rho", "signal_error", "tables", "table_hash", "data_fingerprint"]
    return result.drop_vars(added, errors="ignore")


@pytest.mark.parametrize("make", [limit, interval])
@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        ({}, {"rho": 0.3}, r"rho \(0.4 and 0.3"),
        ({}, {"signal_error": 0.2}, r"signal_error \(0 and 0.2"),
        ({}, {"tables": {"Si": "Si-ae"}}, r"tables \(Si and Si-ae"),
        ({"counts": [30, 20, 3]}, {}, "their data"),
        ({"exposure": "2 kg day"}, {}, "their data"),
        ({"background": [28, 20, 3]}, {}, "their data"),
    ],
)
def test_results_that_differ_in_more_than_halos_are_refused(silicon, make, data, settings, message):
    narrow = make(silicon, run(), halos="shm")
    with pytest.raises(hidx.HidxError, match=f"results 1 and 2 differ in {message}"):
        hidx.ladder(narrow, make(silicon, run(**data), halos="isotropic", **settings))


def test_a_ladder_records_what_its_rungs_share(silicon):
    own = limit(silicon, run(), halos={"name": "stream", "rho": 0.6}, signal_error=0.1)
    wide = limit(silicon, run(), halos="isotropic", rho=0.3, signal_error=0.1)
    ladder = hidx.ladder(own, wide)
    assert (ladder["rho"].item(), ladder["signal_error"].item()) == (0.3, "0.1")


def test_results_made_with_halo_are_told_of_halos(silicon):
    with pytest.raises(hidx.HidxError, match="make them with `halos=`"):
        hidx.ladder(limit(silicon, run()), limit(silicon, run(), halo="stream"))


def test_older_results_are_checked_by_their_lineage(silicon):
    old = as_of_format_3(limit(silicon, run(), halos="shm"))
    assert hidx.ladder(old, limit(silicon, run(), halos="any"))["rho"] == 0.4
    with pytest.raises(hidx.HidxError, match="differ in rho"):
        hidx.ladder(old, as_of_format_3(limit(silicon, run(), halos="any", rho=0.3)))
    with pytest.warns(hidx.HidxWarning, match="may differ in data, signal_error") as caught:
        hidx.ladder(old, limit(silicon, run("2 kg day"), halos="any", signal_error=0.1))
    assert len(caught) == 1
    assert hidx.ladder(hidx.open(OLD / "migdal_limits.nc").isel(toy=0))["rho"] == 0.4


def test_intervals_that_do_not_nest_are_flagged():
    response = hidx.response("Si-ae", m_chi=10, F_DM="heavy", n_e=4)
    rows = {"n_e": [1, 2, 3, 4], "counts": [678, 286, 111, 23], "background": 0}
    counts = hidx.spectrum(rows, material="Si-ae", exposure="10 g year")
    with quietly():
        one, two, every = (
            interval(response, counts, halos=halos).compute()
            for halos in ("shm", ["shm", "stream"], "any")
        )
    assert one["lower"] < two["lower"] or one["upper"] > two["upper"]
    with pytest.warns(hidx.HidxWarning, match="do not nest .*shm or stream"):
        assert status(hidx.ladder(one, two))[1] == "not_nested"
    nested = one.assign(halos=every["halos"], lower=one["lower"] / 2, upper=one["upper"] * np.inf)
    assert "not_nested" not in status(hidx.ladder(one, nested))


@pytest.mark.parametrize("speeds", ["10:1000:100", "20:1000:50"])
def test_process_test_tells_sets_of_one_label_apart(speeds):
    for folder, peak in (("a", 250), ("b", 350)):
        Path(folder).mkdir()
        write(f"{folder}/halo.csv", f"speed [km/s],f [s/km]\n0,0\n{peak},0.004\n500,0\n")
    grid = {"m_chi": [100], "F_DM": "heavy", "n_e": 4}
    with quietly():
        elastic = hidx.response("Si", v_min="10:1000:100", **grid)
        migdal = hidx.response("Si", v_min=speeds, process="migdal", **grid)
        first = hidx.fit(elastic, run(), halos="a/halo.csv")
        same, other = (hidx.fit(migdal, run(), halos=f"{name}/halo.csv") for name in "ab")
        assert hidx.process_test(first, same).sizes["process"] == 2
    with pytest.raises(hidx.HidxError, match="differ in their halos"):
        hidx.process_test(first, other)
