"""The XENON1T S2-only data release (XENON1T/s2only_data_release)."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, within
from hidx.files import digest
from hidx.formats.experiment import Experiment
from hidx.formats.splitting import read_table
from hidx.formats.tables import split_heading
from hidx.physics.detector import without_tails

FILES = (
    "s2_binning_info.csv",
    "s2_response_n_produced_electrons.csv",
    "er_and_cevns_background.csv",
    "events_after_cuts.csv",
)


def read_release(files: Sequence[Path], name: str, s2_edges: Array) -> Experiment:
    """With a bin between each two neighbouring edges, in photoelectrons."""
    if len(s2_edges) < 2 or (np.diff(s2_edges) <= 0).any():
        raise HidxError("s2_edges must be two or more rising numbers")
    return read_windows(files, name, np.column_stack([s2_edges[:-1], s2_edges[1:]]))


def read_windows(files: Sequence[Path], name: str, windows: Array) -> Experiment:
    """Counts, acceptance and modelled background in windows (bin, 2) of photoelectrons.

    Events are counted exactly. Where an edge cuts one of the release's narrow bins, that bin's
    acceptance and background are shared in proportion.
    """
    binning, response, background, events = files
    start, end = _columns(binning, "start_pe", "end_pe")
    if windows.min() < start[0] or windows.max() > end[-1]:
        raise HidxError(f"s2_edges must be from {start[0]:g} to {end[-1]:g} photoelectrons")
    share = shares(windows, start, end)
    names = [f"s2_bin_{i:03}" for i in range(len(start))]
    n_e, *chances = _columns(response, "n_produced_electrons", *names)
    modelled = sum(_columns(background, "er_background_events", "cevns_background_events"))
    if not np.array_equal(n_e, np.arange(len(n_e))) or np.shape(modelled) != start.shape:
        raise HidxError(f"{response.parent}: the files of the release do not match in their rows")
    acceptance = without_tails((share @ chances)[:, 1:])
    (area,) = _columns(events, "s2_area_pe")
    return Experiment(
        name=name,
        labels=[f"{low:g}-{high:g} PE" for low, high in windows],
        counts=np.array([np.sum((area >= low) & (area < high)) for low, high in windows], float),
        exposure=np.full(len(windows), np.nan),
        acceptance=acceptance,
        background=share @ modelled,
        background_model=np.full(len(windows), "known", object),
    )


def shares(windows: Array, start: Array, end: Array) -> Array:
    """(window, narrow bin): how much of each of the release's narrow bins lies in each window."""
    below_low, below_high = np.clip((windows.T[..., None] - start) / (end - start), 0, 1)
    return np.asarray(below_high - below_low)


def _columns(path: Path, *names: str) -> list[Array]:
    with within(path):
        return _parsed_columns(path, digest(path), names)


@lru_cache(maxsize=8)
def _parsed_columns(path: Path, contents: str, names: tuple[str, ...]) -> list[Array]:
    """Kept by the hash of the `contents`: a stage reads the wide tables for several windows."""
    wanted = {split_heading(name)[0] for name in names}
    table = read_table(path, lambda heading: split_heading(heading)[0] in wanted)
    header = table.header or []
    if missing := [name for name in names if name not in header]:
        raise HidxError(f"it lacks the column {missing[0]!r}")
    return [table.numbers(header.index(name)) for name in names]
