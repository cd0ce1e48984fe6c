"""Likely slips get a message that says what to do."""

import pytest

import hidx
from hidx.errors import HidxWarning

COUNTS = {"n_e": [2, 3], "counts": [1, 2]}
DETECTOR = {"material": "Si", "exposure": "1 kg year"}


def factor(name, error):
    return {name: {"error": error, "scales": "signal", "shared": True}}


@pytest.mark.parametrize("nuisances", [factor("Efficiency", 0.2), factor("cuts", 0.075)])
def test_an_efficiencys_error_that_may_count_twice_is_told_once(nuisances):
    table = COUNTS | {"efficiency": ["0.8 ± 0.06"] * 2}
    with pytest.warns(HidxWarning, match="7.5%.*counts twice") as caught:
        first = hidx.spectrum(table, **DETECTOR, nuisances=nuisances)
    assert len(caught) == 1
    hidx.spectrum(first, name="renamed")
    plain = hidx.spectrum(COUNTS, **DETECTOR, nuisances=nuisances)
    with pytest.warns(HidxWarning, match="counts twice"):
        hidx.spectrum(plain, efficiency_error=0.075)
    with pytest.warns(HidxWarning, match="counts twice"):
        hidx.mock("Si", m_chi=10, exposure="1 kg year", efficiency_error=0.075, nuisances=nuisances)
    hidx.spectrum(table, **DETECTOR, nuisances=factor("mass", 0.02))


def test_a_rate_that_the_table_cuts_short_is_told():
    with pytest.warns(HidxWarning, match="ends at 60 eV.*F_DM = q at 200 MeV is still 18%"):
        hidx.rate("Si-ae", m_chi=[10, 200], F_DM=["heavy", "q"], halo="shm-2021", rho=0.3)
    hidx.rate("Si-ae", m_chi=[0.1, 10], F_DM="q")
    with pytest.warns(HidxWarning, match="F_DM = heavy at 1e.04 MeV is still 40%"):
        hidx.rate("Ge-ae", m_chi=1e4, F_DM=["heavy", "light"])


def test_a_likelihood_says_what_to_give(small):
    counts = hidx.spectrum(COUNTS, **DETECTOR)
    with pytest.raises(hidx.HidxError, match="Did you mean 'halos'"):
        hidx.Likelihood(small, counts, halo="shm-2021")
    with pytest.raises(hidx.HidxError, match="give F_DM, as in F_DM='light'"):
        hidx.Likelihood(small.sel(F_DM=["light"]), counts)
    blind = hidx.spectrum(COUNTS | {"counts": ["blind", 2]}, **DETECTOR, background=1)
    with pytest.raises(hidx.HidxError, match=r"^Likelihood needs the counts"):
        hidx.Likelihood(small, blind)


@pytest.mark.parametrize("rate", ["5 dru", "5 /(kg day keV)"])
def test_a_background_for_each_unit_of_energy_points_to_the_width(rate):
    with pytest.raises(hidx.HidxError, match=r"backgrounds=.*'rate'.*'bin_width'"):
        hidx.spectrum(COUNTS, **DETECTOR, background=rate)
    hidx.spectrum(COUNTS, **DETECTOR, backgrounds={"flat": {"rate": rate, "bin_width": "3.8 eV"}})


@pytest.mark.filterwarnings("ignore:.*not used")
def test_a_repeated_bin_points_to_the_column_of_runs():
    table = {"run": [1, 1, 2, 2], "n_e": [2, 3, 2, 3], "counts": [1, 2, 3, 4]}
    with pytest.raises(hidx.HidxError, match=r"columns=\{'run': 'experiment'\}"):
        hidx.spectrum(table, **DETECTOR)
    assert hidx.spectrum(table, **DETECTOR, columns={"run": "experiment"}).sizes["experiment"] == 2
