"""The loss of energy in the Earth, as a factor on the response to each speed in space.

A particle that has been slowed gives fewer events, and none below the threshold. So at large σ_e
the rock above a detector takes the signal away, which puts a ceiling on what it can exclude. The
factor is for particles that arrive from all directions alike:

    R(v) → R(v) × A(v, σ_e × overburden) / (1 + s L(√3 s τ))

A is the rate under a flat surface over that at the surface, and there the rate is 1/(1 + s) of that
in space, since those that come back from below have slowed. A sphere of transport optical radius τ
sends them back sooner. Diffusion theory gives Langevin's function L for that, so the factor goes to
1 with σ_e. Masses are in MeV, speeds in km/s, depths in m and cross sections in cm².
"""

from typing import NamedTuple

import numpy as np
import scipy

from hidx.arrays import Array
from hidx.physics.earth_half_space import HalfSpace
from hidx.physics.earth_layers import CRUST, RADIAL_COLUMN, overburden
from hidx.physics.earth_opacity import collisions

GROUPS = 96  # intervals of speed; the result is extrapolated from these, and a half and a quarter
# The groups are at equal steps of this power of v. With a light mediator the opacity falls with the
# speed, so particles spend most of their path near the top.
SPACING = {"heavy": 0.5, "light": 1.0}
SLOWEST = 10.0  # km/s: Slower particles are taken to be stopped.
FAINTEST = 1e-25  # the attenuation down to which the half-space is solved
LEAST_LOG = -200.0  # of an attenuation

# For the estimate of `matters_from`.
TYPICAL_SPEEDS = np.array([300.0, 700.0])
TYPICAL_FALL = 0.1  # of ln v, over which a rate falls by the factor e
MATTERS = 0.1  # the share of the signal that is lost


def matters_from(mediator: str, m_chi: Array | float, depth: Array | float) -> Array:
    """The σ_e from which the overburden may take a tenth of the signal. The arguments broadcast.

    It needs no solve: in diffusion theory a rate falls as e^(−κx), with κ² = 3 transport × stopping
    / Δln v.
    """
    each = collisions(mediator, np.asarray(m_chi)[..., None], TYPICAL_SPEEDS, CRUST)
    kappa = np.sqrt(3 * each.transport * each.stopping / TYPICAL_FALL).max(-1)
    return MATTERS / (kappa * overburden(np.asarray(depth)))


class Attenuation(NamedTuple):
    """The half-space's solution on one set of groups."""

    log_at_depth: scipy.interpolate.PchipInterpolator  # from x to ln A (..., group)
    log_at_surface: Array  # (..., speed): −ln(1 + s)
    to_speeds: Array  # (group, speed)

    @classmethod
    def of(cls, half_space: HalfSpace, speeds: Array, rates: Array) -> "Attenuation":
        groups = half_space.speeds
        # The response is that of a step of η, and a stream's step has the height 1/v.
        of_streams = rates @ _interpolation(speeds, groups) / groups
        depths, below = half_space.rates_below(of_streams, FAINTEST)
        # Groups under a row's threshold take the values of its first group above it.
        is_seen = of_streams > 0
        places = np.maximum(np.arange(len(groups)), is_seen.argmax(-1)[..., None])
        at_depth = np.take_along_axis(_log_ratio(below, below[0]), places[None], -1)
        at_surface = np.take_along_axis(_log_ratio(below[0], of_streams), places, -1)
        to_speeds = _interpolation(groups, speeds)
        log_at_depth = scipy.interpolate.PchipInterpolator(depths, at_depth)
        return cls(log_at_depth, at_surface @ to_speeds, to_speeds)

    @property
    def deepest(self) -> float:
        return float(self.log_at_depth.x[-1])

    def log_at(self, x: float) -> Array:
        """(..., speed): ln A. Beyond the depths that were solved it goes on in proportion to x."""
        logs = self.log_at_depth(min(x, self.deepest)) * max(1, x / self.deepest)
        return logs @ self.to_speeds


def _log_ratio(top: Array, bottom: Array) -> Array:
    ratio = np.divide(top, bottom, out=np.ones(top.shape), where=bottom > 0)
    return np.log(ratio.clip(np.exp(LEAST_LOG)))


def _interpolation(known: Array, wanted: Array) -> Array:
    """(known, wanted): the weights of linear interpolation, which is flat beyond the ends."""
    place = np.interp(wanted, known, np.arange(len(known)))
    return (1 - abs(place - np.arange(len(known))[:, None])).clip(0)


class Slowing:
    """The response (..., speed) of one mass and mediator, at any σ_e and depth."""

    def __init__(self, mediator: str, m_chi: float, speeds: Array, rates: Array) -> None:
        self._rates = rates
        self._transport = collisions(mediator, m_chi, speeds, CRUST).transport
        is_seen = np.asarray(rates.reshape(-1, len(speeds)).any(0))
        groups = _groups(speeds, is_seen, SPACING[mediator])
        peak = rates.max(-1, keepdims=True)
        shapes = np.divide(rates, peak, out=np.zeros(rates.shape), where=peak > 0)
        self._solutions = [
            Attenuation.of(HalfSpace.of(mediator, m_chi, groups[::step]), speeds, shapes)
            for step in (1, 2, 4)
        ]
        self._s = np.expm1(-_extrapolated(*(each.log_at_surface for each in self._solutions)))

    def rates(self, sigma_e: float, depth: float) -> Array:
        """The response to a particle that had each speed in space."""
        x, s = sigma_e * overburden(depth), self._s
        log_attenuation = _extrapolated(*(each.log_at(x) for each in self._solutions))
        optical_radius = sigma_e * self._transport * RADIAL_COLUMN
        at_surface = 1 + s * _langevin(np.sqrt(3) * abs(s) * optical_radius)
        return self._rates * np.exp(log_attenuation) / at_surface

    def stops_all(self, depth: float) -> float:
        """A σ_e at which less than the share FAINTEST of any rate is left."""
        return self._solutions[0].deepest / overburden(depth)


def _extrapolated(whole: Array, halved: Array, quartered: Array) -> Array:
    """A logarithm for infinitely many groups, by Richardson's method.

    The error is a series in the groups' width. That fails at a threshold, so the change is bounded.
    """
    limit = (8 * whole - 6 * halved + quartered) / 3
    return limit.clip(np.minimum(whole / 2, 2 * whole), np.maximum(whole / 2, 2 * whole))


def _groups(speeds: Array, is_seen: Array, power: float) -> Array:
    """From the threshold to the greatest speed."""
    threshold = speeds[max(int(is_seen.argmax()) - 1, 0)]
    lowest = min(max(threshold, SLOWEST), 0.99 * speeds[-1])
    return np.linspace(lowest**power, speeds[-1] ** power, GROUPS + 1) ** (1 / power)


def _langevin(x: Array) -> Array:
    """coth x − 1/x."""
    large = x.clip(1e-3)
    return np.where(x > 1e-3, 1 / np.tanh(large) - 1 / large, x / 3)
