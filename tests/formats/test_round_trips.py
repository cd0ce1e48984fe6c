"""Two invariants: an export reads back the same, and joining sources changes none of them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import mock_of, quietly

import hidx
from hidx.files import builtin

QUICK = settings(suppress_health_check=list(HealthCheck), max_examples=12)
AWKWARD = ["run #3", "=1+1", "'-x", "# a", "%", "χ² ，", ' a,"b"; ', "nan", "-", "1,311", "007"]
TEXTS = st.sampled_from(AWKWARD) | st.text(st.characters(categories="LNPS"), min_size=1, max_size=6)


@st.composite
def spectra(draw, name):
    def numbers(top, size):
        return draw(st.lists(st.floats(1e-9, top), min_size=size, max_size=size))

    n_e = sorted(draw(st.sets(st.integers(1, 9), min_size=1, max_size=3)))
    channels, time_bins = len(n_e), draw(st.integers(0, 3))
    rows = channels * max(time_bins, 1)
    table = {"counts": numbers(1e12, rows), "exposure [kg year]": numbers(1e3, rows)}
    detector = draw(st.sampled_from([{}, {"resolution": 0.3}, {"efficiency": 0.37}, "named"]))
    if detector == "named":
        labels = draw(st.lists(TEXTS, min_size=channels, max_size=channels, unique=True))
        table["bin"] = labels * (rows // channels)
        detector = {"acceptance": np.reshape(numbers(0.3, 2 * channels), (channels, 2))}
    else:
        table["n_e"] = n_e * (rows // channels)
    if time_bins:
        steps = np.cumsum(draw(st.lists(st.integers(1, 10**10), min_size=6, max_size=6)))
        edges = np.datetime64("2027-01-01", "ms") + steps[: 2 * time_bins]
        table |= {"start": edges[::2].repeat(channels), "end": edges[1::2].repeat(channels)}
    entries = st.sampled_from(["none", "unknown", "constant", 0, 1.311, 1e5 / 3])
    background = draw(st.lists(entries, min_size=channels, max_size=channels))
    errors = [None, 0.1, [0.2] * channels, numbers(1, channels)]
    scalable = any(entry and not isinstance(entry, str) for entry in background)
    return table, detector | {
        "name": name,
        "material": draw(st.sampled_from(["Si", "Ge", "my Ar"])),
        "background": background,
        "background_error": draw(st.sampled_from(errors)) if scalable else None,
    }


@st.composite
def several(draw, least):
    names = draw(st.lists(TEXTS, min_size=least, max_size=3, unique=True))
    return [draw(spectra(name)) for name in names]


def built(described):
    """Not in a strategy, where hypothesis refuses the imports that a first spectrum makes."""
    with quietly():
        return [hidx.spectrum(table, **own) for table, own in described]


def read_back(spectrum, suffix):
    (hidx.save if suffix == "nc" else hidx.export)(spectrum, f"out.{suffix}", overwrite=True)
    return hidx.spectrum(f"out.{suffix}")


@QUICK
@given(several(1))
def test_a_spectrum_exported_in_any_format_reads_back_the_same(described):
    spectrum = hidx.spectrum(*built(described))
    for suffix in ("csv", "zip", "nc"):
        assert read_back(spectrum, suffix).equals(spectrum), suffix


@QUICK
@given(
    several(2), st.sampled_from([{}, {"material": "Xe", "exposure": "7 g day", "efficiency": 0.1}])
)
def test_joining_sources_changes_none_of_them(described, given_settings):
    parts = built(described)
    with quietly():
        joined = hidx.spectrum(*parts, **given_settings)
    for position, part in enumerate(parts):
        assert hidx.spectrum(
            joined.isel(experiment=[position]), name=part["experiment"].item()
        ).equals(part)
        assert np.array_equal(joined["counts"][position, : part.sizes["bin"]], part["counts"][0])


def test_the_catalogue_reads_back_with_its_sources_also_by_way_of_a_spreadsheet():
    whole = hidx.spectrum(*sorted(set(builtin("experiments")) - {"xenon1t-s2", "xenonnt-s2"}))
    for suffix in ("zip", "csv"):
        back = read_back(whole, suffix)
        assert back.equals(whole) and back.attrs["references"] == whole.attrs["references"]
    frame = pd.read_csv("out.csv")
    frame.to_csv("saved.csv", sep=";", decimal=",", index=False)
    for source in (frame, "saved.csv"):
        assert hidx.spectrum(source).drop_vars("source").equals(whole.drop_vars("source"))


def test_an_export_without_the_acceptance_or_with_toys_says_so():
    names = ["bin_label", "counts", "exposure", "background", "background_model"]
    hidx.export(hidx.spectrum("sensei-2020"), "part.csv", variables=names)
    with pytest.warns(hidx.HidxWarning, match="holds no acceptance"):
        assert hidx.spectrum("part.csv", material="Si")["counts"][0, 0] == 757.7
    toys = mock_of("A", "Si", n_e=2, toys=2)
    with pytest.raises(hidx.HidxError, match="several toys"):
        read_back(toys, "csv")
    assert np.array_equal(read_back(toys.isel(toy=[1]), "csv")["counts"], toys["counts"][1])
