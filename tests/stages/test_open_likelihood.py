"""`Likelihood`, against pyhf, the stages, and sums written out by hand."""

import pickle
import warnings
from functools import cache

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import hidx
from hidx.likelihood import point_fits

COUNTS = np.array([445, 60, 41, 29])
BACKGROUNDS = {
    "dark": {"events": [400, 9, 0.1, 0], "error": 0.1},
    "Compton": {"events": 30, "error": 0.08},
}
YEAR = {"start": "2027-01-01", "end": "2028-01-01", "time_bins": 6}
SIGMA = 1e-38


@cache
def response(masses="4:400:41", **more):
    return hidx.response("Si-ae", m_chi=masses, F_DM="heavy", n_e=4, **more).compute()


def counted(counts=COUNTS, name="run", **more):
    table = {"n_e": [1, 2, 3, 4], "counts": counts}
    return hidx.spectrum(table, material="Si-ae", exposure="1 kg day", name=name, **more)


@cache
def run():
    return counted(backgrounds=BACKGROUNDS, efficiency_error=0.1)


@cache
def like(halos="shm"):
    return hidx.Likelihood(response(), run(), halos=halos)


def signal_of(likelihood, masses, sigma=SIGMA):
    return likelihood.expected(masses, sigma).sel(part="signal").values[..., 0, :]


def test_the_deviance_is_measured_from_the_saturated_model():
    background = np.array([400, 40, 30, 30])
    known = hidx.Likelihood(response(), counted(background=background), halos="shm")
    mock = hidx.mock("Si-ae", m_chi=40, sigma_e=SIGMA, exposure="1 kg day", n_e=4)
    assert signal_of(known, 40) == pytest.approx(mock["counts"].values[0], rel=2e-3)
    mean = signal_of(known, 40) + background
    by_hand = -2 * (stats.poisson.logpmf(COUNTS, mean) - stats.poisson.logpmf(COUNTS, COUNTS)).sum()
    assert known.deviance(m_chi=40, sigma_e=SIGMA) == pytest.approx(by_hand)


def test_pyhf_gives_the_same_likelihood_fixed_and_profiled():
    import pyhf

    workspace = pyhf.Workspace(hidx.to_pyhf(response(), run(), m_chi=40, sigma_e=SIGMA))
    model = workspace.model()
    data = np.array(workspace.data(model))
    saturated = -2 * (data * np.log(data) - data - special.gammaln(data + 1)).sum()
    held = like().deviance(40, 1.1 * SIGMA, fixed=dict.fromkeys(like().parameters.index, 1.1))
    assert held == pytest.approx(-2 * model.logpdf([1.1] * 4, data)[0] - saturated)
    for mu in (0, 0.3, 1, 2):
        _, theirs = pyhf.infer.mle.fixed_poi_fit(mu, data, model, return_fitted_val=True)
        assert like().deviance(40, mu * SIGMA) == pytest.approx(theirs - saturated, abs=2e-3)


def check_against_the_interval(rates, spectrum, rise=2.706, **model):
    fit = hidx.fit(rates, spectrum, m_chi=40, **model).compute()
    ends = hidx.cross_section_interval(rates, fit).compute()
    likelihood, least = hidx.Likelihood(rates, spectrum, **model), fit["deviance"].item()
    assert likelihood.deviance(40, ends["best"].item()) == pytest.approx(least, abs=0.02)
    assert ends["lower"].item() > 0
    assert likelihood.deviance(40, ends["lower"].item()) == pytest.approx(
        least + rise, abs=rise / 100
    )
    if np.isfinite(upper := ends["upper"].item()):
        assert likelihood.deviance(40, upper) == pytest.approx(least + rise, abs=rise / 100)
    else:
        assert likelihood.deviance(40, 1e-30) == pytest.approx(least, abs=0.02)


@pytest.mark.parametrize("halos", ["shm", ["shm", {"name": "shm", "v_0": 280}], "isotropic", "any"])
def test_it_has_the_minimum_of_fit_and_the_ends_of_its_interval(halos):
    check_against_the_interval(response(), run(), halos=halos)


@pytest.mark.slow
@pytest.mark.parametrize("halos", ["shm", "isotropic", "any", {"name": "shm", "share": 0.5}])
def test_the_same_with_times(halos):
    truth = {"m_chi": 40, "sigma_e": SIGMA, "exposure": "1 kg year", "n_e": 4, "toys": 1}
    year = hidx.mock("Si-ae", background=3000, background_error=0.1, **truth, **YEAR).compute()
    # Where streams can follow the noise, the interval allows for all 24 bins and the control.
    rise = stats.chi2.ppf(0.9, 1 if halos in ("shm", "isotropic") else 25)
    check_against_the_interval(response(), year.sel(toy=0), rise, halos=halos, signal_error=0)


@pytest.mark.slow
def test_the_same_over_tables_with_errors():
    tables = response("20,40,80", yields=("cascade", "step"))
    check_against_the_interval(tables, run(), halos="shm", tables="all", signal_error=0.15)


def test_it_rises_by_the_threshold_at_a_profile_limit():
    limits = hidx.cross_section_limits(response(), run(), method="profile", toys=0, m_chi=[4, 40])
    for mass, limit in zip([4, 40], limits["sigma_e"].values.ravel(), strict=True):
        least = like().deviance(mass, np.linspace(0, limit, 2000)).min()
        rise = like().deviance(mass, limit) - least
        assert rise == pytest.approx(stats.norm.ppf(0.9) ** 2, abs=0.01)


def test_an_unknown_background_counts_only_against_too_much_signal():
    bare = hidx.Likelihood(response(), counted(name="bare"), halos="shm")
    signal = signal_of(bare, 40, 40 * SIGMA)
    over = signal > COUNTS
    assert over.any() and not over.all()
    by_hand = 2 * (signal - COUNTS + COUNTS * np.log(COUNTS / signal))[over].sum()
    assert bare.deviance(40, [0, SIGMA / 100, 40 * SIGMA]) == pytest.approx(
        [0, 0, by_hand], abs=1e-6
    )
    both = hidx.Likelihood(response(), hidx.spectrum(run(), counted(name="bare")), halos="shm")
    assert both.deviance(40, 40 * SIGMA) == pytest.approx(by_hand + like().deviance(40, 40 * SIGMA))


@pytest.mark.parametrize("halos", ["shm", "isotropic"])
@pytest.mark.parametrize("name", ["Compton", "run: efficiency"])
def test_the_least_over_a_fixed_parameter_is_the_profile(halos, name):
    likelihood = like(halos)
    found = optimize.minimize_scalar(
        lambda value: likelihood.deviance(40, SIGMA, fixed={name: value}), bounds=(0.3, 2)
    )
    assert found.fun == pytest.approx(likelihood.deviance(40, SIGMA), abs=3e-3)
    held = likelihood.expected(40, SIGMA, fixed={name: found.x})
    assert held.values == pytest.approx(likelihood.expected(40, SIGMA).values, rel=0.01)


def test_expected_counts_are_those_of_the_fit():
    fit = hidx.fit(response(), run(), m_chi=40, halos="shm").compute()
    best = hidx.cross_section_interval(response(), fit)["best"].values.item()
    expected = like().expected(40, best)
    assert list(expected["part"].values) == ["signal", *fit["component"].values]
    assert expected.sum("part").values.ravel() == pytest.approx(
        fit["expected"].values.ravel(), 1e-3
    )
    assert list(like().parameters.index) == list(fit["nuisance"].values)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(4, 400), st.floats(-46, -32), st.floats(0.2, 3))
def test_more_freedom_never_raises_the_deviance(mass, log_sigma, value):
    sigma, mass = 10**log_sigma, float(response()["m_chi"].sel(m_chi=mass, method="nearest"))
    one = like().deviance(mass, sigma)
    assert 0 <= one <= like().deviance(mass, sigma, fixed={"dark": value}) + 1e-5
    pair = like().deviance(mass, sigma, halo=["shm", {"name": "shm", "v_0": 280}])
    assert pair <= one * (1 + 1e-5) + 5e-3
    assert like("any").deviance(mass, sigma) <= pair * 1.01 + 5e-3


def test_a_set_holds_its_cross_section_against_a_huge_signal():
    halos = ["shm", {"name": "shm", "v_0": 280}]
    known = hidx.Likelihood(response(), counted(background=[400, 40, 30, 30]), halos=halos)
    each = [known.deviance(40, 1e-28, halo=halo) for halo in halos]
    assert known.deviance(40, 1e-28) == pytest.approx(min(each), rel=1e-4) and min(each) > 1e10


def test_a_halo_in_a_call_is_as_one_given_at_first():
    halo = {"name": "shm", "v_0": 250}
    direct = hidx.Likelihood(response(), run(), halos=halo, rho=0.2).deviance(37.5, 2 * SIGMA)
    assert like("any").deviance(37.5, SIGMA, halo=halo) == pytest.approx(direct)
    assert like().deviance(37.5, SIGMA) != pytest.approx(direct)


def test_arrays_broadcast_by_position_or_by_name():
    masses, sigmas = np.array([10, 37.5, 90]), np.array([0, SIGMA])
    each = np.array([[like().deviance(m, s) for s in sigmas] for m in masses])
    assert like().deviance(masses[:, None], sigmas) == pytest.approx(each)
    named = like().deviance(xr.DataArray(masses, dims="m"), xr.DataArray(sigmas, dims="s"))
    assert named.dims == ("m", "s") and named.values == pytest.approx(each)
    assert like().expected(masses[:, None], sigmas).shape == (3, 2, 1, 4, 3)
    assert like().deviance([], SIGMA).shape == (0,)
    held = like().deviance(10, SIGMA, fixed={"dark": [0.9, 1.1]})
    assert held[1] == like().deviance(10, SIGMA, fixed={"dark": 1.1}) != held[0]


def test_a_unit_is_converted_or_refused_but_never_dropped():
    from astropy import units

    plain = like().deviance(40, SIGMA)
    assert like().deviance("0.04 GeV", SIGMA) == pytest.approx(plain)
    with pytest.raises(hidx.HidxError, match="not a quantity like"):
        like().deviance([40] * units.GeV, SIGMA)


@pytest.mark.parametrize("halos", ["shm", ["shm", {"name": "shm", "v_0": 280}]])
def test_between_masses_it_agrees_with_a_response_computed_there(halos):
    spectrum, masses = counted(background=[400, 40, 30, 30]), (5.3, 13.3, 37.5, 333)
    exact = hidx.Likelihood(response(masses), spectrum, halos=halos)
    between = hidx.Likelihood(response(), spectrum, halos=halos)
    assert signal_of(between, masses) == pytest.approx(signal_of(exact, masses), rel=2e-3)


@pytest.mark.parametrize("halos", ["shm", "isotropic"])
@pytest.mark.parametrize("masses", [(2, 200), (2, 20, 200)])
def test_a_coarse_grid_gets_one_warning_but_not_at_its_own_masses(masses, halos):
    coarse = hidx.Likelihood(response(masses), run(), halos=halos)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        coarse.deviance(masses, SIGMA)
        assert not told
        coarse.deviance(6, SIGMA), coarse.deviance(70, SIGMA)
    assert len(told) == 1 and "no mass between 2 and 20" in str(told[0].message)


def test_events_that_nothing_can_give_exclude_a_point_but_a_fraction_does_not():
    for last, is_excluded in ((3, True), (0.01, False)):
        spectrum = counted([445, 60, 41, last], background=[400, 40, 30, 0])
        likelihood = hidx.Likelihood(response(1), spectrum, halos="shm")
        assert np.isinf(likelihood.deviance(1, SIGMA)) == is_excluded


@pytest.mark.filterwarnings("ignore:.*dipole strength")
def test_the_migdal_effect_takes_sigma_n():
    migdal = hidx.response("Xe-ae", m_chi=[100, 200], F_DM="heavy", n_e=4, process="migdal")
    mock = {"m_chi": 100, "sigma_n": 1e-36, "exposure": "1 kg day", "n_e": 4, "background": 5}
    spectrum = hidx.mock("Xe-ae", process="migdal", **mock)
    likelihood = hidx.Likelihood(migdal, spectrum, halos="shm")
    assert likelihood.deviance(100, sigma_n=1e-36) < 1e-3 * likelihood.deviance(100, sigma_n=0)
    with pytest.raises(hidx.HidxError, match="is sigma_n, not sigma_e"):
        likelihood.deviance(100, sigma_e=1e-36)


@pytest.mark.parametrize("halos", ["shm", "isotropic"])
def test_it_pickles(halos):
    before = like(halos).deviance(37.5, SIGMA)
    assert pickle.loads(pickle.dumps(like(halos))).deviance(37.5, SIGMA) == before


@pytest.mark.slow
def test_it_runs_on_workers():
    import dask

    tasks = [dask.delayed(like().deviance)(mass, SIGMA) for mass in (10, 37.5)]
    found = dask.compute(*tasks, scheduler="processes", num_workers=1)
    assert found == pytest.approx(like().deviance([10, 37.5], SIGMA))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ({"m_chi": [10, 401]}, "401 MeV is outside the response's range, 4 to 400"),
        ({"m_chi": np.nan}, "outside"),
        ({"m_chi": "heavy"}, "m_chi"),
        ({"sigma_e": -1e-38}, "sigma_e cannot be negative"),
        ({"sigma_e": [SIGMA, np.nan]}, "finite"),
        ({"sigma_e": None}, "sigma_e is missing"),
        ({"m_chi": [10, 20, 30], "sigma_e": [0, 0]}, "do not broadcast"),
        ({"fixed": {"run: Comptom": 1}}, "Did you mean 'run: Compton'"),
        ({"fixed": {"Compton": -1}}, "Compton cannot be negative"),
        ({"fixed": {"Compton": 1, "run: Compton": 1}}, "twice"),
        ({"fixed": ["Compton"]}, "by name"),
        ({"halo": {"name": "shm", "v0": 250}}, "v_0"),
    ],
)
def test_a_bad_call_gets_a_clear_error(call, message):
    with pytest.raises(hidx.HidxError, match=message):
        like().deviance(**{"m_chi": 40, "sigma_e": SIGMA} | call)


def test_a_name_that_two_experiments_have_is_refused():
    two = hidx.spectrum(run(), counted(name="other", backgrounds=BACKGROUNDS))
    with pytest.raises(hidx.HidxError, match="'run: dark', 'other: dark'"):
        hidx.Likelihood(response(), two).deviance(40, SIGMA, fixed={"dark": 1})


def test_toys_and_overlapping_experiments_are_refused():
    toys = hidx.mock("Si-ae", m_chi=40, exposure="1 kg day", n_e=4, toys=2)
    with pytest.raises(hidx.HidxError, match="take one toy"):
        hidx.Likelihood(response(), toys)
    twice = hidx.spectrum("sensei-2020", hidx.spectrum("sensei-2020", name="again"))
    with pytest.raises(hidx.HidxError, match="count those events twice"):
        hidx.Likelihood(response(), twice)


@pytest.mark.slow
def test_a_fit_that_does_not_converge_is_an_error(monkeypatch):
    year = hidx.mock("Si-ae", m_chi=40, exposure="1 kg day", n_e=4, background=5, **YEAR)
    monkeypatch.setattr(point_fits, "MAX_ROUNDS", 1)
    with pytest.raises(hidx.HidxError, match="m_chi = 40 MeV .* did not converge"):
        hidx.Likelihood(response(), year, halos="any").deviance(40, 1e-42)
