"""`method="pcl"` through the stages."""

import numpy as np
import pytest
from support import quietly

import hidx

BACKGROUND = [400, 300, 200]
SET = {"name": "shm-2021", "v_0": [200, 280], "v_esc": [480, 600], "v_E": 250}


@pytest.fixture(scope="module")
def response():
    return hidx.response("Si", m_chi=[10, 100], F_DM="heavy", n_e=4).compute()


def run(share, background=BACKGROUND):
    counts = {"n_e": [2, 3, 4], "counts": np.round(share * np.array(background))}
    return hidx.spectrum(counts, material="Si", exposure="100 g day", background=background)


def limits(response, spectrum, method="pcl", toys=0, **settings):
    with quietly():
        found = hidx.cross_section_limits(response, spectrum, method=method, toys=toys, **settings)
        return found.compute()


@pytest.mark.parametrize("settings", [{}, {"halos": SET}, {"toys": 400}])
@pytest.mark.parametrize(("share", "is_constrained"), [(0.8, True), (1.05, False)])
def test_it_is_the_profile_limit_or_its_lower_edge(response, settings, share, is_constrained):
    pcl, profile = (limits(response, run(share), name, **settings) for name in ("pcl", "profile"))
    edge = pcl["expected"].sel(quantile=-1)
    assert (pcl["is_constrained"] == is_constrained).all()
    assert ((profile["sigma_e"] < edge) == is_constrained).all()
    ratio = pcl["sigma_e"] / np.maximum(profile["sigma_e"], edge)
    assert ratio.values == pytest.approx(1, rel=0.04 if "toys" in settings else 0.005)
    assert (pcl["expected"].sel(quantile=-2) == edge).all()
    median = pcl["expected"].sel(quantile=0) / pcl["sensitivity"]
    assert median.values == pytest.approx(1, rel=0.05)


def test_a_set_is_constrained_as_its_members_are(response):
    over_set = limits(response, run(0.8), halos=SET)
    corners = [
        limits(response, run(0.8), halo=SET | {"v_0": v_0, "v_esc": v_esc})["sigma_e"].values
        for v_0 in SET["v_0"]
        for v_esc in SET["v_esc"]
    ]
    assert over_set["sigma_e"].values / np.max(corners, 0) == pytest.approx(1, rel=0.01)
    assert over_set["strongest"].values / np.min(corners, 0) == pytest.approx(1, rel=0.01)


def test_absorption_is_constrained_too():
    with quietly():
        found = hidx.absorption_limits("Si", run(0.8), mass=[8, 12], method="pcl", toys=0).compute()
    assert found["is_constrained"].all()
    assert (found["coupling"] == found["expected"].sel(quantile=-1)).all()


def test_with_no_background_model_it_is_the_best_bin(response):
    bare = hidx.spectrum({"n_e": [2, 3], "counts": [5, 1]}, material="Si", exposure="1 g day")
    with pytest.warns(UserWarning, match="with no known background pcl is the best bin's"):
        found = hidx.cross_section_limits(response, bare, method="pcl")
    assert found["method"].item() == "single_bin"
