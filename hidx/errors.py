"""What hidx raises and warns of."""

import difflib
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# The packages whose frames may lie between a user's line and a warning.
LIBRARIES = ("hidx", "dask", "distributed", "toolz", "xarray", "numpy", "scipy", "pydantic")
PAST_THE_STACK = 10_000  # a stack level at which Python prints no line of source


class HidxError(ValueError):
    """Input that hidx cannot use. The message names the place and the cause."""


class UnknownName(HidxError):
    """A name that is not one of the known ones."""

    name = ""


class Unsolved(ArithmeticError):
    """A fit inside a calibration was not certified. A scan gives that point a status."""


class HidxWarning(UserWarning):
    """Something to know before the result is used."""


class StatusWarning(HidxWarning):
    """Some entries of a result have a `status` other than 0."""


_recorded: ContextVar[list[str] | None] = ContextVar("recorded", default=None)
_shown: dict[Any, Any] = {}  # Python's record of the warnings that it need not show again


def warn(message: str, category: type[HidxWarning] = HidxWarning) -> None:
    """Warn the user, also from a dask worker."""
    if (recorded := _recorded.get()) is not None:
        if message in recorded:
            return
        recorded.append(message)
    if _is_on_a_worker():
        sys.modules["distributed"].warn(message, category, stacklevel=PAST_THE_STACK)
    else:
        # The module stays ours, so that a filter on module="hidx" holds.
        warnings.warn_explicit(message, category, *_users_line(), __name__, _shown)


def _is_on_a_worker() -> bool:
    try:
        return "distributed" in sys.modules and bool(sys.modules["distributed"].get_worker())
    except ValueError:
        return False


def _users_line() -> tuple[str, int]:
    """The file and line that called hidx. In one of dask's threads there is none."""
    for frame, line in traceback.walk_stack(sys._getframe()):
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package not in LIBRARIES and package not in sys.stdlib_module_names:
            return frame.f_code.co_filename, line
    return "<hidx>", 0


@contextmanager
def recording_warnings() -> Iterator[list[str]]:
    """Keep the messages of `warn`, so that a product can carry them."""
    messages: list[str] = []
    token = _recorded.set(messages)
    try:
        yield messages
    finally:
        _recorded.reset(token)
        if (outer := _recorded.get()) is not None:
            outer.extend(messages)


@contextmanager
def warning_once(show: Callable[..., None] | None = None) -> Iterator[None]:
    """Show each warning once, however many steps, threads or workers give it."""
    shown: set[str] = set()
    display = show or warnings.showwarning

    def once(message: Warning | str, *details: Any, **keywords: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            display(message, *details, **keywords)

    with warnings.catch_warnings():
        warnings.showwarning = once
        yield


@contextmanager
def expecting(phrases: Iterable[str]) -> Iterator[None]:
    """Do not show the warnings that hold one of these phrases. Products still carry them."""
    with warnings.catch_warnings():
        for phrase in phrases:
            warnings.filterwarnings("ignore", f".*{re.escape(phrase)}", HidxWarning)
        yield


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put a place in front of the errors raised inside."""
    try:
        yield
    except HidxError as error:
        if not str(error).startswith(str(place)):
            error.args = (f"{place}: {error}",)
        raise


def unknown(what: str, name: object, known: Iterable[object]) -> HidxError:
    """The error for a name that is not one of the known ones."""
    names = [str(item) for item in known]
    close = difflib.get_close_matches(str(name), names, 1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return unknown_name(name, f"unknown {what} {str(name)!r}.{hint} Known: {listed or 'none'}")


def unknown_name(name: object, message: str) -> UnknownName:
    error = UnknownName(message)
    error.name = str(name)
    return error
