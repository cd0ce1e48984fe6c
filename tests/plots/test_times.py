import io

import pytest

import hidx
from hidx.plots.figure import panels

TABLE = {
    "n_e": [1, 2, 1, 2],
    "start": ["2027-03-01", "2027-03-01", "2027-01-01", "2027-01-01"],
    "end": ["2027-03-03", "2027-03-03", "2027-01-03", "2027-01-03"],
    "counts": [50, 8, 70, 0],
    "exposure [g day]": [1, 2, 1, 2],
}


def test_counts_with_times_are_drawn_as_one_channels_rate_against_time():
    spectrum = hidx.spectrum(TABLE, material="Si", background="constant")
    ax = hidx.plot(spectrum, panels(1)[1][0], channel=2, per="g day")
    ax.figure.savefig(io.BytesIO(), dpi=20)
    dates, rates = ax.lines[0].get_data()
    assert [str(date)[:10] for date in dates] == ["2027-01-02", "2027-03-02"]
    assert list(rates) == pytest.approx([0, 4])
    with pytest.raises(hidx.HidxError, match="unknown channel '3'"):
        hidx.plot(spectrum, ax, channel=3)


def test_counts_without_times_say_so(mocks):
    with pytest.raises(hidx.HidxError, match="no times"):
        hidx.plot(mocks["A"], panels(1)[1][0], view="time")
