import numpy as np
import pytest
from support import MODELS, mock_of, model_of

import hidx
from hidx.statistics.mass_calibration import beside_minima, mass_threshold
from hidx.statistics.thresholds import Simulated, plausible_halos


def search(curve):
    known = np.full((1, len(curve)), np.nan)
    wanted = np.isin(np.arange(len(curve)), np.linspace(0, len(curve) - 1, 6).round())[None]
    while (wanted := wanted & np.isnan(known)).any():
        known[wanted] = curve[wanted[0]]
        wanted = beside_minima(known)
    return np.nanmin(known), np.isfinite(known).sum()


def test_the_search_follows_a_second_minimum_that_looks_shallower_at_first():
    mass = np.arange(101)
    least, tried = search(np.minimum(1 + (mass - 20) ** 2 / 40, (mass - 72) ** 2 / 30))
    assert least < 0.04 and tried < 25


@pytest.mark.parametrize(("model", "exposure"), [("A", 1), ("D", 5e-4), ("B", 0.01)])
def test_a_threshold_is_that_of_toys_fitted_at_every_mass(response, model, exposure):
    grid = response.sel(F_DM=["heavy"], m_chi=slice(3, 300))
    fit = hidx.fit(grid, mock_of(model, exposure=f"{exposure} kg yr", toys=1)).compute()
    mass = MODELS[model]["m_chi"]
    steps, counts = model_of(grid, fit.sel(m_chi=[mass]))
    tables = grid["response"].squeeze().transpose("m_chi", ...).values
    masses = steps.with_rates(exposure * tables.reshape(-1, 20, 1, 100))

    def by_scan(truth, toys):
        scanned = [masses.at(m).fit(toys).deviance for m in range(len(tables))]
        return steps.fit(toys).deviance - np.min(scanned, axis=0)

    ours, theirs = (Simulated(40, np.random.default_rng(0)) for _ in range(2))
    tested = grid.indexes["m_chi"].get_loc(mass)
    found = mass_threshold(masses, counts, tested, 0, 0.9, ours)
    expected = theirs.threshold(by_scan, plausible_halos(steps, counts), 0.9)
    assert found.value == pytest.approx(expected.value, abs=0.05)


def test_all_toys_go_to_the_masses_that_place_the_limits(response, mocks):
    grid = response.sel(F_DM=["heavy"], m_chi=slice(10, 400))
    found = hidx.mass_interval(grid, hidx.fit(grid, mocks["A"]), toys=200).compute().squeeze()
    changes = np.flatnonzero(np.diff(found["allowed"].values))
    assert len(changes) == 2 and (found["toys"][[*changes, *(changes + 1)]] == 200).all()
    assert found["toys"].median() < 50
    # Calibrating every mass on a scan of all the others gives 32 to 87 MeV.
    assert (found["lower"], found["upper"]) == pytest.approx((32, 87), rel=0.07)
