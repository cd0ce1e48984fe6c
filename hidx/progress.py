"""Showing on stderr how far long work has come."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[float], None]
Fraction = Callable[[], float]

SOON = 1.5  # s before a terminal or notebook shows anything
REFRESH = 0.2  # s
LOG_INTERVAL = 10.0  # s between the lines of a log


@contextmanager
def progress(label: str) -> Iterator[Report]:
    """Gives a function that takes the fraction done. Short work shows nothing."""
    fraction, finished = 0.0, threading.Event()

    def report(done: float) -> None:
        nonlocal fraction
        fraction = done

    show = _in_notebook if "ipykernel" in sys.modules else _bar if _is_terminal() else _in_log
    # A thread shows it, since the first report may be long in coming.
    shower = threading.Thread(target=show, args=(label, lambda: fraction, finished), daemon=True)
    shower.start()
    try:
        yield report
    finally:
        finished.set()
        shower.join()


def _is_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _bar(label: str, fraction: Fraction, finished: threading.Event) -> None:
    if finished.wait(SOON):
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=1, completed=fraction())  # type: ignore[arg-type]
        while not finished.wait(REFRESH):
            bar.update(task, completed=fraction())


def _in_notebook(label: str, fraction: Fraction, finished: threading.Event) -> None:
    """One line that is written over: a bar would need widgets."""
    line = ""
    while not finished.wait(SOON):
        line = f"{label}: {fraction():.0%}"
        print(line, end="\r", file=sys.stderr, flush=True)
    if line:
        print(" " * len(line), end="\r", file=sys.stderr, flush=True)


def _in_log(label: str, fraction: Fraction, finished: threading.Event) -> None:
    """A line for each change, so that a long task does not fill the log."""
    last = ""
    while not finished.wait(LOG_INTERVAL):
        if (line := f"  {label}: {fraction():.0%}") != last:
            print(last := line, file=sys.stderr, flush=True)
