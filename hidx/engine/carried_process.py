"""Carrying the process of the signal from a stage's inputs to its result."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from hidx.errors import HidxError
from hidx.products.build import attributes, kind_of
from hidx.products.specs.process import ELASTIC, PROCESS

DATA = ("material", "spectrum")  # kinds that assume no process: a mock's is its truth


def _processes(products: Sequence[xr.Dataset]) -> list[str]:
    """All that they name. Joined with `xr.concat`, one product may name several."""
    named = (np.ravel(product.get("process", ELASTIC)) for product in products)
    return sorted({str(label) for labels in named for label in labels})


def check_processes(inputs: Mapping[str, xr.Dataset]) -> None:
    """Refuse inputs that assume different processes, such as a response and another's fit."""
    assuming = {name: p for name, p in inputs.items() if kind_of(p) not in DATA}
    if len(_processes([*assuming.values()])) > 1:
        each = (
            f"the {name} is for {' and '.join(_processes([p]))}" for name, p in assuming.items()
        )
        raise HidxError(f"the processes differ: {', and '.join(each)}. Make them with one process")


def with_process(result: xr.Dataset, kind: str, inputs: Sequence[xr.Dataset]) -> xr.Dataset:
    """The result with the process that its inputs assume, or a spectrum with that of its mocks.

    A mock of one process may be fitted with another, so a mock's never reaches an analysis.
    """
    if kind in DATA:
        sources = [] if "process" in result else [p for p in inputs if kind_of(p) == kind]
    else:
        sources = [product for product in inputs if kind_of(product) not in DATA]
    labels = _processes(sources)
    if len(labels) != 1 or "process" in result.dims:  # a comparison names its own
        return result
    if not any("process" in product for product in sources):
        return result.drop_vars("process", errors="ignore")
    return result.assign(process=xr.Variable((), labels[0], attributes(PROCESS)))
