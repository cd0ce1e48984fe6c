"""A folder with one file for each step, and a hidden record of each file that is whole."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock
import xarray as xr

from hidx.errors import HidxError, warn
from hidx.files import digest, write_text
from hidx.products import reading
from hidx.products.writing import check_target, saved_and_opened

RECORDS = ".hidx"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the only run in a store. The system frees the lock of a run that is killed."""
    try:
        (folder / RECORDS).mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(folder / RECORDS / "lock")
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            print(f"waiting for another run in {folder}", file=sys.stderr, flush=True)
            lock.acquire()
    except NotImplementedError:  # from older releases of filelock
        warn(f"{folder}: this disk has no locks, so see that only one run uses the store at a time")
    except OSError as error:
        raise HidxError(f"{folder}: cannot use it as a store: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def _record(path: Path) -> Path:
    return path.parent / RECORDS / f"{path.name}.sha256"


def is_recorded(path: Path) -> bool:
    return _record(path).is_file()


def check_step_target(path: Path, overwrite: bool) -> None:
    """A recorded file is ours even if it is damaged: `keep` then sets it aside."""
    if not is_recorded(path):
        check_target(path, overwrite)


def reuse(path: Path, key: str) -> xr.Dataset | None:
    """The stored product, if it has this lineage and is as it was written."""
    if path.is_file() and _recorded(path) == [key, digest(path)]:
        return reading.open(path)
    return None


def holds(path: Path, product: xr.Dataset) -> bool:
    return _recorded(path)[:1] == [product.attrs["lineage_hash"]]


def _recorded(path: Path) -> list[str]:
    return _record(path).read_text("latin-1").split() if is_recorded(path) else []


def keep(product: xr.Dataset, path: Path) -> xr.Dataset:
    """Write a step's product. A file that has changed since it was written is set aside."""
    if is_recorded(path) and path.is_file() and _recorded(path)[1:] != [digest(path)]:
        aside = path.with_name(f"{path.name}.changed-{digest(path)[:8]}")
        os.replace(path, aside)
        warn(
            f"{path.name} is damaged or was edited: it is computed again, and kept as {aside.name}"
        )
    # Without a record, a run that is killed from here on computes this step again.
    _record(path).unlink(missing_ok=True)
    saved = saved_and_opened(product, path, overwrite=True)
    write_text(_record(path), f"{product.attrs['lineage_hash']} {digest(path)}\n")
    return saved
