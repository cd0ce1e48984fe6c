"""Keys in the wrong table. In TOML a line belongs to the heading above it, however far that is."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from hidx.errors import HidxError, UnknownName
from hidx.pipeline.loops import PLACEHOLDER

Homes = Mapping[str, list[str]]  # where each key could stand, in words
TOP = "above the first [heading]"


def advice(key: str, homes: Homes) -> str:
    return (
        f"A line belongs to the heading above it: move the line with {key} up (or down), "
        f"to stand {' or '.join(homes[key][:3])}"
    )


@contextmanager
def advising(homes: Homes) -> Iterator[None]:
    """Where an unknown key is known elsewhere in the recipe, say so."""
    try:
        yield
    except UnknownName as error:
        if error.name in homes:
            error.args = (f"{error}. {advice(error.name, homes)}",)
        raise


def check_places(document: Mapping[str, Any], homes: Homes) -> None:
    """Refuse a setting that would pass for something else where it stands."""
    for heading, key in _strays(document):
        if key in homes:
            raise HidxError(f"[{heading}]: {key} has no effect here. {advice(key, homes)}")


def unused_loop_keys(document: Mapping[str, Any], homes: Homes) -> Iterator[str]:
    """Warnings of the settings that a loop gives and that nothing takes."""
    used = _placeholders(document)
    for name, loop in _tables(document.get("each")):
        for key in dict.fromkeys(key for _, entry in _tables(loop) for key in entry):
            if key in homes and (name, key) not in used:
                line = f'{key} = "{{{name}.{key}}}"'
                yield f"[each.{name}]: {key} is never used; write {line} in a step, or remove it"


def _strays(document: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for section in ("steps", "each", "tables", "figures"):
        yield from ((section, key) for key in _plain_keys(document.get(section)))
    used = _placeholders(document)
    for name, loop in _tables(document.get("each")):
        yield from ((f"each.{name}", key) for key in _plain_keys(loop))
        entries = dict(_tables(loop))
        for label, entry in entries.items():
            others = {key for other in entries if other != label for key in entries[other]}
            alone = [key for key in entry if key not in others and (name, key) not in used]
            yield from ((f"each.{name}.{label}", key) for key in alone if len(entries) > 1)
    for name, table in _tables(document.get("tables")):
        yield from ((f"[tables.{name}.rows]", key) for key in _stray_columns(table, document))


def _stray_columns(table: Mapping[str, Any], document: Mapping[str, Any]) -> Iterator[str]:
    """Constants after the last row's cells, unless a row or a step shows them to be labels."""
    rows = table.get("rows")
    if not (isinstance(rows, list) and rows and all(isinstance(row, dict) for row in rows)):
        return
    *earlier, last = rows
    cells = [value for value in last.values() if isinstance(value, dict)]
    settings = [*cells, *(step for _, step in _tables(document.get("steps")))]
    for key, value in reversed(last.items() if cells else []):
        if isinstance(value, dict) or PLACEHOLDER.search(str(value)):
            return
        is_label = any(key in row for row in earlier) or any(s.get(key) == value for s in settings)
        if not is_label:
            yield key


def _tables(section: Any) -> list[tuple[str, dict[str, Any]]]:
    entries = section.items() if isinstance(section, dict) else ()
    return [(name, entry) for name, entry in entries if isinstance(entry, dict)]


def _plain_keys(section: Any) -> list[str]:
    entries = section.items() if isinstance(section, dict) else ()
    return [name for name, entry in entries if not isinstance(entry, dict)]


def _placeholders(document: Mapping[str, Any]) -> set[tuple[str, str]]:
    return set(re.findall(PLACEHOLDER, json.dumps(document, default=str, ensure_ascii=False)))
