"""Silicon below 3 MeV, where two electrons come from the cascade's tail."""

import numpy as np
import pandas as pd
import pytest
from support import quietly, status

import hidx

CURVES = {
    ("EXDM", "heavy"): "limits/DAMIC-M_2025_EXDM_DMe_heavymediator.txt",
    ("EXDM", "light"): "limits/newest/DAMIC-M_2025_EXDM_DMe_ulightmediator.txt",
    ("official", "heavy"): "limits/DAMIC-M_2025_OFFICIALRESULT_QCDark_DMe_heavymediator.txt",
    (
        "official",
        "light",
    ): "limits/newest/DAMIC-M_2025_OFFICIALRESULT_QCDark_DMe_ulightmediator.txt",
}


@pytest.mark.parametrize("F_DM", ["heavy", "light"])
def test_the_two_electron_rate_is_that_of_ramanathan_and_kurinskys_yield(reference, F_DM):
    published = hidx.material("Si-ae", ionization=reference / "ionization/p100K.dat", name="Si-RK")
    for m_chi in (0.8, 0.9, 1, 1.2, 1.5, 2, 3):
        model = {"m_chi": m_chi, "F_DM": F_DM, "halo": "shm-2021", "rho": 0.3}
        mock = hidx.mock(["Si-ae", published], **model, n_e=[2], exposure="1 kg year")
        ours, theirs = mock["counts"].values.ravel()
        assert ours == pytest.approx(theirs, rel=0.15), m_chi


def damic_m_over(path, masses, *, toys=2000, **response_settings):
    """hidx's limit over a published one, at those of its masses that are in a range of MeV."""
    mass_ev, published = pd.read_csv(path, comment="#").values.T
    chosen = (masses[0] <= mass_ev / 1e6) & (mass_ev / 1e6 <= masses[1])
    assert chosen.sum() > 5
    with quietly():
        response = hidx.response("Si-ae", m_chi=mass_ev[chosen] / 1e6, n_e=5, **response_settings)
        limits = hidx.cross_section_limits(
            response, "damic-m-2025", halo="shm-2021", rho=0.3, toys=toys
        ).compute()
    size = "sigma_n" if "sigma_n" in limits else "sigma_e"
    return limits[size].values.ravel() / published[chosen]


@pytest.mark.parametrize("F_DM", ["heavy", "light"])
@pytest.mark.parametrize(("curve", "low", "high"), [("EXDM", 0.6, 1.1), ("official", 0.7, 1.8)])
def test_damic_ms_limit_from_1_to_9_mev(reference, curve, low, high, F_DM):
    ratios = damic_m_over(reference / CURVES[curve, F_DM], (1, 9), F_DM=F_DM)
    assert low < ratios.min() and ratios.max() < high


def test_damic_ms_migdal_limit_with_a_light_mediator(reference):
    path = reference / "migdal/DAMIC-M_2025_OFFICIALRESULT_DMn-Migdal_lightmediator.txt"
    ratios = damic_m_over(path, (10, np.inf), toys=0, F_DM="light", process="migdal")
    assert ratios.min() > 0.6 and ratios.max() < 1.4


def test_all_electron_silicon_has_converged_from_0_6_mev():
    response = hidx.response("Si-ae", m_chi=[0.55, 0.8], F_DM="heavy", n_e=1, v_min="500:800:151")
    spectrum = hidx.spectrum({"n_e": [1], "counts": [5]}, material="Si", exposure="1 g day")
    assert response["converged_from"].item() == 0.6
    with pytest.warns(hidx.HidxWarning) as said:
        statuses = status(hidx.cross_section_limits(response, spectrum))
    assert statuses[0] == "unconverged_table" != statuses[1]
    assert any("has not converged" in str(warning.message) for warning in said)


@pytest.mark.parametrize("F_DM", ["heavy", "light"])
def test_damic_m_is_flagged_where_its_official_curve_rises_more_steeply(reference, F_DM):
    official = pd.read_csv(reference / CURVES["official", F_DM], comment="#").values[:5]
    with quietly():
        response = hidx.response("Si-ae", m_chi=official[:, 0] / 1e6, F_DM=F_DM, n_e=5)
        limits = hidx.cross_section_limits(response, "damic-m-2025", halo="shm-2021", rho=0.3)
        is_stronger = limits["sigma_e"].values.ravel() < 0.7 * official[:, 1]
        is_flagged = np.array(status(limits)) == "stronger_than_published"
    assert is_stronger.any() and (is_flagged == is_stronger).all()
