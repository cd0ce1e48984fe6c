"""The array type, and the decorators that compile inner loops."""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_LOCK = threading.Lock()


class Loop:
    """Stands for numba's version of a function, so that numba is imported only once it is used."""

    def __init__(self, function: Callable[..., Any], *, for_python: bool, **options: Any) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self.for_python = function, for_python
        self.targetoptions = options  # numba reads this and py_func to inline a call
        self._dispatcher = None

    def dispatcher(self) -> Any:
        if self._dispatcher is None:
            from hidx import compiling

            with _LOCK:
                made = compiling.dispatcher(self.py_func, **self.targetoptions)
                if self.for_python:
                    compiling.keep_on_disk(made, self.callees())
                self._dispatcher = self._dispatcher or made
        return self._dispatcher

    def callees(self) -> set[Callable[..., Any]]:
        """The compiled functions that it calls, however indirectly."""
        scope, codes = self.py_func.__globals__, [self.py_func.__code__]
        codes += [inner for inner in codes[0].co_consts if hasattr(inner, "co_names")]
        named = (scope.get(name) for code in codes for name in code.co_names)
        loops = [loop for loop in named if isinstance(loop, Loop) and loop is not self]
        return {function for loop in loops for function in (loop.py_func, *loop.callees())}

    @property
    def _numba_type_(self) -> Any:
        return self.dispatcher()._numba_type_

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return (self.dispatcher() if self.for_python else self.py_func)(*arguments, **keywords)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__


def compiled(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and release the GIL for dask's threads."""
    return cast(Function, Loop(function, for_python=True, nogil=True))


def kernel(function: Function) -> Function:
    """For what only compiled functions call, and allocates no array. It compiles much sooner."""
    return cast(Function, Loop(function, for_python=False, no_cpython_wrapper=True, _nrt=False))


def inner(function: Function) -> Function:
    """Like `kernel`, for a function that allocates."""
    return cast(Function, Loop(function, for_python=False, no_cpython_wrapper=True, _nrt=True))


def inlined(function: Function) -> Function:
    """For a step with one caller. Each level of calls optimises all those below it once more."""
    return cast(Function, Loop(function, for_python=False, inline="always"))


def plain(array: Array) -> Array:
    """The one array type that compiled loops get; each other type would compile them again."""
    return np.require(array, float, ["C", "W"])


def group_sums(group: Array, values: Array, groups: int) -> Array:
    """(..., group): the sums of values (..., item), where each item is in one `group`."""
    batch = values.shape[:-1]
    rows = int(np.prod(batch))
    places = np.arange(rows)[:, None] * groups + group
    sums = np.bincount(places.ravel(), values.ravel(), rows * groups)
    return sums.astype(float, copy=False).reshape(*batch, groups)
