"""A detector that is described by energy, in the form of one that counts electrons.

Its chance R(bin | E) is taken as linear between fixed nodes E_k, so that

    ∫ dE R(bin | E) dR/dE = Σ_k R(bin | E_k) ∫ dE h_k(E) dR/dE

where h_k is 1 at the node k and falls to 0 at its neighbours. The h_k stand in place of a charge
yield P(n_e | E), and the R(bin | E_k) in place of an acceptance, with k as "n_e". Products hold
both, so the nodes must never change.
"""

from collections.abc import Callable

import numpy as np

from hidx.arrays import Array

BY_ENERGY = "energy"  # the ionisation model of such a material, and of such an experiment
NODES = np.geomspace(0.1, 1e5, 601)  # eV: 100 in each decade
SAMPLES = 16  # between two nodes


def node_shares(energy: Array) -> Array:
    """h(energy, node), for energies in eV between the first node and the last."""
    place = np.interp(energy, NODES, np.arange(len(NODES)))
    return np.asarray((1 - abs(place[:, None] - np.arange(len(NODES)))).clip(0))


def on_nodes(chance: Callable[[Array], Array], edges: Array) -> Array:
    """R(bin, node), from a function that gives R(bin, energy) and may jump at the `edges` in eV.

    Each is the mean of R with the weight h_k. A plain sample would move a sharp edge to a node.
    """
    fine = np.geomspace(NODES[0], NODES[-1], SAMPLES * (len(NODES) - 1) + 1)
    cuts = np.union1d(fine, edges.clip(NODES[0], NODES[-1]))
    middles, widths = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
    below = np.searchsorted(NODES, middles).clip(1, len(NODES) - 1) - 1
    upper_share = (middles - NODES[below]) / np.diff(NODES)[below]

    def integral(values: Array) -> Array:
        lower = np.bincount(below, values * widths * (1 - upper_share), len(NODES))
        return lower + np.bincount(below + 1, values * widths * upper_share, len(NODES))

    return np.asarray(np.array(list(map(integral, chance(middles)))) / integral(np.ones(1)))
