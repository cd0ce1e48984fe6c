"""Halo functions η(v_min) = ∫ f(v)/v d³v in the detector's frame. Speeds in km/s, η in s/km."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.special import erf, erfc

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.physics.constants import YEAR, C

Eta = Callable[[Array], Array]
Frame = Callable[[float], Eta]  # η for a given speed of the Earth
MAX_SPEED = 5000.0  # km/s
ROUNDING = 1e-4  # of its peak: how far a printed table may step the wrong way


def shm(v_min: Array, *, v_0: float = 220, v_E: float = 232, v_esc: float = 544) -> Array:
    """The Standard Halo Model: v_0, v_E and v_esc default to 220, 232 and 544 km/s."""
    _require_positive(v_0=v_0, v_E=v_E, v_esc=v_esc)
    z = v_esc / v_0
    top, bottom = np.minimum((v_min + v_E) / v_0, z), np.clip((v_min - v_E) / v_0, -z, z)
    edge = 2 / np.sqrt(np.pi) * np.exp(-(z**2))
    inside = erfc(bottom) - erfc(top) - edge * (top - bottom)
    return np.maximum(inside, 0) / (2 * v_E * (erf(z) - z * edge))


def shm_2021(v_min: Array, *, v_0: float = 238, v_E: float = 253.7, v_esc: float = 544) -> Array:
    """The Standard Halo Model with 238, 253.7 and 544 km/s (arXiv:2105.00599)."""
    return shm(v_min, v_0=v_0, v_E=v_E, v_esc=v_esc)


def stream(v_min: Array, *, v_stream: float = 300, sigma: float = 20) -> Array:
    """A Gaussian stream: v_stream and sigma default to 300 and 20 km/s."""
    _require_positive(v_stream=v_stream, sigma=sigma)
    width = np.sqrt(2) * sigma
    return (erfc((v_min - v_stream) / width) - erfc((v_min + v_stream) / width)) / (2 * v_stream)


def tabulated(speed: Array, density: Array) -> Eta:
    """η of a speed distribution that is linear between its points. It is normalised here."""
    speed, density = in_order(speed, density)
    density = density / np.trapezoid(density, speed)
    slope = np.diff(density) / np.diff(speed)
    return _from_segments(speed, density[:-1] - slope * speed[:-1], slope)


def from_cumulative(speed: Array, share: Array) -> Eta:
    """η from the share of particles below each speed, linear between points. Normalised here."""
    speed, share = in_order(speed, share)
    if (falls := np.diff(share) < -ROUNDING * share.max()).any():
        raise HidxError(f"a cumulative table must not fall, as after {speed[:-1][falls][0]:g} km/s")
    if speed[0] > 0:
        speed, share = np.append(0, speed), np.append(0, share)
    if share[0] > ROUNDING * share.max():
        raise HidxError(f"a cumulative table must be 0 at a speed of 0, not {share[0]:g}")
    density = np.diff(np.maximum.accumulate(share)) / np.diff(speed) / share.max()
    return _from_segments(speed, density, np.zeros_like(density))


def from_eta(speed: Array, values: Array) -> Eta:
    """η that is linear between its points, level before the first, and 0 after the last."""
    speed, values = in_order(speed, values)
    if (rises := np.diff(values) > ROUNDING * values.max()).any():
        raise HidxError(
            f"η must not rise, as it does after {speed[:-1][rises][0]:g} km/s; "
            "is this a speed distribution f(v)?"
        )
    falling = np.minimum.accumulate(values)
    return partial(_on_points, speed, falling)


def _on_points(speed: Array, values: Array, v_min: Array) -> Array:
    return np.interp(v_min, speed, values, right=0)


def mixed(etas: Sequence[Eta], weights: Sequence[float] | Array) -> Eta:
    """The weighted sum of some halos."""
    return partial(_weighted_sum, etas, np.asarray(weights))


def _weighted_sum(etas: Sequence[Eta], weights: Array, v_min: Array) -> Array:
    return np.sum([weight * eta(v_min) for weight, eta in zip(weights, etas, strict=True)], axis=0)


def boosted(galactic: Eta, end: float) -> Frame:
    """An isotropic halo as the Earth sees it, from its η in the Galaxy, which is 0 past `end`.

    It is the mean of the Galactic η(|w|) over w from v_min − v_E to v_min + v_E.
    """
    speeds = np.linspace(0, end, int(2 * end) + 2)
    pieces = mean_on_steps(galactic, speeds[1:]) * np.diff(speeds)
    above = np.append(np.cumsum(pieces[::-1])[::-1], 0)
    return partial(partial, _boosted, speeds, above)


def _boosted(speeds: Array, above: Array, v_E: float, v_min: Array) -> Array:
    """`above` is the integral of the Galactic η from each of `speeds` up."""
    low, high = (np.interp(abs(w), speeds, above) for w in (v_min - v_E, v_min + v_E))
    return np.maximum(np.where(v_min < v_E, 2 * above[0] - low, low) - high, 0) / (2 * v_E)


def in_order(speed: Array, values: Array) -> tuple[Array, Array]:
    """A halo's table, checked and by rising speed."""
    if speed.ndim != 1 or len(speed) < 2 or speed.shape != values.shape:
        raise HidxError("a halo's table needs two or more speeds, and one value for each")
    order = np.argsort(speed)
    speed, values = speed[order], values[order]
    finite = np.isfinite(speed).all() and np.isfinite(values).all()
    if not (finite and speed[0] >= 0 and (np.diff(speed) > 0).all() and (values >= 0).all()):
        raise HidxError("speeds must be distinct, and each speed and value finite and not negative")
    if not values.any():
        raise HidxError("the halo's table is zero everywhere")
    return speed, values


def _from_segments(speed: Array, intercept: Array, slope: Array) -> Eta:
    """η = ∫ f(v)/v dv from v_min up, for f = intercept + slope·v between each two speeds."""
    pieces = _across(intercept, slope, speed[:-1], speed[1:])
    above = np.append(np.cumsum(pieces[::-1])[::-1], 0)
    return partial(_on_segments, speed, intercept, slope, above)


def _across(intercept: Array, slope: Array, start: Array, end: Array) -> Array:
    return intercept * np.log(end / np.maximum(start, 1e-9)) + slope * (end - start)


def _on_segments(speed: Array, intercept: Array, slope: Array, above: Array, v_min: Array) -> Array:
    v = np.clip(v_min, speed[0], speed[-1])
    i = np.minimum(np.searchsorted(speed, v, "right") - 1, len(slope) - 1)
    return np.maximum(_across(intercept[i], slope[i], v, speed[i + 1]) + above[i + 1], 0)


def probe(eta: Eta, norm: float | None = 1.0) -> tuple[Array, Array]:
    """Speeds 1 km/s apart up to the halo's end, and η there. Refuses what is no halo function.

    `norm` is what ∫ η dv_min should come to, if that is known.
    """
    speeds = np.arange(1.0, MAX_SPEED + 1)
    values = np.asarray(eta(speeds), float)
    if values.shape != speeds.shape or not (np.isfinite(values) & (values >= 0)).all():
        raise HidxError("a halo must give one finite η ≥ 0 for each speed in an array")
    if (np.diff(values) > 1e-9 * values.max()).any():
        raise HidxError("η(v_min) must not rise with speed; is this a speed distribution f(v)?")
    if values[-1] > 1e-9 * values[0]:
        raise HidxError(f"the halo reaches beyond the limit of {MAX_SPEED:.0f} km/s")
    # ∫ η dv_min = ∫ f d³v, which shows a wrong unit.
    total = mean_on_steps(eta, speeds).sum()
    if norm is not None and abs(total / norm - 1) > 0.02:
        raise HidxError(
            f"∫ η dv_min must be {norm:.3g}, with η in s/km and v in km/s, but is {total:.3g}"
        )
    if not values.any():
        raise HidxError("the halo ends below 1 km/s; are its speeds in km/s?")
    end = np.count_nonzero(values > 1e-30 * values[0]) + 1
    return speeds[:end], values[:end]


def mean_on_steps(eta: Eta, speeds: Array) -> Array:
    """The mean of η on each interval (v_{j-1}, v_j]."""
    widths = np.diff(speeds, prepend=0)
    points = speeds[:, None] - widths[:, None] * (np.arange(20) + 0.5) / 20
    return np.asarray(eta(points.ravel()), float).reshape(points.shape).mean(1)


def step_heights(eta: Eta, speeds: Array) -> Array:
    """Steps that stand for a smooth halo: exact if the response is linear between the speeds."""
    return np.maximum(-np.diff(mean_on_steps(eta, speeds), append=0), 0)


def tilde_factor(m_chi: Array | float, sigma_e: float, rho: float) -> Array:
    """η̃ in 1/year over η in s/km, for m_chi in MeV, sigma_e in cm² and rho in GeV/cm³."""
    return rho * 1e3 / np.asarray(m_chi) * sigma_e * C**2 * 1e5 * YEAR


def _require_positive(**speeds: float) -> None:
    for name, value in speeds.items():
        if not value > 0:
            raise HidxError(f"{name} must be a speed above 0, not {value}")
