"""The harmonics A_lm of a response, beside the response of the powder."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine.settings import parsed
from hidx.errors import HidxError, warn, within
from hidx.materials.directional import has_directions, transitions_of
from hidx.materials.process_setting import FormFactor
from hidx.materials.product import table_hash
from hidx.physics import harmonics
from hidx.physics.mediators import any_mediator
from hidx.physics.transitions import Transitions
from hidx.products.build import build
from hidx.products.specs.process import ELASTIC

L_MAX = 12  # of a response, by default
MASSES_PER_TASK = 16
MAX_BYTES = 10**11


def _l_max(value: Any) -> int:
    if isinstance(value, bool) or not str(value).isdecimal() or int(value) % 2:
        raise HidxError(f"must be an even whole number, not {value!r}")
    if int(value) > harmonics.MAX_L:
        raise HidxError(f"{value} is over the limit of {harmonics.MAX_L}")
    return int(value)


LMax = Annotated[Any, parsed(_l_max, optional=True)]


def by_transition(lines: Transitions, F_DM: FormFactor, m_chi: float, speeds: Array) -> Array:
    """A_lm (transition, harmonic, speed): events per kg·year for a step of η̃ = 1/year."""
    return lines.response(any_mediator(F_DM).squared, m_chi, speeds)


def harmonic_variables(
    tables: Sequence[xr.Dataset], process: str, l_max: int | None, coords: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """What a response holds beyond the powder: its lazy variables, and their coordinate."""
    if process != ELASTIC or not any(map(has_directions, tables)):
        if l_max is not None:
            warn("l_max has no effect but for elastic scattering in a material with directions")
        return {}, {}
    each = [_transitions(table, L_MAX if l_max is None else l_max) for table in tables]
    own_l_max = [lines.l_max if lines else 0 for lines in each]
    grid = coords["F_DM"], coords["m_chi"], coords["v_min"]
    count = harmonics.count(max(own_l_max))
    if (size := 8 * len(tables) * count * np.prod(list(map(len, grid)))) > MAX_BYTES:
        raise HidxError(f"harmonics of {size / 1e9:.0f} GB are over the limit of 100 GB")
    parts = [
        _lazy(lines, f"transitions-{table_hash(table)}-{count}", count, *grid)
        for table, lines in zip(tables, each, strict=True)
    ]
    variables = {"harmonics": da.stack(parts), "l_max": own_l_max}
    return variables, {"harmonic": harmonics.labels(max(own_l_max))}


def with_common_harmonics(responses: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """For a merge. Each material keeps its own l_max, and has zeros past that."""
    axes = [each["harmonic"] for each in responses if "harmonics" in each]
    if not axes:
        return list(responses)
    labels, completed = max(axes, key=len), []
    for response in responses:
        if "harmonics" not in response:
            sizes = [response.sizes[dim] for dim in ("material", "F_DM", "m_chi", "v_min")]
            zeros = da.zeros((*sizes[:3], len(labels), sizes[3]))
            blank = {"harmonics": zeros, "l_max": np.zeros(sizes[0], int)}
            response = response.assign(build("response", blank, {"harmonic": labels}).variables)
        completed.append(response.reindex(harmonic=labels, fill_value=0))
    return completed


def _transitions(table: xr.Dataset, l_max: int) -> Transitions | None:
    with within(f"material {table.attrs.get('name')}"):
        return transitions_of(table, l_max) if has_directions(table) else None


def _lazy(
    lines: Transitions | None,
    key: str,
    count: int,
    F_DM: list[FormFactor],
    m_chi: Array,
    speeds: Array,
) -> da.Array:
    shared = dask.delayed([lines], name=key, traverse=False)
    masses = da.from_array(m_chi, MASSES_PER_TASK)
    blocks = [
        da.map_blocks(
            partial(_block, F_DM=form_factor, count=count, speeds=speeds),
            masses,
            shared,
            new_axis=(1, 2),
            chunks=(*masses.chunks, count, len(speeds)),
            meta=np.empty((0, 0, 0)),
        )
        for form_factor in F_DM
    ]
    return da.stack(blocks)


def _block(
    masses: Array, shared: list[Transitions | None], *, F_DM: FormFactor, count: int, speeds: Array
) -> Array:
    """(mass, harmonic, speed). A material without directions has zeros."""
    block = np.zeros((len(masses), count, len(speeds)))
    if lines := shared[0]:
        for own, m_chi in zip(block, masses, strict=True):
            own[: harmonics.count(lines.l_max)] = by_transition(lines, F_DM, m_chi, speeds).sum(0)
    return block
