"""Ionisation form factors |f_ion|²(E_kin, q) by shell: obscura's, wimprates' and plain ones."""

import pickle
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hidx.errors import HidxError, warn, within
from hidx.files import check_size
from hidx.formats.downloads import DOWNLOADS, blob_id
from hidx.formats.grids import Grid, read_columns
from hidx.formats.splitting import read_table
from hidx.formats.text import LARGE, read_text
from hidx.physics.constants import ALPHA, M_E, Q_0
from hidx.physics.units import factor

# obscura's _2, _3 and _4 are responses to other interactions.
SHELL_FILE = re.compile(r"(?i)([a-z]+)[-_ ](\d[spdf])(_1)?\.(txt|csv|tsv|dat)")
_LOG_AXIS = re.compile(r"(Rows|Columns) .* of (?:k'|q) \[(\w+)\] in \[([\d.e+-]+),\s*([\d.e+-]+)\]")


def is_atomic(path: Path) -> bool:
    return path.suffix == ".pkl" or bool(SHELL_FILE.fullmatch(path.name))


def read_shells(
    files: Sequence[Path], energy_unit: str | None, q_unit: str | None
) -> dict[str, Grid]:
    """A grid for each shell, from files named like Xe_5p.csv, or from wimprates' one file."""
    shells: dict[str, Grid] = {}
    if len(files) > 1 and (pickles := [path.name for path in files if path.suffix == ".pkl"]):
        raise HidxError(f"the folder holds {pickles[0]} and other tables; name it, or move it out")
    for path in files:
        with within(path):
            match = SHELL_FILE.fullmatch(path.name)
            if match is None:
                return _read_wimprates(path)
            if (shell := match[2].lower()) in shells:
                raise HidxError(f"a second table for the shell {shell}")
            grid = _read_obscura(path) or read_columns(path, energy_unit, q_unit, atom=True)
            shells[shell] = grid
            if grid.kind != "points" or min(grid.energy[0], grid.q[0]) <= 0:
                raise HidxError("a shell needs |f_ion|² at energies and momenta above 0")
    return shells


def refuse_unnamed_shell(path: Path) -> None:
    """An obscura table whose name gives no shell would be taken for a crystal's."""
    if _obscura_axes(path):
        raise HidxError("an obscura table needs its atom and shell in its name, like Xe_5p_1.txt")


def _obscura_axes(path: Path) -> dict[str, list[str]]:
    """The unit, first and last value of the Rows and Columns; nothing for another format."""
    head = read_text(path, LARGE)[:1000]
    axes = {axis: limits for axis, *limits in _LOG_AXIS.findall(head)}
    if len(axes) != 2:
        return {}
    if other := re.search(r"Table of (W_[2-9])", head):
        raise HidxError(f"{other[1]} is the response to another interaction; hidx needs W_1")
    return axes


def _read_obscura(path: Path) -> Grid | None:
    if not (axes := _obscura_axes(path)):
        return None
    table = read_table(path, lambda name: False, LARGE)
    values = np.transpose([table.numbers(column) for column in range(table.width)])
    table.require((np.isfinite(values) & (values >= 0)).all(1), 0, "a value is negative or NaN")
    if len(values) % 50:  # the header gives only the range, which any number of rows would fill
        warn(f"{path.name} has {len(values)} rows, and obscura's have 100 or 200; was it cut off?")
    k, q = (
        np.geomspace(float(low), float(high), size) * factor(unit, "eV")
        for (unit, low, high), size in zip(
            (axes["Rows"], axes["Columns"]), values.shape, strict=True
        )
    )
    return Grid("points", k**2 / (2 * M_E), q, values, "obscura")


def _read_wimprates(path: Path) -> dict[str, Grid]:
    check_size(path, LARGE)
    raw = path.read_bytes()
    if blob_id(raw) not in DOWNLOADS["wimprates-xe"].files.values():
        raise HidxError(
            "a pickle can run code, and this is not the one that `hidx fetch wimprates-xe` verifies"
        )
    rydberg = ALPHA**2 * M_E / 2
    return {
        shell: Grid(
            "points",
            rydberg * np.exp(2 * np.asarray(table["lnks"], float)),
            Q_0 * np.exp(np.asarray(table["lnqs"], float)),
            np.asarray(table["ffsquared"], float),
            "wimprates",
        )
        for shell, table in pickle.loads(raw).items()
    }
