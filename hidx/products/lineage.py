"""Where a product came from. The hash of that record is also its key in a store."""

import datetime
import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hidx import __version__
from hidx.arrays import Array
from hidx.files import digest
from hidx.products.build import KIND, kind_of
from hidx.products.specs import FORMAT

FILE_HASH = "file_sha256"  # in `encoding`: set for a product whose file may have been edited
OUTSIDE = "made outside hidx"
PIECE_BYTES = 2**26
STAMPED: tuple[str, ...] = ("hidx_format", "hidx_version", "lineage", "lineage_hash")


def is_scanned(variable: xr.Variable) -> bool:
    """Whether a variable grows with a scan: those stay lazy, and the others are in memory."""
    return variable.ndim > 1 and bool({"toy", "m_chi"} & set(variable.dims))


def hash_of(record: object) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()


def content_hash(variables: Mapping[Any, xr.Variable]) -> str:
    """A hash of values, the same before and after a trip through a file."""
    total = hashlib.sha256()
    for name in sorted(variables, key=str):
        variable = variables[name]
        total.update(repr((name, variable.dims, variable.shape)).encode())
        if variable.dtype.kind in "fiub":
            for values in _pieces(variable):
                total.update(values.astype("<f8").tobytes())
        elif variable.dtype.kind == "M":
            total.update(variable.values.astype("<M8[us]").tobytes())
        else:
            total.update(repr(variable.values.astype(str).tolist()).encode())
    return total.hexdigest()


def _pieces(variable: xr.Variable) -> Iterator[Array]:
    """All values, in an order that no chunking changes, and a few at a time in memory."""
    if not is_scanned(variable):
        yield variable.values
        return
    dim = "toy" if "toy" in variable.dims else "m_chi"
    variable = variable.transpose(dim, ...)
    step = max(1, PIECE_BYTES * variable.sizes[dim] // max(1, 8 * variable.size))
    for start in range(0, variable.sizes[dim], step):
        yield variable[start : start + step].compute(scheduler="synchronous").values


def _is_hashed(name: object, variable: xr.Variable) -> bool:
    """A user may have sliced, joined or edited these. The lineage has to vouch for the others."""
    if name == "counts":
        return 8 * variable.size <= PIECE_BYTES
    return not (is_scanned(variable) or variable.chunks)


def describe(value: Any) -> Any:
    """An input or setting as JSON, with hashes for data and no local path."""
    if isinstance(value, xr.Dataset):
        small = {name: v for name, v in value.variables.items() if _is_hashed(name, v)}
        parts = [value.attrs["lineage_hash"], content_hash(small), value.encoding.get(FILE_HASH)]
        lineage = json.loads(value.attrs["lineage"])
        return {"product": kind_of(value), "hash": hash_of(parts), "lineage": lineage}
    if isinstance(value, Path):
        return {"file": value.name, "sha256": digest(value)}
    if hasattr(value, "description"):
        return describe(value.description)
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind == "M":
            value = np.asarray(np.datetime_as_string(value.astype("M8[us]")))
        if value.size > 200:
            values = xr.Variable([f"axis{i}" for i in range(value.ndim)], value)
            return {"shape": value.shape, "sha256": content_hash({"": values})}
        return describe(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    return value if value is None or isinstance(value, str | int | float) else repr(value)


def stamp(
    product: xr.Dataset,
    kind: str,
    lineage: dict[str, Any],
    references: Iterable[str] = (),
    warnings: Iterable[str] = (),
) -> xr.Dataset:
    """The product with the attributes that every file carries."""
    stamped = product.copy()
    stamped.encoding = {}
    stamped.attrs = product.attrs | {
        KIND: kind,
        "hidx_format": FORMAT,
        "hidx_version": __version__,
        "lineage": json.dumps(lineage, ensure_ascii=False),
        "lineage_hash": hash_of(lineage),
        "references": "\n".join(dict.fromkeys([*references, *lines(product, "references")])),
        "warnings": "\n".join(dict.fromkeys(warnings)),
    }
    return stamped


def stamp_outside(product: xr.Dataset, kind: str) -> xr.Dataset:
    """The stamp of a dataset that has no lineage: it is known by all that it holds."""
    own = {str(key): value for key, value in product.attrs.items() if key not in STAMPED}
    contents = hash_of([content_hash(product.variables), describe(own)])
    lineage = {"stage": OUTSIDE, "version": 1, "settings": {}, "inputs": {"sha256": contents}}
    return stamp(product, kind, lineage, warnings=lines(product, "warnings"))


def lines(product: xr.Dataset, attribute: str) -> list[str]:
    """The entries of `references` or `warnings`."""
    return str(product.attrs.get(attribute, "")).splitlines()


def brief(value: Any) -> str:
    """An entry of a lineage, short enough for a person."""
    if isinstance(value, dict):
        if "product" in value and "lineage" in value:
            return f"{value['product']} {hash_of(value['lineage'])[:12]}"
        if "file" in value and "sha256" in value:
            return f"{value['file']} ({value['sha256'][:12]})"
        return "{" + ", ".join(f"{key} = {brief(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        if len(value) > 12:
            return f"{len(value)} values, from {brief(value[0])} to {brief(value[-1])}"
        return "[" + ", ".join(map(brief, value)) + "]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
