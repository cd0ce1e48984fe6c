"""Stages, halos, processes and solvers by name, from the entry points of installed packages."""

import ast
import inspect
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, Literal

from hidx.errors import HidxError, unknown

Group = Literal["stage", "halo", "process", "solver"]
GROUPS: dict[Group, str] = {
    "stage": "stages",
    "halo": "halos",
    "process": "processes",
    "solver": "solvers",
}


@cache
def available(group: Group) -> dict[str, EntryPoint]:
    """The entry points of a group, none of them imported. hidx's own names take precedence."""
    found: dict[str, EntryPoint] = {}
    for point in sorted(
        entry_points(group=f"hidx.{GROUPS[group]}"), key=lambda p: (not is_builtin(p), p.name)
    ):
        found.setdefault(point.name, point)
    return found


def is_builtin(point: EntryPoint) -> bool:
    return point.module.startswith("hidx.")


def load(group: Group, name: str) -> Any:
    """Import one plugin. A broken one fails here, and only for whoever asks for it."""
    if name not in available(group):
        raise unknown(group, name, available(group))
    point = available(group)[name]
    try:
        plugin = point.load()
    except (Exception, SystemExit) as error:
        raise HidxError(f"the {group} {name!r} ({point.value}) is broken: {error!r}") from error
    if not callable(plugin) or (group == "stage" and not hasattr(plugin, "definition")):
        needed = "decorated with hidx.stage" if group == "stage" else "a function"
        raise HidxError(f"the {group} {name!r} ({point.value}) is broken: it is not {needed}")
    return plugin


def summary(group: Group, name: str) -> str:
    """The first line of a plugin's docstring, or what is wrong with the plugin."""
    point = available(group)[name]
    try:
        text = (is_builtin(point) and _written_docstring(point)) or inspect.getdoc(
            load(group, name)
        )
    except HidxError as error:
        return str(error)
    return (text or "").partition("\n")[0]


def _written_docstring(point: EntryPoint) -> str | None:
    """Read from the source, since importing all of hidx takes seconds."""
    source = Path(__file__).parent.parent.joinpath(*point.module.split(".")).with_suffix(".py")
    for node in ast.parse(source.read_bytes()).body if source.is_file() else ():
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and node.name == point.attr:
            return ast.get_docstring(node)
    return None


def release(group: Group, name: str) -> str | None:
    """The package and version behind another package's plugin, for the lineage."""
    point = available(group)[name]
    if is_builtin(point) or point.dist is None:
        return None
    return f"{point.dist.name} {point.dist.version}"
