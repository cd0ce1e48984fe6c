"""The ladder, its verdicts and its figures."""

import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from support import quietly, write

import hidx
from hidx.physics.freeze_in import freeze_in
from hidx.plots.curve_names import names_on
from hidx.plots.figure import panels
from hidx.products.build import code
from hidx.statistics.verdicts import excluded_ranges

SETS = ["shm-2021", {"name": "shm-2021", "share": 0.5}, "any"]


@pytest.fixture(scope="module")
def silicon():
    return hidx.response("Si-ae", m_chi="1:1000:19", n_e=5).compute()


@pytest.fixture(scope="module")
def limits(silicon):
    with quietly():
        return [
            hidx.cross_section_limits(
                silicon, "damic-m-2025", halos=halos, rho=0.3, toys=0
            ).compute()
            for halos in SETS
        ]


@pytest.fixture(scope="module")
def regions(silicon):
    counts = hidx.mock("Si-ae", m_chi=10, n_e=5, exposure="1 g year", halo="shm-2021", rho=0.3)
    with quietly():
        fits = [hidx.fit(silicon, counts, halos=halos, F_DM="heavy") for halos in SETS]
        return [
            hidx.cross_section_interval(silicon, fit, rho=0.3, joint=True).compute() for fit in fits
        ]


@pytest.fixture
def ax():
    return panels(1)[1][0]


def model(*points):
    rows = "".join(f"{mass},{sigma}\n" for mass, sigma in points)
    return write("model.csv", f"mass [MeV],sigma_e [cm^2]\n{rows}")


@given(st.lists(st.floats(-9, 9) | st.sampled_from([np.inf, -np.inf, np.nan]), min_size=1))
def test_the_ranges_hold_the_excluded_masses_and_none_that_is_allowed(margins):
    masses, margins = 2.0 ** np.arange(len(margins)), np.round(margins, 1) + 0.05
    ranges = excluded_ranges(masses, margins)
    inside = [any(low <= mass <= high for low, high in ranges) for mass in masses]
    assert inside == list(margins > 0)


def test_the_verdict_ends_where_the_limit_crosses_freeze_in(limits):
    ladder = hidx.ladder(*limits).squeeze("experiment")
    assert set(ladder["verdict"].sel(F_DM="heavy").values) == {"no benchmark"}
    light = ladder.sel(F_DM="light")
    assert light["verdict"].sel(assumption="any") == "excluded nowhere"

    def above(m_chi):
        response = hidx.response("Si-ae", m_chi=m_chi, F_DM="light", n_e=5)
        with quietly():
            limit = hidx.cross_section_limits(
                response, "damic-m-2025", halo="shm-2021", rho=0.3, toys=0
            )
            return np.log(freeze_in(m_chi) / float(limit["sigma_e"].squeeze()))

    for name, bracket in (("excluded_from", (2, 10)), ("excluded_to", (100, 1000))):
        assert light[name][0] == pytest.approx(brentq(above, *bracket, rtol=1e-3), rel=0.05)


def test_a_users_benchmark_may_be_excluded_in_several_ranges(limits):
    dips = model((2, 1e-20), (10, 1e-20), (20, 1e-50), (50, 1e-50), (100, 1e-20), (2000, 1e-20))
    ladder = hidx.ladder(limits[0], benchmark=dips, F_DM="heavy").squeeze()
    first, second = ladder["verdict"].item().split(", ")
    assert first.startswith("excluded from 2.2 or less to 1")
    assert second.endswith("to 1000 MeV or more") and 50 < ladder["excluded_from"] < 100


def test_a_limit_that_did_not_converge_excludes_nothing(limits):
    failed = limits[0].copy(deep=True)
    failed["status"][:] = code("cross_section_limits", "unconverged")
    assert not hidx.ladder(failed)["excluded"].any()


def test_regions_nest_and_exclude_a_benchmark_on_either_side(regions):
    truth = model((1, 1e-37), (1000, 1e-37))
    ladder = hidx.ladder(*regions, benchmark=truth).squeeze()
    assert (np.diff(ladder["lowest"]) <= 0).all() and np.isinf(ladder["highest"][-1])
    assert (ladder["m_chi_above"] < 10).all() and (ladder["m_chi_below"] > 10).all()
    assert not ladder["excluded"].sel(m_chi=10).any() and ladder["excluded"].sel(m_chi=1).all()
    for sigma, excluded in ((1e-39, [True, True, True]), (1e-35, [True, True, False])):
        other = hidx.ladder(*regions, benchmark=model((1, sigma), (1000, sigma)))
        assert other["excluded"].sel(m_chi=10).values.ravel().tolist() == excluded


def test_a_region_that_falls_between_the_masses_is_flagged(regions):
    ladder = hidx.ladder(*regions).squeeze()
    is_coarse = (ladder["status"] == code("interval_ladder", "coarse")).any("m_chi")
    assert is_coarse.values.tolist() == (ladder["lower"].count("m_chi") < 3).values.tolist()
    assert is_coarse[0] and not is_coarse[-1]


def test_what_is_no_ladder_is_refused(limits, regions):
    for results, settings, message in [
        ([limits[0], limits[0]], {}, "two results are for 'shm-2021'"),
        ([limits[0], regions[1]], {}, "not of both"),
        ([limits[0], limits[1].isel(m_chi=[1, 2])], {}, "differ in m_chi"),
        (limits, {"benchmark": [(1, 1e-37), (9, 1e-37)]}, "for one mediator"),
        (regions, {"benchmark": [(1, 1e-37), (9, 1e-37), (5, 1e-36)]}, "one finite value"),
        (regions, {"benchmark": [(2e3, 1e-37), (9e3, 1e-37)]}, "check its unit"),
    ]:
        with pytest.raises(hidx.HidxError, match=message):
            hidx.ladder(*results, **{key: model(*points) for key, points in settings.items()})


def test_the_command_prints_saves_exports_and_draws_a_ladder(cli, limits):
    with quietly():
        for number, limit in enumerate(limits):
            hidx.save(limit, f"{number}.nc")
    status, out, _ = cli("ladder", "0.nc", "1.nc", "2.nc", "-o", "ladder.nc")
    assert status == 0 and "at least 50% shm-2021" in out and "excluded from 3." in out
    assert "2312.14152" in hidx.open("ladder.nc").attrs["references"]
    for command, name in (("plot", "a.png"), ("export", "a.csv"), ("export", "a.zip")):
        assert cli(command, "ladder.nc", "-o", name)[0] == 0
    assert "excluded nowhere" in Path("a.csv").read_text("utf-8")


def test_a_sets_limit_is_a_band_from_its_strongest_halo_to_its_weakest(ax, limits):
    half = limits[1].sel(F_DM=["light"], m_chi=slice(3, None))
    hidx.plot(half, ax)
    ends = {*half["strongest"].values.ravel(), *half["sigma_e"].values.ravel()}
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == ends


def test_a_ladder_of_limits_names_each_set_and_draws_the_benchmark(ax, limits):
    hidx.plot(hidx.ladder(*limits), ax)
    assert ax.get_title() == "damic-m-2025, light mediator"
    assert {"shm-2021", "any: no limit"} <= set(ax.get_legend_handles_labels()[1])
    assert [name.get_text() for name in names_on(ax)] == ["freeze-in"]


def test_a_region_is_drawn_between_its_ends_with_the_truth(ax, regions):
    hidx.plot(regions[1], ax)
    ends = regions[1][["lower", "upper"]].to_array().values
    outline = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert all(abs(outline / end - 1).min() < 1e-9 for end in ends[np.isfinite(ends)])
    hidx.plot(hidx.ladder(*regions), ax)
    ax.figure.savefig(io.BytesIO(), dpi=20)
    assert ax.get_ylim()[0] < 1e-37 < ax.get_ylim()[1] < 1e-30
    assert "truth" in ax.get_legend_handles_labels()[1]


def test_the_migdal_effect_is_drawn_as_sigma_n_and_apart_from_sigma_e(ax, limits):
    with quietly():
        response = hidx.response("Si-ae", m_chi=[50, 100], F_DM="heavy", n_e=5, process="migdal")
        migdal = hidx.cross_section_limits(response, "damic-m-2025", toys=0).compute()
        counts = hidx.mock("Si-ae", m_chi=50, n_e=5, exposure="1 g year", background=9, sigma_e=0)
        interval = hidx.cross_section_interval(response, hidx.fit(response, counts, halos="shm"))
        for product in (migdal, hidx.ladder(migdal), interval):
            assert r"\sigma_n" in hidx.plot(product, panels(1)[1][0]).get_ylabel()
    hidx.plot(migdal, ax, published=True)
    assert "hidx fetch damic-m-migdal" in ax.texts[0].get_text()
    with pytest.raises(hidx.HidxError, match="a panel of its own"):
        hidx.plot(limits[0], ax, F_DM="heavy")
    with pytest.raises(hidx.HidxError, match="the processes differ"):
        hidx.ladder(migdal, limits[0])


@pytest.mark.slow
def test_where_damic_m_excludes_freeze_in():
    response = hidx.response("Si-ae", m_chi="2:1000:28", F_DM="light", n_e=5)
    with quietly():
        limits = [
            hidx.cross_section_limits(response, "damic-m-2025", halos=halos, rho=0.3)
            for halos in ("shm-2021", {"name": "shm-2021", "share": 0.5}, "isotropic")
        ]
        ladder = hidx.ladder(*limits).compute().squeeze()
    ends = np.column_stack([ladder["excluded_from"], ladder["excluded_to"]])[:2].ravel()
    assert ends == pytest.approx([3.5, 400, 4.4, 97], rel=0.05)
    assert ladder["verdict"].values[2] == "excluded nowhere"
