"""Warning the user of the status codes that a scan finds, with the labels of where they are."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import dask
import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import StatusWarning, warn
from hidx.products.build import EXPERIMENTS, flagged, kind_of, where_and_whose


class Labels:
    """The axes of a stage's result, by which a warning names a place.

    A stage builds its lazy scan before its result exists, so they are filled in later by `learn`.
    """

    def __init__(self, key: str = "", experiments: str = "") -> None:
        self.key, self.experiments = key, experiments
        self.kind = ""
        self.axes: dict[Any, xr.Variable] = {}

    def learn(self, result: xr.Dataset) -> None:
        self.axes = {dim: result.variables[dim].to_base_variable() for dim in result.indexes}
        self.kind = kind_of(result)
        if "experiment" in self.axes:
            self.experiments = ", ".join(map(str, self.axes["experiment"].values))


_labels: ContextVar[Labels | None] = ContextVar("labels", default=None)


@contextmanager
def labelling(labels: Labels) -> Iterator[None]:
    """Scans that are built inside this block use these labels in their warnings."""
    token = _labels.set(labels)
    try:
        yield
    finally:
        _labels.reset(token)


def current_labels() -> Labels:
    return _labels.get() or Labels()


class StatusReporter:
    """Warns of each kind of status once, for the first chunk of a scan in which it is found.

    All chunks share one reporter. It is made by a dask task, so computing a result again makes a
    new one, which warns again.
    """

    def __init__(self, kind: str, labels: Labels) -> None:
        self.kind, self.labels = kind, labels
        self.reported: dict[str, str] = {}  # the message for each status

    def report(
        self, status: xr.Variable, positions: Mapping[str, Array], sizes: Mapping[Any, int]
    ) -> None:
        """`status` is one chunk. `positions` are its indices on axes of the given `sizes`."""
        for meaning, advice, found in flagged(self.kind, status.values, self.labels.axes):
            chunk = self._labelled(status, positions, sizes)
            where = where_and_whose(chunk, found, self.labels.experiments)
            kind = self.labels.kind or self.kind
            message = f"{kind}: status {meaning!r} (at {where}; `status` shows all): {advice}"
            # setdefault is atomic, so only one of several threads warns.
            if self.reported.setdefault(meaning, message) is message:
                warn(message, StatusWarning)

    def _labelled(
        self, status: xr.Variable, positions: Mapping[str, Array], sizes: Mapping[Any, int]
    ) -> xr.DataArray:
        axes = self.labels.axes
        coords = {
            dim: axes[dim][positions.get(str(dim), slice(None))]
            for dim in status.dims
            if dim in axes and axes[dim].size == sizes[dim]
        }
        return xr.DataArray(status.values, coords, status.dims)


def lazy_reporter(kind: str) -> Any:
    """The task that makes a scan's reporter. `hidx.parallel` recognises a scan by its key."""
    labels = current_labels()
    return dask.delayed(StatusReporter)(kind, labels, dask_key_name=f"reporter-{kind}-{labels.key}")


def experiments_behind(products: Sequence[xr.Dataset], chosen: Sequence[str] | None) -> str:
    """The experiments whose counts a stage was given, or those of them that it was told to use."""
    for product in products:
        if "experiment" in product.indexes:
            return ", ".join(map(str, chosen or np.asarray(product["experiment"])))
        if EXPERIMENTS in product.attrs:
            return str(product.attrs[EXPERIMENTS])
    return ""
