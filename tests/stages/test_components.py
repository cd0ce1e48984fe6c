"""Fits with named backgrounds and an error on the efficiency."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize
from scipy.special import xlogy
from support import matrix_of, mock_of, quietly, truth_of

import hidx
from hidx.physics.halo_functions import shm, step_heights, tilde_factor

A = truth_of("A")
DARK, COMPTON = np.array([900, 4, 0, 0.0]), np.array([3, 3, 3, 3.0])
SEEN = {"a": [1000, 40, 12, 9], "b": [700, 30, 11, 7]}


def runs(shared=True, **settings):
    backgrounds = {
        "dark current": {"events": DARK, "error": "free"},
        "Compton": {"events": COMPTON, "error": 0.3, "shared": shared},
    }
    common = {"material": "Si", "exposure": "1 g year", "backgrounds": backgrounds} | settings
    each = [{"n_e": [1, 2, 3, 4], "counts": counts} for counts in SEEN.values()]
    return hidx.spectrum(
        *(hidx.spectrum(c, name=n, **common) for n, c in zip(SEEN, each, strict=True))
    )


def test_a_fit_and_its_pulls_are_those_of_a_general_optimiser(small):
    speeds = small["v_min"].values
    shape = (
        1e-3 * matrix_of(small, **A)[:4] @ step_heights(shm, speeds) * tilde_factor(50, 1e-37, 0.4)
    )
    counts = np.array(list(SEEN.values()))

    def deviance(y):
        sigma, compton, dark, efficiency = y[0], y[1], y[2:4, None], y[4:, None]
        mean = efficiency * sigma * shape + dark * DARK + compton * COMPTON
        constraints = (compton - 1 - np.log(compton)) / 0.09 + (
            y[4:] - 1 - np.log(y[4:])
        ).sum() / 0.04
        return 2 * ((mean - counts + xlogy(counts, counts / mean)).sum() + constraints)

    theirs = optimize.minimize(deviance, np.ones(6), bounds=[(1e-3, None)] * 6, tol=1e-13)
    fit = (
        hidx.fit(small, runs(efficiency_error=0.2), halos="shm", signal_error=0, **A)
        .compute()
        .squeeze()
    )
    names = ["Compton", "a: dark current", "b: dark current", "a: efficiency", "b: efficiency"]
    pulls = fit.sel(nuisance=names)
    assert fit["deviance"].item() == pytest.approx(theirs.fun, abs=0.02)
    assert pulls["nuisance_value"].values == pytest.approx(theirs.x[1:], rel=0.005)
    assert pulls["nuisance_error"].values.tolist() == [0.3, np.inf, np.inf, 0.2, 0.2]
    assert pulls["pull"][0] == pytest.approx((theirs.x[1] - 1) / 0.3, abs=0.01)
    fitted = fit["expected_component"].sel(experiment="b", component="dark current")
    assert fitted.values == pytest.approx(theirs.x[3] * DARK, rel=0.005)


def test_a_component_that_is_not_shared_floats_apart(small):
    names = hidx.fit(small, runs(shared=False), signal_error=0, **A)["nuisance"].values
    assert {"a: Compton", "b: Compton"} < set(names) and "Compton" not in names


@pytest.mark.parametrize("error", [None, 0.2, [0.1, 0.2, 0.3, 0.4]])
def test_one_component_is_the_background_of_old(small, error):
    table, common = (
        {"n_e": [1, 2, 3, 4], "counts": SEEN["a"]},
        {"material": "Si", "exposure": "1 g year"},
    )
    old = hidx.spectrum(table, background=DARK + 20, background_error=error, **common)
    part = {"events": DARK + 20} | ({"error": error} if error else {})
    new = hidx.spectrum(table, backgrounds={"all": part}, **common)
    ours, theirs = (
        hidx.fit(small, each, signal_error=0, halos="shm").compute() for each in (new, old)
    )
    xr.testing.assert_allclose(ours[["deviance", "expected"]], theirs[["deviance", "expected"]])


def test_a_fit_whose_component_was_edited_is_refused(small):
    fit = hidx.fit(small, runs(), signal_error=0, **A).compute()
    edited = fit.assign(
        component_error=fit["component_error"].copy(data=2 * fit["component_error"])
    )
    with pytest.raises(hidx.HidxError, match="edited"):
        hidx.band(small, edited)


def test_toys_measure_a_shared_component_once():
    shared = {"flat": {"events": 30, "error": 0.2, "shared": True}}
    measured = mock_of("A", n_e=2, backgrounds=shared, toys=2000)["component_control"].values
    assert np.ptp(measured, axis=(1, 2)).max() == 0
    assert measured.std() == pytest.approx(0.2, rel=0.06)


@pytest.mark.slow
def test_discovery_keeps_its_size_with_a_shared_component(small):
    backgrounds = {
        "dark current": {"events": [900, 4, 0, 0], "error": "free"},
        "Compton": {"events": 30, "error": 0.2, "shared": True},
    }
    toys = mock_of("A", sigma_e=0, n_e=4, backgrounds=backgrounds, toys=400)
    with quietly():
        p = hidx.discovery(small, toys, toys=200, F_DM="heavy")["p_value"].values
    assert np.mean(p <= 0.1) == pytest.approx(0.1, abs=0.03)  # two standard errors
