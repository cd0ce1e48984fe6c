"""What the Earth is made of: ten uniform shells.

The densities are those of the Preliminary Reference Earth Model, averaged over each shell. The air
is one shell of the density at sea level, and as thick as gives its true column.
"""

from typing import NamedTuple, TypeVar

from hidx.arrays import Array

Depth = TypeVar("Depth", float, Array)

RADIUS = 6371.0  # km, at sea level
CM_PER_KM = 1e5
CM_PER_M = 100.0


class Element(NamedTuple):
    Z: float
    A: float
    share: float  # of the mass


Composition = tuple[Element, ...]


class Layer(NamedTuple):
    top: float  # km from the centre
    density: float  # g/cm³
    composition: Composition


CORE = (
    Element(26, 56, 0.855),
    Element(14, 28, 0.06),
    Element(28, 58, 0.052),
    Element(16, 32, 0.019),
    Element(24, 52, 0.014),
)
MANTLE = (
    Element(8, 16, 0.44),
    Element(12, 24, 0.228),
    Element(14, 28, 0.21),
    Element(26, 56, 0.0682),
    Element(13, 27, 0.0285),
    Element(20, 40, 0.0253),
)
CRUST = (
    Element(8, 16, 0.466),
    Element(14, 28, 0.277),
    Element(13, 27, 0.081),
    Element(26, 56, 0.05),
    Element(20, 40, 0.036),
    Element(19, 39, 0.028),
    Element(11, 23, 0.026),
    Element(12, 24, 0.021),
)
AIR = (Element(7, 14, 0.756), Element(8, 16, 0.231), Element(18, 40, 0.013))

CRUST_DENSITY, AIR_DENSITY = 2.7, 1.225e-3  # g/cm³
AIR_HEIGHT = 8.43  # km

EARTH = (
    Layer(1221.5, 12.89, CORE),
    Layer(2400.0, 11.8, CORE),
    Layer(3480.0, 10.61, CORE),
    Layer(4200.0, 5.38, MANTLE),
    Layer(5000.0, 5.0, MANTLE),
    Layer(5701.0, 4.58, MANTLE),
    Layer(5971.0, 3.88, MANTLE),
    Layer(6346.6, 3.42, MANTLE),
    Layer(RADIUS, CRUST_DENSITY, CRUST),
    Layer(RADIUS + AIR_HEIGHT, AIR_DENSITY, AIR),
)

RADIAL_COLUMN = 5.51 * RADIUS * CM_PER_KM  # g/cm², at the Earth's mean density


def radius_at(depth: float) -> float:
    """The distance in km from the centre, for a depth in m."""
    return RADIUS - depth / 1e3


def overburden(depth: Depth) -> Depth:
    """The column in g/cm² of the rock and air above a depth in m."""
    return CRUST_DENSITY * depth * CM_PER_M + AIR_DENSITY * AIR_HEIGHT * CM_PER_KM
