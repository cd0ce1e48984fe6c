"""The number of pairs that a deposit frees in a crystal, by impact ionisation. Energies in eV.

The model is that of Alig, Bloom and Struck (Phys. Rev. B 22, 5565), with the first pair of
Ramanathan and Kurinsky (arXiv:2004.10709):

- The first electron and hole share E − E_gap as Beta(α, α).
- A carrier of kinetic energy e ionises with the chance
  1 / [1 + A · 105/(2π) · √(e − ħω) / (e − E_gap)^3.5], and otherwise loses a phonon ħω.
- On ionising, three carriers share e − E_gap as Dirichlet(3/2, 3/2, 3/2).

Nothing is drawn at random. The generating function g(e, z) = ⟨z^pairs⟩ of one carrier obeys

    g(e) = (1 − chance) g(e − ħω) + chance · z ⟨g(e₁) g(e₂) g(e₃)⟩

which is solved upwards in e, at the roots of unity z. A Fourier transform then gives P(n).
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy
from scipy.special import betaincinv

from hidx.arrays import Array
from hidx.errors import HidxError

SHARES = 64  # quantiles of the slower carrier's share in the first pair


@dataclass(frozen=True)
class Cascade:
    band_gap: float
    phonon: float  # ħω
    phonon_strength: float  # A, in eV³
    sharing: tuple[tuple[float, float], ...] = ((0, 1),)  # α at some deposits; linear between


# Ramanathan and Kurinsky's constants at 100 K. Their α follows measured yields, and is rounded
# here. Below 4 eV a second pair needs one carrier to take nearly all the energy, so its chance
# hangs on α; the nodes there were fitted to those authors' table of P(2).
_SHARING_BELOW_4_EV = ((3.1, 0.05), (3.4, 0.2), (3.7, 1.2))
_SHARING_FROM_4_EV = (
    (4, 1.5), (5, 3), (5.5, 6), (6.5, 6), (7, 10), (7.5, 3), (8, 0.5), (12, 0.5), (15, 1),
)  # fmt: skip
SILICON = Cascade(
    band_gap=1.1627,
    phonon=0.063,
    phonon_strength=5.2,
    sharing=_SHARING_BELOW_4_EV + _SHARING_FROM_4_EV,
)


def pair_probabilities(cascade: Cascade, energy: Array, most: int) -> Array:
    """P(energy, n) for n = 1 to `most`, which must exceed any likely n. Energies from the gap."""
    z = np.exp(-2j * np.pi * np.arange(most // 2 + 1) / most)
    kinetic = energy - cascade.band_gap
    carrier = scipy.interpolate.make_interp_spline(*_one_carrier(cascade, kinetic.max(), z), k=1)
    alpha, which = np.unique(np.interp(energy, *np.transpose(cascade.sharing)), return_inverse=True)
    both = np.zeros((len(energy), len(z)), complex)
    for quantile in (np.arange(SHARES) + 0.5) / (2 * SHARES):
        slower = kinetic * betaincinv(alpha, alpha, quantile)[which]
        both += carrier(slower) * carrier(kinetic - slower)
    return np.fft.irfft(both / SHARES, most)


def _one_carrier(cascade: Cascade, top: float, z: Array) -> tuple[Array, Array]:
    """Kinetic energies one phonon apart, up to `top`, and g(energy, z) at them."""
    step = cascade.phonon
    energy = step * (np.arange(int(top / step) + 2) + 0.5)
    chance = _chance_to_ionise(cascade, energy)
    density = np.sqrt(energy)  # of states; Dirichlet(3/2, 3/2, 3/2) is the product of three
    density_of_three = np.convolve(np.convolve(density, density)[: len(energy)], density)
    # Entry k of a triple convolution is at the energy (k + 3/2) ħω.
    behind, part = divmod(cascade.band_gap / step + 1, 1)
    g, three = np.ones((2, len(energy), len(z)), complex)
    # Products of one and of two carriers. `mirror` is `one` from the top down, and conjugated
    # because vecdot undoes that.
    one, two, mirror = np.zeros((3, len(z), len(energy)), complex)
    for i in range(len(energy)):
        if chance[i]:
            k = max(i - int(behind), 1)
            products = (1 - part) * three[k] + part * three[k - 1]
            g[i] = (1 - chance[i]) * g[i - 1] + chance[i] * z * products
        one[:, i] = density[i] * g[i]
        mirror[:, -1 - i] = one[:, i].conj()
        two[:, i] = np.vecdot(mirror[:, -1 - i :], one[:, : i + 1])
        three[i] = np.vecdot(mirror[:, -1 - i :], two[:, : i + 1]) / density_of_three[i]
    return energy, g


def _chance_to_ionise(cascade: Cascade, energy: Array) -> Array:
    ionisation = np.maximum(energy - cascade.band_gap, 0) ** 3.5
    above_phonon = np.maximum(energy - cascade.phonon, cascade.phonon)
    emission = cascade.phonon_strength * 105 / (2 * np.pi) * np.sqrt(above_phonon)
    return ionisation / (ionisation + emission)


def energy_per_pair(cascade: Cascade, around: float) -> float:
    """The energy that each further pair takes, for a carrier of about that energy."""
    angle = 1e-6  # g(e, exp(i·angle)) is 1 + i·angle·⟨pairs⟩
    energy, g = _one_carrier(cascade, around, np.array([np.exp(1j * angle)]))
    pairs = g[:, 0].imag / angle
    start = 2 * len(energy) // 3
    return float((energy[-1] - energy[start]) / (pairs[-1] - pairs[start]))


@lru_cache
def with_pair_energy(band_gap: float, phonon: float, pair_energy: float) -> Cascade:
    """The cascade with α = 1 whose A gives a measured pair energy."""
    unit = Cascade(band_gap, phonon, band_gap**3)

    def scaled(decades: float) -> Cascade:
        return replace(unit, phonon_strength=unit.phonon_strength * 10**decades)

    def excess(decades: float) -> float:
        return float(np.log(energy_per_pair(scaled(decades), 10 * pair_energy) / pair_energy))

    if not 2 <= pair_energy / band_gap <= 10:
        raise HidxError(
            f"a cascade needs a pair_energy of 2 to 10 times the band_gap, not {pair_energy:g} eV "
            f"with {band_gap:g} eV; ionization='fano' takes any"
        )
    return scaled(scipy.optimize.brentq(excess, -6, 5, xtol=1e-4))
