"""No word of a heading is ignored, whichever table it stands in."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import write

import hidx
from hidx import HidxError, HidxWarning

DETECTOR = {"material": "Si", "exposure": "5 g day"}


def read(columns, **settings):
    table = pd.DataFrame({"n_e": [2, 3], "counts": [30, 20]} | columns)
    table.to_csv("t.csv", index=False)
    return hidx.spectrum("t.csv", **DETECTOR | settings).squeeze("experiment")


@pytest.mark.parametrize(
    "heading",
    [
        "background: A [1/(g day)]",
        "background: A (1/(g day))",
        "background [1/(g day)]: A",
        "background (events/g/day): A",
        "background [1/(g day)]: A [1/(g day)]",
        "background: A in 1/(g day)",
        "background: A per g day",
        "background: A /g/day",
        "background: A_per_g_day",
        "background: A (g^-1 day^-1)",
    ],
)
def test_a_components_unit_is_read_wherever_it_stands(heading):
    spectrum = read({heading: [6, 4]})
    assert spectrum["component"].values.tolist() == ["A"]
    np.testing.assert_allclose(spectrum["background"], [30, 20])


@pytest.mark.parametrize(
    "heading", ["bin_error [%]: A", "bin_error: A (%)", "bin_error: A %", "bin_error (relative): A"]
)
def test_so_is_that_of_its_errors(heading):
    errors = [0.1, 0.2] if "relative" in heading else [10, 20]
    spectrum = read({"background: A": [30, 20], heading: errors})
    np.testing.assert_allclose(spectrum["component_error"].squeeze(), [0.1, 0.2])


def test_and_that_of_their_total():
    spectrum = read({"background: A": [3, 2], "background [1/(g day)]: total": [6, 4]})
    np.testing.assert_allclose(spectrum["background"], [30, 20])


@pytest.mark.parametrize(
    ("heading", "message"),
    [
        ("background: A rate", "write 'background: A rate \\[events"),
        ("background: A_rate", "speaks of a rate"),
        ("background: A x1e3", "does not understand '1e3'|does not understand 'x1'"),
        ("background: A (x1000) [events]", "does not understand"),
        ("background [x1e3]: A", "does not understand"),
        ("background: log10 A", "does not understand 'log10'"),
        ("background: A per pixel", "does not understand 'per'"),
        ("background: A (e/pix/day)", "does not understand '/pix'"),
        ("background: A (dru)", "'dru' is not a unit like"),
        ("background [events]: A [1/(g day)]", "is not a unit like"),
        ("background: A error", "head it 'background_error: '"),
        ("background: A_unc", "head it 'background_error: '"),
        ("background_error [relative x100]", "does not understand"),
    ],
)
def test_words_that_change_a_component_are_refused(heading, message):
    with pytest.raises(HidxError, match=message):
        read({"background: B": [3, 2], heading: [6, 4]})


@pytest.mark.parametrize(
    "name", ["Compton (bulk)", "Pb-210", "Xe131", "substrate", "1e pile-up", "dead layer", "Kr/Rn"]
)
def test_ordinary_names_stay_names(name):
    spectrum = read({f"background: {name}": [6, 4]})
    assert spectrum["component"].item() == name
    assert spectrum["background"].values.tolist() == [6, 4]


def test_any_name_that_was_chosen_reads_back_from_an_export():
    names = ["dark rate", "A x1e3", "fit error"]
    spectrum = read({}, backgrounds={name: {"events": 2, "error": 0.1} for name in names})
    hidx.export(spectrum, "out.csv")
    assert hidx.spectrum("out.csv")["component"].values.tolist() == names


@pytest.mark.parametrize("name", ["Total bkg", "sum", "all backgrounds", "MC"])
def test_a_total_among_its_components_is_pointed_out(name):
    parts = {"A": [6, 4], "B": [3, 1], name: [9, 5]}
    match = f"{name!r} looks like the total"
    with pytest.warns(HidxWarning, match=match):
        read({f"background: {key}": events for key, events in parts.items()})
    with pytest.warns(HidxWarning, match=match):
        read({}, backgrounds=parts)
    with pytest.warns(HidxWarning, match=match):
        hidx.mock("Si", sigma_e=0, exposure="1 g day", n_e=[2, 3], backgrounds=parts)


def test_parts_that_are_no_total_get_no_warning():
    assert read({}, backgrounds={"A": 1, "B": 2, "sum peak": 1, "C": 4})["background"][0] == 8


@pytest.mark.parametrize("heading", ["S2 [PE]", "n_e [eV]", "S2"])
def test_an_acceptance_by_what_is_measured_is_refused(heading):
    counts = {"bin": ["low", "high"], "counts": [3, 1]}
    wide = write("wide.csv", f"{heading},low,high\n7,0.8,0.1\n11,0.1,0.8")
    long = write("long.csv", f"{heading},bin,efficiency\n7,low,0.8\n11,high,0.8")
    frame = pd.read_csv(wide, index_col=0)
    for acceptance in (wide, long, pd.read_csv(wide), frame, frame.T, xr.DataArray(frame.T)):
        with pytest.raises(HidxError, match="goes by n_e, the true number of electrons"):
            hidx.spectrum(counts, acceptance=acceptance, **DETECTOR)


@pytest.mark.parametrize("heading", ["energy [eV]", "E_keV"])
def test_an_acceptance_by_energy_never_passes_for_one_by_n_e(heading):
    counts = {"bin": ["low", "high"], "counts": [3, 1]}
    wide = write("wide.csv", f"{heading},low,high\n7,0.8,0.1\n11,0.1,0.8")
    long = write("long.csv", f"{heading},bin,efficiency\n7,low,0.8\n11,high,0.8")
    frame = pd.read_csv(wide, index_col=0)
    for acceptance in (wide, frame):
        assert hidx.spectrum(counts, acceptance=acceptance, **DETECTOR)["ionization"] == "energy"
    for acceptance in (long, frame.T, xr.DataArray(frame.T)):
        with pytest.raises(HidxError, match="energy"):
            hidx.spectrum(counts, acceptance=acceptance, **DETECTOR)


@pytest.mark.parametrize(("unit", "scale"), [("", 1), (" [1/(g day)]", 5)])
def test_a_plain_error_beside_components_alone_is_in_their_unit(unit, scale):
    columns = {f"background: A{unit}": [30, 20], "background_error": [3, 2]}
    spectrum = read(columns, shared_error=True)
    np.testing.assert_allclose(spectrum["background_error"], 0.1)
    np.testing.assert_allclose(spectrum["background"], [30 * scale, 20 * scale])


def test_it_needs_its_own_unit_if_theirs_differ():
    columns = {"background: A": [30, 20], "background: B [1/(g day)]": 1, "bin_error": [3, 2]}
    with pytest.raises(HidxError, match=r"different units.*'bin_error \[events\]'"):
        read(columns)
