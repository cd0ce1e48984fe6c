"""Limits over sets of halos, combined limits, and the caveats that a limit carries."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats
from support import quietly, status

import hidx
from hidx import HidxError, HidxWarning

STREAMS = [{"name": "stream", "v_stream": v, "sigma": 20} for v in (330, 420, 650)]
AT = {"m_chi": 30, "F_DM": "heavy"}


@pytest.fixture(scope="module")
def grid():
    return hidx.response("Si-ae", m_chi=[3, 30], F_DM="heavy", n_e=5).compute()


def run(counts, name="run", **settings):
    columns = {"n_e": range(1, 1 + len(counts)), "counts": counts}
    return hidx.spectrum(columns, material="Si-ae", exposure="1 kg day", name=name, **settings)


def limits(grid, spectrum, **settings):
    with quietly():
        return hidx.cross_section_limits(grid, spectrum, **AT | settings).compute().squeeze()


STRAY = {"counts": [60, 3, 0, 2], "background": [50, 4, 0.3, 0.05]}


@pytest.mark.parametrize("method", ["single_bin", "all_bins", "profile", "cls"])
@pytest.mark.parametrize("errors", [{}, {"background_error": 0.2}])
def test_a_set_is_never_stronger_than_a_mixture_of_its_members(grid, method, errors):
    spectrum, settings = run(**STRAY, **errors), {"method": method, "toys": 0}
    found = limits(grid, spectrum, halos=STREAMS, **settings)
    mixtures = [
        [halo | {"weight": weight} for halo, weight in zip(STREAMS, weights, strict=True)]
        for weights in np.random.default_rng(0).dirichlet([3, 0.5, 0.2], 4)
    ]
    own = [limits(grid, spectrum, halo=halo, **settings)["sigma_e"] for halo in STREAMS + mixtures]
    assert max(own) <= 1.001 * found["sigma_e"] <= 1.3 * max(own)
    assert found["strongest"] / min(own) == pytest.approx(1, rel=0.001)


@pytest.mark.parametrize("method", ["single_bin", "profile"])
@pytest.mark.slow
def test_the_search_finds_a_mixture_that_is_weaker_than_every_corner(grid, method):
    spectrum = run([900, 100, 10, 1], background=[1e-3] * 4)
    pair, settings = [STREAMS[0], STREAMS[2]], {"method": method, "toys": 0}

    def own(share):
        mixture = [pair[0] | {"weight": 1 - share}, pair[1] | {"weight": share}]
        return limits(grid, spectrum, halo=mixture, **settings)["sigma_e"].item()

    found = limits(grid, spectrum, halos=pair, **settings)["sigma_e"].item()
    best = optimize.minimize_scalar(
        lambda x: -own(10**x) / found, bounds=(-4, -0.01), options={"maxiter": 12}
    )
    assert -best.fun == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("method", ["profile", "cls"])
def test_with_toys_a_set_spans_its_members_own_limits(grid, method):
    found = limits(grid, run(**STRAY), halos=STREAMS, method=method)
    own = [limits(grid, run(**STRAY), halo=halo, method=method)["sigma_e"] for halo in STREAMS]
    assert max(own) <= found["sigma_e"] * (1 + 1e-9) < 1.2 * max(own)
    assert found["strongest"] / min(own) == pytest.approx(1)


def test_one_halo_is_a_set_and_its_eta_is_given(grid):
    alone, as_set = (limits(grid, run(**STRAY), **{key: "shm"}) for key in ("halo", "halos"))
    assert as_set["sigma_e"] == as_set["strongest"] == alone["sigma_e"]
    assert as_set["halos"] == "shm" and "strongest" not in alone
    assert as_set["weakest_eta"].sum() * 10 == pytest.approx(1, rel=0.01)
    with pytest.raises(HidxError, match="either halo"):
        limits(grid, run(**STRAY), halo="shm", halos="any")


def test_the_weakest_eta_is_the_slowest_members(grid):
    found = limits(grid, run([0, 0], background=[5, 1]), halos=STREAMS[1:], m_chi=3)
    assert found["weakest_eta"].sel(v_min=[200, 550]).values == pytest.approx(
        [1 / 420, 0], abs=2e-5
    )


@pytest.mark.parametrize("halos", ["any", ["shm", {"name": "stream", "v_stream": 60, "sigma": 5}]])
def test_a_member_that_gives_no_events_leaves_no_limit(grid, halos):
    found = hidx.cross_section_limits(grid, run(**STRAY), halos=halos, method="cls", m_chi=3)
    assert np.isinf(found["sigma_e"]) and np.isinf(found["expected"]).all()
    assert np.isfinite(found["strongest"]) and status(found) == "solved"


def test_exothermic_scattering_has_a_limit_over_any_halo():
    process = {"name": "inelastic", "delta": "-10 eV"}
    with quietly():
        response = hidx.response("Si-ae", n_e=4, process=process, **AT).compute()
    weakest, one = (limits(response, run(**STRAY), halos=h, toys=0) for h in ("any", "shm"))
    assert weakest["strongest"] < one["sigma_e"] < weakest["sigma_e"] < np.inf


def test_a_migdal_limit_is_on_sigma_n():
    with quietly():
        response = hidx.response("Si-ae", n_e=4, process="migdal", **AT).compute()
        true = hidx.mock("Si-ae", process="migdal", sigma_n=1e-30, n_e=4, exposure="1 kg day", **AT)
    found = limits(response, true, method="single_bin")
    assert "sigma_e" not in found and found["sigma_n"] / 1e-30 == pytest.approx(1, abs=0.02)


def test_a_limit_that_a_finer_grid_moves_is_flagged():
    coarse, fine = (
        limits(
            hidx.response("Si-ae", m_chi=9, F_DM="light", n_e=5, v_min=speeds),
            "damic-m-2025",
            **{"m_chi": 9, "F_DM": "light", "halos": "isotropic", "toys": 0},
        )
        for speeds in ("10:1000:100", "2:1000:500")
    )
    assert coarse["sigma_e"] < 0.95 * fine["sigma_e"]
    assert (status(coarse), status(fine)) == ("coarse", "solved")


@pytest.mark.parametrize("method", ["single_bin", "cls"])
def test_the_limit_on_eta_follows_the_set(grid, method):
    spectrum, settings = run(**STRAY), {"method": method, "toys": 0}
    one, isotropic, every = (
        hidx.eta_limits(grid, spectrum, halos=halos, **AT, **settings)["upper"].squeeze().compute()
        for halos in ("shm", "isotropic", None)
    )
    sigma_e = limits(grid, spectrum, **settings)["sigma_e"].item()
    eta = hidx.mock("Si-ae", sigma_e=sigma_e, exposure="1 kg day", **AT)["true_eta_tilde"]
    assert one.sel(v_min=400) == pytest.approx(eta.interp(true_v_min=395).item(), rel=0.01)
    assert (one < isotropic).sel(v_min=400) and (isotropic < every).sel(v_min=400)
    assert one.sel(v_min=900) == 0


def joined(*runs):
    return hidx.spectrum(*runs)


@pytest.mark.parametrize("method", ["profile", "cls"])
def test_two_equal_runs_combine_as_one_of_twice_the_exposure(grid, method):
    halves = [run([500, 90], name, background=[480, 100]) for name in "ab"]
    whole = run([1000, 180], background=[960, 200])
    settings = {"method": method, "halos": STREAMS, "toys": 0}
    found = limits(grid, joined(*halves), combine=True, **settings)
    assert found["experiment"].values.tolist() == ["a", "b", "combined"]
    for name in ("sigma_e", "strongest", "sensitivity"):
        twice = limits(grid, whole, **settings)[name] / 2
        assert found[name].sel(experiment="combined") / twice == pytest.approx(1, rel=0.002)
    assert found["sigma_e"][0] == limits(grid, halves[0], **settings)["sigma_e"]


def test_a_shared_error_does_not_average_away(grid):
    def both(shared):
        compton = {"Compton": {"events": [1e6], "error": 0.01, "shared": shared}}
        spectrum = joined(*(run([1e6], name, backgrounds=compton) for name in "ab"))
        eta = hidx.eta_limits(grid, spectrum, method="cls", combine=True, **AT)["upper"].squeeze()
        sigma_e = limits(grid, spectrum, method="cls", combine=True)["sigma_e"]
        return [(each[2] / each[0]).values.item() for each in (sigma_e, eta.sel(v_min=400))]

    assert both(True) == pytest.approx([1, 1], rel=0.01)
    assert both(False) == pytest.approx([2**-0.5] * 2, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "calibrating"), [("profile", 100), ("cls", 0)])
def test_a_combined_limit_covers_with_a_shared_component(grid, method, calibrating):
    toys, sigma_e = 100, 3e-38
    compton = {"Compton": {"events": [3, 3, 3], "error": 0.3, "shared": True}}
    truth = hidx.mock("Si-ae", sigma_e=sigma_e, exposure="1 kg day", n_e=3, **AT)["counts"].values
    rng = np.random.default_rng(1)
    spectrum = joined(*(run([0, 0, 0], name, backgrounds=compton) for name in "ab"))
    counts = rng.poisson(truth + 3, (toys, 2, 3))
    control = rng.poisson(0.3**-2, toys)[:, None, None, None] * 0.3**2 * np.ones((toys, 2, 3, 1))
    spectrum = spectrum.assign_coords(toy=range(toys)).assign(
        counts=xr.Variable(("toy", "experiment", "bin"), 1.0 * counts, spectrum["counts"].attrs),
        component_control=(("toy", "experiment", "bin", "component"), control, {"units": "1"}),
    )
    found = limits(grid, spectrum, method=method, combine=True, toys=calibrating)["sigma_e"]
    covered = int((found.sel(experiment="combined") >= sigma_e).sum())
    assert stats.binom.cdf(covered, toys, 0.9) > 0.01 and covered < toys


@pytest.mark.parametrize(
    ("names", "method", "reason"),
    [
        ("a", "auto", "two or more"),
        (["a", "combined"], "auto", "another name"),
        ("ab", "single_bin", "single_bin has none"),
        (["a", "sensei-2020"], "profile", "sensei-2020 cannot be combined"),
        (["sensei-2020", "sensei-2020-as-published"], "auto", "count those events twice"),
    ],
)
def test_what_cannot_be_combined_is_refused_with_its_reason(names, method, reason):
    parts = [name if "-" in name else run([5], name, background=5) for name in names]
    with quietly(), pytest.raises(HidxError, match=reason):
        spectrum = joined(*parts)
        response = hidx.response(np.unique(spectrum["material"]).tolist(), n_e=25, **AT)
        hidx.cross_section_limits(response, spectrum, method=method, combine=True)


@pytest.mark.parametrize("stage", [hidx.cross_section_limits, hidx.eta_limits])
def test_a_limit_that_is_stronger_than_the_published_one_says_why(stage):
    response = hidx.response("Ge-ae", m_chi=100, F_DM="heavy", n_e=8)
    with pytest.warns(HidxWarning) as said:
        assert status(stage(response, "edelweiss-2020-release")) == "stronger_than_published"
    assert any("window" in str(warning.message) for warning in said)


@pytest.mark.parametrize("stage", [hidx.cross_section_limits, hidx.eta_limits])
def test_a_limit_from_masses_where_the_table_has_not_converged_says_so(stage):
    response = hidx.response("Si", m_chi=[1, 1000], F_DM="heavy", n_e=2)
    spectrum = hidx.spectrum({"n_e": [1], "counts": [5]}, material="Si", exposure="1 g day")
    with pytest.warns(HidxWarning, match="has not converged"):
        assert status(stage(response, spectrum)) == ["unconverged_table", "solved"]


def test_the_2021_halo_asks_for_its_density(grid):
    with pytest.warns(HidxWarning, match="set rho=0.3"):
        hidx.cross_section_limits(grid, run([5]), halo="shm-2021")


def test_each_experiments_efficiency_error_enters_a_combination(grid):
    def both(error):
        runs = (run([1e8], name, background=0, efficiency_error=error) for name in "ab")
        return limits(grid, joined(*runs), combine=True)["sigma_e"].values

    def rise(runs):
        """The factor 1/γ at which that many constraints of 10% add 1.642 to the deviance."""
        return 1 / optimize.brentq(lambda g: runs * 200 * (g - 1 - np.log(g)) - 1.6424, 0.5, 1)

    assert both(0.1) / both(None) == pytest.approx([rise(1), rise(1), rise(2)], rel=0.002)
