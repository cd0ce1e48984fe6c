"""Options that several commands share."""

import contextlib
import json
import tomllib
from typing import Any

import click

from hidx.errors import HidxError

workers = click.option("--workers", type=int, help="Start a local dask cluster of this size.")
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Use an existing dask cluster.")
overwrite = click.option("--overwrite", is_flag=True, help="Replace files that are in the way.")
select = click.option(
    "--select", "-s", multiple=True, metavar="AXIS=LABEL", help="Take a part, as in m_chi=50."
)


def value(text: str) -> Any:
    """Text as it is, or a list or table in TOML or JSON. The stage's own checks do the rest."""
    if not text.startswith(("[", "{")):
        return text
    with contextlib.suppress(ValueError, RecursionError):
        return json.loads(text, object_pairs_hook=_table)
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        raise HidxError(
            f'{text!r} is not a TOML value like [1, 2] or {{Si = ["a", "b"]}}. Names need double '
            "quotes, and the whole needs single ones against the shell"
        ) from None


def _table(entries: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(entries)) < len(entries):
        raise ValueError("a key is repeated")  # JSON would keep the last in silence
    return dict(entries)


def setting(texts: tuple[str, ...]) -> Any:
    """A repeated option makes a list, or one table of tables that share no key."""
    values = [value(text) for text in texts]
    if all(isinstance(item, dict) for item in values):
        merged = {key: entry for table in values for key, entry in table.items()}
        if len(merged) == sum(map(len, values)):
            return merged
    return values[0] if len(values) == 1 else values


def pairs(entries: tuple[str, ...]) -> dict[str, Any]:
    """A repeated name makes a list."""
    texts: dict[str, tuple[str, ...]] = {}
    for entry in entries:
        name, sign, text = entry.partition("=")
        if not sign:
            raise HidxError(f"write {entry!r} as NAME=VALUE")
        texts[name] = (*texts.get(name, ()), text)
    return {name: setting(given) for name, given in texts.items()}
