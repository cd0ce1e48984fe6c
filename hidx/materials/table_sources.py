"""Where a material's table is: built in, fetched, or in a file or folder."""

import os
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import xarray as xr

from hidx.engine.settings import file
from hidx.errors import HidxError, unknown
from hidx.files import builtin, check_size, existing
from hidx.formats.atoms import is_atomic
from hidx.formats.downloads import DOWNLOADS, LIQUIDS, fetched
from hidx.materials import directional
from hidx.physics.constants import TARGETS
from hidx.products import reading


@dataclass(frozen=True)
class Files:
    """Other people's tables, not yet read."""

    description: list[Path]


def find(source: Any) -> xr.Dataset | Files:
    """A built-in table, or the files of a download, a file or a folder."""
    if not isinstance(source, str | os.PathLike):
        raise HidxError(f"a material is a name, a path or a product, not {source!r}")
    own = builtin("materials")
    tables = [name for name, entry in DOWNLOADS.items() if entry.holds == "material"]
    if isinstance(source, str):
        for name, table in own.items():
            if name.lower() == source.lower():
                return _built_in(table).copy(deep=True)
        if source.lower() == directional.BOX:
            return directional.box().copy(deep=True)
        name = element_of(source) if source.isalpha() else ""
        if name in LIQUIDS or source in tables:
            return Files(fetched(LIQUIDS.get(name, source)))
    if (path := existing(source)) is None:
        raise unknown("material or file", source, [*own, directional.BOX, *LIQUIDS, *tables])
    files = [p for p in sorted(path.iterdir()) if is_atomic(p)] if path.is_dir() else [path]
    if not files:
        raise HidxError(
            f"{path}: the folder has no tables of shells, named like Xe_5p.csv; "
            "for a crystal, name its file"
        )
    for member in files:
        check_size(member)
    return Files(files)


def find_source(source: Any) -> xr.Dataset | Files | directional.Sources:
    """As `find`; or a function of the vector q, or a list with a source for each transition."""
    if callable(source):
        return directional.Sources([directional.Function(source)])
    if not isinstance(source, list | tuple):
        return find(source)
    if not source:
        raise HidxError("the list of transitions is empty")
    return directional.Sources(
        [directional.Function(each) if callable(each) else file(each) for each in source]
    )


@cache
def _built_in(table: Path) -> xr.Dataset:
    """Read once, since a loop over mocks asks for it each time."""
    with reading.open(table) as product:
        return product


def built_in_name(table: xr.Dataset) -> str:
    """The built-in table that a material was made from, whatever it is called now; or ""."""
    match = re.match(r"hidx's own (\S+) table", str(table.attrs.get("source", "")))
    return match[1] if match else ""


def first_word(text: str) -> str:
    return re.split("[^a-z0-9]", text.lower())[0]


def element_of(text: str) -> str:
    """The known target that a name or file name starts with."""
    return next((name for name in TARGETS if name.lower() == first_word(text)), "")
