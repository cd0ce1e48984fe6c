import numpy as np
import pytest
from scipy.optimize import linprog
from support import MODELS, clarabel_x, matrix_of, mock_of, quietly, status, truth_of

import hidx
from hidx.solvers.envelope import SLACK


@pytest.mark.parametrize("model", "AC")
def test_the_rest_is_that_of_cold_linear_programs(response, mocks, model):
    fit = hidx.fit(response, mocks[model], min_counts=5, **truth_of(model)).compute()
    rest = hidx.rest(response, fit).compute().squeeze()
    used = fit["used"].values.ravel()
    rows = matrix_of(response, **truth_of(model))[used] / fit["expected"].values.ravel()[used, None]
    unit = 1e-17
    for step in (15, 30, 50, 65):
        cost = np.arange(100) >= step
        for sign, side in ((1, "lower"), (-1, "upper")):
            limits = np.repeat([1 + SLACK, SLACK - 1], len(rows))
            found = linprog(sign * cost, np.vstack([rows, -rows]) * unit, limits)
            assert rest[side][step] / unit == pytest.approx(sign * found.fun, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("source", ["sensei-2020", "edelweiss-2020", "B", "D"])
@pytest.mark.slow
def test_every_best_fit_has_a_rest_and_a_band_around_it(response, source):
    spectrum = mock_of(source, exposure="30 g yr", toys=2) if source in MODELS else source
    fit = hidx.fit(response.isel(m_chi=slice(1, None, 6)), spectrum).compute()
    with quietly():
        rest, band = (stage(response, fit).compute() for stage in (hidx.rest, hidx.band))
    assert (rest["status"] == fit["status"]).all() and "unconverged" not in np.ravel(status(band))
    order = [band["lower"], rest["lower"], fit["eta_tilde"], rest["upper"], band["upper"]]
    for low, high in zip(order[:-1], order[1:], strict=True):
        assert ((low <= high * (1 + 1e-6)) | (fit["status"] == 1)).all()


@pytest.mark.parametrize(
    ("model", "exposure"), [("A", "1 kg yr"), ("B", "1 g yr"), ("D", "1 g yr")]
)
def test_the_band_is_that_of_clarabel(response, model, exposure):
    spectrum = mock_of(model, exposure=exposure, toys=1, background=0.5)
    fit = hidx.fit(response, spectrum, **truth_of(model)).compute()
    band = hidx.band(response, fit).compute().squeeze()
    matrix = matrix_of(response, **truth_of(model)) * spectrum["exposure"].values[0, 0]
    problem = matrix, spectrum["counts"].values.ravel(), np.full(20, 0.5)
    for step in (20, 28, 40, 55):
        cost = (np.arange(100) >= step) / band["upper"].values[step]
        for sign, side in ((1, "lower"), (-1, "upper")):
            theirs = cost @ clarabel_x(*problem, sign * cost, fit["deviance"].item() + 2.70554)
            assert band[side][step] / band["upper"][step] == pytest.approx(
                theirs, rel=0.01, abs=1e-4
            )


def test_with_no_events_the_band_allows_half_its_threshold_in_events(small):
    empty = hidx.spectrum({"n_e": [1, 2], "counts": [0, 0]}, material="Si", exposure="1 kg yr")
    band = hidx.band(small, hidx.fit(small, empty, **truth_of("A"))).compute().squeeze()
    events = band["upper"].values[20:] * matrix_of(small, **truth_of("A"))[:2, 20:].sum(0)
    assert events == pytest.approx(2.70554 / 2, rel=1e-4)
    assert not band["lower"].any() and np.isinf(band["upper"][0])


def test_bands_widen_with_the_level_and_to_cover_all_speeds(response, fits):
    widths = [
        hidx.band(response, fits["A"], **truth_of("A"), **settings)["upper"].values.ravel()[15:]
        for settings in ({"cl": 0.68}, {"cl": 0.9}, {"simultaneous": True})
    ]
    assert (np.diff(widths, axis=0) > 0).all()


@pytest.mark.parametrize("model", "ABC")
def test_samples_keep_the_rates_and_stay_in_the_rest(response, fits, model):
    point, used = truth_of(model), fits[model]["used"].values.ravel()
    flat = hidx.flat_directions(response, fits[model], samples=10, **point).compute().squeeze()
    rest = hidx.rest(response, fits[model], **point).compute().squeeze()
    matrix, rates = matrix_of(response, **point)[used], fits[model]["counts"].values.ravel()[used]
    assert status(flat) == "solved"
    assert flat["sample_step_height"].values @ matrix.T / rates == pytest.approx(1, rel=3 * SLACK)
    halos = flat["sample_eta_tilde"]
    assert ((halos >= rest["lower"] * (1 - 1e-4)) & (halos <= rest["upper"] * (1 + 1e-4))).all()
    assert halos.std("sample").sel(v_min=400) > 1e-3 * halos.mean("sample").sel(v_min=400)
    kernel = flat["flat"].dropna("direction").values
    assert len(kernel) == 100 - used.sum() and abs(matrix @ kernel.T).max() < 1e-13 * matrix.max()
    assert flat["singular_value"].values == pytest.approx(np.linalg.svd(matrix)[1])
    assert matrix @ flat["pseudoinverse"].values == pytest.approx(rates, rel=1e-5)


def test_a_fitted_target_is_predicted_as_it_was_seen(response, fits, mocks):
    fixed, loose = (
        hidx.predict(response, fits["A"], material="Ge", cl=cl, **truth_of("A")).compute().squeeze()
        for cl in (None, 0.9)
    )
    counts = mocks["A"]["counts"].sel(experiment="Ge").values
    for side in ("lower", "best", "upper"):
        assert fixed[side].values == pytest.approx(counts, rel=1e-5)
    sigmas = (loose["upper"] - loose["lower"]).values / 2 / np.sqrt(counts)
    assert (sigmas > 0.1).all() and (sigmas < 1.7).all()
