"""Limits and intervals record what they assume."""

import numpy as np
import pytest
from support import quietly

import hidx

RUN = {"n_e": [2, 3, 4], "counts": [30, 20, 4], "background": [28, 19, 3]}


def run(name="run", exposure="1 kg day", **columns):
    return hidx.spectrum(RUN | columns, material="Si", exposure=exposure, name=name)


@pytest.fixture(scope="module")
def few(response):
    return response.sel(m_chi=[10, 100], F_DM=["heavy"])


def limits(response, spectrum, **settings):
    with quietly():
        return hidx.cross_section_limits(response, spectrum, toys=0, **settings)


def test_a_limit_records_its_defaults(few):
    found = limits(few, run())
    assert (found["halo"].item(), found["rho"].item()) == ("shm", 0.4)
    assert "v_0 = 220" in found["halo_parameters"].item()
    assert (found["signal_error"].item(), found["tables"].item()) == ("0", "Si")
    assert found["table_hash"].item() == few["table_hash"].sel(material="Si").item()
    assert found["process"].item() == "elastic" and "halos" not in found


def test_a_limit_records_what_it_was_given(few):
    both = hidx.spectrum(run("a"), run("b", counts=[31, 20, 4]))
    errors = {"a": 0.1, "b": [0.1, 0.2, 0.3]}
    found = limits(few, both, halos="isotropic", rho=0.3, signal_error=errors, combine=True)
    assert (found["halos"].item(), found["rho"].item()) == ("isotropic", 0.3)
    assert found["signal_error"].values.tolist() == [
        "0.1",
        "0.1, 0.2, 0.3",
        "a: 0.1; b: 0.1, 0.2, 0.3",
    ]
    assert "rho" not in limits(few, both, halos={"name": "shm", "rho": 0.5})


def test_the_other_limits_and_an_interval_record_theirs(few):
    with quietly():
        on_eta = hidx.eta_limits(few, run(), signal_error=0.2)
        absorbed = hidx.absorption_limits("Si", run(), mass=10, rho=0.3, signal_error=0.2, toys=0)
        fit = hidx.fit(few, run(), halos="shm", signal_error=0.2)
        interval = hidx.cross_section_interval(few, fit)
    assert on_eta["halos"].item() == "any"
    assert (absorbed["particle"].item(), absorbed["rho"].item()) == ("dark-photon", 0.3)
    data = limits(few, run())["data_fingerprint"].item()
    for result in (on_eta, absorbed, interval):
        assert (result["signal_error"].item(), result["tables"].item()) == ("0.2", "Si")
        assert result["data_fingerprint"].item() == pytest.approx(data, rel=1e-13, abs=0)


def test_the_fingerprint_tells_data_apart(few):
    variants = [
        run(),
        run(counts=[20, 30, 4]),
        run(counts=[30, 20, 5]),
        run(exposure="1.001 kg day"),
        run(background=[28, 19, 3.01]),
        run(n_e=[3, 4, 5]),
    ]
    prints = np.sort([limits(few, each)["data_fingerprint"].item() for each in variants])
    assert (np.diff(prints) > 1e-7 * prints[1:]).all()


def test_the_fingerprint_ignores_names_and_other_experiments(few):
    longer = {"n_e": [1, 2, 3, 4, 5], "counts": [9] * 5}
    other = hidx.spectrum(longer, material="Ge", exposure="1 kg day")
    beside = limits(few, hidx.spectrum(other, run("renamed")))["data_fingerprint"].values[1]
    assert beside == pytest.approx(limits(few, run())["data_fingerprint"].item(), rel=1e-13, abs=0)


def test_the_fingerprint_follows_a_toy(few):
    toys = hidx.mock("Si", m_chi=10, exposure="1 g year", n_e=3, toys=3)
    prints = limits(few, toys)["data_fingerprint"].values.ravel()
    alone = limits(few, toys.isel(toy=1))["data_fingerprint"].item()
    assert len(set(prints)) == 3 and prints[1] == pytest.approx(alone, rel=1e-13, abs=0)
