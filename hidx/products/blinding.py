"""Blind bins, whose counts have not been looked at.

Their counts are NaN, so that no number can be taken for data. The variable `blind` marks them, and
tells them from counts that were lost by mistake.
"""

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.products.build import kind_of

BLIND = "blind"  # the variable's name, and the word that stands for such a count in a table


def blind_bins(spectrum: xr.Dataset) -> Array:
    """(experiment, bin)."""
    is_real = spectrum["exposure"].variable > 0
    is_blind = is_real & (spectrum[BLIND].variable > 0 if BLIND in spectrum else False)
    return is_blind.transpose("experiment", "bin").values


def refuse_blind(product: xr.Dataset, stage: str) -> None:
    """For a stage that needs the counts, or the limits that they give."""
    if BLIND not in product or "experiment" not in product[BLIND].dims:
        return
    flags = product[BLIND].transpose("experiment", ...).values > 0
    is_blind = np.reshape(flags, (len(flags), -1)).any(1)
    if not is_blind.any():
        return
    names = ", ".join(map(str, product["experiment"].values[is_blind]))
    if kind_of(product) != "spectrum":
        raise HidxError(
            f"{stage} needs observed limits, and those of {names} are blind; leave them out with "
            "sel(experiment=...)"
        )
    raise HidxError(
        f"{stage} needs the counts, and {names} has blind bins. The limits and `reach` give "
        "expected results without them; to rehearse another stage, use a mock"
    )
