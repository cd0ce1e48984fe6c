"""The table that holds a curve: a file of text, or HEPData's YAML, CSV or submission."""

import posixpath
import re
from pathlib import Path
from typing import Any

import yaml

from hidx.errors import HidxError
from hidx.files import check_size
from hidx.formats import hepdata
from hidx.formats.archives import tables_in
from hidx.formats.columns import Hints, Uncertain, choose_table
from hidx.formats.headings import Vocabulary
from hidx.formats.splitting import parse_table
from hidx.formats.tables import Table
from hidx.formats.text import decoded, read_text

MAX_BYTES = 10**6
MAX_HEPDATA_BYTES = 10**7  # HEPData's own limit for a table
_LOADER: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)

Qualifiers = dict[int, dict[str, str]]  # of each column, by its position


def read_table(path: Path, headings: Vocabulary, name: object = None) -> tuple[Table, Qualifiers]:
    """`name` chooses among the tables of a HEPData record, by name or by number."""
    hints = Hints(given={} if name is None else {"table": str(name)})
    if found := _from_hepdata(path, hints):
        table, qualifiers = found
        for row in table.rows:
            row.cells[:] = [c.value if isinstance(c, Uncertain) else c for c in row.cells]
        return table, qualifiers
    if name is not None:
        raise HidxError("the key table is for a HEPData record, and this is none; leave it out")
    return parse_table(read_text(path, MAX_BYTES), headings.knows, either_way=True), {}


def _from_hepdata(path: Path, hints: Hints) -> tuple[Table, Qualifiers] | None:
    if not path.is_dir():
        check_size(path, MAX_HEPDATA_BYTES)
    files = tables_in(path.parent if path.name == hepdata.INDEX else path, MAX_HEPDATA_BYTES)
    if files is not None:
        if not (index := hepdata.index_of(files)):
            raise HidxError("it is no HEPData submission; name the file that holds the curve")
        table = hepdata.from_submission(files, index, hints)
        return table, _yaml_qualifiers(_chosen_file(files, index, hints), hints)
    text = read_text(path, MAX_HEPDATA_BYTES)
    if path.name.removesuffix(".gz").lower().endswith((".yaml", ".yml")):
        return hepdata.from_yaml(text, hints), _yaml_qualifiers(text, hints)
    if hepdata.is_csv(text):
        table = hepdata.from_csv(text, hints)
        return table, _csv_qualifiers(text, table.header or [])
    return None


def _documents(text: str) -> list[dict[str, Any]]:
    """Of a text that `hepdata` has already read, and so checked."""
    return [entry for entry in yaml.load_all(text, _LOADER) if isinstance(entry, dict)]


def _chosen_file(files: dict[str, bytes], index: str, hints: Hints) -> str:
    text = decoded(files[index], index)
    listed = {str(e.get("name")): str(e["data_file"]) for e in _documents(text) if "data_file" in e}
    if not listed:
        return text
    member = posixpath.join(posixpath.dirname(index), listed[choose_table(list(listed), hints)])
    return decoded(files[member], member)


def _yaml_qualifiers(text: str, hints: Hints) -> Qualifiers:
    tables: dict[str, Any] = {}
    name = None
    for document in _documents(text):
        name = document.get("name", name)
        if "dependent_variables" in document:
            is_new = name and name not in tables
            tables[str(name) if is_new else f"Table {len(tables) + 1}"], name = document, None
    chosen = tables[choose_table(list(tables), hints)]
    variables = chosen["independent_variables"] + chosen["dependent_variables"]
    return {
        position: {
            str(each["name"]): f"{each['value']} {each.get('units') or ''}".strip()
            for each in variable.get("qualifiers") or []
        }
        for position, variable in enumerate(variables)
    }


def _csv_qualifiers(text: str, header: list[str]) -> Qualifiers:
    """A qualifier has one value throughout the file, or else its value ends a column's name."""
    values: dict[str, set[str]] = {}
    for name, value in re.findall(r"(?m)^#: ([^,:\n]+),+(.*\S)", text):
        values.setdefault(name, set()).add(value.strip(","))
    return {
        position: {
            name: value
            for name, found in values.items()
            for value in found
            if len(found) == 1 or f": {value} [" in f"{heading} ["
        }
        for position, heading in enumerate(header)
    }
