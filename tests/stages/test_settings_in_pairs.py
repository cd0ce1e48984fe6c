"""Each setting of the model changes every stage's numbers, alone and beside each other one."""

import inspect
import itertools

import pytest
import xarray as xr
from support import quietly

import hidx
from hidx import HidxError

OF_FIT = {
    "signal_error": {"signal_error": 0.2},
    "tables": {"tables": "all"},
    "halos": {"halos": {"name": "shm", "v_0": [200, 280], "points": 2}},
}
OF_COUNTS = {
    "times": {"start": "2027-01-01", "end": "2028-01-01", "time_bins": 4},
    "components": {
        "backgrounds": {"flat": {"events": 20, "error": 0.3, "shared": True}},
        "background": 0,
    },
    "efficiency_error": {"efficiency_error": 0.2},
}
SETTINGS = [*OF_FIT, *OF_COUNTS]
QUICK = {"toys": 20, "samples": 2, "exposure": "1 kg year", "min_counts": 0, "m_chi": 50}
OWN = {
    "discovery": {"toys": 100},
    "eta_limits": {"method": "cls", "toys": 0},
    "cross_section_limits": {"toys": 0},
    "exposure_scan": {"exposure": "1 g year:100 g year:3"},
}
STAGES = [
    *("fit", "mass_limits", "mediator_test", "mass_interval", "cross_section_interval"),
    *("rest", "band", "flat_directions", "predict", "modulation", "goodness_of_fit"),
    *("compatibility", "discovery", "exposure_scan", "eta_limits", "cross_section_limits"),
]
REFUSED = {
    ("flat_directions", "tables"): "one table",
    ("flat_directions", "halos"): "algebra of steps",
    ("flat_directions", "times"): "algebra of steps",
    ("modulation", "halos"): "give this stage the same `halos`",  # of a fit with no times
}
IN_PAIRS = ["fit", "cross_section_interval", "goodness_of_fit", "cross_section_limits"]


@pytest.fixture(scope="module")
def grid():
    other = hidx.material("Si", pair_energy=3.6, name="Si-3.6")
    axes = {"m_chi": [2, 5, 10, 50, 1000], "F_DM": "heavy", "v_min": "50:900:18", "n_e": 4}
    return hidx.response(["Si", "Ge", other], **axes).compute()


def numbers(grid, name, settings):
    """The results of a stage, without its record of the settings."""
    stage, model, detector = getattr(hidx, name), {}, {"background": 20}
    for setting in settings:
        (model if setting in OF_FIT else detector).update((OF_FIT | OF_COUNTS)[setting])
    arguments = inspect.signature(stage).parameters
    own = {key: value for key, value in QUICK.items() if key in arguments} | OWN.get(name, {})
    with quietly():
        nature = [hidx.material("Si", pair_energy=3.6), "Ge"]
        counts = hidx.mock(nature, m_chi=50, n_e=4, exposure="0.1 kg year", **detector)
        inputs = {"spectrum": counts} | model
        if "fit" in arguments:
            inputs = {"fit": hidx.fit(grid, **inputs).compute()}
        result = stage(**inputs, **own, **({"response": grid} if "response" in arguments else {}))
        kept = [n for n, v in result.data_vars.items() if v.dtype == float and "F_DM" in v.dims]
        return result[kept].drop_dims(["table", "nuisance", "bin"], errors="ignore").compute()


def differ(one, other):
    shared = [name for name in one.data_vars if name in other]
    try:
        xr.testing.assert_allclose(one[shared], other[shared], rtol=1e-5, atol=0)
    except AssertionError:
        return True
    return False


@pytest.mark.slow
@pytest.mark.parametrize("name", STAGES)
def test_no_stage_ignores_a_setting(grid, name):
    plain = numbers(grid, name, [])
    assert not differ(plain, numbers(grid, name, []))
    for setting in SETTINGS:
        if reason := REFUSED.get((name, setting)):
            with pytest.raises(HidxError, match=reason):
                numbers(grid, name, [setting])
        else:
            assert differ(plain, numbers(grid, name, [setting])), setting


@pytest.mark.slow
@pytest.mark.parametrize("name", IN_PAIRS)
def test_each_of_a_pair_has_its_effect(grid, name):
    alone = {setting: numbers(grid, name, [setting]) for setting in SETTINGS}
    for pair in itertools.combinations(SETTINGS, 2):
        both = numbers(grid, name, pair)
        assert differ(both, alone[pair[0]]) and differ(both, alone[pair[1]]), pair


@pytest.mark.parametrize("setting", ["signal_error", "tables", "efficiency_error"])
@pytest.mark.parametrize("beside", ["halos", "times", "components"])
def test_more_freedom_lowers_the_deviance_and_the_least_cross_section(grid, setting, beside):
    narrow, wide = (numbers(grid, "fit", each) for each in ([beside], [beside, setting]))
    assert wide["deviance"] <= narrow["deviance"] + 1e-3
    narrow, wide = (
        numbers(grid, "cross_section_interval", each) for each in ([beside], [beside, setting])
    )
    assert wide["lower"] / wide["upper"].clip(max=1e-30) < narrow["lower"] / narrow["upper"].clip(
        max=1e-30
    )
