import io
import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, mock_of, write

import hidx
from hidx.formats.downloads import DOWNLOADS
from hidx.formats.limit_curves import PUBLISHED, fingerprint, own_curves
from hidx.physics import freeze_in
from hidx.plots.curve_names import CurveName, names_on
from hidx.plots.figure import panels

LIMITS = ROOT / "stores/format-1/cross_section_limits.nc"
OWN = "mass [GeV],sigma_e [m^2]\n0.02,1e-40\n0.2,1e-39\n"


@pytest.fixture
def ax():
    return panels(1)[1][0]


@pytest.fixture(scope="module")
def dozen():
    """Twelve limits of the usual shape."""
    mass = np.geomspace(0.5, 1000, 30)
    stored = hidx.open(LIMITS).isel(toy=0, drop=True).compute()
    values = np.outer(np.geomspace(1e-41, 1e-35, 12), mass * np.exp(8 / mass))
    mass = xr.Variable("m_chi", mass, {"units": "MeV"})
    axes = {"experiment": list("abcdefghijkl"), "F_DM": ["heavy", "light"], "m_chi": mass}
    limits = stored.isel(experiment=[0] * 12, F_DM=[0, 0], m_chi=[0] * 30).assign_coords(axes)
    return limits.assign(sigma_e=limits["sigma_e"].copy(data=np.stack([values] * 2, axis=1)))


def serve(name, source):
    """Put a download's files on this test's mirror, and fetch them."""
    entry = DOWNLOADS[name]
    for remote in entry.files:
        path = Path("no-mirror", entry.repository, entry.commit, remote)
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source / path.name, path)
    hidx.fetch(name)


def named(ax):
    return {name.get_text(): name.line.get_xydata() for name in names_on(ax)}


def notes(ax):
    return [text.get_text() for text in ax.texts if not isinstance(text, CurveName)]


def test_without_the_downloads_the_figure_says_how_to_get_them(ax, dozen):
    for _ in range(2):
        hidx.plot(dozen, ax, F_DM="light", experiment="a", published=True)
    assert notes(ax) == ["For published curves, run: hidx fetch limits-light"]
    assert len(ax.lines) == 3 and list(named(ax)) == ["freeze-in"]


def test_each_published_curve_has_a_pinned_file_and_each_file_a_name():
    for download, files in itertools.chain(*(d.items() for d in PUBLISHED.values())):
        assert set(files.values()) == {Path(remote).name for remote in DOWNLOADS[download].files}


def test_a_dozen_limits_and_the_published_ones_can_be_told_apart(ax, dozen, reference):
    serve("limits-heavy", reference / "limits/heavy")
    serve("xenonnt-limits", reference / "xenonnt")
    serve("pandax-4t-limits", reference / "limits/newest")
    hidx.plot(dozen, ax, F_DM="heavy", published=True)
    ax.figure.savefig(io.BytesIO(), dpi=50)
    assert np.array_equal(named(ax)["XENON1T"], np.loadtxt(reference / "limits/heavy/XENON1T.txt"))
    assert len(named(ax)) == 12 and not notes(ax)
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines[:12]}) == 12
    for first, second in itertools.combinations(ax.texts, 2):
        gaps = np.linalg.norm(first.covered[:, None] - second.covered, axis=2)
        assert gaps.min() * 72 / 50 > first.get_fontsize()


def test_the_freeze_in_line_is_for_a_light_mediator_and_needs_no_download(dozen):
    heavy, light = (
        hidx.plot(dozen, ax, F_DM=mediator, experiment="l", published="Freeze-in")
        for ax, mediator in zip(panels(2)[1], ["heavy", "light"], strict=True)
    )
    assert not named(heavy) and "for this mediator: freeze-in" in notes(heavy)[0]
    line = np.column_stack([freeze_in.M_CHI, freeze_in.SIGMA_E])
    assert np.array_equal(named(light)["freeze-in"], line) and not notes(light)
    assert light.get_ylim()[0] < freeze_in.freeze_in(0.5)


def test_the_bands_are_the_expected_limits(ax, small):
    counts = mock_of("A", "Si", sigma_e=0, background=10)
    limits = hidx.cross_section_limits(small, counts, method="cls", F_DM="heavy").compute()
    hidx.plot(limits, ax, expected=True)
    for band, width in zip(ax.collections, (2, 1), strict=True):
        ends = limits["expected"].sel(quantile=[-width, width]).values.ravel()
        assert set(band.get_paths()[0].vertices[:, 1]) == set(ends)


def test_a_fetch_or_an_edit_changes_the_fingerprint(reference):
    choices = {"published": True, "curves": write("mine.csv", OWN)}
    prints = [fingerprint(choices)]
    serve("limits-heavy", reference / "limits/heavy")
    prints.append(fingerprint(choices))
    write("mine.csv", OWN.replace("1e-39", "2e-39"))
    assert prints[0] != prints[1] != fingerprint(choices)


@pytest.mark.parametrize(
    ("rows", "fill", "reach"),
    [
        ("", True, (1e-36, 1e100)),
        ("", "below", (1e-100, 1e-35)),
        ("0.1,1e-38\n", True, (1e-36, 1e-34)),
    ],
)
def test_a_users_curve_takes_a_colour_a_style_and_a_fill(ax, dozen, rows, fill, reach):
    own = {"file": write("mine.csv", OWN + rows), "color": "red", "linestyle": "--", "fill": fill}
    hidx.plot(dozen, ax, experiment="a", F_DM="heavy", curves=own)
    assert (ax.lines[-1].get_color(), ax.lines[-1].get_linestyle()) == ("red", "--")
    (shade,) = ax.collections
    heights = shade.get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose([heights.min(), heights.max()], reach)
    assert tuple(shade.get_facecolor()[0, :3]) == (1, 0, 0)


@pytest.mark.parametrize("key", ["color", "linestyle", "fill"])
def test_a_curves_unknown_style_is_refused(ax, dozen, key):
    with pytest.raises(hidx.HidxError, match=r"the curve 'mine': .*'wavy'"):
        hidx.plot(dozen, ax, curves={"file": write("mine.csv", OWN), key: "wavy"})


@pytest.mark.parametrize(
    ("content", "units"),
    [
        (OWN, {}),
        (OWN, {"mass_unit": "GeV/c^2"}),
        ("20 1e-36\n200 1e-35\n", {"mass_unit": "MeV", "sigma_unit": "cm²"}),
        ("# A limit\n# m_chi (keV)  sigma (cm2)\n2e4\t1e-36\n2e5\t1e-35\n", {}),
        ("mass_ev,limit90CL_cm2\n2e7,1e-36\n2e8,1e-35\n", {}),
        ("sigma_e [cm^2];mass [GeV]\n1e-36;0,02\n1e-35;0,2\n", {}),
        (",mass [MeV],sigma_e [cm^2]\n0,20,1e-36\n1,200,1e-35\n", {}),
    ],
)
def test_a_users_file_is_read_in_its_stated_units(content, units):
    (curve,) = own_curves({"file": write("mine.csv", content)} | units)
    assert curve.m_chi == pytest.approx([20, 200])
    assert curve.sigma_e == pytest.approx([1e-36, 1e-35], rel=1e-12, abs=0)


@settings(max_examples=20)
@given(st.lists(st.tuples(st.floats(1e-3, 1e6), st.floats(1e-50, 1)), min_size=2, max_size=9))
def test_what_numpy_saves_reads_back_in_its_order(tmp_path_factory, points):
    path = tmp_path_factory.mktemp("curve") / "mine.txt"
    np.savetxt(path, points, header="mass [MeV] sigma_e [cm^2]")
    (curve,) = own_curves(path)
    assert list(zip(curve.m_chi, curve.sigma_e, strict=True)) == points


@pytest.mark.parametrize(
    ("content", "units", "message"),
    [
        ("20 1e-36\n200 1e-35\n", {}, "no unit is stated.*mass_unit"),
        ("20 1e-36\n200 1e-35\n", {"mass_unit": "MeV"}, "no unit is stated.*sigma_unit"),
        (OWN, {"mass_unit": "MeV"}, "has the unit .GeV., but mass_unit is .MeV."),
        (OWN.replace("1e-39", "-39"), {}, "line 3: .*not a logarithm"),
        (OWN.replace("0.2,", "x,"), {}, "line 3: .*not a number"),
        ("1e-36 20\n1e-35 200\n", {"mass_unit": "MeV", "sigma_unit": "cm2"}, "line 1: .*swapped"),
        ("1 2 3\n4 5 6\n", {}, "no unit is stated"),
        pytest.param(OWN + "1,1\n" * 300_000, {}, "over the limit", id="large"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_place(content, units, message):
    with pytest.raises(hidx.HidxError, match=f"mine.csv: .*{message}"):
        own_curves({"file": write("mine.csv", content)} | units)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"published": True}, "select one, as F_DM=heavy"),
        ({"published": "XENON1"}, "Did you mean"),
        ({"curves": {"file": "a.csv", "unit": "GeV"}}, "unknown key 'unit'"),
        ({"expected": True}, 'method="cls"'),
        ({"variable": "sigma_n"}, "on sigma_e, and not sigma_n"),
        ({"curves": 3}, "each is a path"),
        ({"variable": "sigma"}, "sensitivity"),
    ],
)
def test_bad_options_are_named(ax, dozen, choices, message):
    with pytest.raises(hidx.HidxError, match=message):
        hidx.plot(dozen, ax, **choices)


@pytest.mark.parametrize("order", [(True, False), (False, True)])
def test_layers_cannot_mix_mediators_under_published_curves(ax, dozen, order):
    hidx.plot(dozen, ax, experiment="a", F_DM="heavy", published=order[0])
    with pytest.raises(hidx.HidxError, match="would have heavy and light"):
        hidx.plot(dozen, ax, experiment="a", F_DM="light", published=order[1])


def test_a_curve_outside_the_masses_is_not_lost_in_silence(ax, dozen):
    with pytest.warns(hidx.HidxWarning, match="'mine' spans 2e.04 to 2e.05 MeV"):
        hidx.plot(dozen, ax, curves=write("mine.csv", "m [GeV],sigma [cm2]\n20,1\n200,1\n"))
    ax.figure.savefig(io.BytesIO(), dpi=20)


def test_the_command_draws_a_users_curve_once_with_its_label_as_text(cli):
    entry = f"curves={{file = '{write('mine.csv', OWN)}', label = '$\\nonsense{{$'}}"
    options = ["-s", "F_DM=heavy", "-s", "published=true", "-s", entry]
    assert cli("plot", LIMITS, LIMITS, *options, "-o", "a.svg")[::2] == (0, "")
    drawn = Path("a.svg").read_text("utf-8")
    assert drawn.count("nonsense") == 1 and "hidx fetch limits-heavy" in drawn
