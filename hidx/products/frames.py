"""A product as rows and columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hidx.errors import HidxError, unknown
from hidx.products.build import kind_of, meanings
from hidx.products.component_checks import FLOATING, treatments
from hidx.products.digits import ranges_in
from hidx.products.specs import PRODUCTS
from hidx.products.specs.mediator import FINGERPRINT
from hidx.products.validate import fitted_bins

MAX_ROWS = 5_000_000
SHORT = 30  # rows that are printed unasked
# Optional results that stand beside the main ones, with a column for each label of one axis.
TIMES = ("start", "end", "sidereal_start", "sidereal_end")
SPREAD = {"expected": "quantile", "discovery_exposure": "significance_goal"}


def main_variables(product: xr.Dataset) -> list[str]:
    kind = kind_of(product)
    if kind not in PRODUCTS:
        return list(map(str, product.data_vars))
    of_nuclei = {"sigma_e": "sigma_n"} if "sigma_n" in product else {}
    main = [of_nuclei.get(name, name) for name in PRODUCTS[kind].main]
    main += ["strongest"] * ("strongest" in product and kind == "cross_section_limits")
    if "ceiling" in product and kind == "cross_section_limits":
        main.insert(1, "ceiling")
    times = [name for name in TIMES if name in product and "bin_label" in main]
    return [*main, *times]


def _with_spread(product: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """The product with a variable for each of those columns, and their names."""
    columns = {
        f"{name} {int(sigmas):+d} sigma": product[name].sel({dim: sigmas}, drop=True)
        for name, dim in SPREAD.items()
        if name in product and dim in product[name].dims
        for sigmas in product[dim].values
    }
    return product.assign(columns), list(columns)


def row_count(product: xr.Dataset, names: Sequence[str] = ()) -> int:
    return int(np.prod([*product[list(names) or main_variables(product)].sizes.values()]))


def heading(values: xr.DataArray) -> str:
    units = "UTC" if values.dtype.kind == "M" else values.attrs.get("units", "1")
    return str(values.name) if units == "1" else f"{values.name} [{units}]"


def as_frame(product: xr.Dataset, names: Sequence[str] = ()) -> pd.DataFrame:
    """One row for each combination of labels, with flags in words and units in the headings."""
    if not (names := list(names)):
        product, spread = _with_spread(product)
        names = main_variables(product) + spread
    for name in names:
        if name not in product.variables:
            raise unknown("variable", name, product.data_vars)
    if kind_of(product) == "fit" and any("experiment" not in product[n].dims for n in names):
        fitted_bins(product)
    if (rows := row_count(product, names)) > MAX_ROWS:
        raise HidxError(f"{rows} rows are over the limit of {MAX_ROWS}; select a part first")
    chosen = product.reset_coords()[names].compute()
    for name in names:
        if "flag_meanings" in chosen[name].attrs:
            chosen[name] = chosen[name].copy(data=meanings(chosen[name]))
    if "counts" in names and "blind" in product:
        counts = chosen["counts"].variable.astype(object)
        chosen["counts"] = counts.where(product["blind"].variable == 0, "blind")
    dims = list(dict.fromkeys(d for n in sorted(names, key=lambda n: -chosen[n].ndim)
                              for d in chosen[n].dims))  # fmt: skip
    if dims:
        frame = chosen.to_dataframe(dims).reset_index()
    else:
        frame = pd.DataFrame({name: [chosen[name].item()] for name in names})
    if "bin_label" in frame:
        frame = frame[frame["bin_label"] != ""]
    return frame.rename(columns={name: heading(product[name]) for name in frame})


def show(value: object) -> str:
    """A value as a person reads it."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        digits = ".0f" if 1e3 <= abs(float(value)) < 1e6 else ".3g"
        return "–" if np.isnan(value) else f"{value:{digits}}".replace("inf", "∞")
    return "–" if value is pd.NaT else str(value)


class Printed(NamedTuple):
    """A table as a person reads it."""

    title: str
    header: list[str]
    rows: list[list[str]]


def summaries(title: str, product: xr.Dataset) -> list[Printed]:
    """The main variables if they are few, and any results that are one for each mediator."""
    product, spread = _with_spread(product)
    by_mediator = [str(name) for name, v in product.data_vars.items() if v.dims == ("F_DM",)]
    main = main_variables(product) + [name for name in spread if name not in by_mediator]
    overall = [name for name in by_mediator if name not in (*main, FINGERPRINT)]
    short = [names for names in (main, overall) if names and row_count(product, names) <= SHORT]
    tables = [printed(title, _by_component(as_frame(product, names), product)) for names in short]
    return tables + backgrounds(title, product)


def _by_component(frame: pd.DataFrame, product: xr.Dataset) -> pd.DataFrame:
    """A background that is "known" but for its components' errors is not shown as known."""
    if "background_model" not in frame or "component_model" not in product:
        return frame
    floats = np.isin(meanings(product["component_model"]), FLOATING).any(1)
    has_errors = frame["experiment"].isin(product["experiment"].values[floats])
    model = frame["background_model"]
    return frame.assign(background_model=model.mask(has_errors & (model == "known"), "by part"))


def backgrounds(title: str, product: xr.Dataset) -> list[Printed]:
    """How a spectrum's backgrounds are treated, if any has a name or an error."""
    errors = ("background_error", "bin_error", "efficiency_error", "component_model")
    if kind_of(product) != "spectrum" or not any(product[n].any() for n in errors if n in product):
        return []
    return [printed(f"{title}: backgrounds and errors", treatments(product))]


def printed(title: str, frame: pd.DataFrame) -> Printed:
    rows = [dict(zip(frame, row, strict=True)) for row in frame.itertuples(index=False)]
    texts = [{key: show(cell) for key, cell in row.items()} | ranges_in(row) for row in rows]
    return Printed(title, list(frame), [list(row.values()) for row in texts])
