"""A background that drifts linearly."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import kl_div
from support import quietly, status

import hidx
from hidx.products.build import meanings

YEAR = {"start": "2027-01-01", "end": "2028-01-01", "time_bins": 12}
DETECTOR = {"exposure": "1 kg year", "n_e": 1, "background": 1e6, "halo": "shm"}
ROWS = "n_e,start,end,counts,exposure [g day],background\n" + "".join(
    f"1,2027-0{month}-01,2027-0{month}-{day},{counts},{exposure},drifting\n"
    for month, day, counts, exposure in [
        (1, 11, 90, 1),
        (2, 21, 130, 2),
        (5, 11, 20, 1),
        (9, 11, 0, 1),
    ]
)


@pytest.fixture(scope="module")
def one_mass():
    return hidx.response("Si", m_chi=3, F_DM="heavy", n_e=1, v_min="20:900:45").compute()


def test_a_drift_passes_for_a_signal_unless_it_is_modelled(one_mass):
    found = {}
    for model in ("constant", "drifting"):
        counts = hidx.mock("Si", sigma_e=0, drift=-0.05, background_model=model, **DETECTOR, **YEAR)
        with quietly():
            found[model] = hidx.discovery(one_mass, counts, toys=100, halos="shm").compute()
    assert counts["counts"].sum() == pytest.approx(1e6)
    assert counts["counts"][0, 0] == pytest.approx(1e6 / 12 * (1 + 0.05 * 11 / 24))
    assert found["constant"]["significance"] > 5
    assert found["drifting"]["significance"] == 0 and status(found["drifting"]) == "solved"


def test_a_long_series_tells_a_drift_from_the_year_by_comparing_years(one_mass):
    run = {"start": "2027-03-01", "end": "2030-03-01", "time_bins": 300}
    truth = {"m_chi": 3, "sigma_e": 1e-36, "drift": 0.3, "background_model": "drifting"}
    counts = hidx.mock("Si", **truth, **DETECTOR, **run)
    found = hidx.discovery(one_mass, counts, toys=100, halos="shm")
    every_row = hidx.Likelihood(one_mass, counts, halos="shm").deviance(3, 0)
    assert every_row > 4 and found["statistic"].values == pytest.approx(every_row, rel=0.01)


def test_the_fit_is_the_best_straight_line_that_stays_above_zero(one_mass):
    Path("rows.csv").write_text(ROWS)
    spectrum = hidx.spectrum("rows.csv", material="Si", scatter="poisson")
    like = hidx.Likelihood(one_mass, spectrum, halos="shm")
    assert list(like.parameters.index) == ["rows: falling events in 1", "rows: rising events in 1"]

    def deviance(ends):
        rates = np.interp([5, 41, 125, 248], [0, 253], ends)
        return 2 * kl_div([90, 130, 20, 0], rates * [1, 2, 1, 1]).sum()

    best = minimize(deviance, [50, 50], bounds=[(1e-9, None)] * 2)
    assert best.x[1] < 1e-6 and like.deviance(3, 0) == pytest.approx(best.fun, abs=1e-3)


def test_tables_files_and_exports_may_say_it():
    Path("rows.csv").write_text(ROWS)
    Path("run.toml").write_text(
        'material = "Si"\nbackground = "drifting"\nscatter = 2\nexposure = "1 g day"\n'
        "n_e = [1, 1]\n"
        'counts = [5, 7]\nstart = ["2027-01-01", "2027-01-02"]\nend = ["2027-01-02", "2027-01-03"]'
    )
    with quietly():
        hidx.export(hidx.spectrum("run.toml", hidx.spectrum("rows.csv", material="Si")), "both.csv")
    both = hidx.spectrum("both.csv")
    assert set(meanings(both["background_model"])[both["exposure"].values > 0]) == {"drifting"}
    assert both["scatter"].values.tolist() == ["2", ""]


def test_a_drift_needs_all_the_times_of_a_channel():
    Path("rows.csv").write_text(ROWS.replace("drifting", "unknown", 1))
    with pytest.raises(hidx.HidxError, match="drifting at some times only"):
        hidx.spectrum("rows.csv", material="Si")
    with pytest.raises(hidx.HidxError, match="a drift needs times"):
        hidx.mock("Si", sigma_e=0, drift=0.1, **DETECTOR)
