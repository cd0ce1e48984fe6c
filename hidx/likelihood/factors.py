"""The factors γ on the signal, and their best values for a given signal S and background B:

    μ = γ S + B,   D = D_Poisson + 2k Σ (γ − 1 − ln γ)

The first factor that a row has to itself has a closed form. The others are shared, and searched.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.nuisances import Nuisances

MAX_ROUNDS = 1000


@dataclass(frozen=True)
class Factors:
    each: Nuisances
    rows: int  # of the problem: the bins come first

    @cached_property
    def is_shared(self) -> Array:
        own = np.where(self.each.is_local, self.each.first_bin, -1)
        return (own < 0) | ~np.isin(np.arange(len(own)), np.unique(own, return_index=True)[1])

    @cached_property
    def shared(self) -> Nuisances:
        """Over all rows."""
        shared = self.each.only(self.is_shared)
        events = shared.events.copy()
        events.resize(self.rows, len(shared))
        return replace(shared, events=events)

    @cached_property
    def variance(self) -> Array:
        """(row): σ² of its own factor, or 0."""
        return np.bincount(self.each.first_bin, self.each.errors**2 * ~self.is_shared, self.rows)

    def best(self, signal: Array, background: Array, counts: Array) -> tuple[Array, Array, Array]:
        """Their values (..., factor); and in each row its own factor, and the product of all."""
        shared, common = np.ones((*signal.shape[:-1], len(self.shared))), np.ones(1)
        local = _own_factor(signal, background, counts, self.variance)
        for _ in range(MAX_ROUNDS if shared.size else 0):
            step = self._scoring_step(shared, local, common * local * signal, background, counts)
            if not step.any():
                break
            shared = shared * np.exp(step)
            common = self.shared.on_bins(shared)
            local = _own_factor(common * signal, background, counts, self.variance)
        values = local[..., self.each.first_bin]
        values[..., self.is_shared] = shared
        return values, local, common * local

    def _scoring_step(
        self, values: Array, local: Array, signal: Array, background: Array, counts: Array
    ) -> Array:
        """Fisher's step in ln γ of the shared factors, or 0 once it would gain nothing."""
        acts, strength = self.shared.templates, self.shared.strength
        share = np.divide(signal, signal + background, out=0 * signal, where=signal > 0)
        slope = (signal - share * counts) @ acts + strength * (values - 1)
        events = share * np.maximum(signal, share * counts)
        information = events / (1 + self.variance * events / local)
        curvature = np.einsum("...i,if,ig->...fg", information, acts, acts)
        curvature += np.eye(len(strength)) * (strength * values.clip(1))[..., None]
        step = np.linalg.solve(curvature, slope[..., None])[..., 0]
        return -step * ((step * slope).sum(-1, keepdims=True) > 1e-9)


def _own_factor(signal: Array, background: Array, counts: Array, variance: Array) -> Array:
    """The positive root of S (S + k) γ² + [B (S + k) − S (N + k)] γ − k B, which is 1 if σ = 0."""
    stiffness = 1 + variance * signal
    linear = background * stiffness - signal * (1 + variance * counts)
    root = np.sqrt(linear**2 + 4 * signal * stiffness * background)
    with np.errstate(divide="ignore", invalid="ignore"):  # the form that cannot cancel
        small, large = 2 * background / (linear + root), (root - linear) / (2 * signal * stiffness)
    return np.where((signal > 1e-100) & (variance > 0), np.where(linear > 0, small, large), 1)
