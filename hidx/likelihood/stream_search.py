"""The pricing step of column generation: which stream would improve a fit most?

    demand(stream) = aᵀu / aᵀ1 − 1

Here a is the stream's column, and u = N/μ is the fit's dual point. A stream whose demand is above 0
would lower the objective. The search tries a lattice of velocities, and then climbs from its local
maxima and from the streams that the fit already uses.
"""

import math

import numpy as np
import scipy

from hidx.arrays import Array, compiled, kernel, plain

SPACING = 10.0  # km/s, of the lattice
LATITUDES = np.radians([0, 45, 68, 90])  # from the ecliptic
LONGITUDES = 2 * np.pi * np.arange(24) / 24
CLIMBS = 16  # from the lattice
FINEST = 1e-4  # of a climb's first step
SAME = 0.01  # km/s
MAX_MOVES = 200

Setting = tuple[Array, Array, Array, Array, Array]


def asked_for(
    speeds: Array, orbit: Array, gain: Array, size: Array, starts: Array
) -> tuple[Array, Array]:
    """Velocities (n, 3) at which the demand has a local maximum, and those maxima, highest first.

    `gain` and `size` (phase, speed) are Aᵀ(u − 1) and Aᵀ1 for a step that lasts for one phase.
    """
    knots = np.append(0, speeds)
    tables = plain(np.concatenate([_lines(knots, gain), _lines(knots, size)], axis=-1))
    cells = np.searchsorted(knots, np.arange(math.ceil(knots[-1])), "right") - 1
    setting = tables, knots, cells, plain(orbit.T), np.empty((2, len(orbit)))
    tried = np.arange(SPACING / 2, knots[-1], SPACING)
    lattice = np.stack(np.meshgrid(tried, LATITUDES, LONGITUDES, indexing="ij"), axis=-1)
    demand = _climb(plain(lattice.reshape(-1, 3)), setting, 0).reshape(lattice.shape[:-1])
    points = np.vstack([_peaks(lattice, demand), _spherical(starts)])
    reached = _climb(points, setting, MAX_MOVES)
    order = np.argsort(-reached)
    velocities = _cartesian(points[order])
    distinct = np.sort(np.unique(np.round(velocities / SAME), axis=0, return_index=True)[1])
    return velocities[distinct], reached[order][distinct]


def _lines(knots: Array, values: Array) -> Array:
    """(phase, cell, 2): the intercept and slope of values (phase, speed) between the knots."""
    values = np.pad(values, ((0, 0), (1, 0)))
    slope = np.diff(values) / np.diff(knots)
    return np.stack([values[:, :-1] - slope * knots[:-1], slope], axis=-1)


def _peaks(lattice: Array, demand: Array) -> Array:
    """The highest local maxima, each at its best latitude."""
    latitude, best = demand.argmax(1), demand.max(1)
    around = scipy.ndimage.maximum_filter(best, 3, mode=("nearest", "wrap"))
    is_peak = (best == around) & np.isfinite(best)
    is_peak[:, 1:] &= latitude[:, 1:] < len(LATITUDES) - 1  # the pole has one longitude
    speed, longitude = np.nonzero(is_peak)
    highest = np.argsort(-best[is_peak], kind="stable")[:CLIMBS]
    return lattice[speed, latitude[is_peak], longitude][highest]


def _spherical(velocities: Array) -> Array:
    x, y, z = velocities.T
    latitude = np.arctan2(z, np.hypot(x, y))
    return np.column_stack([np.linalg.norm(velocities, axis=1), latitude, np.arctan2(y, x)])


def _cartesian(points: Array) -> Array:
    speed, latitude, longitude = points.T
    flat = speed * np.cos(latitude)
    height = abs(speed * np.sin(latitude))
    return np.column_stack([flat * np.cos(longitude), flat * np.sin(longitude), height])


@kernel
def _demand(point: Array, setting: Setting) -> float:
    """Of the stream at (speed, latitude, longitude); −inf if it is unseen, or leaves the grid."""
    tables, knots, cells, orbit, work = setting
    flat = point[0] * math.cos(point[1])
    x, y = flat * math.cos(point[2]), flat * math.sin(point[2])
    height = (point[0] * math.sin(point[1])) ** 2
    for p in range(orbit.shape[1]):  # apart, so that the roots are taken several at a time
        work[0, p] = math.sqrt((x - orbit[0, p]) ** 2 + (y - orbit[1, p]) ** 2 + height + 1e-18)
        work[1, p] = 1 / work[0, p]
    gain, size = 0.0, 0.0
    for p in range(orbit.shape[1]):
        if not work[0, p] < knots[-1]:
            return -math.inf
        cell = cells[int(work[0, p])]
        while knots[cell + 1] < work[0, p]:
            cell += 1
        gain += tables[p, cell, 0] * work[1, p] + tables[p, cell, 1]
        size += tables[p, cell, 2] * work[1, p] + tables[p, cell, 3]
    if size > 0:
        return gain / size
    return math.inf if gain > 0 else -math.inf


@compiled
def _climb(points: Array, setting: Setting, moves: int) -> Array:
    """Move each point uphill by the pattern search of Hooke and Jeeves; return their demands."""
    reached, trial, base = np.empty(len(points)), np.empty(3), np.empty(3)
    for i in range(len(points)):
        point, step = points[i], 1.0
        reached[i] = _demand(point, setting)
        for axis in range(3):
            base[axis] = point[axis]
        for _ in range(moves):
            # Go on as far again as the last move went, and look around from there.
            has_pace = False
            for axis in range(3):
                trial[axis] = 2 * point[axis] - base[axis]
                has_pace = has_pace or point[axis] != base[axis]
                base[axis] = point[axis]
            best = _demand(trial, setting) if has_pace else reached[i]
            for axis in range(3):
                centre, move = trial[axis], step * (SPACING / 2 if axis == 0 else 0.15)
                for sign in (1.0, -1.0):
                    trial[axis] = centre + sign * move
                    value = _demand(trial, setting)
                    if value > best:
                        best = value
                        break
                    trial[axis] = centre
            if best > reached[i]:
                reached[i] = best
                for axis in range(3):
                    point[axis] = trial[axis]
            elif not has_pace:
                step /= 3
                if step < FINEST:
                    break
    return reached
