"""What later steps are built on, before the step that they need is computed.

A stand-in has the product's labels and small variables, and reads the large ones only when a task
asks. By then the product is stored. So a step is built once, in the check that precedes all work.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.products.lineage import hash_of, is_scanned
from hidx.products.reading import READ, chunk_shape

Sources = dict[str, xr.Dataset]  # each step's product: lazy at first, and then the stored one


@dataclass(frozen=True, eq=False)
class Part:
    """A chunk of a step's variable. Pickled, it becomes its values, as a file's chunks do."""

    sources: Sources
    step: str
    name: str
    where: tuple[slice, ...]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        chunk = self.sources[self.step].variables[self.name][self.where]
        return np.asarray(chunk.compute(scheduler="synchronous").values, dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (np.asarray(self),)


def stand_in(sources: Sources, step: str) -> xr.Dataset:
    """Its tasks are named by the lineage alone, so that a stopped run finds its chunks again."""
    product = sources[step].copy()
    for name, variable in product.variables.items():
        if _is_read_later(variable):
            chunks = da.core.normalize_chunks(chunk_shape(variable), variable.shape)
            task = f"{READ}-{hash_of([product.attrs['lineage_hash'], name, chunks])[:32]}"
            keys = itertools.product([task], *(range(len(sizes)) for sizes in chunks))
            graph = {
                key: (np.asarray, Part(sources, step, str(name), where), variable.dtype)
                for key, where in zip(keys, da.core.slices_from_chunks(chunks), strict=True)
            }
            meta = np.empty((0,) * variable.ndim, variable.dtype)
            variable.data = da.Array(graph, task, chunks, meta=meta)
    return product


def is_faithful(product: xr.Dataset) -> bool:
    """If not, a small variable is still lazy, and its values will enter later steps' lineage."""
    return all(v.chunks is None or is_scanned(v) for v in product.variables.values())


def _is_read_later(variable: xr.Variable) -> bool:
    return is_scanned(variable) and variable.dtype.kind in "fiub"
