"""Where a product came from. The hash of that record is also its key in a store."""

import datetime
import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hidx import __version__
from hidx.files import digest
from hidx.products.build import KIND, kind_of
from hidx.products.specs import FORMAT

FILE_HASH = "file_sha256"  # in `encoding`: set for a product whose file may have been edited


def is_scanned(variable: xr.Variable) -> bool:
    """Whether a variable grows with a scan: those stay lazy, and the others are in memory."""
    return variable.ndim > 1 and bool({"toy", "m_chi"} & set(variable.dims))


def hash_of(record: object) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()


def content_hash(variables: Mapping[Any, xr.Variable]) -> str:
    """A hash of values, the same before and after a trip through a file."""
    total = hashlib.sha256()
    for name in sorted(variables):
        values = variables[name].values
        total.update(repr((name, variables[name].dims, values.shape)).encode())
        if values.dtype.kind in "fiub":
            total.update(values.astype("<f8").tobytes())
        elif values.dtype.kind == "M":
            total.update(values.astype("<M8[us]").tobytes())
        else:
            total.update(repr(values.astype(str).tolist()).encode())
    return total.hexdigest()


def describe(value: Any) -> Any:
    """An input or setting as JSON, with hashes for data and no local path."""
    if isinstance(value, xr.Dataset):
        # Labels and small variables are hashed anew: the user may have sliced or edited them.
        small = {name: v for name, v in value.variables.items() if not (is_scanned(v) or v.chunks)}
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
