import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, mock_of, quietly, write

import hidx
from hidx.plots.curve_names import names_on
from hidx.plots.figure import panels
from hidx.plots.outlines import smooth_stretches
from hidx.products.words import process_in_words

LIMITS = ROOT / "stores/format-1/cross_section_limits.nc"


@pytest.fixture
def ax():
    return panels(1)[1][0]


def on_axes(line):
    """A line's points, as they are read off the axes."""
    return (line.get_transform() - line.axes.transData).transform(line.get_xydata())


def silicon(counts, n_e=(2, 3, 4), **more):
    rows = {"n_e": list(n_e), "counts": counts}
    return hidx.spectrum(rows, material="Si", exposure="1 kg day", **more)


@pytest.mark.parametrize(
    ("label", "words"),
    [
        ("migdal(least_recoil=0 eV, v_0=238 km/s)", "Migdal effect"),
        ("migdal(least_recoil=0.1 eV, v_0=238 km/s)", "Migdal effect, recoils above 0.1 eV"),
        ("inelastic(delta=-10 eV)", "exothermic scattering, δ = −10 eV"),
        ("mine(x=1, y=2 eV)", "mine, x = 1, y = 2 eV"),
    ],
)
def test_a_process_is_named_in_words(label, words):
    assert process_in_words(label) == words


def test_the_axes_hold_all_of_every_layer(ax, small):
    limits = hidx.cross_section_limits(small, silicon([3, 1, 0]), F_DM="heavy").compute()
    limits["sigma_e"][..., 0] *= 1e9
    hidx.plot(limits, ax)
    hidx.plot(limits, ax, m_chi=[50, 100])
    low, high = ax.get_ylim()
    assert (
        ax.get_xlim() == (10, 1000)
        and low < limits["sigma_e"].min() < limits["sigma_e"].max() < high
    )


def test_in_gev_every_layer_and_curve_is_in_gev(ax):
    own = write("mine.csv", "mass [GeV],sigma_e [cm^2]\n0.02,1e-36\n0.2,1e-35\n")
    masses = hidx.open(LIMITS)["m_chi"].values
    hidx.plot(LIMITS, ax, F_DM="heavy", mass_unit="GeV")
    hidx.plot(LIMITS, ax, F_DM="heavy", curves=own)
    ax.figure.savefig(io.BytesIO(), dpi=20)
    assert "[GeV]" in ax.get_xlabel() and ax.get_xlim() == pytest.approx(masses[[0, -1]] / 1e3)
    np.testing.assert_allclose(on_axes(ax.lines[0])[:, 0], masses / 1e3)
    np.testing.assert_allclose(on_axes(ax.lines[-1])[:, 0], [0.02, 0.2])
    with pytest.raises(hidx.HidxError, match="are in GeV"):
        hidx.plot(LIMITS, ax, mass_unit="keV")
    with pytest.raises(hidx.HidxError, match="no axis of masses"):
        hidx.plot(silicon([1, 2, 3]), panels(1)[1][0], mass_unit="GeV")


def test_one_event_is_a_point_and_only_none_is_an_arrow(ax):
    hidx.plot(silicon([30, 1, 0], n_e=[1, "2-3", "4+"]), ax, view="events")
    points, arrows = ax.containers
    assert points[0].get_xydata().tolist() == [[1, 30], [2.5, 1]]
    assert arrows[1][0].get_xdata().tolist() == [4]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "2-3", "4+"]


def test_bins_stand_on_the_axis_that_was_measured():
    xenon, patterns = panels(2)[1]
    hidx.plot(hidx.spectrum("xenon10"), xenon, view="events")
    assert xenon.get_xlabel() == "photoelectrons"
    assert xenon.containers[0][0].get_xydata()[0].tolist() == [(14 + 41) / 2, 126]
    assert hidx.plot(hidx.spectrum("damic-m-2025"), patterns, view="events").get_xlabel() == "bin"


def test_the_events_of_all_times_are_added(ax):
    year = {"start": "2027-01-01", "end": "2028-01-01", "time_bins": 3}
    counts = mock_of("A", "Si", n_e=2, **year)
    hidx.plot(counts, ax, view="events")
    totals = [counts["counts"].where(counts["bin_label"] == n).sum() for n in "12"]
    np.testing.assert_allclose(ax.containers[0][0].get_ydata().astype(float), totals)


@pytest.mark.parametrize(
    "assumed",
    [{}, {"halo": "shm-2021", "rho": 0.3}, {"halos": {"name": "shm", "v_0": [200, 280]}}],
)
def test_the_signal_at_the_limit_of_an_empty_bin_is_2_3_events(ax, small, assumed):
    counts = silicon([5000, 0, 5000])
    limits = hidx.cross_section_limits(small, counts, F_DM="heavy", m_chi=50, **assumed)
    with quietly():
        hidx.plot(limits, ax, view="events", response=small, spectrum=counts)
    assert ax.lines[-1].get_ydata()[2] == pytest.approx(np.log(10), rel=1e-3)
    with pytest.raises(hidx.HidxError, match="not computed from this spectrum"):
        hidx.plot(limits, ax, view="events", response=small, spectrum=silicon([1, 2, 3]))


def test_a_combination_shows_only_its_own_bands(ax, small):
    runs = hidx.spectrum(
        *(silicon([n, 30, 20], background=[40, 30, 20], name=f"{n}") for n in (38, 45))
    )
    settings = {"method": "cls", "toys": 0, "F_DM": "heavy", "combine": True}
    limits = hidx.cross_section_limits(small, runs, **settings).compute()
    hidx.plot(limits, ax, expected=True, legend="along")
    ends = limits["expected"].sel(experiment="combined", quantile=[-1, 1]).values.ravel()
    assert len(ax.collections) == 2
    assert set(ax.collections[1].get_paths()[0].vertices[:, 1]) == set(ends)
    assert [name.get_text().split(",")[0] for name in names_on(ax)] == ["38", "45", "combined"]
    assert [entry.get_text() for entry in ax.get_legend().get_texts()] == [
        "expected",
        "expected ±1σ",
        "expected ±2σ",
    ]


@settings(max_examples=20)
@given(st.floats(2, 4), st.floats(0.45, 1), st.floats(-1, 1))
def test_a_coarse_grid_finds_the_tips_of_an_ellipse(centre, width, slope):
    x = np.linspace(0, 6, 25)
    with np.errstate(invalid="ignore"):
        half = np.sqrt(1 - ((x - centre) / width) ** 2)
    ends = (np.exp(slope * x + side * half) for side in (-1, 1))
    ((masses, lower, upper),) = smooth_stretches(np.exp(x), *ends, is_closed=True)
    tips = np.log(masses[[0, -1]])
    on_grid = (abs(x[:, None] - [centre - width, centre + width]) < 1e-5).any(0)
    np.testing.assert_allclose(tips[~on_grid], (centre + width * np.array([-1, 1]))[~on_grid], 1e-6)
    assert (lower <= upper).all()


def test_an_open_end_stays_open_and_no_region_crosses_an_excluded_mass():
    lower, upper = np.array([[1, 2, np.nan, 0, 3, 4], [5, 6, np.nan, 9, 9, np.inf]])
    first, second = smooth_stretches(np.arange(1.0, 7), lower, upper, is_closed=True)
    assert first[0][0] == 1 and 2 < first[0][-1] < 3 and second[0][0] == pytest.approx(4)
    assert second[1][0] == 0 and second[2][-1] == np.inf and not np.isnan(second).any()
