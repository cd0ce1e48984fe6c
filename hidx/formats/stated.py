"""What an export states of a result's assumptions: as columns of CSV, or HEPData's qualifiers."""

import functools
from typing import Any

import pandas as pd
import xarray as xr

from hidx.files import builtin
from hidx.formats.nuisances import SIGNAL, from_record
from hidx.products.assumed import in_lineage, joint_text, steps_behind
from hidx.products.build import kind_of
from hidx.products.lineage import brief, hash_of
from hidx.products.own_mediators import fingerprints_among
from hidx.products.reading import as_product
from hidx.products.specs.mediator import FINGERPRINT
from hidx.products.specs.process import ELASTIC

QUALIFIERS = {  # the name of each variable in HEPData
    "cl": "CL",
    "local_significance": "Local significance of a discovery",
    "process": "Process",
    "particle": "Particle",
    "halos": "Halos",
    "halo": "Halo",
    "halo_parameters": "Parameters of the halos",
    "rho": "Local density",
    "sigma_e": "Cross section on electrons",
    "sigma_n": "Cross section on nucleons",
    "signal_error": "Relative error of the signal",
    "tables": "Tables used",
    "dispersion": "Variance of the counts over Poisson's",
    "data_fingerprint": "Fingerprint of the data",
    FINGERPRINT: "Fingerprint of F_DM",
}
CROSS_SECTIONS = ("sigma_e", "sigma_n")  # a rate assumes one, where other products give it
UNITS = {"rho": "GeV/cm^3"} | dict.fromkeys(CROSS_SECTIONS, "cm^2")
# The kinds that are compared with other groups' results. Their CSV states all that they assume.
ON_A_COUPLING = (
    "rate",
    "reach",
    "eta_limits",
    "cross_section_limits",
    "absorption_limits",
    "signal_limits",
    "cross_section_interval",
    "limit_ladder",
    "interval_ladder",
)


def as_qualifiers(product: xr.Dataset) -> list[dict[str, Any]]:
    if kind_of(product) == "spectrum":
        return []
    qualifiers = []
    for name, value in _assumptions(product).items():
        text = joint_text(value) if isinstance(value, dict) else value
        units = {"units": UNITS[name]} if name in UNITS else {}
        qualifiers.append({"name": QUALIFIERS[name], "value": text} | units)
    materials = [step for step in steps_behind(product) if step["stage"] == "material"]
    if tables := dict.fromkeys(map(_table_name, materials)):
        qualifiers.append({"name": "Form factor table", "value": "; ".join(tables)})
    return qualifiers


def background_nuisances(product: xr.Dataset) -> dict[str, list[str]]:
    """For each experiment of a spectrum that has any: the nuisances that act on a background."""
    if kind_of(product) != "spectrum" or "nuisances" not in product:
        return {}
    found = {}
    names, records = (product[name].values.ravel() for name in ("experiment", "nuisances"))
    for name, record in zip(names, records, strict=True):
        nuisances = from_record(record if isinstance(record, str) else "")
        if acting := [each.name for each in nuisances if set(each.parts) - {SIGNAL}]:
            found[str(name)] = acting
    return found


def notes_on_nuisances(product: xr.Dataset) -> list[str]:
    """Sentences for the description of a spectrum's table."""
    return [
        f"The background of {name} is nominal, and follows the nuisance parameters "
        f"{', '.join(acting)}."
        for name, acting in background_nuisances(product).items()
    ]


def with_assumptions(frame: pd.DataFrame, product: xr.Dataset) -> pd.DataFrame:
    """The frame with a column for each assumption, after its own."""
    stated = {} if kind_of(product) == "spectrum" else _assumptions(product)
    if kind_of(product) not in ON_A_COUPLING:
        stated = {
            name: stated[name] for name in ("process", "halos", FINGERPRINT) if name in stated
        }
    columns = {}
    for name, value in stated.items():
        if isinstance(value, dict):
            value = frame["experiment"].map(value) if "experiment" in frame else joint_text(value)
        columns[f"{name} [{UNITS[name]}]" if name in UNITS else name] = value
    return frame.assign(**{name: value for name, value in columns.items() if name not in frame})


def _assumptions(product: xr.Dataset) -> dict[str, Any]:
    """In the order of `QUALIFIERS`. What each experiment has of its own is a dict by its name."""
    stated: dict[str, Any] = {} if "data_fingerprint" in product else _from_lineage(product)
    for name in QUALIFIERS:
        if name in CROSS_SECTIONS and kind_of(product) != "rate":
            continue
        if name in product.data_vars and set(product[name].dims) <= {"experiment"}:
            stated[name] = _text(product[name])
    if own := fingerprints_among([product]):
        stated[FINGERPRINT] = "; ".join(f"{label}: {number:.0f}" for label, number in own.items())
    if "cl" in product:
        stated["cl"] = product["cl"].item()
    if "halo" in product and "halo_parameters" in stated:  # they start with the halo's name
        stated["halo"] = stated.pop("halo_parameters")
    if kind_of(product) not in ON_A_COUPLING and stated.get("process") == ELASTIC:
        del stated["process"]
    return {name: stated[name] for name in QUALIFIERS if name in stated}


def _from_lineage(product: xr.Dataset) -> dict[str, str]:
    """For kinds and formats that have no such variables."""
    found = {name: in_lineage(product, name) for name in ("halo", "rho", "signal_error")}
    return {name: "; ".join(map(brief, values)) for name, values in found.items() if values}


def _text(variable: xr.DataArray) -> str | dict[str, str]:
    texts = [f"{v:.12g}" if isinstance(v, float) else str(v) for v in variable.values.ravel()]
    if not variable.dims:
        return texts[0]
    return dict(zip(map(str, variable["experiment"].values), texts, strict=True))


def _table_name(step: dict[str, Any]) -> str:
    """A material's built-in name or its files, and the settings that it was given."""
    source = step.get("inputs", {}).get("source")
    made = source.get("lineage", {}) if isinstance(source, dict) else {}
    if made.get("stage") == "material":
        name = _table_name(made)
    elif made and hash_of(made) in _builtin_tables():
        name = f"hidx's {_builtin_tables()[hash_of(made)]}"
    else:
        name = brief(source)
    settings = step.get("settings", {}).items()
    given = {key: value for key, value in settings if value not in (None, False, "published")}
    return f"{name} {brief(given)}" if given else name


@functools.cache
def _builtin_tables() -> dict[str, str]:
    """Their names, by the hash of their lineage."""
    tables = builtin("materials").items()
    return {as_product(path).attrs["lineage_hash"]: name for name, path in tables}
