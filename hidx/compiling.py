"""What compiled loops need of numba. It is imported only when the first of them runs."""

import gc
import inspect
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache

from hidx.files import digest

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


class PausedCollector(event.Listener):
    """While ours compile, Python would spend a tenth of the time in search of garbage."""

    def __init__(self) -> None:
        self.paused_for: object = None

    def on_start(self, started: Any) -> None:
        if gc.isenabled() and started.data["dispatcher"] in _progress.ours:
            self.paused_for = started.data["dispatcher"]
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is self.paused_for:
            self.paused_for = None
            gc.enable()


_progress = CompileProgress()
event.register("numba:compile", _progress)
event.register("numba:compile", PausedCollector())


class Cache(FunctionCache):
    """numba's own notices a change only in a function's file, not in those of its callees."""

    def __init__(self, function: Callable[..., Any], callees: Iterable[Callable[..., Any]]) -> None:
        super().__init__(function)
        self.sources = tuple(sorted({digest(Path(inspect.getfile(f))) for f in callees}))

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        return *super()._index_key(signature, codegen), self.sources


def dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = numba.njit(**options)(function)
    _progress.ours.add(compiled)
    return compiled


def keep_on_disk(compiled: Any, callees: Iterable[Callable[..., Any]]) -> None:
    if inspect.isfunction(compiled):  # as it is under NUMBA_DISABLE_JIT
        return
    try:
        compiled._cache = Cache(compiled.py_func, callees)
    except RuntimeError:  # a read-only install and home
        _progress.notice = UNCACHED
