import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation
from scipy.special import sph_harm_y
from support import write

import hidx
from hidx import HidxError, HidxWarning
from hidx.materials.directional import transitions_of
from hidx.materials.harmonic_response import by_transition
from hidx.physics import harmonics, transitions
from hidx.physics.constants import Q_0
from hidx.physics.halo_functions import tilde_factor

STATED = {"energy": "4 eV", "cell_mass": "100 u"}
WAVELETS = STATED | {"q_max": "20 keV"}
ROWS = "0,0,0,0.5\n1,0,0,0.25\n0,2,-1,0.1\n3,2,2,-0.02\n"


def lobe(q):
    """Its harmonics are l = 0 and (2, 0) alone."""
    return (q[:, 2] / 4e3) ** 2 * np.exp(-(q**2).sum(1) / 4e3**2)


def wavelet(n, x):
    """The spherical Haar wavelet as it is defined, cell by cell."""
    if n == 0:
        return np.full(len(x), np.sqrt(3))
    level = int(np.log2(n))
    x1, x2, x3 = (n - 2**level + np.array([0, 0.5, 1])) / 2**level
    a, b = x2**3 - x1**3, x3**3 - x2**3
    halves = ((x1 < x) & (x < x2)) * np.sqrt(b / a) - ((x2 < x) & (x < x3)) * np.sqrt(a / b)
    return np.sqrt(3 / (a + b)) * halves


def test_the_harmonics_are_scipys_without_the_condon_shortley_sign():
    directions = Rotation.random(5, rng=1).apply([0, 0, 1])
    x, y, z = directions.T[..., None]
    degree, m = harmonics.indices(48)
    theirs = sph_harm_y(degree, abs(m), np.arccos(z), np.arctan2(y, x)) * (-1.0) ** m
    expected = np.where(m < 0, theirs.imag, theirs.real) * np.where(m, np.sqrt(2), 1)
    np.testing.assert_allclose(harmonics.real_harmonics(directions, 48), expected, atol=1e-12)


def test_turned_coefficients_describe_the_turned_function():
    rotation, direction = Rotation.random(rng=2), np.array([0.6, 0, -0.8])
    f_lm = np.random.default_rng(0).normal(size=harmonics.count(8))
    turned = f_lm @ harmonics.turning(rotation.as_matrix(), 8)
    after = turned @ harmonics.real_harmonics(rotation.apply(direction), 8)
    assert after == pytest.approx(f_lm @ harmonics.real_harmonics(direction, 8), rel=1e-10)


def test_the_powder_is_the_harmonic_of_l_0():
    response = hidx.response(["box", "Si"], m_chi=[2, 10, 1000], n_e=2, l_max=2).compute()
    powder = response["response"].sel(material="box", n_e=1)
    monopole = response["harmonics"].sel(material="box", harmonic="0,0") * harmonics.Y_00
    assert (abs(monopole - powder).max("v_min") / powder.max("v_min")).max() < 1e-4
    assert not response["harmonics"].sel(material="Si").any()
    assert response["l_max"].values.tolist() == [2, 0]


def test_responses_with_and_without_harmonics_merge():
    grid = {"m_chi": 10, "F_DM": "heavy", "n_e": 2}
    merged = hidx.merge(hidx.response("Si", **grid), hidx.response("box", **grid, l_max=2))
    together = hidx.response(["Si", "box"], **grid, l_max=2)
    for name in ("response", "harmonics", "l_max"):
        np.testing.assert_array_equal(merged[name], together[name])


def test_a_target_with_no_orientation_is_a_powder_in_a_fit():
    response = hidx.response("box", m_chi=[5, 10], F_DM="heavy")
    mock = hidx.mock("box", m_chi=10, exposure="1 g day", background=50)
    assert response["harmonics"].chunks and mock.sizes["bin"] == 1
    limits = [
        hidx.cross_section_limits(each, mock, toys=0)["sigma_e"].values
        for each in (response, response.drop_dims("harmonic"))
    ]
    assert np.isfinite(limits).all() and np.array_equal(*limits)


def test_cold_streams_meet_a_brute_force_integral(reference):
    rows = pd.read_csv(reference / "anisotropic/streams_brute.csv", comment="#", header=None)
    stand_in = np.load(reference / "anisotropic/stilbene_s1_trial.npz")
    q, f_lm = stand_in["q"], stand_in["f"]
    edges = np.linspace(0, 24e3, 1001)
    in_cells = CubicSpline(q, f_lm)((edges[1:] + edges[:-1]) / 2)
    box = transitions_of(hidx.material("box"))
    stilbene = transitions.Transitions(np.array([4.24]), edges, in_cells[None], 721 * box.cell_mass)
    for name, m_chi, power, *velocity, events, mean in rows.values:
        lines, tolerance = (box, 1e-3) if name == "box" else (stilbene, 1e-2)
        speed = np.linalg.norm(velocity, keepdims=True)
        A = by_transition(lines, "light" if power else "heavy", m_chi, speed)[0, :, 0]
        ours = tilde_factor(m_chi, 1e-40, 0.4) * A @ harmonics.real_harmonics(velocity / speed, 36)
        assert abs(ours / speed - events) < tolerance * mean


def test_the_wavelets_of_the_box_are_those_of_vsdms_notebook(reference):
    path = reference / "anisotropic/box_vsdm_notebook.csv"
    nodes, weights = np.polynomial.legendre.leggauss(24)
    x = ((np.arange(8)[:, None] + (nodes + 1) / 2) / 8).ravel()
    f_00 = transitions.projected(transitions.box, 10 * Q_0 * x, 48)[:, 0]
    ours = [(wavelet(n, x) * f_00 * x**2) @ np.tile(weights, 8) / 16 for n in range(8)]
    theirs = np.loadtxt(path, delimiter=",")[:, 1]
    np.testing.assert_allclose(ours, theirs, atol=1e-5 * theirs.max())


@pytest.mark.parametrize(("F_DM", "events"), [("heavy", 21.82), ("light", 5.549)])
def test_lillards_stilbene_gives_his_rate(reference, F_DM, events):
    path = reference / "anisotropic/stilbene_s1_l0_wavelets.csv"
    stilbene = hidx.material(path, energy="4.24 eV", q_max="24 keV", cell_mass="721 u")
    halo = {"name": "shm", "v_0": 238, "v_E": 250}
    mock = hidx.mock(stilbene, m_chi=10, F_DM=F_DM, sigma_e=1e-40, halo=halo, exposure="365 kg day")
    assert mock["counts"].item() == pytest.approx(events, rel=0.005)


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        "n,l,m,f\n" + ROWS.replace("0,2,-1", "0.0,2.0,-1.0"),
        "#,u0: 20000.0,type: wavelet,uMax: 20000.0\n#,n,l,m,f.mean,f.sdev\n"
        + ROWS.replace("\n", ",1e-6\n"),
    ],
)
def test_a_file_of_wavelets_gives_their_sum(text):
    write("s1.csv", text)
    table = hidx.material("s1.csv", **WAVELETS)
    x, f_lm = table["q"].values / 2e4, table["f_lm"].sel(transition=1)
    np.testing.assert_allclose(f_lm.sel(harmonic="0,0"), wavelet(0, x) / 2 + wavelet(1, x) / 4)
    np.testing.assert_allclose(f_lm.sel(harmonic="2,2"), -0.02 * wavelet(3, x), atol=1e-15)
    assert table.attrs["name"] == "s1" and not f_lm.sel(harmonic="2,1").any()


def test_a_plain_table_and_a_function_give_one_response():
    q = np.linspace(0, 20, 81)
    radial = (q / 4) ** 2 * np.exp(-((q / 4) ** 2)) * np.sqrt(4 * np.pi) / 3
    rows = [pd.DataFrame({"q [keV]": q, "l": n, "m": 0, "f": f * radial}) for n, f in
            ((0, 1), (2, 2 / np.sqrt(5)))]  # fmt: skip
    pd.concat(rows).to_csv("lobe.csv", index=False)
    both = [hidx.material("lobe.csv", **STATED), hidx.material(lobe, l_max=2, **WAVELETS)]
    table, function = hidx.response(both, m_chi=10)["harmonics"].values
    np.testing.assert_allclose(table, function, atol=1e-4 * function.max())


def test_transitions_add_up():
    def harmonics_of(sources, energy):
        table = hidx.material(sources, l_max=2, **WAVELETS | {"energy": energy})
        response = hidx.response(table, m_chi=5, F_DM="heavy")
        return np.append(response["harmonics"], response["response"])

    apart = 2 * harmonics_of(lobe, 4) + harmonics_of(lobe, 6)
    together = harmonics_of([lobe] * 3, [4, 6, 4])
    np.testing.assert_allclose(together, apart, rtol=1e-6, atol=1e-9 * apart.max())


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (ROWS, STATED, "need q_max"),
        (ROWS, {"q_max": "20 keV", "cell_mass": 1}, "energy of each"),
        (ROWS, {"q_max": "20 keV", "energy": 4}, "set cell_mass"),
        (ROWS, WAVELETS | {"q_max": 24}, "give its unit"),
        (ROWS, WAVELETS | {"l_max": 50}, "over the limit of 48"),
        (ROWS, WAVELETS | {"l_max": 3}, "even"),
        (ROWS, WAVELETS | {"screening": "rpa"}, "screening has no effect"),
        (ROWS + "0,50,0,1\n", WAVELETS, "line 5: l is over the limit of 48"),
        (ROWS + "0,2,3,1\n", WAVELETS, "line 5: m must lie"),
        (ROWS + "1,0,0,1\n", WAVELETS, "line 5: an earlier row"),
        (ROWS + "2.5,0,0,1\n", WAVELETS, "line 5: n must be a whole number"),
        ("#,type: laguerre\n" + ROWS, WAVELETS, "only vsdm's wavelets"),
        ("q,l,m,f\n0,0,0,1\n9000,0,0,1\n", STATED, "has no unit"),
        ("q [eV],l,m,f\n0,0,0,1\n9000,0,0,1\n0,2,0,1\n", STATED, "line 4: this l and m lack"),
    ],
)
def test_a_bad_table_is_refused(text, settings, message):
    write("s1.csv", text)
    with pytest.raises(HidxError, match=message):
        hidx.material("s1.csv", **settings)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda q: -lobe(q), "negative"),
        (lambda q: q, "one real"),
        (lambda q: q[:, 0].clip(0), "−q"),
    ],
)
def test_a_bad_function_is_refused(function, message):
    with pytest.raises(HidxError, match=message):
        hidx.material(function, **WAVELETS)


def test_a_file_of_a_halo_is_doubted(reference):
    with pytest.warns(HidxWarning, match="uMax = 0.00273523"):
        hidx.material(reference / "anisotropic/vsdm_layout.csv", **WAVELETS)


def test_a_material_survives_a_file_but_not_an_edit_of_half_of_it():
    table = hidx.material(lobe, l_max=2, **WAVELETS)
    hidx.save(table, "lobe.nc")
    responses = [hidx.response(each, m_chi=10)["harmonics"] for each in (table, "lobe.nc")]
    np.testing.assert_array_equal(*responses)
    with pytest.raises(HidxError, match="no longer follows"):
        hidx.response(table.assign(f_lm=table["f_lm"].copy(data=2 * table["f_lm"])))
