"""The later stages, on responses and mocks that are not elastic."""

from pathlib import Path

import numpy as np
import pytest

import hidx

pytestmark = pytest.mark.filterwarnings("ignore::hidx.HidxWarning")
EXOTHERMIC = {"name": "inelastic", "delta": "-10 eV"}
POINT = {"m_chi": 30, "F_DM": "heavy", "n_e": 5}


@pytest.mark.parametrize(
    ("process", "name", "size"), [("migdal", "sigma_n", 1e-36), (EXOTHERMIC, "sigma_e", 1e-38)]
)
def test_a_mocks_cross_section_comes_back(process, name, size):
    response = hidx.response("Si-ae", **POINT, process=process)
    mock = hidx.mock("Si-ae", **POINT, exposure="1 kg year", process=process, **{name: size})
    interval = hidx.cross_section_interval(response, hidx.fit(response, mock, halos="shm"))
    assert interval["best"].values.item() == pytest.approx(size, rel=1e-3, abs=0)
    assert interval["process"].item() == response["process"].item() != "elastic"


def test_the_exothermic_limit_for_any_halo_is_finite_and_holds_for_slow_and_fast_ones():
    response = hidx.response("Si-ae", **POINT, process=EXOTHERMIC)

    def limit(**halo):
        limits = hidx.cross_section_limits(response, "damic-m-2025", **halo, toys=0)
        return limits["sigma_e"].values.item()

    shells = [lambda v, u=u: np.where(v < u, 1 / u, 0) for u in (20, 300, 900)]
    weakest = max(limit(halo=halo) for halo in ["shm", *shells])
    assert 0.99 * weakest < limit(halos="any") < 1.3 * weakest


def test_only_a_limit_that_rests_on_migdals_first_bin_is_warned_of_it():
    response = hidx.response("Si-ae", m_chi=100, F_DM="heavy", n_e=5, process="migdal")
    for name, is_warned in [("damic-m-2025", False), ("sensei-2020", True)]:
        limits = hidx.cross_section_limits(response, name, toys=0)
        assert ("just above the gap" in limits.attrs["warnings"]) == is_warned


@pytest.mark.slow
def test_the_recipe_gives_damic_ms_limits_and_those_for_every_halo(cli):
    status, out, err = cli("run", "signals", "--out", "signals", "--workers", "1")
    assert status == 0, err
    assert "hold for every halo" in out and "inf" not in out
    assert {path.stem for path in Path("signals/figures").glob("*.png")} == {"damic_m", "any_halo"}
    standard, half = (hidx.open(f"signals/migdal_{name}.nc") for name in ("standard", "half"))
    ratio = (half["sigma_n"] / standard["sigma_n"]).sel(m_chi=1000).values.item()
    assert ratio == pytest.approx(2, rel=0.1)
