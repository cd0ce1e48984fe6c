"""A form factor F_DM of the user's own: a power, a table or a function."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hidx
from hidx import HidxError
from hidx.physics.constants import Q_0, C
from hidx.physics.mediators import mediator
from hidx.physics.tabulated_mediator import from_function

pytestmark = pytest.mark.filterwarnings("ignore::hidx.HidxWarning")
GRID = {"m_chi": [3, 300], "n_e": 3, "v_min": "100:800:8"}
Q = np.geomspace(10, 1e7, 200)
MINE = {"label": "mine", "function": lambda q: (Q_0**2 + 1e8) / (q**2 + 1e8)}  # 10 keV
OTHER = {"label": "mine", "function": lambda q: q / Q_0}


def rates(material, F_DM, **more):
    return hidx.response(material, F_DM=F_DM, **GRID | more)["response"].values


def assert_same_rates(ours, exact):
    np.testing.assert_allclose(ours, exact, rtol=3e-3)


@pytest.mark.parametrize(
    ("label", "power", "spellings"),
    [
        ("q", -1, ["q^1", "q/(α m_e)", "F_DM ∝ q"]),
        ("q^2", -2, ["q²", "(q/αm_e)^2", "q**2.0", "1/q^-2"]),
        ("1/q^1.5", 1.5, ["q^-1.5", "(α m_e/q)^{1.5}"]),
        ("heavy", 0, ["q^0"]),
    ],
)
def test_a_power_has_one_label(label, power, spellings):
    assert {mediator(text) for text in [label, *spellings]} == {(label, 0, power)}


@pytest.mark.parametrize("material", ["Si-ae", "Xe-ae"])
@pytest.mark.parametrize("power", [-4, 0.5, 6])
def test_a_function_gives_the_rates_of_its_closed_form(material, power):
    sampled = rates(material, lambda q: (q / Q_0) ** power)
    np.testing.assert_allclose(sampled, rates(material, f"q^{power}"), rtol=1e-2)


def test_that_holds_down_to_zero_momentum_in_exothermic_scattering():
    process = {"name": "inelastic", "delta": "-5 eV"}
    assert_same_rates(*(rates("Si-ae", F_DM, process=process) for F_DM in (MINE, "10 keV")))


def test_in_the_migdal_effect_a_function_is_taken_as_it_is():
    q_0, migdal = 300e6 * 238 / C, {"process": "migdal", "m_chi": 300}
    sampled = rates("Si-ae", lambda q: 3 * (q_0 / q) ** 2, **migdal)
    assert_same_rates(sampled, 9 * rates("Si-ae", "light", **migdal))


def test_a_material_with_directions_takes_a_function_too():
    Path("lines.csv").write_text("0,0,0,0.5\n1,0,0,0.25\n0,2,-1,0.1\n")
    crystal = hidx.material("lines.csv", energy="4 eV", cell_mass="100 u", q_max="20 keV")
    response = hidx.response(crystal, F_DM=[MINE, "10 keV"], **GRID | {"n_e": 1})
    sampled, exact = response["harmonics"].values[0]
    assert exact.any()
    assert_same_rates(sampled, exact)


def test_every_form_of_a_table_gives_the_same_rates():
    values = MINE["function"](Q)
    frame = pd.DataFrame({"q": Q, "F_DM": values})
    frame.assign(q=Q / 1e3).rename(columns={"q": "q [keV]"}).to_csv("headed.csv", index=False)
    np.savetxt("bare.txt", np.column_stack([Q, values])[::-1])
    tables = [
        {"q": Q / 1e3, "F_DM": values, "q_unit": "keV", "label": "arrays"},
        frame,
        xr.DataArray(values, {"q": Q}, name="labelled"),
        "headed.csv",
        {"file": Path("bare.txt"), "q_unit": "eV"},
    ]
    response = hidx.response("Si-ae", F_DM=["10 keV", *tables], **GRID)
    assert list(response["F_DM"]) == ["10 keV", "arrays", "own", "labelled", "headed", "bare"]
    exact, *sampled = response["response"].values[0]
    for each in sampled:
        assert_same_rates(each, exact)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(-4, 4), st.floats(1e-2, 1e9))
def test_the_samples_follow_a_power_law(power, q):
    sampled = from_function("power", lambda q: (q / Q_0) ** power).squared(np.array([q]))
    assert sampled == pytest.approx((q / Q_0) ** (2 * power), rel=2e-3)


@pytest.mark.parametrize(
    ("F_DM", "message"),
    [
        ({"q": [10, 2e4], "F_DM": [1, 1]}, r"not known.*at q = 2\.0\de\+04 eV.*need it from"),
        ({"q": [2e3, 1e7], "F_DM": [1, 1]}, r"not known.*need it from \d{3} to"),
        (lambda q: np.sqrt(5e3 - q), r"not finite, at q = 5\.0\de\+03 eV"),
        (lambda q: 1 / (q**2 - 7e3**2), r"not finite, at q = [67]"),
        (lambda q: np.nan * q, "not finite at every q"),
        (lambda q, mass: q, "must take q in eV"),
        ({"q": [1, 2, 3], "F_DM": [1, np.inf, 1]}, "inf at q = 2 eV"),
        ({"q": [1, 1], "F_DM": [1, 2]}, "distinct"),
        (MINE | {"label": "light"}, "names a built-in mediator"),
        ([MINE, OTHER], "two different form factors have the label 'mine'"),
        ("q^20", "between −8 and 8"),
    ],
)
def test_a_form_factor_that_would_give_wrong_rates_is_refused(F_DM, message):
    with pytest.raises(HidxError, match=message):
        hidx.response("Si-ae", F_DM=F_DM, **GRID)


@pytest.mark.parametrize(
    ("header", "message"), [("q,F_DM", "no unit is stated"), ("q [eV],|F_DM|^2", "squared")]
)
def test_a_file_is_not_guessed_at(header, message):
    Path("table.csv").write_text(f"{header}\n1,1\n1e7,1\n")
    with pytest.raises(HidxError, match=message):
        rates("Si-ae", "table.csv")


@pytest.mark.slow
def test_another_group_goes_on_from_the_file_alone():
    hidx.save(hidx.response("Si-ae", F_DM=["heavy", MINE], **GRID), "response.nc")
    recorded = {"file": "response.nc", "label": "mine"}
    mock = hidx.mock("Si-ae", m_chi=300, F_DM=recorded, exposure="1 kg year", n_e=3)
    fit = hidx.fit("response.nc", mock, F_DM="mine", halos="shm")
    predicted = hidx.predict("response.nc", fit, material="Ge-ae")
    known = hidx.response("Si-ae", F_DM="10 keV", **GRID)
    exact = hidx.predict(known, hidx.fit(known, mock, halos="shm"), material="Ge-ae")
    assert_same_rates(predicted["best"].values, exact["best"].values)
    row = hidx.open("response.nc")["F_DM_table"].sel(F_DM="mine")
    assert np.array_equal(rates("Ge-ae", row), rates("Ge-ae", MINE))


def test_merged_parts_keep_the_record():
    parts = [hidx.response("Si-ae", F_DM=F_DM, **GRID) for F_DM in ("heavy", MINE)]
    whole = hidx.response("Si-ae", F_DM=["heavy", MINE], **GRID)
    xr.testing.assert_equal(hidx.merge(*parts), whole)
    fits = [
        hidx.fit(part, "damic-m-2025", m_chi=300)
        for part in (
            hidx.response("Si-ae", F_DM=F_DM, **GRID | {"n_e": 6}) for F_DM in ("heavy", MINE)
        )
    ]
    xr.testing.assert_equal(hidx.merge(*fits)["F_DM_fingerprint"], whole["F_DM_fingerprint"])


def test_two_form_factors_of_one_label_are_never_confused():
    one, other = (hidx.response("Si-ae", F_DM=F_DM, **GRID) for F_DM in (MINE, OTHER))
    assert not xr.ufuncs.equal(one["response"], other["response"]).all()  # in one dask graph
    mock = hidx.mock("Si-ae", m_chi=300, F_DM=MINE, exposure="1 g day", n_e=3, toys=2)
    counts = mock.isel(toy=[0])
    limits = [
        hidx.cross_section_limits(response, counts, halos=halos)
        for response, halos in ((one, "shm"), (other, "shm-2021"))
    ]
    misuses = [
        lambda: hidx.merge(one, other),
        lambda: hidx.merge(hidx.fit(one, counts), hidx.fit(other, counts)),
        lambda: hidx.predict(other, hidx.fit(one, counts)),
        lambda: hidx.ladder(*limits),
        lambda: hidx.coverage(other, mock),
        lambda: hidx.Likelihood(one, counts, F_DM=OTHER),
    ]
    for misuse in misuses:
        with pytest.raises(HidxError, match="two different form factors"):
            misuse()
    assert hidx.ladder(limits[0], F_DM="mine")["F_DM_fingerprint"] == one["F_DM_fingerprint"]
