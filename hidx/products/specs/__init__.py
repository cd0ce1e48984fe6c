"""The variables of each product. Validation, attributes, schemas and docs all come from here.

Released stores depend on these names, units and the order of flags: only add to them.
"""

from hidx.products.specs import (
    daily,
    directions,
    halo_sets,
    ladders,
    limits,
    projections,
    rates,
    responses,
    results,
    series,
    signals,
    spectrum,
)
from hidx.products.specs.spectrum import SPECTRUM
from hidx.products.specs.variable import RATE, TIME, Product, Variable

__all__ = ["COORDINATES", "FORMAT", "PRODUCTS", "RATE", "SPECTRUM", "TIME", "Product", "Variable"]

FORMAT = 4
MAX_SPEEDS = 2000

_PARTS = (
    responses,
    spectrum,
    results,
    limits,
    halo_sets,
    ladders,
    signals,
    rates,
    series,
    projections,
    daily,
    directions,
)
COORDINATES: dict[str, tuple[str, str]] = {k: v for part in _PARTS for k, v in part.AXES.items()}
PRODUCTS: dict[str, Product] = {k: v for part in _PARTS for k, v in part.PRODUCTS.items()}
