"""Progress of a lazy product that a user computes, with `.compute()` or by looking at it."""

from contextlib import ExitStack
from typing import Any

from dask.callbacks import Callback

from hidx.parallel import Tally, costly_tasks, is_reported
from hidx.progress import progress


class Watcher(Callback):
    """Sees each computation of dask's local schedulers, and shows those of hidx."""

    def __init__(self) -> None:
        super().__init__()
        self.shown: dict[int, tuple[ExitStack, Tally]] = {}

    def _start_state(self, graph: Any, state: Any) -> None:
        if not is_reported.get() and (kind := costly_tasks(state)[0]):
            stack = ExitStack()
            tally = Tally(stack.enter_context(progress(kind)))
            tally._start_state(graph, state)
            self.shown[id(state)] = stack, tally

    def _posttask(self, key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        if id(state) in self.shown:
            self.shown[id(state)][1]._posttask(key)

    def _finish(self, graph: Any, state: Any, failed: bool) -> None:
        if id(state) in self.shown:
            self.shown.pop(id(state))[0].close()


WATCHER = Watcher()
