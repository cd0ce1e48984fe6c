"""Writing a product: whole or not at all, and a slab at a time, by this process alone."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
import netCDF4
import numpy as np
import xarray as xr

from hidx.errors import HidxError, StatusWarning, warn
from hidx.files import PathLike, refuse_overwrite, replacing
from hidx.parallel import compute
from hidx.products import reading
from hidx.products.adoption import adopt
from hidx.products.build import product_cautions
from hidx.products.checkpoint import Checkpoint
from hidx.products.datetimes import as_seconds
from hidx.products.lineage import is_scanned
from hidx.products.netcdf import exclusive
from hidx.products.validate import check_values
from hidx.progress import progress

SLAB_BYTES = 2**26
SLAB_CHUNKS = 128
COMPRESS_BELOW = 2**22  # bytes; on larger variables zlib, in the one writer, holds up the workers
SCANNED = ("toy", "F_DM", "m_chi")

Slab = dict[str, slice]


def save(product: xr.Dataset, path: PathLike, *, overwrite: bool = False) -> None:
    """Check a product, compute what is lazy, and write it as netCDF-4.

    An earlier product at `path` is replaced, and only by a whole file. Anything else there is
    refused unless `overwrite` is set. If the work is stopped, the same call resumes it.
    """
    saved_and_opened(product, path, overwrite=overwrite)


def saved_and_opened(product: xr.Dataset, path: PathLike, *, overwrite: bool) -> xr.Dataset:
    """`save`, which opens its file to see the statuses, and here returns that."""
    if not isinstance(path, str | os.PathLike):
        kind = type(path).__name__
        raise HidxError(f'a path is needed, not a {kind}; write hidx.save(product, "name.nc")')
    if not isinstance(product, xr.Dataset):
        raise HidxError(f"only a product can be saved, not a {type(product).__name__}")
    product, target = adopt(product).drop_encoding(), Path(path).expanduser()
    check_target(target, overwrite)
    with replacing(target) as sibling, warnings.catch_warnings():
        warnings.simplefilter("ignore", StatusWarning)  # told once below, not for each chunk
        checkpoint = Checkpoint(product, target)
        if finished := len(checkpoint.whole):
            print(f"  {target.name}: resuming after {finished} chunks", file=sys.stderr, flush=True)
        write(product, sibling, target.name, checkpoint)
    checkpoint.clear()
    saved = reading.open(target.absolute())
    for message in product_cautions(saved):
        warn(f"{target.name}: {message}", StatusWarning)
    return saved


def check_target(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise HidxError(f"{path}: a folder; name a file")
    if path.suffix.lower() in reading.OTHER_SUFFIXES:
        raise HidxError(f"{path}: a product is netCDF; name a .nc file, then export or plot that")
    if path.exists() and not overwrite and not reading.is_product(path):
        raise refuse_overwrite(path)


def write(product: xr.Dataset, path: Path, label: str, checkpoint: Checkpoint) -> None:
    """Write a checked product."""
    streamed = [
        name
        for name, v in product.data_vars.items()
        if v.dtype.kind in "fiub" and v.ndim and (v.chunks is not None or is_scanned(v.variable))
    ]
    small = compute(product.drop_vars(streamed), lambda _: None, checkpoint)
    dates = [name for name, v in small.variables.items() if v.dtype.kind == "M"]
    small = small.assign({name: as_seconds(small.variables[name]) for name in dates})
    # netCDF has no booleans or None among attributes.
    small.attrs = {k: _attribute(v) for k, v in product.attrs.items() if v is not None}
    encoding = {name: {"_FillValue": None} | _filters(v) for name, v in small.variables.items()}
    for name in dates:
        encoding[name]["_FillValue"] = np.nan
    path.touch()  # netCDF calls every failure to create a file "permission denied"
    # With a cluster as the scheduler, xarray would ask that for its locks.
    with _library(), dask.config.set(scheduler="synchronous"):
        small.to_netcdf(path, engine="netcdf4", encoding=encoding)
        file = netCDF4.Dataset(path, "a")
    try:
        with _library():
            for name in streamed:
                _create(file, str(name), product[name].variable)
        work = list(slabs(product[streamed]))
        total, done = sum(part.nbytes for _, part in work), 0
        with progress(label) as report:
            for slab, part in work:

                def advance(share: float, done: int = done, size: int = part.nbytes) -> None:
                    report((done + share * size) / total)

                ready = compute(part, advance, checkpoint)
                _check(ready, product, slab)
                with _library():
                    for name, values in ready.data_vars.items():
                        where = tuple(slab.get(str(dim), slice(None)) for dim in values.dims)
                        file[str(name)][where] = values.values
                done += part.nbytes
    finally:
        with _library():
            file.close()


def check_all(product: xr.Dataset) -> None:
    """Read every value, a slab at a time, so that checksums and ranges are checked."""
    lazy = [name for name, values in product.data_vars.items() if values.chunks is not None]
    for slab, part in slabs(product[lazy]):
        _check(part.compute(scheduler="synchronous"), product, slab)


def _check(part: xr.Dataset, product: xr.Dataset, slab: Slab) -> None:
    if "counts" in part and "exposure" in product:
        part = part.assign({n: product[n] for n in ("exposure", "blind") if n in product})
    check_values(part)


def slabs(
    part: xr.Dataset, dims: tuple[str, ...] = SCANNED, slab: Slab | None = None
) -> Iterator[tuple[Slab, xr.Dataset]]:
    """Pieces that fit in memory. Variables stay together where they can: one task makes them."""
    if not part.data_vars:
        return
    part, slab = part.unify_chunks(), slab or {}
    tasks = np.prod([len(part.chunks.get(dim, [1])) for dim in dims])
    pieces = max(part.nbytes / SLAB_BYTES, tasks / SLAB_CHUNKS)
    if pieces <= 1 or not dims or not part.chunks:
        yield slab, part
        return
    dim, rest = dims[0], dims[1:]
    without = [name for name, values in part.data_vars.items() if dim not in values.dims]
    if dim not in part.chunks or (without and part.nbytes <= SLAB_BYTES):
        yield from slabs(part, rest, slab)
        return
    yield from slabs(part[without], rest, slab)
    edges = np.cumsum([0, *part.chunks[dim]])
    starts = edges[: -1 : max(1, int((len(edges) - 1) / pieces))]
    for start, stop in zip(starts, [*starts[1:], edges[-1]], strict=True):
        where = slice(int(start), int(stop))
        yield from slabs(part.drop_vars(without).isel({dim: where}), rest, slab | {dim: where})


@contextmanager
def _library() -> Iterator[None]:
    with exclusive():
        try:
            yield
        except (RuntimeError, PermissionError) as error:
            raise OSError(f"is the disk full? ({error})") from None


def _attribute(value: Any) -> Any:
    return int(value) if isinstance(value, bool | np.bool_) else value


def _filters(variable: xr.Variable) -> dict[str, Any]:
    if variable.dtype.kind not in "fiub" or variable.size < 256:
        return {}
    return {"fletcher32": True, "zlib": variable.nbytes < COMPRESS_BELOW, "complevel": 1}


def _create(file: netCDF4.Dataset, name: str, variable: xr.Variable) -> None:
    for dim, size in variable.sizes.items():
        if dim not in file.dimensions:
            file.createDimension(str(dim), size)
    boolean = variable.dtype.kind == "b"
    created = file.createVariable(
        name,
        np.int8 if boolean else variable.dtype,
        tuple(map(str, variable.dims)),
        chunksizes=reading.chunk_shape(variable),
        fill_value=False,
        chunk_cache=2 * reading.CHUNK_BYTES,
        fletcher32=True,
        zlib=variable.nbytes < COMPRESS_BELOW,
        complevel=1,
    )
    created.setncatts(variable.attrs | ({"dtype": "bool"} if boolean else {}))
