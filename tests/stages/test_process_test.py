"""Which signal is it?"""

import numpy as np
import pytest
from scipy.stats import chi2
from support import status

import hidx
from hidx import process_test

pytestmark = pytest.mark.filterwarnings("ignore::hidx.HidxWarning")
TARGETS = ["Si-ae", "Ge-ae"]
GRID = {"m_chi": "10:1000:9", "F_DM": "heavy", "n_e": 6}
EXOTHERMIC = {"name": "inelastic", "delta": -10}


@pytest.fixture(scope="module")
def responses():
    return [hidx.response(TARGETS, **GRID, process=p).compute() for p in ("elastic", EXOTHERMIC)]


def signal(**settings):
    return hidx.mock(TARGETS, n_e=6, **{"m_chi": 100, "exposure": "1 kg year"} | settings)


def test_the_true_process_fits_and_another_is_rejected(responses):
    fits = [hidx.fit(response, signal()) for response in responses]
    verdict = process_test(*fits)
    least = [fit["deviance"].values.min() for fit in fits]
    assert list(verdict["process"]) == ["elastic", "inelastic(delta=-10 eV)"]
    assert verdict["allowed"].values.tolist() == [True, False]
    assert verdict["p_value"].values == pytest.approx(chi2.sf(least, 12))
    assert verdict["best"].values[0] == 100 and list(verdict["mediator"]) == ["heavy", "heavy"]


def test_the_true_process_is_seldom_rejected_and_toys_can_be_saved_and_drawn(responses):
    toys = signal(exposure="10 g year", toys=100)
    verdict = process_test(*(hidx.fit(response, toys) for response in responses))
    hidx.save(verdict, "verdict.nc")
    assert hidx.open("verdict.nc")["allowed"].sel(process="elastic").mean() >= 0.9
    assert len(hidx.plot("verdict.nc").get_yticks()) == 2


@pytest.mark.parametrize(
    ("masses", "doubt"), [([10, 17.8, 56.2, 100], "coarse"), ([316, 1000], "open")]
)
def test_a_rejection_that_the_grid_may_have_caused_says_so(responses, masses, doubt):
    verdict = process_test(hidx.fit(responses[0], signal(m_chi=31.6, sigma_e=1e-34), m_chi=masses))
    assert not verdict["allowed"].item() and status(verdict) == doubt


def test_fits_that_cannot_be_compared_are_refused(responses):
    elastic = hidx.fit(responses[0], signal())
    with pytest.raises(hidx.HidxError, match="two fits are of elastic"):
        process_test(elastic, elastic)
    with pytest.raises(hidx.HidxError, match="differ in counts"):
        process_test(elastic, hidx.fit(responses[1], signal(sigma_e=2e-37)))
    with pytest.raises(hidx.HidxError, match="differ in signal_error"):
        process_test(elastic, hidx.fit(responses[1], signal(), signal_error=0.1))


def test_a_process_that_reaches_no_bin_is_rejected():
    grid = GRID | {"m_chi": [1, 2]}
    far = hidx.response(TARGETS, **grid, process={"name": "inelastic", "delta": "1 keV"})
    verdict = process_test(hidx.fit(far, signal()))
    assert verdict["p_value"].item() == 0 and np.isnan(verdict["best"].item())
    assert status(verdict) == "open"
