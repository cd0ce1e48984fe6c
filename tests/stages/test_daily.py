"""The daily modulation in mocks, discovery and the open likelihood."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import hidx
from hidx.folding.earth import with_earth
from hidx.folding.earth_tables import transfer_table
from hidx.folding.fold import fold
from hidx.folding.model_settings import ModelSettings
from hidx.halos.sets import halo_set
from hidx.likelihood.daily import InEarth
from hidx.products.build import meanings

DAY = {"start": "2027-03-09", "end": "2027-03-10", "time_bins": 12}
TRUTH = {"m_chi": 2, "F_DM": "light", "sigma_e": 2e-34, "halo": "shm-2021", "rho": 0.3}
UNKNOWN = {"background": ["40 /g/day", "0.01 /g/day"], "background_model": "constant"}
# The one-electron rate over that with no Earth, by a separate solver that loses no energy.
STAWELL = [1.150, 1.096, 0.967, 0.768, 0.561, 0.435, 0.450, 0.599, 0.811, 0.999, 1.112, 1.154]
MODANE = [1.381, 1.812, 2.129, 2.318, 2.378, 2.302, 2.099, 1.766, 1.327, 0.958, 0.835, 0.999]


def mock(**changes):
    usual = {"exposure": "100 g day", "n_e": 2, "site": "Stawell", "earth": True}
    return hidx.mock("Si-ae", **TRUTH | DAY | usual | changes)


@pytest.fixture(scope="module")
def light():
    return hidx.response("Si-ae", m_chi=[1.5, 2, 3], F_DM="light", n_e=2).compute()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("site", "m_chi", "F_DM", "sigma_e", "ratios"),
    [("Stawell", 2, "light", 2e-34, STAWELL), ("Modane", 1, "heavy", 1e-32, MODANE)],
)
def test_a_day(site, m_chi, F_DM, sigma_e, ratios):
    model = {"site": site, "m_chi": m_chi, "F_DM": F_DM, "sigma_e": sigma_e, "n_e": 1}
    counts = mock(**model)
    ours = (counts["counts"] / mock(**model, earth=False)["counts"]).values[0]

    response = hidx.response("Si-ae", m_chi=m_chi, F_DM=F_DM, n_e=1)
    plain = {"signal_error": None, "tables": None, "halos": halo_set("shm-2021")}
    folded = fold(response, counts, ModelSettings.given(response, counts, **plain))
    free = with_earth(response, counts, folded).model(folded.rates.values[0, 0]).signal
    through = InEarth(free, transfer_table(F_DM), F_DM, m_chi).at(sigma_e)
    elastic = (replace(through, rates=free.rates).columns / free.columns)[:, 0]
    assert elastic == pytest.approx(ratios, abs=0.04)
    assert (0.98 * elastic < ours).all() and (ours < 1.002 * elastic).all()  # The rest is slowing.


@pytest.mark.slow
@pytest.mark.parametrize("times", [DAY, dict.fromkeys(DAY)])
def test_a_vanishing_cross_section_changes_nothing(light, times):
    faint = {"sigma_e": 1e-42, "exposure": "1e5 kg year", **times, **UNKNOWN}
    faint["background"] = 1000
    counts, plain = mock(**faint), mock(**faint, earth=False)
    assert (plain["counts"] - 1000 / plain.sizes["bin"] * 2).max() > 50
    np.testing.assert_allclose(counts["counts"], plain["counts"], rtol=1e-4)
    for halos in ("shm-2021", {"name": "shm", "v_0": [220, 260], "points": 2}):
        both = [
            hidx.Likelihood(light, plain, F_DM="light", halos=halos, rho=0.3, earth=earth)
            for earth in (True, False)
        ]
        deviances = [like.deviance([[1.5], [3]], [0, 3e-42, 1e-41]) for like in both]
        assert deviances[1].max() > 10
        np.testing.assert_allclose(*deviances, rtol=1e-4, atol=1e-4)


@pytest.mark.slow
def test_the_likelihood_is_least_at_the_truth(light):
    counts = mock(**UNKNOWN)
    like = hidx.Likelihood(light, counts, F_DM="light", halos="shm-2021", rho=0.3, earth=True)
    like = pickle.loads(pickle.dumps(like))
    half, truth, other_mass = like.deviance([2, 2, 1.5], [1e-34, 2e-34, 2e-34])
    assert truth < 0.01 and min(half, other_mass) > 10
    assert like.deviance(2, 2e-34, halo="isotropic") < 0.01
    expected = like.expected(2, 2e-34).sum("part")
    np.testing.assert_allclose(expected, counts["counts"], rtol=1e-3)


@pytest.mark.slow
def test_the_rock_stops_a_large_cross_section():
    stopped, free = (mock(sigma_e=1e-26, earth=earth)["counts"].sum() for earth in (True, False))
    assert stopped < 1e-10 * free


@pytest.mark.slow
def test_discovery_keeps_the_day_of_a_long_series(light):
    """Over 200 times are added up. The exact statistic is that of the likelihood at the truth."""
    counts = mock(end="2027-03-29", time_bins=480, **UNKNOWN)
    assumed = {"F_DM": "light", "halos": "shm-2021"}
    exact = hidx.Likelihood(light, counts, rho=0.3, earth=True, **assumed).deviance(2, 0)
    found = hidx.discovery(light, counts, toys=100, earth=True, **assumed).compute()
    assert found["statistic"].item() == pytest.approx(exact, rel=0.02)
    assert found["earth"] and meanings(found["status"]).item() == "solved"
    assert hidx.discovery(light, counts, toys=100, **assumed)["statistic"] < 0.05 * exact


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*poor_fit")  # as one toy in a hundred should be
def test_discovery_of_noise_is_as_rare_as_it_says(light):
    noise = mock(sigma_e=0, toys=150, exposure="1 kg year", **UNKNOWN)
    found = hidx.discovery(light, noise, toys=100, earth=True).compute()
    assert 0.03 < (found["p_value"] < 0.1).mean() < 0.18


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"site": None}, "needs its site"),
        ({"site": {"latitude": 0, "longitude": 0, "depth": 0}}, "near the surface"),
        ({"F_DM": "1/q"}, "heavy or a light dark photon"),
        ({"F_DM": {"label": "mine", "function": np.ones_like}}, "F_DM = mine"),
        ({"m_chi": 50}, "checked up to 16 MeV"),
        ({"halo": "stream", **dict.fromkeys(DAY)}, "no direction in the Galaxy"),
        ({"process": {"name": "inelastic", "delta": "1 eV"}}, "elastic scattering"),
    ],
)
def test_what_is_not_built_is_refused(changes, why):
    with pytest.raises(hidx.HidxError, match=why):
        mock(**changes)


@pytest.mark.parametrize("halos", ["any", {"name": "shm", "share": 0.5}])
def test_sets_with_streams_are_refused(light, halos):
    with pytest.raises(hidx.HidxError, match="holds streams"):
        hidx.discovery(light, mock(earth=False, **UNKNOWN), halos=halos, earth=True)
