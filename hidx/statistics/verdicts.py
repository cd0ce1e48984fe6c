"""Where a benchmark is excluded, from its margin at each mass of a grid."""

import numpy as np

from hidx.arrays import Array


def margin(benchmark: Array, lower: Array, upper: Array) -> Array:
    """By how much the benchmark lies outside what is allowed, as a logarithm; negative inside.

    It is inf where nothing is allowed, and NaN where there is no benchmark.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        outside = np.fmax(np.log(benchmark / upper), np.log(lower / benchmark))
    return np.where(np.isnan(benchmark), np.nan, np.where(np.isnan(lower), np.inf, outside))


def below_ceiling(margins: Array, benchmark: Array, ceiling: Array) -> Array:
    """The margins of a limit, if what it excludes ends at a ceiling. That is NaN if nothing is."""
    return np.fmin(margins, np.log(ceiling / benchmark))


def excluded_ranges(masses: Array, margins: Array) -> list[tuple[float, float]]:
    """The ranges of mass in which the margin is above 0."""
    changes = np.flatnonzero(np.diff(margins > 0, prepend=False, append=False))
    return [
        (_end(masses, margins, first, first - 1), _end(masses, margins, past - 1, past))
        for first, past in changes.reshape(-1, 2)
    ]


def _end(masses: Array, margins: Array, inside: int, outside: int) -> float:
    """Where the margin crosses 0, in the logarithm of the mass; or else the last mass inside."""
    if not 0 <= outside < len(masses) or not np.isfinite(margins[[inside, outside]]).all():
        return float(masses[inside])
    share = margins[inside] / (margins[inside] - margins[outside])
    return float(masses[inside] * (masses[outside] / masses[inside]) ** share)
