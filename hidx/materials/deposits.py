"""The response in bins of the deposited energy, in place of the number of electrons.

A process folds its dR/dE with each channel's charge yield P(n|E). With a yield that is 1 inside the
n-th bin of energy and 0 outside, the same integral gives the rate in that bin, for any process.
"""

from dataclasses import dataclass, replace

import numpy as np

from hidx.arrays import Array
from hidx.materials.medium import Medium
from hidx.physics.response import Channel

MOST_ELECTRONS = 100


@dataclass(frozen=True)
class EnergyBins:
    """A yield whose n is the number of the bin, from 1, in which the energy lies."""

    edges: Array  # eV, above the channel's binding energy
    most = np.inf

    def breaks(self, top: float) -> Array:
        return self.edges[self.edges < top]

    def probability(self, n_e: Array, energy: Array) -> Array:
        return np.asarray(np.searchsorted(self.edges, energy, "right")[:, None] == n_e, float)


def last_deposit(medium: Medium, channel: Channel) -> float:
    """In eV: where the form factor ends. A crystal's charge yield may end sooner."""
    return float(channel.end + channel.binding if medium.is_atom else channel.energy_edges[-1])


def binned_in_energy(medium: Medium, channel: Channel, edges: Array) -> Medium:
    """One channel of the medium, whose "n_e" count the bins between deposits in eV."""
    end = last_deposit(medium, channel) - channel.binding
    binned = replace(channel, charge=EnergyBins(edges - channel.binding), end=end)
    return replace(medium, channels=[binned])


def electrons_freed(medium: Medium, deposits: Array) -> Array:
    """The n_e that these deposits in eV can give. A process is checked for those bins."""
    n_e = np.arange(1, MOST_ELECTRONS + 1)
    chances = [c.charge.probability(n_e, deposits - c.binding) for c in medium.channels]
    reached = n_e[np.any(chances, axis=(0, 1))]
    return np.arange(1, reached.max(initial=1) + 1)
