"""The array type, and the one way in which inner loops are compiled."""

import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

QUIET = 1.0  # s of compiling that pass without a word
BETWEEN_LINES = 4.0  # s
CACHED = "compiling hidx's numerics, once for this installation"
UNCACHED = (
    "compiling hidx's numerics, as each run will: no folder for the result is writable. "
    "Set NUMBA_CACHE_DIR to one that is"
)


class CompileProgress(event.Listener):
    """Shows on stderr that our functions are being compiled. numba calls it under its lock."""

    def __init__(self) -> None:
        self.notice = CACHED
        self.ours: set[object] = set()
        self.under_way = 0  # a function compiles those that it calls
        self.finished = 0
        self.seconds = 0.0
        self.due = QUIET
        self.last_event = 0.0

    def on_start(self, started: Any) -> None:
        self._tick()
        self.under_way += started.data["dispatcher"] in self.ours

    def on_end(self, ended: Any) -> None:
        self._tick()
        if ended.data["dispatcher"] in self.ours:
            self.under_way -= 1
            self.finished += 1

    def _tick(self) -> None:
        now = time.monotonic()
        if self.under_way:
            self.seconds += now - self.last_event
        self.last_event = now
        if self.seconds > self.due:
            state = f"  compiling: {self.seconds:.0f} s, {self.finished} functions done"
            print(self.notice if self.due == QUIET else state, file=sys.stderr, flush=True)
            self.due = self.seconds + BETWEEN_LINES


_progress = CompileProgress()
event.register("numba:compile", _progress)


def compiled(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and release the GIL for dask's threads."""
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
        _progress.ours.add(dispatcher)
        try:
            dispatcher.enable_caching()
        except RuntimeError:  # a read-only install and home
            _progress.notice = UNCACHED
    return cast(Function, dispatcher)


def plain(array: Array) -> Array:
    """The one array type that compiled loops get; each other type would compile them again."""
    return np.require(array, float, ["C", "W"])
