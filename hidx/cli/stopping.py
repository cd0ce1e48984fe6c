"""Ending the program soon after Ctrl-C or SIGTERM, whatever it is doing."""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

from hidx.files import remove_unfinished

SIGNALS = (signal.SIGINT, signal.SIGTERM)
GRACE = 1.0  # s that the main thread gets to tidy up
MESSAGE, STATUS = "interrupted; finished work is kept, and the same command resumes it", 130
SHOW_CURSOR = "\x1b[?25h"  # a progress bar hides it
# Workers that end with the program leave their queues to Python's tracker, which would say so.
QUIET_TRACKER = "ignore::UserWarning:multiprocessing.resource_tracker"

asked = threading.Event()
_leaving = threading.Lock()


def leave() -> NoReturn:
    """End now. A normal exit would wait for the chunks that threads are still computing."""
    if _leaving.acquire(blocking=False):
        try:
            remove_unfinished()
            os.write(2, f"{SHOW_CURSOR * os.isatty(2)}error: {MESSAGE}\n".encode())
        finally:
            os._exit(STATUS)
    time.sleep(GRACE)  # another thread is leaving
    os._exit(STATUS)


def watch() -> None:
    """For the rest of the process: the first signal interrupts, and then a timer ends it.

    Python runs its handlers only between the main thread's calls, and a compiled call may be long.
    So a thread hears of each signal too, through a socket.
    """
    for number in SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _interrupt)
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach())
    threading.Thread(target=_leave_after_signal, args=[receiver], daemon=True).start()
    sys.unraisablehook = partial(_unless_interrupt, sys.unraisablehook)
    filters = [os.environ.get("PYTHONWARNINGS"), QUIET_TRACKER]
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))


def _interrupt(*_: object) -> None:
    if not asked.is_set():
        asked.set()
        raise KeyboardInterrupt


def _leave_after_signal(receiver: socket.socket) -> None:
    while receiver.recv(1)[0] not in SIGNALS:
        pass
    time.sleep(GRACE)
    leave()


def _unless_interrupt(hook: Callable[[Any], object], unraisable: Any) -> None:
    """Python would print an interrupt that lands in a finaliser or at exit, and go on."""
    if issubclass(unraisable.exc_type, KeyboardInterrupt):
        leave()
    hook(unraisable)
