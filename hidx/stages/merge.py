"""The stage `merge`."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr
from dask.array import PerformanceWarning

from hidx.engine.definition import Input, stage
from hidx.errors import HidxError
from hidx.folding.table_choices import hashes
from hidx.products.build import build, code, kind_of
from hidx.products.lineage import content_hash

CHECKS = ("p_value", "fingerprint")  # a fit of format 1 has neither, and stages do without


@stage("", takes={"grids": Input(("response", "fit"), many=True)})
def merge(*grids: xr.Dataset) -> xr.Dataset:
    """One response or fit from parts with other materials, mediators or masses.

    Together the parts must fill a whole grid. Where they overlap, the first is kept.

    Args:
        grids: Responses with the same speeds, or fits of the same spectrum.
    """
    kind = kind_of(grids[0])
    dims = ["material", "F_DM", "m_chi"] if kind == "response" else ["F_DM", "m_chi"]
    if all(kind_of(grid) == "response" for grid in grids):
        grids = _with_elements(_with_common_bins(grids))
    lacking = [name for name in CHECKS if not all(name in grid for grid in grids)]
    grids = tuple(grid.drop_vars(lacking, errors="ignore") for grid in grids)
    first = grids[0]
    tables: dict[str, str] = {}
    for number, grid in enumerate(grids, 1):
        if kind_of(grid) != kind:
            raise HidxError(f"a {kind} cannot be merged with a {kind_of(grid)}")
        for name in sorted(map(str, {*first.variables, *grid.variables})):
            if name not in grid.variables or name not in first.variables:
                raise HidxError(f"cannot merge: only one of grids 1 and {number} has {name}")
            if not set(dims) & set(first[name].dims) and not _same(first[name], grid[name]):
                raise HidxError(f"cannot merge: grids 1 and {number} differ in {name}")
        for material, table in hashes(grid).items():
            if table and tables.setdefault(material, table) != table:
                raise HidxError(
                    f"cannot merge: grid {number} has another table or charge yield for {material}"
                )
    return _join(grids, dims).drop_attrs(deep=False).assign_attrs(hidx_product=kind)


def _with_common_bins(responses: Sequence[xr.Dataset]) -> tuple[xr.Dataset, ...]:
    """Each material may have its own n_e: the others are marked as absent."""
    n_e = np.unique(np.concatenate([response["n_e"] for response in responses]))
    fill = {"response": np.nan, "status": code("response", "absent")}
    labels = xr.DataArray(n_e, dims="n_e", attrs=responses[0]["n_e"].attrs)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PerformanceWarning)  # of small chunks, which are rejoined
        return tuple(response.reindex(n_e=labels, fill_value=fill) for response in responses)


def _with_elements(responses: Sequence[xr.Dataset]) -> tuple[xr.Dataset, ...]:
    """`element` is optional: a part without it takes what the others know of its materials."""
    known = {
        material: element
        for response in responses
        if "element" in response
        for material, element in response["element"].to_series().items()
        if element
    }

    def elements(response: xr.Dataset) -> xr.Variable:
        found = [known.get(material, "") for material in response["material"].values]
        return build("response", {"element": found}, {})["element"].variable

    return tuple(response.assign(element=elements(response)) for response in responses)


def _same(one: xr.DataArray, other: xr.DataArray) -> bool:
    return content_hash({"": one.variable}) == content_hash({"": other.variable})


def _join(grids: Sequence[xr.Dataset], dims: list[str]) -> xr.Dataset:
    dim, rest = dims[0], dims[1:]
    if rest:
        labels = dict.fromkeys(label for grid in grids for label in grid[dim].values)
        parts = [
            _join([grid.sel({dim: [label]}) for grid in grids if label in grid[dim].values], rest)
            for label in labels
        ]
        for part in parts[1:]:
            for inner in rest:
                if odd := set(part[inner].values) ^ set(parts[0][inner].values):
                    raise HidxError(
                        f"cannot merge: the parts leave a hole, as {inner} = {min(odd)} is in only "
                        f"one of {dim} = {parts[0][dim].item()} and {part[dim].item()}"
                    )
        parts = [part.sel({inner: parts[0][inner] for inner in rest}) for part in parts]
    else:
        parts = list(grids)
    fixed = dim not in parts[0]["status"].dims
    if fixed and not all(_same(part["status"], parts[0]["status"]) for part in parts):
        raise HidxError("cannot merge: the grids have other n_e for one material")
    joined = xr.concat(
        parts, dim, data_vars="minimal", coords="minimal", compat="override", join="override"
    )
    if rest:
        return joined
    return joined.isel({dim: np.unique(joined[dim].values, return_index=True)[1]})
