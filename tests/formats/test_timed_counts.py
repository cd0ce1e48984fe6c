import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import write

import hidx
from hidx import HidxError, HidxWarning
from hidx.products.build import meanings

HEADER = "n_e,start,end,counts,exposure [g day]\n"
START, END = np.datetime64("2028-02-29T13:30"), np.datetime64("2028-03-02T00:00")


def timed(text, header=HEADER, **settings):
    return hidx.spectrum(write("t.csv", header + text), material="Si", **settings).squeeze(
        "experiment"
    )


def series(days, n_e=(1, 2)):
    start = np.repeat(np.datetime64("2027-01-01", "ns") + np.arange(days) * 86400 * 10**9, len(n_e))
    end = start + np.timedelta64(1, "D")
    return {"n_e": [*n_e] * days, "start": start, "end": end, "counts": 3, "exposure": "1 g day"}


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("2028-02-29T13:30:00Z", "2028-03-02"),
        ("2028-02-29 15:00+01:30", "2028-03-01T19:00:00.000-0500"),
        ("2028/2/29 13:30 UTC", "2028-03-01 24:00"),
        ("29.02.2028 13:30", "02.03.2028"),
        ("2/29/2028 1:30 PM", "3/2/2028 12:00:00 AM"),
        ("29 Feb 2028 13:30:00", "2 Mar 2028 00:00:00"),
        ("29-Feb-28 13:30", "20280302"),
        ('"Tue, 29th February 2028, 13:30"', '"Mar. 2, 2028"'),
    ],
)
def test_dates_as_people_write_them(start, end):
    spectrum = timed(f"1,{start},{end},1.311,2\n")
    assert (spectrum["start"].values[0], spectrum["end"].values[0]) == (START, END)
    assert spectrum["counts"].item() == 1.311


@pytest.mark.parametrize(
    ("unit", "start", "end"),
    [
        ("unix", 1835443800, 1835568000),
        ("MJD", 61830.5625, 61832),
        ("Excel", 46812.5625, 46814),
        ("hours since 2028-02-29", 13.5, 48),
        ("UTC+2", "2028-02-29 15:30", "2028-03-02 02:00"),
    ],
)
def test_a_heading_says_what_its_times_count(unit, start, end):
    header = HEADER.replace("start,end", f"start [{unit}],end [{unit}]")
    spectrum = timed(f"1,{start},{end},3,2\n", header)
    assert (spectrum["start"].values[0], spectrum["end"].values[0]) == (START, END)


def test_dates_in_frames_sheets_toml_and_spaced_text():
    start, end = START.item(), datetime.date(2028, 3, 2)
    book = openpyxl.Workbook()
    book.active.append(["n_e", "Start time", "Stop", "counts"])
    book.active.append([1, start, end, 3])
    book.save("t.xlsx")
    columns = {"n_e": [1], "start": np.array([START], "M8[ns]"), "end": [end], "counts": [3]}
    berlin = pd.DataFrame(columns)
    berlin["start"] = berlin["start"].dt.tz_localize("UTC").dt.tz_convert("Etc/GMT-1")
    for source in (
        "t.xlsx",
        columns,
        berlin.set_index(["start", "n_e"]),
        write(
            "t.toml",
            "n_e = 1\nstart = [2028-02-29T14:30:00+01:00]\nend = [2028-03-02]\ncounts = [3]",
        ),
        write("t.txt", "start end n_e counts\n2028-02-29 13:30 2028-03-02 00:00 1 3\n"),
    ):
        spectrum = hidx.spectrum(source, material="Si", exposure="1 g day")
        assert (spectrum["start"].values[0, 0], spectrum["end"].values[0, 0]) == (START, END)


def test_the_order_of_day_and_month_is_never_guessed():
    text = "1,01/02/2027,01/03/2027,3,2\n"
    with pytest.raises(HidxError, match="line 2: '01/02/2027' could be day-first.*set date_order"):
        timed(text)
    for order, day in {"day-first": "2027-02-01", "month-first": "2027-01-02"}.items():
        assert timed(text, date_order=order)["start"].values[0] == np.datetime64(day)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2027-01-01,2027-02-01,3,2\n1,2027-01-31,2027-03-01,3,2", "line 3: .*overlap.*line 2"),
        ("1,2027-01-01,2027-02-01,3,2\n" * 2, "line 3: the time bins of n_e = 1 overlap"),
        ("1,2027-01-01,2027-01-01,3,2", "line 2: the end must be after the start"),
        ("1,2027-02-29,2027-03-01,3,2", "line 2: '2027-02-29' is not a date"),
        ("1,2027-01-01 10:00 CET,2027-03-01,3,2", "line 2: .* is not a date"),
        ("1,46400,46430,3,2", "line 2: 46400 is a number, not a date"),
        ("1,2027.1,2027.2,3,2", "line 2: 2027.1 is a number, not a date"),
        ("1,25/01/27,26/01/27,3,2", "could be day-first"),
        ("1,25/01/2027,01/26/2027,3,2", "could be day-first"),
        ("1,2027-01-01,2027-02-01,3,2\n2,,,3,2", "line 3: the start is empty"),
    ],
)
def test_impossible_times_name_their_place(text, message):
    with pytest.raises(HidxError, match=f"^t.csv: .*{message}"):
        timed(text)


def test_rows_are_sorted_and_lists_follow_the_channels():
    text = "1,2028-01-01,2029-01-01,3,4\n2,2028-01-01,2029-01-01,4,4\n"
    text += "1,2027-01-01,2027-01-08,1,2\n2,2027-01-01,2027-01-08,2,2\n"
    spectrum = timed(text, background=["constant", "none"], efficiency=[0.5, 1])
    assert spectrum["counts"].values.tolist() == [1, 2, 3, 4]
    assert spectrum["bin_label"].values.tolist() == ["1", "2"] * 2
    assert meanings(spectrum["background_model"]).tolist() == ["constant", "none"] * 2
    assert spectrum["acceptance"].values.tolist() == [[0.5, 0], [0, 1]] * 2
    matrix = [[0.6, 0.1], [0.2, 0.8]]
    assert timed(text, acceptance=matrix)["acceptance"].values.tolist() == matrix * 2
    with pytest.raises(HidxError, match="could follow either"):
        timed(text, background=[1, 2, 3, 4])
    with pytest.raises(HidxError, match="constant at some times only"):
        hidx.spectrum(spectrum, background=["constant", "none", "none", "none"])
    with pytest.warns(HidxWarning, match="exposure is taken as that of each time bin"):
        hidx.spectrum(spectrum, exposure="1 kg year")


def test_ten_years_of_days_are_read_and_more_than_the_limit_is_refused():
    spectrum = hidx.spectrum(series(3650), material="Si", background="constant")
    assert spectrum.sizes["bin"] == 7300 and len(spectrum.attrs["lineage"]) < 2000
    with pytest.raises(HidxError, match="10001 time bins are over the limit of 10000; add up"):
        hidx.spectrum(series(10_001, [1]), material="Si")


def test_senseis_series_of_images(reference):
    images = pd.read_csv(reference / "sensei/SENSEI_diurnal_modulation_data.csv").query("ccd == 2")
    grams = images["quad2_unmaskedpix"] * 32 * 3.485e-7
    table = {"n_e": 1, "start": images["timestart"], "end": images["timeend"]}
    table |= {"counts": images["quad2_1ecounts"], "exposure [g s]": grams * images["exposure"]}
    spectrum = hidx.spectrum(table, material="Si", scatter="fitted").squeeze()
    counts, exposure = spectrum["counts"].values, spectrum["exposure"].values * 365250
    assert counts.sum() == 1883 and counts.sum() / exposure.sum() == pytest.approx(132, abs=0.5)
    assert counts.tolist() == images.sort_values("timestart")["quad2_1ecounts"].tolist()
    assert (spectrum["end"] - spectrum["start"] == np.timedelta64(22706, "s")).mean() > 0.5
