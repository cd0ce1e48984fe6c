"""Taking parts of products by label, with errors that say what there is."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from hidx.engine import settings
from hidx.errors import HidxError, unknown
from hidx.physics.units import quantity
from hidx.products.build import kind_of
from hidx.products.own_mediators import check_one_meaning


def select(product: xr.Dataset, **wanted: Any) -> xr.Dataset:
    """The given labels of each axis; None keeps them all."""
    what = kind_of(product)
    for dim, labels in wanted.items():
        if labels is None:
            continue
        if dim == "F_DM":
            check_one_meaning([product, *labels])
            labels = list(map(str, labels))
        have, index = product[dim].values, []
        for label in labels:
            if dim == "m_chi":
                index.append(int(np.argmin(abs(np.log(have / label)))))
                # A mass may be named as it is printed, by three digits or more.
                nearest = have[index[-1]]
                if label not in (nearest, *(float(f"{nearest:.{n}g}") for n in range(3, 14))):
                    raise HidxError(
                        f"the {what} has no m_chi = {label:.13g} MeV; its nearest is "
                        f"{nearest:.5g}. Use that, or add the mass to the response"
                    )
            elif label in have:
                index.append(list(have).index(label))
            else:
                raise unknown(f"{dim} in the {what}", label, have)
        if index != list(range(len(have))):
            product = product.isel({dim: list(dict.fromkeys(index))})
    return product


def select_labels(product: xr.Dataset, labels: Mapping[str, Any]) -> xr.Dataset:
    """Like `select`, for labels as users write them: "1 GeV", or one value for a list of one."""
    wanted: dict[str, Any] = {}
    for dim, value in labels.items():
        if dim not in product.dims:
            raise unknown("axis", dim, product.dims)
        if dim in ("m_chi", "F_DM"):
            wanted[dim] = settings.masses(value) if dim == "m_chi" else settings.mediators(value)
        elif product[dim].dtype.kind in "fi":
            wanted[dim] = [quantity(item, "", bare=True) for item in settings.items(value)]
        else:
            wanted[dim] = [value] if isinstance(value, str) else value
    return select(product, **wanted)


def carried(source: xr.Dataset, *names: str) -> dict[str, xr.DataArray]:
    """Those of the named variables that a product has, such as a mock's truth."""
    return {name: source[name] for name in names if name in source}
