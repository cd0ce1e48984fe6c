"""The label of a process that is given as an object, with no package.

It reads like "TwoStates(splitting=5) #3fa9c1d2". The digits come from the object's parameters and
its code, so a class that was edited in a notebook is never taken for its earlier self.
"""

import functools
import hashlib
import inspect
import numbers
import re
from collections.abc import Iterator, Mapping
from types import CodeType
from typing import Any

import numpy as np

from hidx.products.specs.process import ON_NUCLEI


def label_of_object(plugin: Any) -> str:
    shown = [
        f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in _attributes(plugin).items()
        if isinstance(value, int | float | str) and re.fullmatch(r"[\w .+/-]{1,20}", str(value))
    ]
    parts = "\n".join(_parts(plugin, type(plugin).__module__, {}))
    digits = hashlib.sha256(parts.encode()).hexdigest()[:8]
    target = ON_NUCLEI if getattr(plugin, "cross_section", "") == "sigma_n" else ""
    return f"{type(plugin).__name__}({', '.join(shown)}){target} #{digits}"


def _attributes(instance: Any) -> dict[str, Any]:
    slots = [name for name in getattr(instance, "__slots__", ()) if hasattr(instance, name)]
    return {name: getattr(instance, name) for name in slots} | getattr(instance, "__dict__", {})


def _parts(value: Any, home: str, seen: dict[int, Any]) -> Iterator[str]:
    """All that a value's behaviour rests on. Code outside the module `home` goes by its name."""
    if value is None or isinstance(value, numbers.Number | str | bytes):
        yield repr(value)
    elif id(value) not in seen:
        seen[id(value)] = value  # kept alive, so that no later value gets its id
        yield getattr(value, "__name__", "") if callable(value) else type(value).__name__
        for part in _contents(value, home):
            yield from _parts(part, home, seen)


def _contents(value: Any, home: str) -> list[Any]:
    if inspect.ismodule(value):
        return [value.__name__]
    if inspect.isclass(value):
        own = [vars(base) for base in value.__mro__ if base.__module__ == home]
        return [item for each in own for item in each.items() if not _is_bookkeeping(item[0])]
    if inspect.isfunction(value):
        return _of_function(value) if value.__module__ == home else []
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget]
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        return [array.shape, array.tolist() if array.dtype == object else array.tobytes()]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    return [type(value), _attributes(value)]


def _is_bookkeeping(name: str) -> bool:
    """Python's own entries of a class. What `__init__` does shows in the attributes."""
    return name != "__call__" and name.startswith(("__", "_abc_"))


def _of_function(function: Any) -> list[Any]:
    """Its code, its defaults, and the variables that it takes from around it."""
    names = sorted(_names_in(function.__code__) & set(function.__globals__))
    outer = [function.__globals__[name] for name in names]
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, *outer, *enclosed]


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)
