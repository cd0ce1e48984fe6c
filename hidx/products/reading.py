"""Opening a product's file lazily."""

import itertools
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import h5py
import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError, within
from hidx.files import MAX_BYTES, PathLike, first_bytes, locate
from hidx.products.adoption import adopt, infer_kind
from hidx.products.build import KIND
from hidx.products.datetimes import as_dates
from hidx.products.lineage import hash_of, is_scanned
from hidx.products.netcdf import exclusive
from hidx.products.specs import TIME
from hidx.products.validate import check_format

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
CHUNK_BYTES = 2**20
READ = "read"  # starts the names of the tasks that read a file
OTHER_SUFFIXES = (".csv", ".txt", ".zip", ".png", ".pdf", ".svg", ".toml")
BUSY = "another program has it open for writing; close it there"
PRODUCT_FIRST = "the product comes first, then the file to write or the axes to draw on"


def chunk_shape(variable: xr.Variable) -> tuple[int, ...]:
    """Chunks of about 1 MB that hold whole spectra and halos, of few masses and toys."""
    shape = dict(variable.sizes)
    for dim in ("material", "F_DM", "toy", "m_chi"):
        if dim in shape:
            rest = np.prod([*shape.values()]) // shape[dim] * variable.dtype.itemsize
            shape[dim] = int(np.clip(CHUNK_BYTES // rest, 1, shape[dim]))
    return tuple(shape.values())


@dataclass(frozen=True, eq=False)
class Block:
    """Part of a variable in an open file.

    It holds the handle, not the name, so it outlives the file's replacement. Pickled, it becomes
    its values: workers need no shared disk.
    """

    path: Path
    variable: h5py.Dataset
    where: tuple[slice, ...]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        try:
            return np.asarray(self.variable[self.where], dtype)
        except (OSError, RuntimeError):
            raise HidxError(f"{self.path}: the file is damaged, or was closed") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (np.asarray(self),)


def is_product(path: Path) -> bool:
    """Whether hidx wrote this file."""
    try:
        with h5py.File(path) as file:
            return KIND in file.attrs
    except BlockingIOError:
        raise HidxError(f"{path}: {BUSY}") from None
    except (OSError, RuntimeError, KeyError):
        return False


def open(path: PathLike) -> xr.Dataset:  # noqa: A001
    """Open and check a product. Variables along m_chi or toy are read when they are needed."""
    file = locate(path)
    with within(file):
        if not file.is_file():
            raise HidxError("a folder, not a product; name one of its .nc files")
        try:
            if first_bytes(file) != HDF5_SIGNATURE:
                raise HidxError("not a hidx product: those are netCDF-4 files" + _advice(file))
            for _ in range(5):  # two libraries open it by name: see that both met the same file
                before = file.stat().st_ino
                product = _read(file)
                if file.stat().st_ino == before:
                    adopted = adopt(product)
                    adopted.set_close(product.close)
                    return adopted
        except HidxError:
            raise
        except PermissionError:
            raise HidxError("no permission to read it") from None
        except (OSError, RuntimeError, ValueError, KeyError, AttributeError) as error:
            if isinstance(error, BlockingIOError) or "already open for write" in str(error):
                raise HidxError(BUSY) from None
            raise HidxError(f"the file is truncated or damaged ({error})") from None
        raise HidxError("the file keeps being replaced")


def _advice(path: Path) -> str:
    is_classic = first_bytes(path, 3) == b"CDF"
    return '; write it with to_netcdf(..., format="NETCDF4")' if is_classic else ""


def as_product(source: xr.Dataset | PathLike) -> xr.Dataset:
    """A checked product, from a dataset or the path of its file."""
    if isinstance(source, xr.Dataset):
        return adopt(source)
    if isinstance(source, xr.DataArray):
        raise HidxError(f"a whole product is needed, not its variable {source.name!r}")
    if not isinstance(source, str | os.PathLike):
        hint = f"; {PRODUCT_FIRST}" if hasattr(source, "figure") else ""
        raise HidxError(f"a product or its path is needed, not a {type(source).__name__}{hint}")
    if Path(source).suffix.lower() in OTHER_SUFFIXES:
        raise HidxError(f"{source}: not a hidx product, which is a .nc file; {PRODUCT_FIRST}")
    return open(source)


def _read(path: Path) -> xr.Dataset:
    handle = h5py.File(path)
    with (
        exclusive(),
        xr.open_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False) as file,
    ):
        check_format(file)
        if KIND not in file.attrs:
            infer_kind(file)  # so that a stranger's file is refused before it is read
        variables, identity = {}, _identity(path, file)
        for name, variable in file.variables.items():
            if is_scanned(variable) and _stored_plainly(variable):
                data: da.Array | Array = _lazy(path, identity, handle[name], variable)
            elif variable.nbytes > MAX_BYTES:
                raise HidxError(f"{name} is over the limit of {MAX_BYTES / 1e6:.0f} MB")
            else:
                data = variable.values
            variables[name] = xr.Variable(variable.dims, data, variable.attrs)
            if variable.attrs.get("units") == TIME:
                variables[name] = as_dates(str(name), variables[name])
        product = xr.Dataset(variables, attrs=file.attrs).set_coords(list(file.coords))
    product.set_close(handle.close)
    return product


def _stored_plainly(variable: xr.Variable) -> bool:
    """Whether the bytes are the values; another program may have packed or masked them."""
    packed = {"scale_factor", "add_offset", "missing_value"} & set(variable.encoding)
    numbers = variable.dtype.kind in "fiub"
    return numbers and not packed and np.isnan(variable.encoding.get("_FillValue", np.nan))


def _identity(path: Path, file: xr.Dataset) -> list[Any]:
    """The same in each process while a file is unchanged, so that a scan can resume."""
    stat = path.stat()
    return [str(file.attrs.get("lineage_hash")), stat.st_ino, stat.st_size, stat.st_mtime_ns]


def _lazy(path: Path, identity: list[Any], stored: h5py.Dataset, variable: xr.Variable) -> da.Array:
    chunks = da.core.normalize_chunks(chunk_shape(variable), variable.shape)
    name = f"{READ}-{hash_of([identity, stored.name, chunks])[:32]}"
    keys = itertools.product([name], *(range(len(sizes)) for sizes in chunks))
    graph = {
        key: (np.asarray, Block(path, stored, where), variable.dtype)
        for key, where in zip(keys, da.core.slices_from_chunks(chunks), strict=True)
    }
    return da.Array(graph, name, chunks, meta=np.empty((0,) * variable.ndim, variable.dtype))
