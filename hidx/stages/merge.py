"""The stage `merge`."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr
from dask.array import PerformanceWarning

from hidx.engine.definition import Input, stage
from hidx.errors import HidxError
from hidx.folding.table_choices import hashes
from hidx.materials.harmonic_response import with_common_harmonics
from hidx.materials.process_setting import label_of
from hidx.products.build import build, code, kind_of
from hidx.products.lineage import content_hash
from hidx.products.own_mediators import recorded_mediators, with_record
from hidx.products.specs.mediator import AXIS, RECORD

# Older parts lack these, and stages do without.
NUISANCES = ("nuisance", "nuisance_value", "nuisance_error", "pull")
EXTRAS = ("p_value", "fingerprint", "caveat", "expected_component", *NUISANCES)
NOTES = {"element": "", "screening": "", "converged_from": np.nan}  # with their blanks


@stage("", takes={"grids": Input(("response", "fit"), many=True)})
def merge(*grids: xr.Dataset) -> xr.Dataset:
    """One response or fit from parts with other materials, mediators or masses.

    Together the parts must fill a whole grid. Where they overlap, the first is kept.

    Args:
        grids: Responses with the same speeds, or fits of the same spectrum.
    """
    kind = kind_of(grids[0])
    dims = ["material", "F_DM", "m_chi"] if kind == "response" else ["F_DM", "m_chi"]
    # The parts need not all have form factors of the user's own, so those are recorded again.
    own = [one for grid in grids for one in recorded_mediators(grid).values()]
    grids = tuple(grid.drop_vars([*RECORD, AXIS], errors="ignore") for grid in grids)
    if all(kind_of(grid) == "response" for grid in grids):
        grids = _with_notes(_with_common_bins(with_common_harmonics(grids)))
    lacking = [name for name in EXTRAS if not all(name in grid for grid in grids)]
    grids = _with_one_process([grid.drop_vars(lacking, errors="ignore") for grid in grids])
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
    return with_record(
        _join(grids, dims).drop_attrs(deep=False).assign_attrs(hidx_product=kind), own
    )


def _with_common_bins(responses: Sequence[xr.Dataset]) -> tuple[xr.Dataset, ...]:
    """Each material may have its own n_e: the others are marked as absent."""
    n_e = np.unique(np.concatenate([response["n_e"] for response in responses]))
    fill = {"response": np.nan, "status": code("response", "absent"), "caveat": ""}
    labels = xr.DataArray(n_e, dims="n_e", attrs=responses[0]["n_e"].attrs)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PerformanceWarning)  # of small chunks, which are rejoined
        return tuple(response.reindex(n_e=labels, fill_value=fill) for response in responses)


def _with_notes(responses: Sequence[xr.Dataset]) -> tuple[xr.Dataset, ...]:
    """A part without an optional note takes what the others know of its materials."""
    completed = list(responses)
    for name, blank in NOTES.items():
        known = {
            material: value
            for response in responses
            if name in response
            for material, value in response[name].dropna("material").to_series().items()
            if value != blank
        }
        for place, response in enumerate(completed):
            found = [known.get(material, blank) for material in response["material"].values]
            completed[place] = response.assign(build("response", {name: found}, {}).variables)
    return tuple(completed)


def _with_one_process(grids: Sequence[xr.Dataset]) -> tuple[xr.Dataset, ...]:
    """An older part records none, and is elastic."""
    first, *others = map(label_of, grids)
    for number, other in enumerate(others, 2):
        if other != first:
            raise HidxError(f"cannot merge: grid 1 is of {first}, and grid {number} of {other}")
    recorded = build("response", {"process": first}, {}).variables
    return tuple(grid.assign(recorded) for grid in grids)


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
