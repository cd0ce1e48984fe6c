"""A confidence region for the direction of the Sun's motion, from which the wind comes.

    q(n) = D(n) − min D,   with D at its least over the masses, the halos and the nuisances

For each direction n the Earth's velocity is |v_Sun| n plus that of its orbit. A crystal alone
cannot tell n from −n, but the season in which the Earth is fastest can. Angles are in degrees.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from hidx.arrays import Array
from hidx.likelihood.model import Model
from hidx.likelihood.oriented import NO_ROW, OrientedBins, Wind
from hidx.physics import harmonics, orbit
from hidx.statistics.thresholds import toy_quantile

SUN_SPEED = float(np.linalg.norm(orbit.SUN))
ORBIT = orbit.earth_velocity(orbit.MEAN_LONGITUDE) - orbit.SUN
# km/s: the Earth's speeds, between which the rates are linear, for any direction of the Sun.
EARTH_SPEEDS = SUN_SPEED + np.linalg.norm(ORBIT, axis=1).max() * np.linspace(-1, 1, 17)
FIRST_SPACING = 20.0
PRECISION = 0.15  # of q: a node is interpolated if that is likely to miss by less
RELEVANT = 3.0  # times the threshold: directions and masses with a larger q do not shape the region
RIVALS = 60  # directions at which each toy is fitted


def direction_of(longitude: Array | float, latitude: Array | float) -> Array:
    """(..., 3): the unit vector."""
    along, up = np.radians(np.broadcast_arrays(longitude, latitude))
    return np.stack([np.cos(up) * np.cos(along), np.cos(up) * np.sin(along), np.sin(up)], axis=-1)


def angles_of(direction: Array) -> tuple[float, float]:
    """Its longitude and latitude."""
    x, y, z = direction
    return float(np.degrees(np.arctan2(y, x)) % 360), float(
        np.degrees(np.arctan2(z, np.hypot(x, y)))
    )


def axes_of(halvings: int) -> tuple[Array, Array]:
    """The latitudes and longitudes of a map's nodes. The longitude 360 is 0 again."""
    rows = round(180 / FIRST_SPACING) * 2**halvings
    return np.linspace(-90, 90, rows + 1), np.linspace(0, 360, 2 * rows + 1)


def nodes_of(halvings: int) -> Array:
    """(latitude, longitude, 3)."""
    latitude, longitude = axes_of(halvings)
    return direction_of(longitude, latitude[:, None])


@dataclass(frozen=True)
class Sky:
    """A batch of models, one for each mass, for any direction of the Sun's motion."""

    models: Model
    wind: Wind  # with its multipoles at the EARTH_SPEEDS

    def towards(self, direction: Array) -> Model:
        bins, wind = self._bins, replace(self.wind, velocities=SUN_SPEED * direction + ORBIT)
        events = np.empty((*self.models.signal.rates.shape[::2], wind.corners, len(bins)))
        for own, at_nodes in self._sources:
            events[..., own] = wind.events(at_nodes, bins.clock.season[own], bins.turning[own])
        columns = (events * bins.factor).reshape(len(events), -1, len(bins)).clip(0)
        return self.models.with_shapes(columns.swapaxes(1, 2))

    def deviances(self, direction: Array, counts: Array) -> Array:
        """(mass)."""
        return self.towards(direction).fit(counts).certified()

    def least(self, direction: Array, counts: Array) -> float:
        return float(self.deviances(direction, counts).min())

    @property
    def _bins(self) -> OrientedBins:
        assert isinstance(self.models.bins, OrientedBins)
        return self.models.bins

    @cached_property
    def _sources(self) -> list[tuple[Array, Array]]:
        """The bins of each source, and its rates at the wind's nodes. A powder has l = 0 alone."""
        rates, bins = np.moveaxis(self.models.signal.rates, 1, 2), self._bins
        each = [(own, rates[..., rows, :]) for rows, own in bins.crystals]
        for source in np.unique(bins.source[bins.first_harmonic == NO_ROW]):
            each.append((bins.source == source, rates[..., [source], :] / harmonics.Y_00))
        return [(own, self.wind.at_nodes(A_lm)) for own, A_lm in each]


def deviance_map(least: Callable[[Array], float], halvings: int, rise: float) -> Array:
    """(latitude, longitude): D, on a grid that is refined where it may lie within some `rise`s."""
    deviance = np.apply_along_axis(least, -1, nodes_of(0)[:, :-1])
    for level in range(1, halvings + 1):
        is_needed = _finer(_needs_refining(deviance, rise).astype(float)) == 1
        is_needed[::2, ::2] = False
        deviance = _finer(deviance)
        deviance[is_needed] = [least(each) for each in nodes_of(level)[:, :-1][is_needed]]
    return np.column_stack([deviance, deviance[:, 0]])


def _finer(values: Array) -> Array:
    """With a node halfway between each two, by linear interpolation. The longitudes wrap around."""
    finer = np.empty((2 * len(values) - 1, 2 * values.shape[1]))
    finer[::2, ::2], finer[::2, 1::2] = values, (values + np.roll(values, -1, axis=1)) / 2
    finer[1::2] = (finer[:-1:2] + finer[2::2]) / 2
    return finer


def _needs_refining(deviance: Array, rise: float) -> Array:
    """Between two nodes, a parabola dips below their line by an eighth of its second difference."""
    around = {"size": 3, "mode": ("nearest", "wrap")}
    across = np.pad(abs(np.diff(deviance, 2, axis=0)), ((1, 1), (0, 0)), "edge")
    along = abs(np.roll(deviance, 1, axis=1) - 2 * deviance + np.roll(deviance, -1, axis=1))
    dip = scipy.ndimage.maximum_filter(across + along, **around) / 8
    lowest = scipy.ndimage.minimum_filter(deviance, **around) - dip
    return np.asarray((dip > PRECISION) & (lowest < deviance.min() + RELEVANT * rise))


def best_direction(least: Callable[[Array], float], start: Array, step: float) -> Array:
    """The minimum of D near a direction, from first steps of so many degrees."""
    tangents = np.radians(step) * scipy.linalg.null_space(start[None])

    def moved(offset: Array) -> Array:
        vector = start + tangents @ offset
        return np.asarray(vector / np.linalg.norm(vector))

    options = {"initial_simplex": [[0, 0], [0.5, 0], [0, 0.5]], "xatol": 0.05, "fatol": 0.01}
    found = scipy.optimize.minimize(
        lambda offset: least(moved(offset)), [0, 0], method="Nelder-Mead", options=options
    )
    return moved(found.x)


def threshold_from_toys(
    sky: Sky,
    counts: Array,
    best: Array,
    rivals: Array,
    cl: float,
    toys: int,
    rng: np.random.Generator,
) -> float:
    """The `cl` quantile of q at the truth, in toys of the best fit.

    Each toy's least D is sought among some of the `rivals` (direction, 3), spread over them all.
    """
    models = sky.towards(best)
    truth = models.at(int(np.argmin(models.fit(counts).deviance)))
    drawn = truth.draw(truth.fit(counts).x, toys, rng)

    def least(direction: Array) -> Array:
        return np.min([each.fit(drawn).certified() for each in sky.towards(direction).each()], 0)

    at_truth, elsewhere = least(best), map(least, _spread(rivals, best))
    return toy_quantile(at_truth - np.min([at_truth, *elsewhere], axis=0), cl)


def _spread(directions: Array, first: Array) -> list[Array]:
    """Some directions, each as far as can be from the `first` and from those before it."""
    chosen, nearness = [], directions @ first
    for _ in range(min(RIVALS, len(directions))):
        chosen.append(directions[np.argmin(nearness)])
        nearness = np.maximum(nearness, directions @ chosen[-1])
    return chosen


class Extent(NamedTuple):
    area: float  # in square degrees
    least_radius: float  # from the best direction to the nearest edge
    radius: float  # to the farthest edge


def extent_of(statistic: Array, threshold: float, best: Array, halvings: int) -> Extent:
    """Of the region q ≤ threshold. Between two nodes its edge is placed as if √q were linear."""
    nodes, is_inside = nodes_of(halvings), statistic <= threshold
    cell = (FIRST_SPACING / 2**halvings) ** 2 * np.hypot(nodes[..., 0], nodes[..., 1])
    area = float((cell * is_inside)[:, :-1].sum())
    if is_inside.all():
        return Extent(area, 180.0, 180.0)
    excess, edge = np.sqrt(statistic) - np.sqrt(threshold), []
    for values, points in ((excess, nodes), (excess.T, nodes.swapaxes(0, 1))):
        crosses = (values[:-1] <= 0) != (values[1:] <= 0)
        share = (values[:-1][crosses] / (values[:-1] - values[1:])[crosses])[:, None]
        edge.append((1 - share) * points[:-1][crosses] + share * points[1:][crosses])
    if not len(points := np.concatenate(edge)):
        return Extent(area, np.nan, np.nan)
    angles = np.degrees(np.arccos((points @ best / np.linalg.norm(points, axis=1)).clip(-1, 1)))
    holds_opposite = is_inside.flat[np.argmin(nodes @ best)]
    return Extent(area, float(angles.min()), 180.0 if holds_opposite else float(angles.max()))
