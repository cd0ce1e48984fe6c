"""A paper's whole HEPData record: several products, and a table for each of their mediators."""

import os
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr
import yaml

from hidx import __version__
from hidx.errors import HidxError, unknown, within
from hidx.formats.stated import notes_on_nuisances
from hidx.products.build import kind_of
from hidx.products.fingerprint import refuse_edited
from hidx.products.lineage import lines
from hidx.products.reading import as_product
from hidx.products.specs import PRODUCTS
from hidx.products.words import mediator_in_words, unusual_process

KEYS = ("product", "description", "variables")
LONGEST_TITLE = 64  # HEPData's limit
KEYWORDS = [{"name": "phrases", "values": ["Dark Matter", "Direct Detection"]}]
DUMPER: Any = getattr(yaml, "CSafeDumper", yaml.SafeDumper)

Table = dict[str, list[Any]]  # HEPData's independent and dependent variables
Tabulate = Callable[[xr.Dataset, list[str]], Table]


class Entry(NamedTuple):
    title: str
    product: xr.Dataset
    description: str
    variables: list[str]


def entries_of(products: Mapping[str, Any] | Sequence[Any]) -> list[Entry]:
    """From products by their titles. In a list, each is named after its file or its kind."""
    if not products:
        raise HidxError("a record needs at least one product")
    titled = products.items() if isinstance(products, Mapping) else (("", p) for p in products)
    return [_entry(str(title), given) for title, given in titled]


def _entry(title: str, given: Any) -> Entry:
    is_table = isinstance(given, Mapping) and not isinstance(given, xr.Dataset)
    parts = dict(given) if is_table else {"product": given}
    with within(title or "the record"):
        for key in parts.keys() - set(KEYS):
            raise unknown("key", key, KEYS)
        if "product" not in parts:
            raise HidxError('the key "product" is missing')
        product = as_product(source := parts["product"])
        refuse_edited(product)
    own = Path(source).stem if isinstance(source, str | os.PathLike) else kind_of(product)
    names = parts.get("variables", [])
    variables = [names] if isinstance(names, str) else list(names)
    return Entry(title or own, product, str(parts.get("description", "")), variables)


def write_record(entries: list[Entry], comment: str, path: Path, tabulate: Tabulate) -> None:
    parts = [part for entry in entries for part in _by_mediator(entry)]
    _check_titles([part.title for part in parts])
    cited = dict.fromkeys(line for e in entries for line in lines(e.product, "references"))
    origin = f"Made with hidx {__version__}. Based on: {'; '.join(cited)}"
    submission: list[dict[str, Any]] = [{"comment": f"{comment} {origin}".strip()}]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, part in enumerate(parts, 1):
            with within(part.title):
                table = _table(part, tabulate)
            file = f"table_{number}.yaml"
            archive.writestr(file, yaml.dump(table, Dumper=DUMPER, sort_keys=False))
            about = {"name": part.title, "description": _description(part), "keywords": KEYWORDS}
            submission.append(about | {"data_file": file})
        archive.writestr("submission.yaml", yaml.safe_dump_all(submission, sort_keys=False))


def _by_mediator(entry: Entry) -> Iterator[Entry]:
    if entry.product.sizes.get("F_DM", 1) == 1:
        yield entry
        return
    for mediator in entry.product["F_DM"].values:
        part = entry.product.sel(F_DM=[mediator])
        yield entry._replace(title=f"{entry.title}, {mediator_in_words(mediator)}", product=part)


def _check_titles(titles: list[str]) -> None:
    for title in titles:
        if titles.count(title) > 1:
            raise HidxError(f"two tables would be called {title!r}; give each product a title")
        if len(title) > LONGEST_TITLE:
            raise HidxError(
                f"HEPData allows a title of {LONGEST_TITLE} characters, and {title!r} has "
                f"{len(title)}; put the rest in its description"
            )


def _description(entry: Entry) -> str:
    """The user's own words, or else what the product is; and then what the table is for."""
    product, kind = entry.product, kind_of(entry.product)
    sentences = [entry.description or (PRODUCTS[kind].description if kind in PRODUCTS else kind)]
    mediators = [mediator_in_words(label) for label in product.indexes.get("F_DM", ())]
    level = [f"{100 * float(product['cl']):g}% CL"] if "cl" in product else []
    if conditions := ", ".join(filter(None, [unusual_process(product), *mediators, *level])):
        sentences.append(f"Conditions: {conditions}.")
    if kind != "spectrum":
        sentences.append("inf means no bound, and - no result.")
    sentences += notes_on_nuisances(product)
    return " ".join([*sentences, f"Lineage {product.attrs['lineage_hash']}."])


def _table(entry: Entry, tabulate: Tabulate) -> Table:
    """Limits have their experiments side by side, so that HEPData plots each as a curve."""
    product = entry.product
    if "method" not in product or "experiment" not in product["method"].dims:
        return _qualified(tabulate(product, entry.variables), ["F_DM"])
    names, columns = product["experiment"].values, []
    for name in names:
        table = tabulate(product.sel(experiment=[name]), entry.variables)
        table = _qualified(table, ["F_DM", "experiment"])
        for column in table["dependent_variables"]:
            column["header"]["name"] += f", {name}" if len(names) > 1 else ""
            columns.append(column)
    return table | {"dependent_variables": columns}


def _qualified(table: Table, axes: list[str]) -> Table:
    """These axes have one label each, which becomes a qualifier unless no axis would be left."""
    others = [v for v in table["independent_variables"] if v["header"]["name"] not in axes]
    if not others:
        return table
    labels = [
        {"name": variable["header"]["name"], "value": variable["values"][0]["value"]}
        for variable in table["independent_variables"]
        if variable not in others
    ]
    columns = [v | {"qualifiers": labels + v["qualifiers"]} for v in table["dependent_variables"]]
    return {"independent_variables": others, "dependent_variables": columns}
