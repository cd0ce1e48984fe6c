"""Figures and exports say what they assume."""

import zipfile

import pandas as pd
import pytest
from matplotlib.figure import Figure

import hidx
from hidx.products.words import mediator_in_words

COUNTS = {"n_e": [2, 3], "counts": [41, 29]}
DETECTOR = {"material": "Si", "exposure": "1 kg year", "background": [40, 30]}
MINE = {"label": "mine", "function": lambda q: 3729 / q}


@pytest.fixture
def ax():
    return Figure().add_subplot()


def legend(ax):
    return [entry.get_text() for entry in ax.get_legend().get_texts()]


@pytest.mark.parametrize("suffix", ["csv", "zip"])
def test_a_background_that_follows_a_nuisance_is_not_exported_as_known(suffix):
    flux = {"flux": {"error": 0.1, "scales": "background"}}
    cuts = {"cuts": {"error": 0.1, "scales": "signal"}}
    runs = hidx.spectrum(
        hidx.spectrum(COUNTS, **DETECTOR, name="a", nuisances=flux),
        hidx.spectrum(COUNTS, **DETECTOR, name="b", nuisances=cuts),
    )
    hidx.export(runs, path := f"runs.{suffix}")
    again = hidx.spectrum(path)
    for name in ("background", "background_model", "nuisances"):
        assert again[name].values.tolist() == runs[name].values.tolist()
    if suffix == "zip":
        words = " ".join(zipfile.ZipFile(path).read("submission.yaml").decode().split())
        assert "background of a is nominal, and follows the nuisance parameters flux" in words
        return
    table = pd.read_csv(path)
    assert table["background_model"].tolist() == ["see nuisances"] * 2 + ["known"] * 2
    table.drop(columns="nuisances").to_csv("cut.csv", index=False)
    with pytest.raises(hidx.HidxError, match="column nuisances is missing"):
        hidx.spectrum("cut.csv")


def test_a_rate_states_its_own_form_factor_and_its_cross_section(ax):
    rate = hidx.rate("Si-ae", m_chi=10, F_DM=MINE, sigma_e=3e-36)
    stated = f"mine: {int(rate['F_DM_fingerprint'].item())}"
    hidx.export(rate, "rate.csv")
    hidx.export(rate, "rate.zip")
    assert set(pd.read_csv("rate.csv")["F_DM_fingerprint"]) == {stated}
    assert stated in zipfile.ZipFile("rate.zip").read("table.yaml").decode()
    hidx.plot(rate, ax)
    assert legend(ax) == ["form factor mine, 10 MeV"]
    assert r"3.0 \times 10^{-36}" in ax.get_title()


def test_only_a_mass_is_called_a_mediator():
    words = list(map(mediator_in_words, ["light", "0.5 keV", "q"]))
    assert words == ["light mediator", "0.5 keV mediator", "form factor q"]


def test_a_blind_limit_is_dashed_among_named_bands(ax, small):
    blind = hidx.spectrum(COUNTS | {"counts": ["blind"] * 2}, **DETECTOR)
    limits = hidx.cross_section_limits(small, blind, method="cls", toys=0, F_DM="heavy")
    hidx.plot(limits, ax, expected=True)
    assert [line.get_linestyle() for line in ax.lines] == ["--"]
    assert legend(ax)[1:] == ["expected ±1σ", "expected ±2σ"]


@pytest.mark.filterwarnings("ignore:.*few_events")
def test_reaches_under_two_assumptions_have_an_entry_each(ax, small):
    counts, response = hidx.spectrum(COUNTS, **DETECTOR), small.sel(m_chi=[100], F_DM=["heavy"])
    for assumed in ({"halo": "shm-2021"}, {"halos": "isotropic"}):
        hidx.plot(hidx.reach(response, counts, toys=0, rho=0.3, **assumed), ax)
    assert [entry.split(",")[0] for entry in legend(ax)[:2]] == ["shm-2021", "isotropic halos"]
