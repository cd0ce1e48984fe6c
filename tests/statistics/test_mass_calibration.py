import numpy as np
import pytest
from support import mock_of

import hidx
from hidx.folding.spectrum_bins import bins_of, real_bins
from hidx.likelihood.model import Model
from hidx.statistics.mass_calibration import Calibration, beside_minima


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
def test_the_search_finds_what_a_scan_of_every_mass_does(response, model, exposure):
    toys = mock_of(model, exposure=f"{exposure} kg yr", toys=40)
    counts = toys["counts"].values.reshape(40, 20)
    tables = response["response"].sel(F_DM="heavy").transpose("m_chi", ...).values
    masses = Model(exposure * tables.reshape(-1, 20, 1, 100), bins_of(toys, real_bins(toys)))
    scanned = np.array([masses.at(m).fit(counts).deviance for m in range(len(tables))])
    found = Calibration(masses, counts[0], 0.9, 40)._least_of_all(counts, 30, scanned[30])
    assert found == pytest.approx(scanned.min(0), abs=0.2)
    assert np.mean(found - scanned.min(0)) < 0.01


def test_all_toys_go_to_the_masses_that_place_the_limits(response, mocks):
    grid = response.sel(F_DM=["heavy"], m_chi=slice(10, 400))
    found = hidx.mass_interval(grid, hidx.fit(grid, mocks["A"]), toys=200).compute().squeeze()
    changes = np.flatnonzero(np.diff(found["allowed"].values))
    assert len(changes) == 2 and (found["toys"][[*changes, *(changes + 1)]] == 200).all()
    assert found["toys"].median() < 50
    # Calibrating every mass on a scan of all the others gives 32 to 87 MeV.
    assert (found["lower"], found["upper"]) == pytest.approx((32, 87), rel=0.07)
