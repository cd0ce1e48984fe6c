"""The stage `response`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple, get_args

import dask
import dask.array as da
import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.errors import HidxError, unknown, warn, within
from hidx.materials import product as tables
from hidx.materials.convergence import converged_from
from hidx.materials.harmonic_response import LMax, harmonic_variables
from hidx.materials.medium import Medium, medium_of
from hidx.materials.process_setting import FormFactor, Process, ProcessSetting
from hidx.materials.screening import Screening, with_screening
from hidx.materials.targets import MATERIALS, bins_of, labels, warn_if_truncated
from hidx.materials.yields import with_yield, yield_choice
from hidx.physics.energy_nodes import BY_ENERGY, NODES
from hidx.physics.response import truncated
from hidx.products.build import build, code
from hidx.products.own_mediators import with_record

MASSES_PER_TASK = 16
MAX_BYTES = 10**11
DEFAULT_BINS = np.arange(1, 11)
ALL_NODES = np.arange(1, len(NODES) + 1)


def _yields(value: Any) -> list[Path | str]:
    listed = [value] if isinstance(value, Path) else settings.items(value)
    return list(dict.fromkeys(map(yield_choice, listed)))


def _screenings(value: Any) -> list[str]:
    chosen = list(dict.fromkeys(str(item).lower() for item in settings.items(value)))
    for name in chosen:
        if name not in get_args(Screening):
            raise unknown("screening", name, get_args(Screening))
    return chosen


class Row(NamedTuple):
    """One material of the response."""

    label: str
    table: xr.Dataset
    n_e: Array


@stage("response", version=4, takes=MATERIALS)
def response(
    materials: list[xr.Dataset],
    *,
    m_chi: settings.Masses = "1:1000:61",
    F_DM: settings.Mediators = ("heavy", "light"),
    n_e: Annotated[Any, settings.parsed(settings.electrons, optional=True)] = None,
    v_min: Annotated[Any, settings.parsed(settings.speeds, optional=True)] = None,
    process: ProcessSetting = "elastic",
    yields: Annotated[Any, settings.parsed(_yields, optional=True)] = None,
    screenings: Annotated[Any, settings.parsed(_screenings, optional=True)] = None,
    l_max: LMax = None,
) -> xr.Dataset:
    """Events per kg·year in each bin, for a step of η̃ = 1/year at each speed.

    Args:
        materials: Names, files or products.
        m_chi: Masses in MeV. `first:last:count` is a logarithmic range.
        F_DM: heavy, light, a power like q^2 or 1/q, or a mediator mass with its unit. Or your own:
            a file of q and F_DM, those two as arrays in a dict, or {"label": "mine", "function": f}
            with q in eV. The response records it as numbers.
        n_e: The last bin, a list of bins, or either for each material or element:
            {Si = 10, Xe = 80}. By default 10.
        v_min: The steps' speeds in km/s. `first:last:count` is a linear range. By default
            10:1000:100, and from 0.5 for exothermic scattering.
        process: elastic, migdal, or a table like {name = "inelastic", delta = "-10 eV"}; or an
            object of your own class.
        yields: Charge yields, like ["cascade", "step"]: each crystal gets a table for each. Its
            own yield keeps its name, and the others are labelled like Si-ae-step. `energy` makes
            a table of any material for a detector with its own response to energy.
        screenings: Likewise, like ["thomas-fermi", "rpa"]. With yields too, each crystal gets a
            table for each pair, labelled like Si-ae-rpa-step.
        l_max: The last harmonic that is kept of a material with directions. By default 12, which
            serves every halo but a cold stream.
    """
    v_min = settings.speeds(process.speeds) if v_min is None else v_min
    own_bins = bins_of(DEFAULT_BINS if n_e is None else n_e, materials)
    rows = list(map(Row, labels(materials), materials, own_bins))
    if screenings:
        rows = _varied(rows, "screenings", screenings, partial(_with_screening, process=process))
    else:
        rows = [row._replace(table=process.screened(row.table)) for row in rows]
    if yields:
        rows = _varied(rows, "yields", yields, _with_yield)
    rows = [row._replace(n_e=ALL_NODES) if _is_by_energy(row) else row for row in rows]
    bins = np.unique(np.concatenate([row.n_e for row in rows]))
    size = 8 * len(rows) * len(F_DM) * len(m_chi) * len(bins) * len(v_min)
    if size > MAX_BYTES:
        raise HidxError(f"a response of {size / 1e9:.0f} GB is over the limit of 100 GB")
    coords = {"F_DM": F_DM, "m_chi": m_chi, "n_e": bins, "v_min": v_min}
    # Of bins that nobody asked for, only a stage that uses them warns that they are undercounted.
    parts = [_variables(row, process, warns=n_e is not None, **coords) for row in rows]
    variables: dict[str, Any] = {name: [part[name] for part in parts] for name in parts[0]}
    variables |= {"response": da.stack(variables["response"]), "process": process.label}
    own_tables = [row.table for row in rows]
    directions, harmonic = harmonic_variables(own_tables, process.label, l_max, coords)
    variables, coords = variables | directions, coords | harmonic
    references = "\n".join(row.table.attrs.get("references", "") for row in rows)
    coords["material"] = [row.label for row in rows]
    coords["F_DM"] = list(map(str, F_DM))
    return with_record(build("response", variables, coords, references=references), F_DM)


def _varied(
    rows: list[Row], setting: str, choices: list[Any], change: Callable[[Row, Any], Row]
) -> list[Row]:
    """Each crystal changed by each choice of a setting. A liquid takes only those made for it."""
    of_liquids = [choice for choice in choices if choice in ("binomial", BY_ENERGY)]
    if all("shell" in row.table.dims for row in rows) and of_liquids != choices:
        warn(
            f"{setting} has no effect on liquids, but for the yields binomial and energy; give "
            "a table as the material's ionization"
        )
    varied = []
    for row in rows:
        own = of_liquids if "shell" in row.table.dims else [c for c in choices if c != "binomial"]
        varied += [change(row, choice) for choice in own] or [row]
    names = [row.label for row in varied]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise HidxError(f"with {setting}, two tables would be named {repeated[0]}; rename one")
    return varied


def _with_screening(row: Row, choice: str, *, process: Process) -> Row:
    """The screening that the process would take by itself keeps the plain label."""
    default = process.screened(row.table)
    if choice == default.attrs.get("screening", "none"):
        return row._replace(table=default)
    label = f"{row.label}-{choice}"
    with within(f"material {label}"):
        return Row(label, with_screening(row.table, choice), row.n_e)


def _with_yield(row: Row, choice: Path | str) -> Row:
    if choice == tables.ionization_model(row.table):
        return row
    label = f"{row.label}-{choice.stem if isinstance(choice, Path) else choice}"
    with within(f"material {label}"):
        return Row(label, with_yield(row.table, choice, {}), row.n_e)


def _is_by_energy(row: Row) -> bool:
    return tables.ionization_model(row.table) == BY_ENERGY


def _electrons(row: Row, n_e: Array) -> Array:
    """For a table by energy: about how many electrons each node stands for."""
    if not _is_by_energy(row):
        return n_e
    above = NODES[n_e.clip(max=len(NODES)) - 1] - tables.threshold_energy(row.table)
    return np.asarray(1 + above.clip(0) // float(row.table.get("pair_energy", np.inf)))


def _variables(
    row: Row,
    process: Process,
    *,
    warns: bool,
    F_DM: list[FormFactor],
    m_chi: Array,
    n_e: Array,
    v_min: Array,
) -> dict[str, Any]:
    """One material's part of each variable. The response itself stays lazy."""
    medium, present = replace(medium_of(row.table), name=row.label), np.isin(n_e, row.n_e)
    cut = truncated(medium.channels, row.n_e)
    if warns and not _is_by_energy(row):
        warn_if_truncated(row.label, medium.channels, row.n_e)
    process.check(medium, F_DM, m_chi, row.n_e, v_min)
    status = np.full(len(n_e), code("response", "absent"))
    status[present] = np.where(cut, code("response", "truncated"), code("response", "complete"))
    table_hash, masses = tables.table_hash(row.table), da.from_array(m_chi, MASSES_PER_TASK)
    key = f"table-{table_hash}-{medium.element}-{medium.screening}-{row.label}"
    shared = dask.delayed([medium], name=key, traverse=False)
    blocks = [
        da.map_blocks(
            partial(_block, process=process, F_DM=form_factor),
            masses,
            shared,
            n_e=n_e,
            present=present,
            speeds=v_min,
            new_axis=(1, 2),
            chunks=(*masses.chunks, len(n_e), len(v_min)),
            meta=np.empty((0, 0, 0)),
        )
        for form_factor in F_DM
    ]
    threshold = tables.threshold_energy(row.table)
    # Later stages cannot ask an object for its threshold, if they have only the file.
    least_speeds = (
        {"threshold_speed": process.threshold_speed(threshold, m_chi, medium.element)}
        if process.is_object
        else {}
    )
    return least_speeds | {
        "response": da.stack(blocks),
        "status": status,
        "threshold_energy": threshold,
        "ionization": tables.ionization_model(row.table),
        "table_hash": table_hash,
        "element": medium.element,
        "screening": medium.screening,
        "converged_from": converged_from(row.table, process),
        "caveat": np.where(present, process.caveats(medium, _electrons(row, n_e)), ""),
    }


def _block(
    masses: Array,
    shared: list[Medium],
    *,
    process: Process,
    F_DM: FormFactor,
    n_e: Array,
    present: Array,
    speeds: Array,
) -> Array:
    block = np.full((len(masses), len(n_e), len(speeds)), np.nan)
    block[:, present] = process.matrix(shared[0], F_DM, masses, n_e[present], speeds)
    return block
