import contextlib

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client
from scipy.optimize import minimize_scalar
from support import mock_of, quietly, status, truth_of

import hidx
from hidx import HidxError, HidxWarning
from hidx.folding.solver_setting import Solver

A = truth_of("A")


def test_nothing_is_computed_until_it_is_asked_for():
    def refuse(*_, **__):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        response = hidx.response("Si", m_chi="1:1000:80")
        fit = hidx.fit(response, mock_of("A", "Si", toys=3000), min_counts=5)
        limits = hidx.mass_limits(fit)
    assert all(len(chunks) > 1 for chunks in fit["chi2"].chunks)
    assert limits["lower"].chunks


@pytest.mark.parametrize("cluster", [False, True])
def test_each_point_is_solved_once_for_all_its_variables(small, monkeypatch, cluster):
    solved, real = [], Solver.solve

    def counting(solver, likelihood, *others):
        solved.append(len(likelihood.linear.counts))
        return real(solver, likelihood, *others)

    monkeypatch.setattr(Solver, "solve", counting)
    fit = hidx.fit(small, mock_of("A", toys=1200), F_DM="heavy")
    in_process = {
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with Client(**in_process) if cluster else contextlib.nullcontext():
        hidx.save(fit, "fit.nc")
        assert sum(solved) == 1200 * 4
        hidx.fit(small, mock_of("B", toys=10), F_DM="heavy").compute()
        assert sum(solved) == 1210 * 4


def test_toys_depend_on_the_seed_alone(small):
    few, many, other = (mock_of("A", toys=n, seed=s) for n, s in ((5, 1), (2500, 1), (5, 2)))
    assert np.array_equal(few["counts"], many["counts"][:5]) and not np.array_equal(
        few["counts"], other["counts"]
    )
    pull = ((many["counts"] - many["mean_counts"]) / many["mean_counts"] ** 0.5).values
    assert abs(pull.mean(0)).max() < 0.08 and abs(pull.std(0) - 1).max() < 0.08
    assert len(np.unique(many["counts"].values.reshape(2500, -1), axis=0)) == 2500
    whole = hidx.fit(small, few).compute(scheduler="synchronous")
    pieces = hidx.fit(small.chunk(m_chi=1, v_min=7), few.chunk(toy=2)).compute(scheduler="threads")
    xr.testing.assert_equal(whole, pieces)


def test_two_experiments_of_one_material_add_up(small):
    parts = [
        hidx.spectrum(
            {"n_e": [2], "counts": [n]}, material="Si", exposure=f"{e} kg yr", name=f"run{e}"
        )
        for n, e in ((10, 1), (50, 3))
    ]
    fit = hidx.fit(small, hidx.spectrum(*parts), **A)
    assert fit["expected"].values.ravel() == pytest.approx([15, 45], rel=1e-4)
    assert fit["chi2"].values.item() == pytest.approx(25 / 15 + 25 / 45, rel=1e-3)


def deficit(**settings):
    counts = {"n_e": [1, 2], "counts": [60, 70]}
    return hidx.spectrum(counts, material="Si", exposure="1 kg yr", **settings)


def test_a_background_of_uncertain_scale_is_profiled(small):
    known, scaled = (
        hidx.fit(small, deficit(background=100, background_error=error), **A).compute()
        for error in (None, 0.1)
    )

    def by_hand(s):
        counts = np.array([60, 70, 100])  # the last is the control measurement
        return 2 * np.sum(100 * s - counts + counts * np.log(counts / (100 * s)))

    best = minimize_scalar(by_hand, bounds=(0.1, 2), method="bounded")
    assert known["deviance"].item() == pytest.approx(by_hand(1))
    assert scaled["deviance"].item() == pytest.approx(best.fun)
    assert scaled["background_scale"].item() == pytest.approx(best.x, rel=1e-4)


def test_every_stage_honours_each_kind_of_background(small):
    kinds = {"known": {}, "scaled": {"background_error": 0.3}}
    spectra = {k: mock_of("A", exposure="1 g yr", background=20, **v) for k, v in kinds.items()}
    spectra["unknown"] = hidx.spectrum(spectra["known"], background="unknown")
    fits = {kind: hidx.fit(small, spectrum, **A).compute() for kind, spectrum in spectra.items()}
    for stage, settings in ((hidx.band, {}), (hidx.predict, {"cl": 0.9, "material": "Si"})):
        lower = {
            kind: stage(small, fit, **settings)["lower"].values.max() for kind, fit in fits.items()
        }
        assert lower["known"] > lower["scaled"] > lower["unknown"] == 0
    rest = hidx.rest(small, fits["unknown"]).compute().squeeze()
    assert not rest["lower"].any() and 0 < rest["upper"].sel(v_min=300) < np.inf
    for stage, name in ((hidx.eta_limits, "upper"), (hidx.cross_section_limits, "sigma_e")):
        known, scaled = (stage(small, spectra[kind], **A)[name].values.min() for kind in kinds)
        assert scaled > known
    for fit in fits.values():
        assert hidx.compatibility(small, fit, toys=30)["p_value"] > 0.9


def test_a_bin_of_unknown_background_is_only_an_upper_limit(small):
    counts = {"n_e": [1, 2, 3], "counts": [0, 0, 50]}
    signal, excess = (
        hidx.fit(small, hidx.spectrum(counts, material="Si", exposure="1 g yr", background=b), **A)
        for b in (0, [0, 0, "unknown"])
    )
    assert signal["deviance"] > 50 and excess["deviance"] < 1e-6


def test_events_beyond_reach_exclude_the_mass(response, mocks):
    fit = hidx.fit(response, mocks["A"], m_chi=1, F_DM="heavy").compute()
    assert status(fit) == "excluded" and np.isinf(fit["deviance"]) and np.isinf(fit["chi2"])


def test_an_unconverged_fit_warns_and_marks_all_that_follows(small, mocks):
    solver = {"name": "tensorflow", "iterations": 5}
    with pytest.warns(HidxWarning, match="did not converge"):
        fit = hidx.fit(small, mocks["A"], solver=solver, F_DM="heavy").compute()
    assert status(fit) == ["unconverged"] * 4 and (fit["gap"] > 1).all()
    for stage in (hidx.mass_limits, hidx.mediator_test):
        with pytest.warns(HidxWarning, match="did not converge"):
            assert status(stage(fit)) == "unconverged"
    with pytest.warns(HidxWarning, match="did not converge"):
        assert status(hidx.rest(small, fit, m_chi=50)) == "unconverged"
    with pytest.warns(HidxWarning, match="fit.nc: status 'unconverged' in 4 of 4"):
        hidx.save(fit, "fit.nc")


def test_tensorflow_follows_its_seed_and_is_adam(small, mocks):
    with quietly():
        first, again, other = (
            hidx.fit(
                small, mocks["A"], solver={"name": "tensorflow", "iterations": 1}, seed=seed, **A
            )["step_height"].values.ravel()[10:]
            for seed in (0, 0, 1)
        )
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    # One step of Adam moves each g by the learning rate, from (0, 1).
    g = np.log(first / 1e-20)
    assert -0.0011 < g.min() < 0.1 and 0.9 < g.max() < 1.0011


def test_a_limit_at_the_grids_edge_is_inf_and_warns(fits):
    with pytest.warns(HidxWarning, match="touch the grid's edge"):
        limits = hidx.mass_limits(fits["A"].sel(F_DM="heavy"))
    assert np.isinf(limits["upper"]) and status(limits) == "open"


def test_a_fit_can_leave_out_its_steps(small, mocks):
    fit = hidx.fit(small, mocks["A"], keep_steps=False)
    assert "step_height" not in fit and "eta_tilde" not in fit
    with pytest.raises(HidxError, match="keep_steps=True"):
        hidx.rest(small, fit)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"solver": "newtn"}, "Did you mean 'newton'"),
        ({"solver": {"name": "tensorflow", "epochs": 3}}, "unknown setting 'epochs'"),
        ({"m_chi": 51}, "nearest is 50"),
        ({"min_counts": 1e9}, "no bin has"),
        ({"min_count": 5}, "Did you mean 'min_counts'"),
        ({"experiments": "Xe"}, "Known: Si, Ge"),
    ],
)
def test_wrong_settings_are_refused(small, mocks, settings, message):
    with pytest.raises(HidxError, match=message):
        hidx.fit(small, mocks["A"], **settings)


def test_a_response_must_fit_the_spectrum_and_the_fit(small, mocks, fits):
    with pytest.raises(HidxError, match="needs the material 'Ge'"):
        hidx.fit(small.sel(material="Si"), mocks["A"])
    with pytest.raises(HidxError, match="lacks n_e = 4"):
        hidx.fit(small.sel(n_e=[1, 2, 3]), mocks["A"])
    with pytest.raises(HidxError, match="a response is needed"):
        hidx.fit(mocks["A"], small)
    other = hidx.response([hidx.material("Si", band_gap=1.1), "Ge"], m_chi=50)
    with pytest.raises(HidxError, match="another table for Si"):
        hidx.rest(other, fits["A"], m_chi=50)
