"""The ground state of a closed-shell atom with a point nucleus."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from atoms.angular import couplings, degeneracy, kappas, orbital_momentum
from atoms.basis import LIGHT, Basis
from hidx.arrays import Array

LETTERS = "spdf"
MIXING = 0.6  # the share of each new operator
TOLERANCE = 1e-6  # hartree, in every level
MAX_ITERATIONS = 100


@dataclass(frozen=True)
class Orbital:
    shell: str  # like 5p
    kappa: int
    energy: float
    state: Array


class MeanField:
    """The nucleus, and the direct and exchange fields of filled orbitals."""

    def __init__(self, basis: Basis, charge: int, orbitals: Sequence[Orbital]) -> None:
        self.basis, self.orbitals = basis, orbitals
        density = sum(degeneracy(o.kappa) * basis.density(o.state) for o in orbitals)
        self._direct = basis.local(basis.potential(density) - charge / basis.r)
        self._pairs = [basis.sources(basis.products(o.state, basis.r)) for o in orbitals]

    def of_shell(self, shell: str) -> list[Orbital]:
        """One orbital for each j."""
        return [orbital for orbital in self.orbitals if orbital.shell == shell]

    def binding_energy(self, shell: str) -> float:
        """By Koopmans' theorem, and averaged over the shell's electrons."""
        orbitals = self.of_shell(shell)
        electrons = [degeneracy(orbital.kappa) for orbital in orbitals]
        return -float(np.average([orbital.energy for orbital in orbitals], weights=electrons))

    def fock(self, kappa: int) -> Array:
        """F = T + V − Σ_b Σ_L |⟨κ‖C^L‖b⟩|² / (2j + 1) · |b⟩ r_<^L / r_>^(L+1) ⟨b|."""
        operator = self.basis.kinetic(kappa) + self._direct
        for orbital, pair in zip(self.orbitals, self._pairs, strict=True):
            strengths = couplings(kappa, orbital.kappa).items()
            kernel = sum(strength * self.basis.coulomb(rank) for rank, strength in strengths)
            operator -= pair.T @ kernel @ pair / degeneracy(kappa)
        return operator

    def with_hole(self, kappa: int, hole: Orbital) -> Array:
        """The operator for an electron that has left `hole`: F − O v_hole O.

        v_hole is the spherical field of the missing electron, so a charge of 1 is left far away.
        O projects on the empty states, which therefore stay orthogonal to the filled ones.
        """
        attraction = self.basis.local(self.basis.potential(self.basis.density(hole.state)))
        empty = np.eye(len(attraction))
        for orbital in self.orbitals:
            if orbital.kappa == kappa:
                empty -= np.outer(orbital.state, orbital.state)
        return self.fock(kappa) - empty @ attraction @ empty


def filled(operators: Mapping[int, Array], shells: Sequence[str]) -> list[Orbital]:
    """The orbitals of these shells, given the operator for each κ."""
    orbitals = []
    for kappa, operator in operators.items():
        energies, states = linalg.eigh(operator, driver="evd")
        ell = orbital_momentum(kappa)
        lowest = np.searchsorted(energies, -(LIGHT**2))  # those below are positrons
        for shell in shells:
            if shell[1] == LETTERS[ell]:
                level = lowest + int(shell[0]) - ell - 1
                orbitals.append(Orbital(shell, kappa, energies[level], states[:, level]))
    return orbitals


def ground_state(basis: Basis, charge: int, shells: Sequence[str]) -> MeanField:
    """Iterate to self-consistency, from a rough Thomas-Fermi potential."""
    symmetries = sorted({kappa for shell in shells for kappa in kappas(LETTERS.index(shell[1]))})
    screened = 1 + (charge - 1) / (1 + 0.6 * charge ** (1 / 3) * basis.r) ** 2
    operators = {k: basis.kinetic(k) + basis.local(-screened / basis.r) for k in symmetries}
    previous = np.inf
    for _ in range(MAX_ITERATIONS):
        field = MeanField(basis, charge, filled(operators, shells))
        levels = np.array([orbital.energy for orbital in field.orbitals])
        if abs(levels - previous).max() < TOLERANCE:
            return field
        previous = levels
        operators = {k: old + MIXING * (field.fock(k) - old) for k, old in operators.items()}
    raise RuntimeError(f"the field of Z = {charge} did not converge")
