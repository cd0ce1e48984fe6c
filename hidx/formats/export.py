"""Results for use outside hidx: CSV, and HEPData submissions."""

import zipfile
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import yaml

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.files import PathLike, refuse_overwrite, replacing
from hidx.formats.columns import ACCEPTANCE, OF
from hidx.formats.counts import inert
from hidx.formats.dates import iso
from hidx.formats.experiment import REMARKS
from hidx.formats.nuisances import SEE_NUISANCES
from hidx.formats.record import DUMPER, KEYWORDS, entries_of, write_record
from hidx.formats.rows import REFERENCE_SEPARATOR
from hidx.formats.stated import (
    as_qualifiers,
    background_nuisances,
    notes_on_nuisances,
    with_assumptions,
)
from hidx.formats.tables import split_heading
from hidx.physics.sidereal import Site
from hidx.products.build import kind_of, meanings
from hidx.products.fingerprint import refuse_edited
from hidx.products.frames import as_frame, heading, main_variables, row_count
from hidx.products.lineage import lines
from hidx.products.reading import PRODUCT_FIRST, as_product
from hidx.products.specs import PRODUCTS
from hidx.products.toys import as_measured

HEPDATA_ROWS = 20_000  # keeps a table under HEPData's limit of 10 MB

Writer = Callable[[Path], None]


def export(
    product: xr.Dataset | PathLike | Mapping[str, Any] | Sequence[Any],
    path: PathLike,
    *,
    variables: Sequence[str] = (),
    overwrite: bool = False,
    comment: str = "",
) -> None:
    """Write a product's main variables, or the named ones, as .csv or as a HEPData .zip.

    A result states what it assumes. A spectrum is written whole, so that `spectrum` reads it back.

    Several products, as a list or as a dict by their titles, make a paper's whole HEPData record,
    with a table for each mediator and `comment` as its abstract. In place of a product may stand
    {"product": ..., "description": "...", "variables": [...]}.
    """
    if isinstance(path, xr.Dataset):
        raise HidxError(PRODUCT_FIRST)
    is_record = isinstance(product, dict | list | tuple)
    names = [variables] if isinstance(variables, str) else list(variables)
    target = Path(path).expanduser()
    write = (_record_writer if is_record else _product_writer)(product, names, comment, target)
    if target.exists() and not overwrite:
        raise refuse_overwrite(target)
    with replacing(target) as sibling:
        write(sibling)


def _product_writer(product: Any, names: list[str], comment: str, target: Path) -> Writer:
    dataset, writers = as_product(product), {".csv": _write_csv, ".zip": _write_hepdata}
    if target.suffix.lower() not in writers:
        raise HidxError(f"{target}: name a .csv file, or a .zip for a HEPData submission")
    if comment:
        raise HidxError(
            'comment is for a record; give the product a title, as {"Figure 1": limits}'
        )
    refuse_edited(dataset)
    return partial(writers[target.suffix.lower()], dataset, names)


def _record_writer(products: Any, names: list[str], comment: str, target: Path) -> Writer:
    if target.suffix.lower() != ".zip":
        raise HidxError(f"{target}: a CSV file holds one product; name a .zip for a HEPData record")
    entries = [each._replace(variables=each.variables or names) for each in entries_of(products)]
    return partial(write_record, entries, comment, tabulate=_hepdata_table)


def _frame(product: xr.Dataset, names: list[str]) -> pd.DataFrame:
    whole_spectrum = kind_of(product) == "spectrum" and not names
    frame = _spectrum_frame(as_measured(product)) if whole_spectrum else as_frame(product, names)
    if "background_model" in frame and (varied := background_nuisances(product)):
        model = frame["background_model"].astype(object)
        is_varied = frame["experiment"].isin(varied) & (model == "known")
        frame["background_model"] = model.mask(is_varied, SEE_NUISANCES)
    dated = frame.select_dtypes("datetime")
    return frame.assign(**{name: iso(dated[name].to_numpy()) for name in dated})


def _spectrum_frame(spectrum: xr.Dataset) -> pd.DataFrame:
    """All that `hidx.spectrum` needs to read it back, with a row for each bin."""
    errors = [
        name for name in ("background_error", "bin_error", "efficiency_error") if name in spectrum
    ]
    notes = ["ionization", "source", *(name for name in REMARKS if name in spectrum)]
    site = [name for name in Site._fields if name in spectrum]
    frame = as_frame(spectrum, [*main_variables(spectrum), *errors, "material", *site, *notes])
    frame = frame.rename(columns={name: f"{name} [relative]" for name in errors})
    experiment = spectrum.indexes["experiment"].get_indexer(frame["experiment"])
    row = spectrum.indexes["bin"].get_indexer(frame["bin"])
    acceptance = spectrum["acceptance"].transpose("experiment", "bin", "n_e").values
    chances = pd.DataFrame(
        acceptance[experiment, row],
        frame.index,
        [f"{ACCEPTANCE}{n_e}" for n_e in spectrum["n_e"].values],
    )
    needed = chances.any() | (chances.columns == chances.columns[-1])
    frame["references"] = REFERENCE_SEPARATOR.join(lines(spectrum, "references"))
    # Long texts stand once, in an experiment's first row and after the numbers.
    long = [*notes[1:], "references"]
    frame = frame.assign(**_component_columns(spectrum, experiment, row))
    frame.loc[frame["experiment"].duplicated(), long] = ""
    return pd.concat([frame.drop(columns=long), chances.loc[:, needed], frame[long]], axis=1)


def _component_columns(spectrum: xr.Dataset, experiment: Array, row: Array) -> dict[str, Array]:
    """Their columns for these bins, which are blank in an experiment that lacks the component."""
    columns = {}
    for name in spectrum["component"].values if "component_model" in spectrum else ():
        one = spectrum.sel(component=name).transpose("experiment", "bin", ...)
        model = meanings(one["component_model"])[experiment]
        events, errors = (
            one[f"component_{n}"].values[experiment, row] for n in ("events", "error")
        )
        columns[f"background{OF}{name} [events]"] = np.where(model == "absent", np.nan, events)
        for start, models in (
            ("background_error", ["scaled", "free"]),
            ("bin_error", ["by_bin"]),
        ):
            if (applies := np.isin(model, models)).any():
                cells = np.where(model == "free", "free", errors.astype(object))
                columns[f"{start}{OF}{name} [relative]"] = np.where(applies, cells, 0.0)
        if (shared := one["component_shared"].values[experiment]).any():
            columns[f"shared{OF}{name}"] = shared
    return columns


def _write_csv(product: xr.Dataset, names: list[str], path: Path) -> None:
    frame = with_assumptions(_frame(product, names), product).rename(columns=inert)
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        frame[name] = frame[name].map(lambda cell: inert(cell) if isinstance(cell, str) else cell)
    frame.to_csv(path, index=False, na_rep="nan", encoding="utf-8", lineterminator="\n")


def _value(value: Any) -> dict[str, Any]:
    if isinstance(value, float) and not np.isfinite(value):
        return {"value": "-" if np.isnan(value) else str(value)}
    return {"value": str(value) if isinstance(value, bool) else value}


def _hepdata_table(product: xr.Dataset, names: list[str]) -> dict[str, list[Any]]:
    if set(names) <= set(product.variables) and row_count(product, names) > HEPDATA_ROWS:
        raise HidxError(f"a HEPData table is limited to {HEPDATA_ROWS} rows; select a part first")
    frame, qualifiers = _frame(product, names), as_qualifiers(product)
    axes = {heading(product[dim]) for dim in product.dims}
    # A spectrum's columns keep the names that they are read by.
    described = [] if kind_of(product) == "spectrum" else names or main_variables(product)
    titles = {heading(product[name]): product[name].attrs["long_name"] for name in described}
    table: dict[str, list[Any]] = {"independent_variables": [], "dependent_variables": []}
    for column in frame:
        header = {"name": titles.get(column, column.partition(" [")[0])}
        if column.endswith("]") and (units := split_heading(column)[1]):
            header["units"] = units
        entry = {"header": header, "values": [_value(v) for v in frame[column].tolist()]}
        if column in axes and column not in titles:
            table["independent_variables"].append(entry)
        else:
            table["dependent_variables"].append(entry | {"qualifiers": qualifiers})
    return table


def _write_hepdata(product: xr.Dataset, names: list[str], path: Path) -> None:
    table, kind = _hepdata_table(product, names), kind_of(product)
    description = PRODUCTS[kind].description if kind in PRODUCTS else kind
    description = " ".join([description, *notes_on_nuisances(product)])
    origin = f"Made with hidx {product.attrs['hidx_version']}"
    submission = [
        {"comment": f"{origin}. Based on: {'; '.join(lines(product, 'references'))}"},
        {
            "name": kind[:64],
            "description": f"{description} inf means no bound, and - no result. "
            f"Lineage {product.attrs['lineage_hash']}.",
            "keywords": KEYWORDS,
            "data_file": "table.yaml",
        },
    ]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("submission.yaml", yaml.safe_dump_all(submission, sort_keys=False))
        archive.writestr("table.yaml", yaml.dump(table, Dumper=DUMPER, sort_keys=False))
