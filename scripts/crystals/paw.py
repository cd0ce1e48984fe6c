"""The one-centre terms of the projector-augmented-wave method (Blöchl, Phys. Rev. B 50, 17953).

They turn an overlap of pseudo-wavefunctions into that of the all-electron ones:

    ⟨c|e^{iQ·r}|v⟩ = pseudo overlap + Σ_atoms e^{iQ·τ} Σ_ij P*_ci D_ij(Q) P_vj

An index i is a partial wave with one of its m.
"""

from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import factorial, lpmv, spherical_jn

from crystals.states import States
from hidx.arrays import Array

RADIUS = 2.4  # beyond it the two kinds of partial wave agree
L_MAX = 4  # that of two d waves
MOMENTA = np.linspace(0, 26, 521)  # at which radial integrals are tabulated
DEGREES = np.repeat(np.arange(L_MAX + 1), 2 * np.arange(L_MAX + 1) + 1)  # the l of each harmonic
ORDERS = np.arange(len(DEGREES)) - DEGREES * (DEGREES + 1)  # and its m


@dataclass(frozen=True)
class PartialWaves:
    """Radial functions (wave, r), each times r."""

    r: Array
    dr: Array
    degrees: Array  # (wave): its l
    projectors: Array
    all_electron: Array
    pseudo: Array


def read_partial_waves(path: Path) -> PartialWaves:
    """From a UPF file that ld1.x wrote with `lsave_wfc`."""
    text = path.read_text()
    # The file's first part quotes the input, which is no valid XML.
    root = ElementTree.fromstring("<UPF>" + text[text.index("<PP_MESH") :])

    def tagged(name: str) -> list[ElementTree.Element]:
        return [element for element in root.iter() if element.tag.startswith(f"{name}.")]

    r, dr = (np.array(root.findtext(f".//{tag}", "").split(), float) for tag in ("PP_R", "PP_RAB"))
    inside = r < RADIUS
    functions = [
        np.array([str(element.text).split() for element in tagged(name)], float)[:, inside]
        for name in ("PP_BETA", "PP_AEWFC", "PP_PSWFC")
    ]
    degrees = np.array([int(beta.attrib["angular_momentum"]) for beta in tagged("PP_BETA")])
    return PartialWaves(r[inside], dr[inside], degrees, *functions)


def harmonics(vectors: Array) -> Array:
    """The real Y_lm (vector, lm) of the vectors' directions."""
    x, y, z = vectors.T[:, :, None]
    cosine, azimuth = np.cos(np.arctan2(np.hypot(x, y), z)), np.arctan2(y, x)
    m = abs(ORDERS)
    norm = (2 * DEGREES + 1) / (4 * np.pi) * factorial(DEGREES - m) / factorial(DEGREES + m)
    around = np.cos(m * azimuth - np.pi / 2 * (ORDERS < 0))
    return np.sqrt(norm * np.where(m, 2, 1)) * lpmv(m, DEGREES, cosine) * around


def gaunt() -> Array:
    """∫ dΩ Y_a Y_b Y_c, by a quadrature that is exact for them."""
    cosines, weights = np.polynomial.legendre.leggauss(2 * L_MAX)
    azimuths = np.linspace(0, 2 * np.pi, 4 * L_MAX, endpoint=False)
    z, azimuth = (grid.ravel() for grid in np.meshgrid(cosines, azimuths, indexing="ij"))
    sine = np.sqrt(1 - z**2)
    y = harmonics(np.stack([sine * np.cos(azimuth), sine * np.sin(azimuth), z], axis=1))
    solid_angle = np.repeat(weights, len(azimuths)) * 2 * np.pi / len(azimuths)
    return np.einsum("p,pa,pb,pc->abc", solid_angle, y, y, y)


class Augmentation:
    """P and D for an atom at the origin."""

    def __init__(self, waves: PartialWaves) -> None:
        self.wave, self.harmonic = np.nonzero(waves.degrees[:, None] == DEGREES)  # of each i
        degrees = np.arange(L_MAX + 1)
        bessel = spherical_jn(degrees[:, None, None], MOMENTA[:, None] * waves.r) * waves.dr
        projectors = np.einsum("wqr,wr->qw", bessel[waves.degrees], waves.r * waves.projectors)
        self.radial_projector = CubicSpline(MOMENTA, projectors)
        true, smooth = waves.all_electron, waves.pseudo
        difference = true[:, None] * true - smooth[:, None] * smooth
        self.radial_difference = CubicSpline(
            MOMENTA, np.einsum("Lqr,abr->qLab", bessel, difference)
        )
        self.coupling = gaunt()[:, self.harmonic][:, :, self.harmonic].astype(np.float32)

    def projectors(self, momenta: Array) -> Array:
        """4π i^l Y_lm(K̂) ∫ dr r² β_i j_l(Kr), as (K, i)."""
        radial = self.radial_projector(np.linalg.norm(momenta, axis=1))[:, self.wave]
        angular = (1j**DEGREES * harmonics(momenta))[:, self.harmonic]
        return 4 * np.pi * angular * radial

    def correction(self, transfers: Array) -> Array:
        """D(Q, i, j) = 4π Σ_LM i^L Y_LM(Q̂) Gaunt(LM, i, j) ∫ dr r² (φ_i φ_j − φ̃_i φ̃_j) j_L(Qr)."""
        radial = self.radial_difference(np.linalg.norm(transfers, axis=1)).astype(np.float32)
        directions = harmonics(transfers).astype(np.float32)
        total = np.zeros((len(transfers), *self.coupling.shape[1:]), np.complex64)
        for degree in range(L_MAX + 1):
            own = degree == DEGREES
            angular = np.tensordot(directions[:, own], self.coupling[own], 1)
            by_index = radial[:, degree].take(self.wave, 1).take(self.wave, 2)
            total += 4 * np.pi * 1j**degree * (angular * by_index)
        return total


@dataclass(frozen=True)
class Cell:
    """The atoms of a unit cell. Those of one species share an Augmentation."""

    atoms: list[Augmentation]
    positions: Array
    volume: float

    def project(self, states: States) -> Array:
        """P = ⟨β_i|ψ̃⟩, as (atom, band, i)."""
        momenta = states.momenta
        phases = np.exp(1j * self.positions @ momenta.T) / np.sqrt(self.volume)
        projectors = {atom: atom.projectors(momenta) for atom in set(self.atoms)}
        projections = [
            states.coefficients * phase @ projectors[atom]
            for atom, phase in zip(self.atoms, phases, strict=True)
        ]
        return np.array(projections, np.complex64)

    def one_centre(self, final: Array, initial: Array, transfers: Array) -> Array:
        """The terms to add to the overlaps (final band, Q, initial band), from the bands' P."""
        phases = np.exp(1j * self.positions @ transfers.T).astype(np.complex64)
        corrections = {atom: atom.correction(transfers) for atom in set(self.atoms)}
        applied = [
            np.tensordot(corrections[atom], p.T, 1) * phase[:, None, None]
            for atom, p, phase in zip(self.atoms, initial, phases, strict=True)
        ]
        return np.tensordot(final.conj(), np.array(applied), axes=([0, 2], [0, 2]))

    def norms(self, states: States) -> Array:
        """⟨ψ|ψ⟩ of each restored band. It is 1 if every phase and sign is right."""
        projections = self.project(states)
        restored = self.one_centre(projections, projections, np.zeros((1, 3)))[:, 0].diagonal()
        return (abs(states.coefficients) ** 2).sum(axis=1) + restored.real
