"""Counts from other groups' tables, at 1 kg·year each of Si and Ge, fitted with ours."""

import pytest
from support import MODELS, mock_of, quietly

import hidx

BOTH = ("Si", "Ge")
QEDARK = {"A": 6, "B": 7, "C": 1, "D": 9}  # the numbers of their files


def interval(response, spectrum, model, **settings):
    """The least deviance, and the ends of the asymptotic interval."""
    with quietly():
        fit = hidx.fit(response, spectrum, F_DM=MODELS[model]["F_DM"], **settings).compute()
        ends = hidx.mass_interval(response, fit, toys=0).compute()
    return fit["deviance"].min().item(), ends["lower"].item(), ends["upper"].item()


@pytest.mark.parametrize("model", MODELS)
def test_an_error_of_ten_percent_takes_in_qedarks_spectra(reference, response, model):
    files = {e: reference / f"mock/Model{QEDARK[model]}_{e}.csv" for e in BOTH}
    counts = hidx.spectrum(
        *(hidx.spectrum(f, material=e, exposure="1 kg yr") for e, f in files.items())
    )
    assert interval(response, counts, model, signal_error=0)[0] > 35
    least, lower, upper = interval(response, counts, model, signal_error=0.1)
    assert least < 6 and lower < MODELS[model]["m_chi"] < upper


@pytest.fixture(scope="module")
def nature(reference):
    return [
        hidx.material("Si-ae", ionization=reference / "ionization/p100K.dat", name="Si"),
        hidx.material(reference / "qcdark/Ge_final.hdf5", screening="thomas-fermi", name="Ge"),
    ]


@pytest.fixture(scope="module")
def both_yields():
    steps = [hidx.material(f"{e}-ae", ionization="step", name=f"{e}-step") for e in BOTH]
    return hidx.response(["Si-ae", "Ge-ae", *steps], m_chi=["2:500:13", 10, 50], n_e=9).compute()


@pytest.mark.parametrize("model", MODELS)
def test_the_recommended_settings_take_in_a_measured_yield(response, both_yields, nature, model):
    counts, mass = mock_of(model, nature, n_e=9), MODELS[model]["m_chi"]
    least, lower, upper = interval(response, counts, model)
    assert least > 400 and not lower < mass < upper
    tables = {e: [f"{e}-ae", f"{e}-step"] for e in BOTH}
    least, lower, upper = interval(both_yields, counts, model, signal_error=0.15, tables=tables)
    assert least < 5 and lower < mass < upper
    assert model in "AC" or (lower > mass / 3 and upper < 2 * mass)
