"""Which bin set a limit, each table's own limit, and a combination alone."""

import numpy as np
import pytest
from support import quietly

import hidx

COUNTS = {1: 5000, 2: 30, 3: 4, 4: 3}
TABLES = ["Si", "Si-ae"]


@pytest.fixture(scope="module")
def response():
    return hidx.response(TABLES, m_chi=[0.1, 1.5, 4, 100], F_DM="heavy", n_e=4).compute()


def run(n_e=tuple(COUNTS), material="Si", **settings):
    table = {"n_e": list(n_e), "counts": [COUNTS[n] for n in n_e]}
    return hidx.spectrum(table, material=material, exposure="1 kg day", **settings)


def limits(response, spectrum, **settings):
    with quietly():
        return hidx.cross_section_limits(response, spectrum, **settings).compute()


@pytest.mark.parametrize("settings", [{}, {"tables": {"Si": TABLES}}])
def test_the_limiting_bin_gives_the_limit_by_itself(response, settings):
    found = limits(response, run(), **settings).squeeze()
    labels = found["limiting_bin"].values.tolist()
    assert labels[0] == ""
    assert len(set(labels)) == 4
    for label, mass in zip(labels[1:], found["m_chi"].values[1:], strict=True):
        alone = limits(response, run([int(label)]), m_chi=mass, **settings)["sigma_e"].item()
        assert alone / found["sigma_e"].sel(m_chi=mass).item() == pytest.approx(1)


def test_each_experiment_names_its_own_bin_and_a_likelihood_none(response):
    runs = [run([1], name="a"), run([3], name="b"), run([2], name="c", background=30)]
    with quietly():
        lazy = hidx.cross_section_limits(response, hidx.spectrum(*runs), m_chi=100, toys=0)
        hidx.save(lazy, "limits.nc")
    assert hidx.open("limits.nc")["limiting_bin"].values.ravel().tolist() == ["1", "3", ""]


@pytest.mark.parametrize("method", ["single_bin", "pcl"])
def test_each_table_has_the_limit_that_it_gives_alone(response, method):
    known, settings = {"background": [5000, 50, 9, 9]}, {"method": method, "toys": 0}
    found = limits(response, run(**known), tables={"Si": TABLES}, each_table=True, **settings)
    for table in TABLES:
        alone = limits(response, run(material=table, **known), **settings)["sigma_e"]
        np.testing.assert_allclose(found["by_table"].sel(table=table), alone, rtol=5e-3)
    assert (found["by_table"] <= 1.005 * found["sigma_e"]).all()


def test_a_combination_alone_is_the_same(response):
    both = hidx.spectrum(*(run([2, 3], name=name, background=[30, 5]) for name in "ab"))
    alone = limits(response, both, only_combined=True, toys=0)
    whole = limits(response, both, combine=True, toys=0)
    assert alone.equals(whole.sel(experiment=["combined"]))
