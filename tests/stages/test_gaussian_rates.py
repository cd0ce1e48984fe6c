"""A rate with a Gaussian error, and no exposure."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import hidx
from hidx import HidxError

# With the step yield, this gives one event of one electron in each g·day.
SILICON = {"band_gap": 1, "pair_energy": 4}
UNIT_RATE = {"energy_low [eV]": [2], "energy_high [eV]": [3], "rate [1/(g day eV)]": [1]}


def measured(cell, **settings):
    return hidx.spectrum({"n_e": [1], "rate [1/(g day)]": [cell]}, material="Si", **settings)


def bound(spectrum, **settings):
    """In events per g·day."""
    silicon = hidx.material("Si", **SILICON)
    return hidx.signal_limits(spectrum, rate=UNIT_RATE, material=silicon, **settings)[
        "multiple"
    ].values.item()


@pytest.mark.parametrize(("rate", "error"), [(39.8, 3.1), (2, 3), (-1, 3), (5000, 1)])
def test_the_bound_is_gaussian(rate, error):
    """It is that of CLs. SENSEI gives 43.8 for the first (arXiv:2410.18716)."""
    wanted = rate - error * norm.ppf(0.1 * norm.cdf(rate / error))
    assert bound(measured(f"{rate} ± {error}")) == pytest.approx(wanted, abs=0.003 * error)


def test_cls_over_a_known_background_is_gaussian():
    spectrum = measured("22 +- 3", background="20 /(g day)")
    wanted = 2 - 3 * norm.ppf(0.1 * norm.cdf(2 / 3))
    assert bound(spectrum, method="cls", toys=0) == pytest.approx(wanted, rel=0.003)


def test_a_backgrounds_error_adds_in_quadrature():
    dark = {"dark current": {"rate": "200 /(g day)", "error": 0.02}}
    found = bound(measured("210 ± 3", backgrounds=dark), toys=0)
    assert found == pytest.approx(10 + norm.ppf(0.9) * np.hypot(3, 4), rel=0.01)


def test_it_survives_a_file_an_export_and_a_change():
    Path("rate.toml").write_text(
        'material = "Si"\nn_e = [1]\nrate = ["39.8 ± 3.1"]\nrate_unit = "1/(g day)"\n'
    )
    hidx.export(hidx.spectrum("rate.toml"), "rate.csv")
    assert bound(hidx.spectrum("rate.csv")) == pytest.approx(43.77, abs=0.01)
    changed = hidx.spectrum("rate.csv", background="30 /(g day)", efficiency=0.5)
    assert bound(changed, method="single_bin") == pytest.approx(2 * 13.77, abs=0.03)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"exposure": "1 g day"}, "takes no exposure"),
        ({"background": 3}, "as a rate with a unit"),
        ({"backgrounds": {"dark": {"events": 3}}}, "as a rate with a unit"),
        ({"background": "3 /(g day)", "background_error": 0.1}, "needs a name"),
    ],
)
def test_what_needs_a_real_exposure_is_refused(settings, message):
    with pytest.raises(HidxError, match=message):
        hidx.spectrum(measured("39.8 ± 3.1"), **settings)


def test_its_exposure_cannot_be_scaled(small):
    with pytest.raises(HidxError, match="no exposure to scale"):
        hidx.reach(small, measured("39.8 ± 3.1"), exposure="1 kg year")


def test_a_rate_with_no_error_still_needs_its_exposure():
    with pytest.raises(HidxError, match="a rate needs an exposure"):
        measured(39.8)
    with pytest.raises(HidxError, match="a rate needs an error"):
        hidx.spectrum({"n_e": [1, 2], "rate [1/(g day)]": ["3 ± 1", 2]}, material="Si")
