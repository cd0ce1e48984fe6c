"""The constraints on nuisance parameters, and the measurements that they stand for.

A parameter θ with the relative error σ has the strength k = 1/σ². Its control measurement is kept
as n = k θ₀, where θ₀ is the value that it found. Its term in the deviance is

    gamma:       2 [kθ − n + n ln(n / kθ)]     n ~ Poisson(kθ)
    gaussian:    k (θ − θ₀)²                   θ₀ ~ Normal(θ, σ)
    lognormal:   k ln²(θ / θ₀)                 ln θ₀ ~ Normal(ln θ, σ)

In each function the last axis runs over parameters, and `kinds` holds their constraints.
"""

import numpy as np

from hidx.arrays import Array
from hidx.solvers.problem import bin_deviances
from hidx.solvers.scoring import GAMMA, GAUSSIAN, LOGNORMAL

CONSTRAINTS = {"gamma": GAMMA, "gaussian": GAUSSIAN, "lognormal": LOGNORMAL}


def deviances(kinds: Array, strength: Array, measured: Array, values: Array) -> Array:
    poisson = bin_deviances(strength * np.maximum(measured, 0), strength * values)
    if not kinds.any():
        return poisson
    return np.where(kinds == GAMMA, poisson, strength * residuals(kinds, measured, values) ** 2)


def residuals(kinds: Array, measured: Array, values: Array) -> Array:
    """θ − θ₀, or for a log-normal constraint the same of their logarithms."""
    log_ratio = np.log(np.maximum(values, 1e-300)) - np.log(np.maximum(measured, 1e-300))
    return np.where(kinds == LOGNORMAL, log_ratio, values - measured)


def slopes(kinds: Array, strength: Array, measured: Array, values: Array) -> tuple[Array, Array]:
    """The slope in θ of half of each term, and its curvature near the minimum."""
    values = np.maximum(values, 1e-100)
    # The constraints differ only in how the variance of θ₀ grows with θ.
    growth = np.select([kinds == GAMMA, kinds == LOGNORMAL], [values, values**2], 1)
    residual = residuals(kinds, measured, values) * np.where(kinds == LOGNORMAL, values, 1)
    return strength * residual / growth, strength / growth


def draw_normal(kinds: Array, strength: Array, values: Array, rng: np.random.Generator) -> Array:
    """Measurements θ₀ of true values, for Gaussian and log-normal constraints."""
    noise = rng.standard_normal(values.shape) / np.sqrt(strength)
    return np.where(kinds == LOGNORMAL, values * np.exp(noise), values + noise)
