"""Benchmarks and curves as arrays or functions, and the thermal target's line."""

import math

import numpy as np
import pytest
import xarray as xr

import hidx
from hidx import HidxError
from hidx.formats.limit_curves import own_curves
from hidx.plots.curve_names import names_on
from hidx.plots.figure import panels

pytestmark = pytest.mark.filterwarnings("ignore::hidx.HidxWarning")
MASSES = np.array([1.0, 30, 1000])


def model(m_chi):
    return 1e-33 / m_chi**2


@pytest.fixture(scope="module")
def limits():
    response = hidx.response("Si-ae", m_chi=[3, 10, 100], n_e=4)
    return hidx.cross_section_limits(response, "sensei-2020").compute()


@pytest.mark.parametrize(
    "benchmark",
    [
        model,
        lambda m_chi: 1e-33 * math.pow(m_chi, -2) if m_chi > 2 else math.nan,
        {
            "function": lambda m_chi: model(1e3 * m_chi) * 1e36,
            "mass_unit": "GeV",
            "sigma_unit": "pb",
        },
        (MASSES, model(MASSES)),
        [list(MASSES), list(model(MASSES))],
        np.array([MASSES, model(MASSES)]),
        {"m_chi": MASSES / 1e3, "sigma_e": model(MASSES), "mass_unit": "GeV", "label": "mine"},
        xr.DataArray(model(MASSES), {"m_chi": MASSES}),
    ],
)
def test_every_form_gives_the_same_benchmark(limits, benchmark):
    ladder = hidx.ladder(limits, benchmark=benchmark, F_DM="heavy")
    assert ladder["benchmark"].values[0] / model(limits["m_chi"].values) == pytest.approx(1)


def test_two_functions_of_one_name_have_other_lineages(limits):
    functions = [lambda m, k=k: k * model(m) for k in (1, 2)]
    one, other = (hidx.ladder(limits, benchmark=f, F_DM="heavy") for f in functions)
    assert one.attrs["lineage_hash"] != other.attrs["lineage_hash"]


def test_the_thermal_target_is_drawn_for_a_heavy_mediator_among_own_curves(limits):
    own = [model, {"m_chi": MASSES, "sigma_e": 2 * model(MASSES), "label": "twice"}]
    heavy, light = panels(2)[1]
    hidx.plot(limits, heavy, F_DM="heavy", published=True, curves=own)
    hidx.plot(limits, light, F_DM="light", published=True)
    assert {name.get_text() for name in names_on(heavy)} == {"freeze-out", "model", "twice"}
    assert {name.get_text() for name in names_on(light)} == {"freeze-in"}
    verdicts = hidx.ladder(limits, benchmark="freeze-out")["verdict"].values.ravel()
    assert list(verdicts) == ["excluded nowhere", "no benchmark"]


def test_two_pairs_are_two_curves():
    assert len(own_curves([(MASSES, model(MASSES)), (MASSES, 2 * model(MASSES))])) == 2


@pytest.mark.parametrize(
    ("benchmark", "message"),
    [
        ((MASSES, np.log10(model(MASSES))), "not logarithms"),
        ((model(MASSES), MASSES), "swapped"),
        ((MASSES, [1e-38, 1e-39]), "one value for each"),
        ({"m_chi": MASSES}, "give one of"),
        ({"m_chi": MASSES, "sigma_n": model(MASSES)}, "cannot be compared"),
        (lambda m_chi: -m_chi, "no finite value above 0"),
        (lambda m_chi: (m_chi - 5) * (m_chi - 20), "just past a mass of 4.9"),
    ],
)
def test_what_is_no_curve_is_refused(limits, benchmark, message):
    with pytest.raises(HidxError, match=message):
        hidx.ladder(limits, benchmark=benchmark, F_DM="heavy")
