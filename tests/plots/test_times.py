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


def test_a_modulation_shows_each_bins_fraction_on_its_range(small, fits):
    found = hidx.modulation(small, fits["A"].sel(m_chi=[50]), F_DM="heavy").compute()
    ax = hidx.plot(found, panels(1)[1][0], experiment="Ge")
    ax.figure.savefig(io.BytesIO(), dpi=20)
    germanium = found.sel(experiment="Ge").squeeze().dropna("channel", subset=["fraction"])
    bars = [bar for bar in ax.collections[0].get_segments() if len(bar)]
    ends = germanium[["fraction_lower", "fraction_upper"]].to_dataarray().values.T
    assert [bar[:, 1].tolist() for bar in bars] == ends.tolist() and len(bars) > 3
    assert ax.lines[0].get_ydata()[: len(bars)].tolist() == germanium["fraction"].values.tolist()
    assert [label.get_text() for label in ax.get_xticklabels()] == list(found["channel"].values)
    assert "90% range" in ax.get_ylabel()
