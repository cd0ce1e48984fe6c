"""Remembering which datasets needed no tidying, so that a loop over a stage checks its inputs once.

A dataset is known by all that it holds, so any edit makes it a new one.
"""

import hashlib

import numpy as np
import xarray as xr

MOST_BYTES = 2**22  # Hashing more would take longer than the checks.
MOST_KEPT = 4096

_known: set[bytes] = set()


def contents(dataset: xr.Dataset) -> bytes | None:
    """A hash of values, labels and attributes. None if that cannot be had cheaply and surely."""
    in_memory = [v for v in dataset.variables.values() if v.chunks is None]
    is_plain = all(isinstance(v.dtype, np.dtype) and v.dtype.kind in "fiubUM" for v in in_memory)
    if not is_plain or sum(v.nbytes for v in in_memory) > MOST_BYTES:
        return None
    about = [_attributes(dataset), sorted(map(str, dataset.coords)), list(dataset.xindexes)]
    total = hashlib.sha256(repr(about).encode())
    for name, variable in dataset.variables.items():
        layout = name, variable.dims, variable.shape, variable.dtype.str, _attributes(variable)
        total.update(repr(layout).encode())
        is_lazy = variable.chunks is not None
        total.update(variable.data.name.encode() if is_lazy else variable.values.tobytes())
    return total.digest()


def _attributes(owner: xr.Dataset | xr.Variable) -> list[tuple[str, object]]:
    plain = {str(k): v.tolist() if isinstance(v, np.ndarray) else v for k, v in owner.attrs.items()}
    return sorted(plain.items())


def is_known(key: bytes | None) -> bool:
    return key in _known


def remember(key: bytes) -> None:
    if len(_known) >= MOST_KEPT:
        _known.clear()
    _known.add(key)
