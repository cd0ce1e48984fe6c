"""Keeping TensorFlow's start-up notices off the terminal. No setting of its own stops them all."""

import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STDERR = 2
NOTICE = re.compile(rb"WARNING: All log messages before absl|[IWE]\d{4} \d\d:\d\d:")
_LOCK = threading.Lock()


@contextmanager
def without_notices() -> Iterator[None]:
    """Hold back what the process writes to stderr, then pass on all but the notices."""
    with _LOCK, tempfile.TemporaryFile() as held, open(os.dup(STDERR), "wb") as terminal:
        os.dup2(held.fileno(), STDERR)
        try:
            yield
        finally:
            os.dup2(terminal.fileno(), STDERR)
            held.seek(0)
            terminal.writelines(line for line in held if not NOTICE.search(line))
