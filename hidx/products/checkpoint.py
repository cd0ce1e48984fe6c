"""Finished chunks, kept beside a file while it is being made, so that a stopped scan resumes.

A chunk is known by its dask key, which is a hash of its function and inputs, and by the product's
lineage. Each is one .npz file, whose checksums show one that a crash cut short.
"""

import contextlib
import shutil
import time
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hidx import __version__
from hidx.arrays import Array
from hidx.products.lineage import hash_of
from hidx.products.reading import READ

SCAN = "scan"  # starts the names of the tasks that do a scan's work
SUFFIX = ".hidx-chunks"
WAIT = 1.0  # s: work that is done by then is not worth a file
SPARE_BYTES = 2**28  # of disk, beyond what the product itself needs
BARE = "bare array"

Chunk = Array | dict[str, Array]


@dataclass(frozen=True)
class Kept:
    """A task that reads a chunk. Pickled, it holds the values: workers need no shared disk."""

    path: Path

    def __call__(self) -> Chunk:
        with np.load(self.path, allow_pickle=False) as file:
            return file[BARE] if BARE in file else dict(file)

    def __reduce__(self) -> tuple[Any, ...]:
        return Given, (self(),)


@dataclass(frozen=True, eq=False)
class Given:
    chunk: Chunk

    def __call__(self) -> Chunk:
        return self.chunk


class Checkpoint:
    """The finished chunks of the product that is being written to `target`."""

    def __init__(self, product: xr.Dataset, target: Path) -> None:
        self.folder = target.with_name(f".{target.name[:100]}{SUFFIX}")
        self.prefix = hash_of([__version__, product.attrs["lineage_hash"]])[:16]
        self.names = {name for array in _lazy_arrays(product) for name in _costly_tasks(array)}
        self.reserve = product.nbytes + SPARE_BYTES
        self.due = time.monotonic() + WAIT
        self.whole = set(filter(_is_whole, self.folder.glob(f"{self.prefix}-*.npz")))

    def _path(self, key: Any) -> Path:
        name, *index = key
        return self.folder / f"{self.prefix}-{hash_of([name, *map(int, index)])[:32]}.npz"

    def wants(self, key: Any) -> bool:
        """Whether this task's result is one to keep, and is not kept yet."""
        return self._is_costly(key) and self._path(key) not in self.whole

    def _is_costly(self, key: Any) -> bool:
        return isinstance(key, tuple) and key[0] in self.names

    def finished(self, keys: Any) -> dict[Any, tuple[Kept]]:
        """Tasks to take the place of those that need not run again."""
        paths = {key: self._path(key) for key in keys if self.whole and self._is_costly(key)}
        return {key: (Kept(path),) for key, path in paths.items() if path in self.whole}

    def keep(self, key: Any, chunk: Chunk) -> None:
        """Never at the product's own cost: with too little disk, a chunk is not kept."""
        arrays: dict[str, Any] = chunk if isinstance(chunk, dict) else {BARE: chunk}
        numeric = all(np.asarray(array).dtype.kind in "fiub" for array in arrays.values())
        if not numeric or time.monotonic() < self.due:
            return
        with contextlib.suppress(OSError):
            if shutil.disk_usage(self.folder.parent).free > self.reserve:
                self.folder.mkdir(exist_ok=True)
                np.savez(path := self._path(key), **arrays)
                self.whole.add(path)

    def clear(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


def _lazy_arrays(product: xr.Dataset) -> list[da.Array]:
    variables = product.data_vars.values()
    return [v.data for v in variables if v.chunks is not None and v.dtype.kind in "fiub"]


def _costly_tasks(array: da.Array) -> list[str]:
    """The names of the scans behind an array, or else its own, unless it is only read."""
    names = list(array.__dask_graph__().layers)  # type: ignore[attr-defined]
    if scans := [name for name in names if name.startswith(f"{SCAN}-")]:
        return scans
    return [] if array.name.startswith(f"{READ}-") else [array.name]


def _is_whole(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as file:
            return file.testzip() is None
    except (OSError, EOFError, zipfile.BadZipFile):
        return False
