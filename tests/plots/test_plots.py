import io
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, mock_of, quietly, truth_of

import hidx
from hidx.plots.figure import VIEWS, panels

STORE = ROOT / "stores/format-1"
STORED = sorted(path.stem for path in STORE.glob("*.nc"))
NEED_OTHER_DATA = ("time", "day", "wind", "folded", "pulls", "impacts", "events")


@pytest.fixture
def ax():
    return panels(1)[1][0]


@pytest.mark.parametrize(
    ("kind", "view"),
    [(k, v) for k in STORED for v in VIEWS[k] if v not in NEED_OTHER_DATA],
)
def test_each_view_draws_on_the_given_axes_and_labels_them(ax, kind, view):
    assert hidx.plot(STORE / f"{kind}.nc", ax, view=view) is ax
    ax.figure.savefig(io.BytesIO(), dpi=20)
    assert ax.has_data() and ax.get_xlabel()
    assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()


def test_open_ends_of_a_band_run_off_axes_that_show_the_fit(ax, response, fits):
    rest = hidx.rest(response, fits["A"], **truth_of("A")).compute()
    assert np.isinf(rest["upper"]).any() and (rest["lower"] == 0).any()
    hidx.plot(rest, ax)
    low, high = ax.get_ylim()
    outline = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert outline.min() < low < rest["best"].max() < high < outline.max() < np.inf
    assert high / low < 1e8 and "no upper bound" in ax.get_legend_handles_labels()[1]


def test_the_curve_is_the_selected_data(ax, fits):
    hidx.plot(fits["B"], ax, F_DM="light")
    chi2 = fits["B"]["chi2"].sel(F_DM="light").values
    assert np.array_equal(ax.lines[0].get_ydata()[np.isfinite(chi2)], chi2[np.isfinite(chi2)])


def test_a_users_name_stays_text(ax):
    hidx.plot(hidx.spectrum("sensei-2020", name=r"_$\nonsense{$"), ax)
    ax.figure.savefig(io.BytesIO(), dpi=20)
    assert any("nonsense" in entry.get_text() for entry in ax.get_legend().get_texts())


def test_the_command_writes_png_and_pdf_and_spares_other_files(cli):
    for name, start in (
        ("a.png", b"\x89PNG"),
        ("a.png", b"\x89PNG"),
        ("a.pdf", b"%PDF"),
        ("a.pdf", b"%PDF"),
    ):
        assert cli("plot", STORE / "band.nc", "-s", "m_chi=50", "-o", name)[0] == 0
        assert Path(name).read_bytes().startswith(start)
    Path("mine.png").write_text("mine")
    assert cli("plot", STORE / "band.nc", "-o", "mine.png")[0] == 1
    assert Path("mine.png").read_text() == "mine"


def test_the_rates_of_a_fit_show_what_it_expects(ax, fits):
    point = {"m_chi": 10, "F_DM": "light", "experiment": "Ge"}
    hidx.plot(fits["A"], ax, view="rates", **point)
    expected = fits["A"]["expected"].sel(point).values
    assert any(np.array_equal(line.get_ydata(), expected) for line in ax.lines)


def test_a_discovery_shows_each_mediators_significance(ax, small):
    counts = mock_of("A", sigma_e=1e-40, background=100)
    with quietly():
        found = hidx.discovery(small, counts, toys=200).compute()
    hidx.plot(found, ax)
    assert ax.lines[0].get_ydata().tolist() == found["significance"].values.tolist()
    assert ax.get_ylim()[0] <= 0 < 5 < ax.get_ylim()[1]


def test_loose_thresholds_far_from_an_interval_do_not_set_its_axis(ax, response, fits):
    with quietly():
        interval = hidx.mass_interval(response, fits["B"], F_DM="heavy", toys=0).compute()
    loose = interval["threshold"].where(interval["statistic"] < 20, 100)
    assert loose.median() == 100
    hidx.plot(interval.assign(threshold=loose), ax)
    assert 2.71 < ax.get_ylim()[1] < 20


def test_a_fit_of_many_masses_shows_its_best_and_calls_no_other_that(fits):
    best, other = panels(2)[1]
    hidx.plot(fits["B"], best, view="rates", F_DM="heavy")
    hidx.plot(fits["B"], other, view="rates", F_DM="heavy", m_chi=100)
    assert "best fit: 10 MeV, heavy" in best.get_legend_handles_labels()[1]
    assert "fit at 100 MeV, heavy" in other.get_legend_handles_labels()[1]


def test_the_background_is_drawn_under_the_counts(ax):
    hidx.plot(mock_of("A", "Si", n_e=2, background=[30, 7]), ax)
    assert [line[0, 1] for line in ax.collections[-1].get_segments()] == [30, 7]


def test_one_bin_has_one_whole_tick(ax):
    hidx.plot(mock_of("A", "Si", n_e=[2]), ax)
    low, high = ax.get_xlim()
    assert [tick for tick in ax.get_xticks() if low <= tick <= high] == [2]


def test_each_of_fourteen_experiments_has_its_own_colour(ax):
    for number in range(14):
        hidx.plot(hidx.spectrum("sensei-snolab-1e", name=f"run {number}"), ax)
    assert len({bars[0].get_color() for bars in ax.containers}) == 14


@pytest.fixture(scope="module")
def with_components(small):
    backgrounds = {
        "dark current": {"events": [900, 0, 0], "error": "free"},
        "Compton": {"events": [8, 8, 8], "error": 0.3},
    }
    counts = {"n_e": [1, 2, 3], "counts": [1500, 30, 25]}
    spectrum = hidx.spectrum(counts, material="Si", exposure="1 kg year", backgrounds=backgrounds)
    return spectrum, hidx.fit(small, spectrum, halos="shm", m_chi=10, F_DM="light").compute()


def test_components_are_stacked_as_given_or_as_fitted(with_components):
    spectrum, fit = with_components
    given, fitted = (hidx.plot(each, panels(1)[1][0], view="rates") for each in with_components)
    totals = (spectrum["background"], fit["expected_component"].sum("component"))
    for ax, total in zip((given, fitted), totals, strict=True):
        tops = [bar.get_y() + bar.get_height() for bar in ax.containers[-1]]
        np.testing.assert_allclose(tops, total.squeeze())
    assert "Compton: ± 30%, shared by the bins" in given.get_legend_handles_labels()[1]


def test_pulls_stand_beside_their_values_and_constraints(ax, with_components, fits):
    _, fit = with_components
    hidx.plot(fit, ax, view="pulls")
    np.testing.assert_array_equal(ax.lines[-1].get_xdata(), fit["pull"].squeeze())
    beside = [label.get_text() for label in ax.child_axes[0].get_yticklabels()]
    assert sorted(label.partition(" ")[2] for label in beside) == ["(free)", "(± 0.3)"]
    with pytest.raises(hidx.HidxError, match="no nuisances"):
        hidx.plot(fits["A"], ax, view="pulls")
