"""Drawing a run's figures in other processes, each as soon as its steps are stored.

matplotlib holds Python's lock, so threads would not help. The processes are started as programs of
their own, since `multiprocessing` would run a user's script again in each. They only return bytes:
the run itself writes every file.
"""

import contextlib
import gc
import os
import pickle
import queue
import subprocess
import sys
import threading
import warnings
from concurrent.futures import Future
from pathlib import Path
from typing import IO, Any, NamedTuple

from hidx.errors import recording_warnings
from hidx.files import relative_to
from hidx.products import reading

MOST = 4  # processes; each takes about 200 MB
START = "import sys; sys.path[:] = sys.argv[1:]; from hidx.pipeline.painters import serve; serve()"


class Job(NamedTuple):
    layout: list[dict[str, Any]]
    files: dict[str, Path]  # of its steps
    home: Path  # the recipe's folder


class Painted(NamedTuple):
    files: dict[str, bytes]
    warnings: list[str]


def spare_cores() -> int:
    """None in a program that has imported matplotlib: its figures take the style that it set."""
    from dask.system import CPU_COUNT

    can_start = "matplotlib" not in sys.modules and sys.executable
    return min(CPU_COUNT - 1, MOST) if can_start else 0


class Painters(contextlib.AbstractContextManager["Painters"]):
    """Up to `count` processes, which start when they are first needed."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.jobs: dict[str, Future[Painted | None]] = {}
        self._waiting: queue.SimpleQueue[tuple[Job, Future[Painted | None]] | None]
        self._waiting = queue.SimpleQueue()
        self._processes: list[subprocess.Popen[bytes]] = []

    def start(self) -> None:
        with contextlib.suppress(OSError):  # The run then draws the figures itself.
            while len(self._processes) < self.count:
                process = subprocess.Popen(
                    [sys.executable, "-c", START, *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,  # Ctrl-C is for the run, which ends them.
                )
                self._processes.append(process)
                threading.Thread(target=self._feed, args=[process], daemon=True).start()

    def offer(self, name: str, job: Job) -> None:
        if name not in self.jobs:
            self.jobs[name] = Future()
            self._waiting.put((job, self.jobs[name]))

    def take_back(self, name: str) -> bool:
        """Whether no process has begun this figure. None will, from now on."""
        return self.jobs[name].cancel()

    def result(self, name: str) -> Painted | None:
        """None if the process failed. The run then draws it, and so meets any error itself."""
        return self.jobs[name].result()

    def _feed(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin and process.stdout
        is_ready = _received(process.stdout)
        while is_ready and (entry := self._waiting.get()):
            job, future = entry
            if future.set_running_or_notify_cancel():
                with contextlib.suppress(OSError, ValueError):
                    _send(job, process.stdin)
                future.set_result(_received(process.stdout))

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            self._waiting.put(None)
            process.kill()
            with contextlib.suppress(OSError):
                process.__exit__(None, None, None)


def _send(message: object, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _received(pipe: IO[bytes]) -> Any:
    """None once the other end has gone. Both ends are hidx's own."""
    try:
        return pickle.load(pipe)
    except (EOFError, OSError, ValueError, pickle.UnpicklingError):
        return None


def serve() -> None:
    """The life of one process: it draws what it is sent, until the run ends."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A plugin's `print` must not get among the answers.
    gc.set_threshold(100_000)
    warnings.simplefilter("ignore")
    from hidx.plots.layouts import rendered

    _send(True, answers)
    while job := _received(sys.stdin.buffer):
        painted = None
        with contextlib.suppress(Exception), relative_to(job.home):
            products = {name: reading.open(path) for name, path in job.files.items()}
            with recording_warnings() as messages:
                painted = Painted(rendered(job.layout, products), messages)
        _send(painted, answers)
