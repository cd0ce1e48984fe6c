"""The tables of the Earth's transfer function: computed once on dask's workers, and then cached."""

import contextlib
import hashlib
import zipfile
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.files import cache_folder, replacing
from hidx.materials.process_setting import process_of
from hidx.physics import earth_layers, earth_opacity, earth_transfer, earth_transport
from hidx.physics.earth_transfer import MOMENTA, TABLE_SHAPE, check_mediator, table_row

DIMS = ("F_DM", "earth_momentum", "earth_thickness", "earth_multipole", "earth_node")

_in_memory: dict[str, Array] = {}


def check_process(response: xr.Dataset) -> None:
    """Refuse a response for whose process the scattering in the Earth is not built."""
    if (process := process_of(response)).name != "elastic":
        raise HidxError(
            "scattering in the Earth is built for elastic scattering on electrons, where σ_e also "
            f"fixes the scattering on nuclei, and not for the process {process.label}"
        )


def transfer_table(mediator: str) -> Array:
    """The table that `physics.earth_transfer.Transfer` takes."""
    if (table := _cached(mediator)) is None:
        _in_memory[mediator] = table = _lazy_table(mediator).compute()
    return table


def lazy_transfer_tables(mediators: Iterable[str]) -> xr.Variable:
    """The tables along F_DM, as an input of a scan. Those not yet cached are part of its graph."""
    return xr.Variable(DIMS, da.stack([_lazy_table(str(mediator)) for mediator in mediators]))


def _lazy_table(mediator: str) -> da.Array:
    check_mediator(mediator)
    name = f"earth-transfer-{mediator}-{_version()}"
    if (table := _cached(mediator)) is not None:
        return da.from_array(table, chunks=-1, name=f"cached-{name}")
    rows = [
        dask.delayed(table_row, pure=True)(mediator, momentum) for momentum in MOMENTA[mediator]
    ]
    whole = dask.delayed(_joined_and_kept, pure=True)(rows, mediator, str(_path(mediator)))
    return da.from_delayed(whole, TABLE_SHAPE, float, name=name)


@cache
def _version() -> str:
    """A digest of the code that makes the tables, so that no other code's table is ever used."""
    modules = (earth_layers, earth_opacity, earth_transport, earth_transfer)
    source = b"".join(Path(str(module.__file__)).read_bytes() for module in modules)
    return hashlib.sha256(source).hexdigest()[:16]


def _path(mediator: str) -> Path:
    return cache_folder() / "earth" / f"{mediator}-{_version()}.zip"


def _cached(mediator: str) -> Array | None:
    if mediator not in _in_memory and (table := _read(_path(mediator))) is not None:
        _in_memory[mediator] = table
    return _in_memory.get(mediator)


def _read(path: Path) -> Array | None:
    """None if the file is missing or damaged, which the archive's checksum shows."""
    try:
        with zipfile.ZipFile(path) as archive:
            raw = archive.read("table")
        return np.frombuffer(raw, "<f8").reshape(TABLE_SHAPE)
    except (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile):
        return None


def _joined_and_kept(rows: list[Array], mediator: str, path: str) -> Array:
    _in_memory[mediator] = table = np.stack(rows)
    # A cache that cannot be written costs only time.
    with (
        contextlib.suppress(HidxError),
        replacing(Path(path)) as sibling,
        zipfile.ZipFile(sibling, "w") as archive,
    ):
        archive.writestr("table", table.astype("<f8").tobytes())
    return table
