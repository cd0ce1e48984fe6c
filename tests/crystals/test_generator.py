"""The parts of scripts/make_tables.py that need no Quantum ESPRESSO, against direct integrals."""

import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy.io import FortranFile
from support import ROOT

sys.path.append(str(ROOT / "scripts"))

from crystals import bands, overlaps, paw
from crystals.form_factor import sum_of_shares
from crystals.settings import CRYSTALS
from crystals.states import HARTREE, States, read_states

SILICON = CRYSTALS["Si-ae"]
RECIPROCAL = 2 * np.pi / SILICON.lattice_bohr * np.array([[-1, -1, 1], [1, 1, 1], [-1, 1, -1]])
DEGREES = np.array([0, 1, 2])
R = (np.arange(120) + 0.5) * 0.02


def partial_waves(difference):
    """An s, a p and a d wave. The true ones exceed the smooth ones near the nucleus."""
    smooth = R ** (DEGREES[:, None] + 1) * np.exp(-(R**2))
    true = smooth * (1 + difference * np.exp(-3 * R**2))
    return paw.PartialWaves(R, np.full(len(R), 0.02), DEGREES, smooth**2 / R, true, smooth)


def states(seed, energies):
    random = np.random.default_rng(seed)
    k, miller = random.uniform(-0.3, 0.3, 3), np.indices((5, 5, 5)).reshape(3, -1).T - 2
    miller = miller[np.linalg.norm(k + miller @ RECIPROCAL, axis=1) < 1.8]
    coefficients = random.normal(size=(len(energies), len(miller), 2)) @ [1, 1j]
    return States(k, 1.0, np.array(energies), RECIPROCAL, miller, coefficients.astype(np.complex64))


def sphere():
    """Points (r, direction, 3) and their volumes, and the harmonics (direction, lm) up to d."""
    cosine, weights = np.polynomial.legendre.leggauss(16)
    z, angle = (a.ravel() for a in np.meshgrid(cosine, np.arange(32) * np.pi / 16, indexing="ij"))
    x, y = np.sqrt(1 - z**2) * [np.cos(angle), np.sin(angle)]
    solid_angle = np.repeat(weights, 32) * np.pi / 16
    shapes = np.transpose([1 + 0 * x, x, y, z, x * y, y * z, z * x, x**2 - y**2, 3 * z**2 - 1])
    harmonics = shapes / np.sqrt(solid_angle @ shapes**2)
    return R[:, None, None] * np.transpose([x, y, z]), np.outer(0.02 * R**2, solid_angle), harmonics


def test_the_one_centre_terms_are_the_integral_over_the_atoms():
    waves, final, initial = partial_waves(1), states(1, [3.0]), states(2, [0.0])
    transfer = final.k - initial.k + [1, -2, 0] @ RECIPROCAL
    points, volumes, harmonics = sphere()
    projector, true, smooth = (
        (radial / R)[np.repeat(DEGREES, 2 * DEGREES + 1), :, None] * harmonics.T[:, None]
        for radial in (waves.projectors, waves.all_electron, waves.pseudo)
    )
    expected = 0
    for position in SILICON.positions:
        left, right = (
            np.tensordot(projector, volumes * psi / np.sqrt(SILICON.volume))
            for s in (final, initial)
            for psi in [np.exp(1j * (points + position) @ s.momenta.T) @ s.coefficients[0]]
        )
        true_density, smooth_density = (
            np.tensordot(left, phi, 1).conj() * np.tensordot(right, phi, 1)
            for phi in (true, smooth)
        )
        phase = np.exp(1j * (points + position) @ transfer)
        expected += (volumes * phase * (true_density - smooth_density)).sum()
    cell = paw.Cell([paw.Augmentation(waves)] * 2, SILICON.positions, SILICON.volume)
    ours = cell.one_centre(cell.project(final), cell.project(initial), transfer[None])
    assert ours.item() == pytest.approx(expected, rel=1e-4)


def all_electron_sum(difference, q_sampled, pairs=1):
    cell = paw.Cell([paw.Augmentation(partial_waves(difference))] * 2, SILICON.positions, 276)
    empty, filled = states(1, [3.05, 7.05, 99.0]), states(2, [0.0, -1.0])
    crystal = replace(SILICON, q_sampled=q_sampled, cutoff_ry=4)
    valence, projections = [filled] * pairs, [cell.project(filled)] * pairs
    random = np.random.default_rng(0)
    return overlaps.all_electron_sum(crystal, cell, empty, valence, projections, random) / pairs


@pytest.mark.slow
def test_without_one_centre_terms_both_sums_of_overlaps_agree():
    empty, filled = states(1, [3.05, 7.05, 99.0]), states(2, [0.0, -1.0])
    by_fft = overlaps.pseudo_sum(replace(CRYSTALS["Si"], fft_grid=12), empty, [filled])[:, :400]
    # Every Q up to 4 is drawn, and no two of these plane waves differ by more.
    assert all_electron_sum(0, q_sampled=4)[:500, :400] == pytest.approx(by_fft, abs=1e-3, rel=1e-4)


def test_a_sample_of_the_transfers_has_the_mean_of_them_all():
    whole, sampled = all_electron_sum(1, q_sampled=4), all_electron_sum(1, q_sampled=1, pairs=60)
    for cells in (slice(50, 100), slice(100, 200)):
        assert sampled[:, cells].sum() == pytest.approx(whole[:, cells].sum(), rel=0.1)


def test_each_3d_shell_moves_to_its_depth_and_keeps_its_width():
    grid = [states(0, [-35 + k] * 5 + [-15 + k] * 5 + [-3.0]) for k in (-0.1, 0.1)]
    first, _ = bands.with_3d_depths(grid, 1.0, (41, 18.7))
    assert first.energies == pytest.approx([-40.1] * 5 + [-17.8] * 5 + [-3])


def test_a_gap_that_closes_at_the_centre_is_taken_at_l():
    path = np.array([[-1.3, 0.08], [0, 0], [-2.9, 0.6]])  # L, Γ and X
    assert bands.measured_edges(path, 1).gap == 0.08
    assert bands.measured_edges(path + [[0, 0.5], [0, 0.5], [0, 0.5]], 1).gap == 0.5


def test_a_stopped_sum_resumes_and_other_settings_start_anew(tmp_path):
    computed = []

    def share(number):
        computed.append(number)
        if computed == [0, 1]:
            raise KeyboardInterrupt
        return np.full(2, 10.0**number)

    with pytest.raises(KeyboardInterrupt):
        sum_of_shares(share, 3, SILICON, tmp_path)
    assert sum_of_shares(share, 3, SILICON, tmp_path).tolist() == [111, 111]
    sum_of_shares(share, 1, replace(SILICON, seed=1), tmp_path)
    assert computed == [0, 1, 1, 2, 0]


def write_hdf5(folder, point):
    """As Quantum ESPRESSO 7.5 does when it is built with HDF5."""
    with h5py.File(folder / "wfc1.hdf5", "w") as file:
        file.attrs["xk"] = point.k
        file["MillerIndices"] = point.miller.astype("i4")
        for axis, vector in enumerate(point.reciprocal, 1):
            file["MillerIndices"].attrs[f"bg{axis}"] = vector
        pairs = np.stack([point.coefficients.real, point.coefficients.imag], axis=-1)
        file["evc"] = pairs.reshape(len(pairs), -1).astype("f8")


def write_fortran(folder, point):
    bands, waves = point.coefficients.shape
    with FortranFile(folder / "wfc1.dat", "w") as file:
        file.write_record(np.int32(1), point.k, np.int32(1), np.int32(0), 1.0)
        file.write_record(np.array([waves, waves, 1, bands], "i4"))
        file.write_record(point.reciprocal)
        file.write_record(point.miller.astype("i4"))
        for band in point.coefficients:
            file.write_record(band.astype("c16"))


@pytest.mark.parametrize("write", [write_hdf5, write_fortran])
def test_states_are_read_in_both_formats_of_pw_x(tmp_path, write):
    written = states(0, [-HARTREE, 2 * HARTREE])
    write(tmp_path, written)
    point = '<ks_energies><k_point weight="2"/><eigenvalues>-1 2</eigenvalues></ks_energies>'
    (tmp_path / "data-file-schema.xml").write_text(f"<root>{point}</root>")
    (read,) = read_states(tmp_path)
    for name, value in vars(written).items():
        assert np.array_equal(getattr(read, name), value), name
