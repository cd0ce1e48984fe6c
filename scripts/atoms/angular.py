"""Angular momentum. A Dirac state has κ = −(l + 1) for j = l + 1/2, and κ = l for j = l − 1/2."""

from math import comb


def orbital_momentum(kappa: int) -> int:
    return kappa if kappa > 0 else -kappa - 1


def degeneracy(kappa: int) -> int:
    """2j + 1."""
    return 2 * abs(kappa)


def kappas(ell: int) -> list[int]:
    """The values of κ that have this l."""
    return [ell, -ell - 1] if ell else [-1]


def couplings(kappa: int, other: int) -> dict[int, float]:
    """|⟨κ‖C^L‖κ'⟩|² = |(κ + κ' − L)(κ + κ' + L + 1)| (l l' L; 0 0 0)², for each L that couples."""
    first, second = orbital_momentum(kappa), orbital_momentum(other)
    strengths = {}
    for rank in range(abs(first - second), first + second + 1, 2):
        if spin := abs((kappa + other - rank) * (kappa + other + rank + 1)):
            strengths[rank] = spin * _three_j_squared(first, second, rank)
    return strengths


def _three_j_squared(*momenta: int) -> float:
    """(l₁ l₂ l₃; 0 0 0)², for a triangle whose sides have an even sum."""
    half = sum(momenta) // 2
    numerator = 1
    for ell in momenta:
        numerator *= comb(2 * (half - ell), half - ell)
    return numerator / ((2 * half + 1) * comb(2 * half, half))
