"""Warning of a scan's status codes: once in each computation, and with the labels of the place."""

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
    """The axes of a stage's result. A scan is laid out before they are known, and runs after."""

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
    """The scans that are laid out inside name places by these labels."""
    token = _labels.set(labels)
    try:
        yield
    finally:
        _labels.reset(token)


def current_labels() -> Labels:
    return _labels.get() or Labels()


class Herald:
    """Says each status once. A task makes it, so that each computation has its own."""

    def __init__(self, kind: str, labels: Labels) -> None:
        self.kind, self.labels = kind, labels
        self.said: dict[str, str] = {}

    def announce(
        self, status: xr.Variable, positions: Mapping[str, Array], sizes: Mapping[Any, int]
    ) -> None:
        """`positions` places this chunk on axes of the given `sizes`."""
        for meaning, advice, found in flagged(self.kind, status.values, self.labels.axes):
            chunk = self._labelled(status, positions, sizes)
            where = where_and_whose(chunk, found, self.labels.experiments)
            kind = self.labels.kind or self.kind
            message = f"{kind}: status {meaning!r} (at {where}; `status` shows all): {advice}"
            if self.said.setdefault(meaning, message) is message:  # one step, for threads
                warn(message, StatusWarning)

    def _labelled(
        self, status: xr.Variable, positions: Mapping[str, Array], sizes: Mapping[Any, int]
    ) -> xr.DataArray:
        axes = self.labels.axes
        # What is absorbed has a `mass`, which is scanned as m_chi.
        names = {dim: "mass" if dim == "m_chi" and "mass" in axes else dim for dim in status.dims}
        coords = {
            name: axes[name][positions.get(str(dim), slice(None))]
            for dim, name in names.items()
            if name in axes and axes[name].size == sizes[dim]
        }
        return xr.DataArray(status.values, coords, list(names.values()))


def lazy_herald(kind: str) -> Any:
    labels = current_labels()
    return dask.delayed(Herald)(kind, labels, dask_key_name=f"herald-{kind}-{labels.key}")


def experiments_behind(products: Sequence[xr.Dataset], chosen: Sequence[str] | None) -> str:
    """The experiments whose counts a stage was given, or those of them that it was told to use."""
    for product in products:
        if "experiment" in product.indexes:
            return ", ".join(map(str, chosen or np.asarray(product["experiment"])))
        if EXPERIMENTS in product.attrs:
            return str(product.attrs[EXPERIMENTS])
    return ""
