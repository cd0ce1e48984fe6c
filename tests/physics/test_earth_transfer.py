import numpy as np
import pandas as pd
import pytest
from numpy.polynomial import legendre
from scipy import integrate

from hidx import HidxError
from hidx.folding import earth_tables
from hidx.folding.earth_tables import lazy_transfer_tables, transfer_table
from hidx.physics import earth_layers
from hidx.physics.earth_layers import EARTH, MANTLE, Element, Layer, radius_at
from hidx.physics.earth_opacity import collisions, gauss, layer_opacities
from hidx.physics.earth_transfer import TABLE_SHAPE, TOPS, Transfer, check_transfer
from hidx.physics.earth_transport import MULTIPOLES, Sphere, density_multipoles

DEGREES = 2 * np.arange(MULTIPOLES) + 1


def solved(mediator, m_chi, speed, sigma_e, layers=EARTH, order=2, depth=1400):
    """T_l at one depth, with no table."""
    opacity, phase = layer_opacities(mediator, m_chi, speed, layers, order)
    sphere = Sphere(np.array([layer.top for layer in layers]), sigma_e * opacity)
    return density_multipoles(sphere, phase) @ sphere.node_weights(radius_at(depth))


def in_ten_bins(multipoles):
    integral = legendre.legint(DEGREES * multipoles)
    return np.diff(legendre.legval(np.linspace(-1, 1, 11), integral)) / 0.2


@pytest.mark.parametrize(("mediator", "power"), [("heavy", 0), ("light", 4)])
@pytest.mark.parametrize("m_chi", [0.5, 30, 1000])
def test_the_opacity_is_the_integral_of_the_cross_section(mediator, power, m_chi):
    beta, q_0, nucleus = 600 / 299792.458, 0.51099895 / 137.036, 16 * 931.494
    a, q_max = 0.8853 / q_0 / 2, 2 * beta * m_chi * nucleus / (m_chi + nucleus)
    reduced = m_chi * 0.51099895 / (m_chi + 0.51099895)

    def per_log_q(log_q):
        q = np.exp(log_q)
        screening = (a * q) ** 4 / (1 + (a * q) ** 2) ** 2
        return 2 * q**2 * 64 * (q_0 / q) ** power * screening / (2 * reduced * beta) ** 2

    per_atom, _ = integrate.quad(per_log_q, np.log(q_max) - 20, np.log(q_max))
    found = collisions(mediator, m_chi, 600, (Element(8, 16, 1),)).opacity.sum()
    assert found == pytest.approx(per_atom * 6.02214e23 / 16, rel=1e-4)


def test_the_layers_weigh_as_much_as_the_earth():
    volumes = 4 * np.pi / 3 * np.diff((TOPS * 1e5) ** 3, prepend=0)
    assert volumes @ [layer.density for layer in EARTH] == pytest.approx(5.972e27, rel=0.005)
    assert earth_layers.overburden(0) == pytest.approx(101325 / 9.80665 / 10, rel=0.001)


@pytest.mark.parametrize("mediator", ["heavy", "light"])
@pytest.mark.parametrize("sigma_e", [1e-36, 1e-33, 1e-31])
def test_an_isotropic_flux_stays_as_it_is(mediator, sigma_e):
    assert solved(mediator, 1, 700, sigma_e)[0] == pytest.approx(1, abs=1e-10)


def test_a_transparent_earth_has_no_multipoles():
    np.testing.assert_allclose(solved("heavy", 1, 700, 1e-45)[1:], 0, atol=1e-9)


def test_the_surface_of_an_opaque_sphere_has_chandrasekhars_h_function():
    mu, weights = gauss(100)
    H = np.ones(len(mu))
    for _ in range(100):  # 1/H(μ) = ½ ∫ dμ′ μ′ H(μ′) / (μ + μ′), and ∫ H dμ = 2
        H = 2 / ((weights * mu * H) @ (1 / np.add.outer(mu, mu)))
        H *= 2 / (weights @ H)
    sphere = Sphere(np.array([1.0]), np.array([1e5]))
    multipoles = density_multipoles(sphere, np.array([1.0]))[:, 0]
    # The step at the horizon makes the series ring, so the multipoles themselves are compared.
    exact = (weights * H / 2) @ legendre.legvander(mu, MULTIPOLES - 1)
    np.testing.assert_allclose(multipoles, exact, atol=0.001)
    np.testing.assert_allclose(in_ten_bins(multipoles)[5:], in_ten_bins(exact)[5:], rtol=0.005)


@pytest.fixture(scope="module")
def damascus(reference):
    names = [
        "m_chi",
        "speed",
        "mediator",
        "sigma_e",
        "depth",
        "cut",
        "tracks",
        "low",
        "high",
        "T",
        "error",
        "T2",
        "error2",
    ]
    path = reference / "earth" / "damascus_streams.txt"
    table = pd.read_csv(path, sep=r"\s+", comment="#", names=names)
    return lambda m_chi, mediator, sigma_e: (
        table["T"][
            (table["m_chi"] == m_chi)
            & (table["mediator"] == mediator)
            & (abs(table["sigma_e"] / sigma_e - 1) < 1e-6)
        ].values
    )


def damascus_earth():
    """It has mantle up to the surface, no air, and Z = A/2."""
    layers = [*EARTH[:-2], Layer(earth_layers.RADIUS, 2.6, MANTLE)]
    return [
        layer._replace(composition=tuple(e._replace(Z=e.A / 2) for e in layer.composition))
        for layer in layers
    ]


STREAMS = [
    (1, 700, "light", 1e-34, 0.02),
    (1, 700, "heavy", 1e-33, 0.02),
    (0.6, 750, "light", 1e-32, 0.03),
    (1, 700, "heavy", 1e-32, 0.04),
    (10, 500, "heavy", 5e-37, 0.04),
    (100, 500, "heavy", 4e-39, 0.04),
]


@pytest.mark.parametrize(("m_chi", "speed", "mediator", "sigma_e", "allowed"), STREAMS)
def test_the_transport_agrees_with_damascus(damascus, m_chi, speed, mediator, sigma_e, allowed):
    found = in_ten_bins(solved(mediator, m_chi, speed, sigma_e, damascus_earth()))
    np.testing.assert_allclose(found, damascus(m_chi, mediator, sigma_e), atol=allowed, rtol=0)


@pytest.mark.slow
def test_forward_scattering_agrees_with_damascus_at_a_higher_order(damascus):
    found = in_ten_bins(solved("light", 30, 500, 2e-33, damascus_earth(), order=8))
    np.testing.assert_allclose(found, damascus(30, "light", 2e-33), atol=0.06, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("m_chi", "speed", "mediator", "sigma_e"),
    [each[:4] for each in STREAMS] + [(0.3, 300, "heavy", 1e-26), (16, 800, "light", 1e-32)],
)
@pytest.mark.parametrize("depth", [107, 2070])
def test_the_table_agrees_with_a_direct_solve(m_chi, speed, mediator, sigma_e, depth):
    speeds = np.array([10, speed, 1000.0])
    found = Transfer(transfer_table(mediator), mediator, m_chi, speeds, depth).multipoles(sigma_e)
    direct = solved(mediator, m_chi, speed, sigma_e, depth=depth)
    np.testing.assert_allclose(in_ten_bins(found[:, 1]), in_ten_bins(direct), atol=0.01, rtol=0)


@pytest.mark.slow
def test_a_thin_earth_lets_all_through_and_a_thick_one_casts_a_shadow():
    earth = Transfer(transfer_table("heavy"), "heavy", 1, np.array([700.0]), 1400)
    np.testing.assert_array_equal(earth.multipoles(0), np.eye(MULTIPOLES, 1))
    np.testing.assert_array_equal(earth.scattered(0), 0)
    cosine = np.linspace(-1, 1, 41)
    for sigma_e in (1e-35, 1e-33, 1e-31):
        scattered = legendre.legval(cosine, DEGREES * earth.scattered(sigma_e)[:, 0])
        assert scattered.min() > -0.02
    opacity, _ = layer_opacities("heavy", 1, 700, EARTH, 2)
    overhead = np.exp(-1e-30 * (1.4 * opacity[-2] + 8.43 * opacity[-1]))
    found = earth.unscattered(1e-30, np.array([-1, 1]))
    np.testing.assert_allclose(found, [[0, overhead]], rtol=1e-4, atol=1e-100)


def test_a_table_is_kept_on_disk_and_made_again_if_it_is_damaged(monkeypatch, tmp_path):
    made = []

    def row(mediator, momentum):
        made.append(momentum)
        return np.full(TABLE_SHAPE[1:], momentum)

    def in_a_new_process():
        monkeypatch.setattr(earth_tables, "_in_memory", {})
        return lazy_transfer_tables(["heavy"])

    monkeypatch.setattr(earth_tables, "table_row", row)
    lazy = in_a_new_process()
    assert not made
    first = lazy.values
    np.testing.assert_array_equal(in_a_new_process().values, first)
    assert len(made) == TABLE_SHAPE[0]

    (path,) = (tmp_path / "cache" / "earth").iterdir()
    raw = bytearray(path.read_bytes())
    raw[len(raw) // 2] ^= 1
    path.write_bytes(raw)
    np.testing.assert_array_equal(in_a_new_process().values, first)
    assert len(made) == 2 * TABLE_SHAPE[0]

    monkeypatch.setenv("HIDX_CACHE", str(path))  # a file, in which no folder can be made
    np.testing.assert_array_equal(in_a_new_process().values, first)


@pytest.mark.parametrize(
    ("mediator", "m_chi", "depth", "message"),
    [
        ("1/q", 1, 1000, "heavy or a light dark photon"),
        ("light", 20, 1000, "up to 16 MeV.*forward"),
        ("heavy", 300, 1000, "up to 100 MeV.*energy"),
        ("heavy", 1, 0, "near the surface"),
    ],
)
def test_what_is_not_checked_is_refused(mediator, m_chi, depth, message):
    with pytest.raises(HidxError, match=message):
        check_transfer(mediator, np.array([0.5, m_chi]), depth)
