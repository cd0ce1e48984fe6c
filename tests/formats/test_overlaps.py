"""No event may count twice in a joint likelihood, whatever its experiments are called."""

import pytest
import xarray as xr
from support import write

import hidx
from hidx import HidxError, HidxWarning
from hidx.experiments.overlaps import refuse_overlaps, warn_of_overlaps

PAIRS = [
    ("sensei-2020", "sensei-2020-as-published"),
    ("darkside-50-2022", "darkside-50"),
    ("damic-m-2025", "damic-m-2025"),
]


def by_setting(source, name):
    return hidx.spectrum(source, name=name)


def twice(source, name):
    return hidx.spectrum(hidx.spectrum(source, name="first"), name=name)


def by_xarray(source, name):
    return hidx.spectrum(source).assign_coords(experiment=[name])


def through_an_export(source, name):
    hidx.export(by_setting(source, name), f"{name}.csv")
    return f"{name}.csv"


@pytest.mark.parametrize("rename", [by_setting, twice, by_xarray, through_an_export])
@pytest.mark.parametrize(("one", "other"), PAIRS)
def test_renamed_entries_are_still_refused(one, other, rename):
    renamed = rename(other, "B")
    for first in (one, rename(one, "A")):
        with pytest.raises(HidxError, match=rf"B \({other}\) share some of their exposure"):
            refuse_overlaps(hidx.spectrum(first, renamed))


def test_the_same_check_can_warn():
    with pytest.warns(HidxWarning, match="count those events twice"):
        warn_of_overlaps(hidx.spectrum(*PAIRS[0]))


def test_a_file_may_name_the_files_that_it_overlaps():
    detector = 'material = "Si"\nexposure = "1 g day"\nn_e = [2]\ncounts = [3]\n'
    whole = write("whole.toml", detector + 'overlaps = ["part"]')
    part = write("part.toml", detector)
    with pytest.raises(HidxError, match=r"A \(whole\) and B \(part\) share"):
        refuse_overlaps(hidx.spectrum(by_setting(whole, "A"), by_setting(part, "B")))


def test_experiments_with_events_of_their_own_pass():
    write("counts.csv", "n_e,counts,exposure [g day],material\n2,3,1,Si")
    runs = [by_setting("counts.csv", name) for name in "AB"]
    joined = hidx.spectrum(*runs, "sensei-2020", by_setting("damic-m-2025", "C"))
    assert joined["origin"].values.tolist() == ["counts", "counts", "sensei-2020", "damic-m-2025"]
    refuse_overlaps(joined)
    refuse_overlaps(joined.sel(experiment="C"))


def test_a_spectrum_of_an_older_format_is_known_by_its_names():
    old = hidx.spectrum("sensei-2020").drop_vars("origin")
    with pytest.raises(HidxError, match="share some"):
        refuse_overlaps(hidx.spectrum(old, by_setting(old, "copy")))


def test_xarray_can_join_an_entry_with_a_spectrum_of_ones_own():
    own = hidx.spectrum(([1], [3]), material="Si", exposure="1 g day")
    parts = [own, hidx.spectrum("damic-m-2025"), by_setting("damic-m-2025", "copy")]
    joined = hidx.spectrum(xr.concat(parts, "experiment", data_vars="all", join="outer"))
    with pytest.raises(HidxError, match="damic-m-2025 and copy"):
        refuse_overlaps(joined)
