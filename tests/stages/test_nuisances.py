"""Named nuisances, as a user gives them, through every stage."""

import json

import numpy as np
import pyhf
import pytest
import xarray as xr
from scipy import stats
from support import quietly, status, write

import hidx
from hidx import HidxError, HidxWarning

HALO = {"halo": "shm-2021", "rho": 0.3}
PARTS = {"Compton": {"events": [400, 300, 200]}, "CEvNS": {"events": [40, 10, 2]}}
SHAPE = {"shifts": {"Compton": {1: [460, 280, 160]}}}
YIELD = {"shifts": {"signal": {-1: [0.9, 0.85, 0.8], 1: [1.1, 1.15, 1.2]}}}
EFFICIENCY = {"error": 0.112, "constraint": "gaussian", "scales": ["signal", "CEvNS"]}
EVERY_KIND = {
    "shape": SHAPE,
    "yield": YIELD | {"shared": True},
    "efficiency": EFFICIENCY,
    "size": {"error": 0.1, "scales": "Compton"},
    "flux": {"error": 0.3, "constraint": "log-normal", "scales": {"CEvNS": 2}, "shared": True},
}
PILE_UP = {
    "backgrounds": {"single": [4e5, 0, 0], "double": [0, 141, 0], "triple": [0, 0, 0.04]},
    "nuisances": {"dark": {"error": "free", "scales": {"single": 1, "double": 2, "triple": 3}}},
}


@pytest.fixture(scope="module")
def grid():
    return hidx.response("Si-ae", m_chi=[3, 10, 30], F_DM="heavy", n_e=4).compute()


def run(nuisances, counts=(430, 325, 195), name="run", **more):
    table, more = {"n_e": [2, 3, 4], "counts": counts}, {"backgrounds": PARTS} | more
    return hidx.spectrum(
        table, name=name, material="Si-ae", exposure="100 g day", nuisances=nuisances, **more
    )


def limit(grid, spectrum, **more):
    settings = {"method": "cls", "toys": 0, "m_chi": 10} | HALO | more
    return (
        hidx.cross_section_limits(grid, spectrum, **settings)
        .isel(experiment=-1)
        .compute()
        .squeeze()
    )


def test_pile_up_keeps_a_high_dark_current_from_being_a_signal(grid):
    def sigmas(**model):
        table = {"n_e": [1, 2, 3], "counts": [520000, 238, 0]}
        spectrum = hidx.spectrum(table, material="Si-ae", exposure="1.3 kg day", **model)
        with quietly():
            found = hidx.discovery(grid, spectrum, toys=100).compute().squeeze()
        return found["significance"], found["statistic"] ** 0.5

    linear = {"dark": {"events": [4e5, 141, 0.04], "error": "free"}}
    assert max(sigmas(**PILE_UP)) < 1 and sigmas(backgrounds=linear)[1] > 3.6


@pytest.mark.parametrize(("nuisances", "by_pyhf"), [({"shape": SHAPE}, 1.05e-36), (None, 6.8e-37)])
def test_a_shift_of_shape_weakens_a_limit_as_in_pyhf(grid, nuisances, by_pyhf):
    compton = {"Compton": {"events": [400, 300, 200], "error": 0.1}}
    found = limit(grid, run(nuisances, [400, 300, 200], backgrounds=compton))
    assert found["sigma_e"].item() == pytest.approx(by_pyhf, rel=0.03)


FOR_PYHF = {
    "a shift": lambda: run({"shape": SHAPE}),
    "a Gaussian on signal and background": lambda: run({"efficiency": EFFICIENCY}),
    "a log-normal power": lambda: run({"flux": EVERY_KIND["flux"]}),
    "a shift of the signal": lambda: run({"yield": YIELD}, efficiency_error=0.1),
    "a lopsided shift and a free factor": lambda: run(
        {
            "shape": {"shifts": {"Compton": {-1: [380, 310, 230], 1: [460, 280, 160]}}},
            "size": {"error": "free", "scales": "Compton"},
        }
    ),
    "every kind, in two runs": lambda: hidx.spectrum(
        run(EVERY_KIND), run(EVERY_KIND, (470, 290, 180), "b")
    ),
}


@pytest.mark.parametrize("case", [pytest.param(name, marks=pytest.mark.slow) for name in FOR_PYHF])
def test_pyhf_finds_the_same_limit_and_band(grid, case):
    spectrum = FOR_PYHF[case]()
    ours = limit(grid, spectrum, combine=spectrum.sizes["experiment"] > 1)
    sigma = ours["sigma_e"].item()
    written = json.dumps(
        hidx.to_pyhf(grid, spectrum, m_chi=10, sigma_e=sigma, **HALO), allow_nan=False
    )
    workspace = pyhf.Workspace(json.loads(written))
    linear = {"histosys": {"interpcode": "code0"}, "normsys": {"interpcode": "code1"}}
    model = workspace.model(modifier_settings=linear)

    def cls(mu, place):
        found = pyhf.infer.hypotest(mu, workspace.data(model), model, return_expected_set=True)
        return [found[0], *found[1]][place]

    for place in (0, 1, 3, 5):
        mu = [1, *ours["expected"].values / sigma][place]
        assert cls(0.98 * mu, place) > 0.1 > cls(1.02 * mu, place), place


def test_to_pyhf_says_what_has_no_counterpart(grid):
    point = {"m_chi": 10, "sigma_e": 1e-36}
    with pytest.raises(HidxError, match="no counterpart of 'run: dark'"):
        hidx.to_pyhf(grid, run({"dark": {"error": "free", "scales": {"CEvNS": 2}}}), **point)
    wide = {"shifts": {"Compton": {1: [460, 280, 160], 2: [470, 270, 160]}}}
    with pytest.warns(HidxWarning, match="lacks the others of 'run: shape'"):
        hidx.to_pyhf(grid, run({"shape": wide}), **point)


def test_a_fit_shows_each_value_and_pull(grid):
    fit = (
        hidx.fit(grid, run(EVERY_KIND, (520, 290, 150)), m_chi=30, signal_error=0)
        .compute()
        .squeeze()
    )
    names = ["run: shape", "yield", "run: efficiency", "run: size", "flux"]
    value, pull = (fit[name].sel(nuisance=names).values for name in ("nuisance_value", "pull"))
    assert value[0] > 0.5
    by_hand = [
        value[0],
        value[1],
        (value[2] - 1) / 0.112,
        (value[3] - 1) / 0.1,
        np.log(value[4]) / 0.3,
    ]
    assert pull == pytest.approx(by_hand, abs=1e-9)
    compton = value[3] * (np.array([400, 300, 200]) + value[0] * np.array([60, -20, -40]))
    assert fit["expected_component"].sel(component="Compton").values == pytest.approx(compton)


def test_the_open_likelihood_fixes_a_shift_in_standard_deviations(grid):
    like = hidx.Likelihood(grid, run({"shape": SHAPE}, (380, 330, 242)), halos="shm")
    assert like.deviance(m_chi=10, sigma_e=0, fixed={"shape": -1}) == pytest.approx(1)
    assert like.parameters.loc["run: shape"].tolist() == ["shift", 1, "Compton", "run"]


@pytest.mark.slow
@pytest.mark.parametrize("halos", [None, "shm", "isotropic"])
@pytest.mark.parametrize(
    "times", [{}, {"start": "2027-01-01", "end": "2028-01-01", "time_bins": 3}]
)
def test_every_stage_takes_them_and_finds_the_truth(grid, halos, times):
    detector = {
        "exposure": "100 g day",
        "n_e": [2, 3, 4],
        "backgrounds": PARTS,
        "nuisances": EVERY_KIND,
    }
    mock = hidx.mock(
        "Si-ae", m_chi=10, sigma_e=2e-35, halo="shm-2021", rho=0.4, **detector, **times
    )
    halos = {"shm": "shm-2021"}.get(halos, halos)
    at = {"m_chi": 10}
    with quietly():
        fit = hidx.fit(grid, mock, halos=halos).compute()
        assert set(status(fit)) <= {"converged", "off_grid"} and fit["deviance"].sel(at) < 0.01
        interval = hidx.cross_section_interval(grid, fit, rho=0.4, **at)
        assert interval["lower"] < 2e-35 < interval["upper"]
        assert hidx.mass_interval(grid, fit, toys=20, **at)["allowed"].all()
        assert hidx.goodness_of_fit(grid, fit, toys=20, **at)["p_value"] > 0.9
        rates = hidx.predict(grid, fit, cl=0.9, **at).sel(n_e=3)
        assert rates["lower"] < mock["rate"].sel(n_e=3).item() < rates["upper"]
        for stage in (hidx.band, hidx.rest, hidx.modulation):
            assert (
                status(
                    stage(grid, fit, **at, **{"halos": "shm"} if stage is hidx.modulation else {})
                )
                == "solved"
            )
        assert hidx.discovery(grid, mock, toys=100, halos=halos)["significance"] > 2
        assert hidx.exposure_scan(grid, mock, exposure="1 kg day", halos=halos)["lower"] < 10
        for method in ("profile", "cls", "single_bin"):
            found = hidx.cross_section_limits(
                grid, mock, halos=halos, method=method, toys=100, **at
            )
            assert 2e-35 < found["sigma_e"] < np.inf
        assert np.isfinite(
            hidx.eta_limits(grid, mock, method="cls", toys=0, halos=halos, **at)["upper"]
        ).any()


def test_they_survive_saving_joining_and_export(grid):
    both = hidx.spectrum(run(EVERY_KIND), run(EVERY_KIND, name="b"), run(None, name="plain"))
    hidx.save(both, "both.nc")
    hidx.export(both, "both.csv")
    hidx.export(both, "both.zip")
    joined = xr.concat([both.isel(experiment=[0, 1]), run(None, name="plain")], "experiment")
    limits = [
        limit(grid, each, combine=True)["sigma_e"].item()
        for each in (both, "both.nc", "both.csv", "both.zip", joined)
    ]
    assert limits == pytest.approx([limits[0]] * 5, rel=1e-9)


def test_a_toy_keeps_its_measurements_when_it_is_exported(grid):
    detector = {
        "exposure": "100 g day",
        "n_e": [2, 3, 4],
        "backgrounds": PARTS,
        "nuisances": EVERY_KIND,
    }
    toys = hidx.mock("Si-ae", sigma_e=0, toys=2000, **detector).compute()
    assert toys["nuisance_control"].std("toy").values == pytest.approx(
        [1, 0.112, 0.1, 0.32], rel=0.06
    )
    hidx.export(toy := toys.isel(toy=3), "toy.csv")
    assert limit(grid, "toy.csv")["sigma_e"].item() == pytest.approx(
        limit(grid, toy)["sigma_e"].item()
    )
    nominal = limit(grid, toy.drop_dims("constraint"))["sigma_e"].item()
    assert nominal != pytest.approx(limit(grid, toy)["sigma_e"].item(), rel=0.01)


TOML = """
material = "Si-ae"
exposure = "100 g day"
n_e = [2, 3, 4]
counts = [430, 325, 195]
backgrounds = { Compton = [400, 300, 200], CEvNS = [40, 10, 2] }

[nuisances.efficiency]
error = 0.112
constraint = "gaussian"
scales = ["signal", "CEvNS"]

[nuisances.shape.shifts.Compton]
"+1" = { 4 = 160, 3 = 280, 2 = 460 }
"""


def test_they_come_from_toml_too(grid):
    in_python = run({"efficiency": EFFICIENCY, "shape": SHAPE})
    assert limit(grid, write("run.toml", TOML))["sigma_e"] == limit(grid, in_python)["sigma_e"]


def test_a_shared_efficiency_does_not_average_away(grid):
    def joint(shared, runs):
        own = {"efficiency": {"error": 0.1, "scales": "signal", "shared": shared}}
        table, detector = (
            {"n_e": [2], "counts": [1e8]},
            {"material": "Si-ae", "exposure": "1 g day"},
        )
        parts = [
            hidx.spectrum(table, name=name, background=1, nuisances=own, **detector)
            for name in "ab"[:runs]
        ]
        return limit(grid, hidx.spectrum(*parts), combine=runs > 1, method="profile")[
            "sigma_e"
        ].item()

    with quietly():
        assert joint(False, 2) < 0.98 * joint(True, 2)
        assert joint(True, 2) == pytest.approx(joint(True, 1), rel=0.01)


def test_an_edit_of_a_fits_nuisances_is_noticed(grid):
    fit = hidx.fit(grid, run({"shape": SHAPE}), signal_error=0).compute()
    with pytest.raises(HidxError, match="edited"):
        hidx.mass_limits(fit.assign(nuisances=run({"yield": YIELD})["nuisances"]))


@pytest.mark.parametrize(
    ("nuisance", "message"),
    [
        ({"error": 0.1, "scales": "Comptom"}, "'x': unknown part 'Comptom'.*Compton"),
        ({"error": 0.1, "scales": "background"}, "unknown part 'background'"),
        ({"shifts": {"Compton": {1: [1, 2]}}}, r"at \+1σ: the template has 2 values.* 3 bins"),
        ({"shifts": {"Compton": {"up": [1, 2, 3]}}}, "'up' is no shift"),
        ({"shifts": {"Compton": {1: [1, -2, 3]}}}, "must be 0 or more"),
        (
            {"shifts": {"Compton": {0: [1, 2, 3], 1: [400, 300, 100]}}},
            "differs from the part's own",
        ),
        (SHAPE | {"error": 0.1}, "has no error"),
        (SHAPE | {"scales": "CEvNS"}, "either `scales`"),
        ({"scales": "signal"}, "needs an error"),
        ({"error": "free", "scales": "signal"}, "would leave no limit"),
        ({"error": 0.1, "scales": {"signal": 0}}, "and not 0"),
        ({"error": 0.1, "scales": "signal", "constraint": "normal"}, "unknown constraint"),
        ({"eror": 0.1, "scales": "signal"}, "Did you mean 'error'"),
    ],
)
def test_a_wrong_nuisance_is_refused_with_its_cause(nuisance, message):
    with pytest.raises(HidxError, match=message):
        run({"x": nuisance})


def test_shared_ones_must_agree_and_too_many_are_refused():
    def shared(error, name):
        return run({"flux": {"error": error, "scales": "CEvNS", "shared": True}}, name=name)

    with pytest.raises(
        HidxError, match="gamma with the error 0.1 in a, but gamma with the error 0.2 in b"
    ):
        hidx.spectrum(shared(0.1, "a"), shared(0.2, "b"))
    with pytest.warns(HidxWarning, match="shared in a, but nothing is shared"):
        hidx.spectrum(shared(0.1, "a"), run(None))
    with pytest.raises(HidxError, match="5,001 nuisances are over the limit"):
        run({str(n): EFFICIENCY for n in range(5001)})
    with pytest.raises(HidxError, match="acts on 'CEvNS', which a no longer has"):
        hidx.spectrum(shared(0.1, "a"), background=5)


def test_a_template_that_looks_like_a_mistake_gets_a_warning():
    with pytest.warns(HidxWarning, match="takes Compton from 900 to 3.1"):
        run({"x": {"shifts": {"Compton": {1: [1.1, 1, 1]}}}})


SKIPPER = {
    "exposure": "1 kg day",
    "n_e": 4,
    "backgrounds": {"single": [4e3, 0, 0, 0], "double": [0, 40, 0, 0], "Compton": [5, 5, 5, 5]},
    "nuisances": {
        "dark": {"error": "free", "scales": {"single": 1, "double": 2}},
        "shape": {"shifts": {"Compton": {-1: [4, 4.5, 5.5, 6], 1: [7, 6, 4, 3]}}},
        "efficiency": {"error": 0.1, "constraint": "gaussian", "scales": ["signal", "Compton"]},
        "yield": {"shifts": {"signal": {1: [1, 1.1, 1.2, 1.3]}}},
    },
}


@pytest.mark.slow
@pytest.mark.parametrize(("method", "experiments"), [("profile", 200), ("cls", 60)])
def test_limits_cover_with_shifts_and_pile_up(grid, method, experiments):
    toys = hidx.mock("Si-ae", m_chi=10, sigma_e=4e-38, toys=experiments, **SKIPPER)
    with quietly():
        limits = hidx.cross_section_limits(grid, toys, m_chi=10, method=method, toys=200)["sigma_e"]
        covered = int((limits >= 4e-38).sum())
    assert stats.binom.cdf(covered, experiments, 0.9) > 0.01 and covered < experiments


@pytest.mark.slow
def test_discovery_keeps_its_size_with_shifts_and_pile_up(grid):
    toys = hidx.mock("Si-ae", sigma_e=0, toys=100, **SKIPPER)
    with quietly():
        p_values = hidx.discovery(grid, toys, toys=100, halos="shm")["p_value"].values
    assert 0.01 < stats.binom.cdf((p_values < 0.2).sum(), 100, 0.2) < 0.99


def test_an_impact_is_the_fall_of_the_limit_when_the_parameter_is_known(grid):
    nominal = [440, 310, 202]  # With these counts every parameter is fitted at its measured value.
    found = limit(grid, run(EVERY_KIND, nominal), impacts=True, method="profile")
    for name in EVERY_KIND:
        (label,) = [label for label in found["nuisance"].values if label.endswith(name)]
        others = {other: given for other, given in EVERY_KIND.items() if other != name}
        known = limit(grid, run(others, nominal), method="profile")
        fall = 1 - known["sigma_e"] / found["sigma_e"]
        assert found["impact"].sel(nuisance=label) == pytest.approx(fall.item(), abs=2e-3)
    assert abs(found["pull"]).max() < 1e-2 and found["impact"].max() > 0.1


def test_impacts_are_saved_and_drawn_and_blind_counts_have_no_pulls(grid, tmp_path):
    spectrum = hidx.spectrum(run(EVERY_KIND), run(EVERY_KIND, ["blind"] * 3, name="next"))
    limits = hidx.cross_section_limits(grid, spectrum, method="cls", toys=0, impacts=True, **HALO)
    hidx.save(limits, tmp_path / "limits.nc")
    found = hidx.open(tmp_path / "limits.nc")
    assert found["pull"].sel(experiment="next").isnull().all()
    assert found["impact"].notnull().sum("nuisance").values.ravel().tolist() == [5] * 6
    ax = hidx.plot(found, view="impacts", m_chi=10, experiment="run")
    drawn = sorted(bar.get_width() for bar in ax.patches)
    impacts = found["impact"].sel(m_chi=10, experiment="run").values.ravel()
    assert drawn == sorted(impacts[np.isfinite(impacts)])
    with pytest.raises(HidxError, match="for one m_chi"):
        hidx.plot(found, view="impacts")


def test_an_impact_on_a_coupling_is_that_on_its_square_root():
    settings = {"mass": [11], "method": "profile", "toys": 0}
    uncertain, known = (
        hidx.absorption_limits("Si-ae", run(given, [440, 310, 202]), **settings, **more).compute()
        for given, more in (({"shape": SHAPE}, {"impacts": True}), (None, {}))
    )
    fall = 1 - known["coupling"].item() / uncertain["coupling"].item()
    assert fall > 0.02 and uncertain["impact"].item() == pytest.approx(fall, abs=2e-3)


def test_the_figure_of_a_limits_events_has_the_pile_up_as_fitted(grid):
    table = {"n_e": [1, 2, 3], "counts": [520000, 238, 0]}
    spectrum = hidx.spectrum(table, material="Si-ae", exposure="1.3 kg day", **PILE_UP)
    limits = hidx.cross_section_limits(grid, spectrum, m_chi=30, method="cls", toys=0)
    ax = hidx.plot(limits, view="events", response=grid, spectrum=spectrum)
    (double,) = [bars for bars in ax.containers if bars.get_label().startswith("double")]
    assert double.get_label() == "double: follows dark"
    assert double[1].get_height() == pytest.approx(141 * 1.3**2, rel=1e-3)


def test_a_control_run_that_accepts_no_signal_constrains_a_shared_background(grid):
    size = {"size": {"error": 0.3, "scales": "Compton", "shared": True}}
    search = run(size, [440, 310, 202])
    with quietly():
        control = run(size, [440, 310, 202], name="control", acceptance=np.zeros((3, 4)))
    with pytest.warns(HidxWarning, match="accepts no n_e"):
        joint = limit(grid, hidx.spectrum(search, control), combine=True)
    assert joint["sigma_e"] < 0.9 * limit(grid, search)["sigma_e"]
