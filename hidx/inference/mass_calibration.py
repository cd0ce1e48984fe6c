"""The threshold on q = D(tested mass) − min D(mass), from toys."""

import numpy as np

from hidx.arrays import Array
from hidx.inference.calibration import TIE, least_deviance, plausible_halos, toy_quantile
from hidx.inference.model import Model


def mass_threshold(
    masses: Model,
    counts: Array,
    tested: int,
    observed: float,
    cl: float,
    toys: int,
    rng: np.random.Generator,
) -> float:
    """The `cl` quantile of q in toys, the largest of plausible halos'. `masses` is a batch."""
    model = masses.at(tested)
    return max(
        _quantile(masses, tested, observed, cl, model.draw(x, toys, rng))
        for x in plausible_halos(model, counts)
    )


def _quantile(masses: Model, tested: int, observed: float, cl: float, counts: Array) -> float:
    """q never exceeds D(tested mass). Where the observed q is far above the quantile of that, the
    mass is excluded anyway, and that quantile is returned without a scan of the other masses.
    """
    here = least_deviance(masses.at(tested), counts)
    ceiling = toy_quantile(here, cl)
    if observed > 4 * ceiling + 10:
        return ceiling
    least = here.copy()
    for index in range(len(masses.response)):
        if index != tested and (left := least > TIE).any():
            least[left] = np.minimum(least[left], least_deviance(masses.at(index), counts[left]))
    return toy_quantile(here - least, cl) + TIE
