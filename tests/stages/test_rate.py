import numpy as np
import pandas as pd
import pytest

import hidx

pytestmark = pytest.mark.filterwarnings("ignore::hidx.HidxWarning")
EXOTHERMIC = {"name": "inelastic", "delta": "-3 eV"}


def total(rate):
    return float((rate["rate"] * (rate["energy_high"] - rate["energy_low"])).sum())


@pytest.mark.parametrize(
    ("material", "model"),
    [
        ("Si-ae", {"m_chi": 5, "F_DM": "light", "sigma_e": 1e-36}),
        ("Ge-ae", {"m_chi": 3, "halo": "stream", "rho": 0.3}),
        ("Si-ae", {"m_chi": 2, "process": EXOTHERMIC}),
        ("Si-ae", {"m_chi": 8, "process": "migdal", "sigma_n": 1e-33}),
        ("Xe-ae", {"m_chi": 30}),
    ],
)
def test_the_integral_is_the_sum_of_a_mocks_counts(material, model):
    counts = hidx.mock(material, exposure="1 kg year", n_e=14, **model)["counts"].sum()
    assert total(hidx.rate(material, **model)) == pytest.approx(float(counts), rel=3e-3)


def test_with_a_step_yield_each_bin_of_a_mock_is_a_range_of_energy():
    silicon = hidx.material("Si-ae", ionization="step", band_gap=1.2, pair_energy=3.8)
    rate = hidx.rate(silicon, m_chi=100, energy=[0, 1.2, 5, 8.8, 12.6])["rate"].values.ravel()
    counts = hidx.mock(silicon, m_chi=100, exposure="1 kg year", n_e=3)["counts"].values[0]
    assert 3.8 * rate == pytest.approx([0, *counts], rel=1e-6)


def test_a_shell_has_no_rate_below_its_binding_energy():
    rate = hidx.rate("Xe-ae", m_chi=1000, energy="0:100:51").squeeze()
    is_bound = rate["energy_high"] <= rate["binding_energy"]
    assert not rate["rate"].where(is_bound, 0).any()
    assert (rate["rate"].where(rate["energy_low"] > rate["binding_energy"], 1) > 0).all()


def test_it_is_saved_drawn_and_exported_with_what_it_assumes(tmp_path):
    rate = hidx.rate("Si-ae", m_chi=[10, 100], sigma_e=2e-38, rho=0.3, energy=[1, 2, 5])
    hidx.save(rate, tmp_path / "rate.nc")
    hidx.export(tmp_path / "rate.nc", tmp_path / "rate.csv")
    table = pd.read_csv(tmp_path / "rate.csv")
    assert table["rate [1/(kg year eV)]"].values == pytest.approx(rate["rate"].values.ravel())
    assert list(table["energy_high [eV]"]) == [2, 5, 2, 5]
    assert table.loc[0, ["sigma_e [cm^2]", "rho [GeV/cm^3]"]].tolist() == pytest.approx(
        [2e-38, 0.3]
    )
    (line,) = hidx.plot(rate, m_chi=10).lines
    assert list(line.get_xdata()) == [1, 2, 2, 5]


def test_bad_energies_are_refused_and_the_tables_end_is_told():
    with pytest.raises(hidx.HidxError, match="edges of the bins"):
        hidx.rate("Si-ae", m_chi=10, energy=5)
    with pytest.raises(hidx.HidxError, match="0 or more"):
        hidx.rate("Si-ae", m_chi=10, energy=[-1, 5])
    with pytest.warns(hidx.HidxWarning, match="a table ends at"):
        rate = hidx.rate("Si-ae", m_chi=1000, energy=["10 keV", "20 keV"])
    assert np.all(rate["rate"] == 0)
