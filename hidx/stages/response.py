"""The stage `response`."""

from collections.abc import Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine.definition import Input, stage
from hidx.engine.settings import SPEEDS, Electrons, Masses, Mediators, Speeds
from hidx.errors import HidxError, unknown, warn
from hidx.model import form_factors
from hidx.physics.mediators import mediator
from hidx.physics.response import Channel, response_matrix, truncated
from hidx.products.build import build, code

MATERIALS = {"materials": Input(("material",), many=True)}
MASSES_PER_TASK = 16
MAX_BYTES = 10**11


@stage("response", takes=MATERIALS)
def response(
    materials: list[xr.Dataset],
    *,
    m_chi: Masses = "1:1000:61",
    F_DM: Mediators = ("heavy", "light"),
    n_e: Electrons = 10,
    v_min: Speeds = SPEEDS,
) -> xr.Dataset:
    """Events per kg·year in each bin, for a step of η̃ = 1/year at each speed.

    Args:
        materials: Names, files or products.
        m_chi: Masses in MeV. `first:last:count` is a logarithmic range.
        F_DM: heavy, light, 1/q, or a mediator mass with its unit.
        n_e: The last bin, a list of bins, or either for each material: {Si = 10, Xe = 80}.
        v_min: The steps' speeds in km/s. `first:last:count` is a linear range.
    """
    names = labels(materials)
    wanted = bins_of(n_e, names)
    bins = np.unique(np.concatenate(wanted))
    size = 8 * len(names) * len(F_DM) * len(m_chi) * len(bins) * len(v_min)
    if size > MAX_BYTES:
        raise HidxError(f"a response of {size / 1e9:.0f} GB is over the limit of 100 GB")
    masses = da.from_array(m_chi, MASSES_PER_TASK)
    blocks, status = [], np.full((len(names), len(bins)), code("response", "absent"))
    for row, (name, table, own) in enumerate(zip(names, materials, wanted, strict=True)):
        channels, present = form_factors.channels(table), np.isin(bins, own)
        cut = warn_if_truncated(name, channels, own)
        status[row, present] = np.where(
            cut, code("response", "truncated"), code("response", "complete")
        )
        key = f"table-{form_factors.table_hash(table)}"
        shared = dask.delayed(channels, name=key, traverse=False)
        blocks.append(
            [
                da.map_blocks(
                    _block,
                    masses,
                    shared,
                    float(table["cell_mass"]),
                    label,
                    n_e=bins,
                    present=present,
                    speeds=v_min,
                    new_axis=(1, 2),
                    chunks=(*masses.chunks, len(bins), len(v_min)),
                    meta=np.empty((0, 0, 0)),
                )
                for label in F_DM
            ]
        )
    variables = {
        "response": da.stack([da.stack(row) for row in blocks]),
        "status": status,
        "threshold_energy": [form_factors.threshold_energy(table) for table in materials],
        "ionization": [form_factors.ionization_model(table) for table in materials],
        "table_hash": [form_factors.table_hash(table) for table in materials],
    }
    coords = {"material": names, "F_DM": F_DM, "m_chi": m_chi, "n_e": bins, "v_min": v_min}
    return build("response", variables, coords)


def _block(
    masses: Array,
    channels: list[Channel],
    cell_mass: float,
    label: str,
    *,
    n_e: Array,
    present: Array,
    speeds: Array,
) -> Array:
    block = np.full((len(masses), len(n_e), len(speeds)), np.nan)
    block[:, present] = response_matrix(
        channels, cell_mass, mediator(label), masses, n_e[present], speeds
    )
    return block


def labels(materials: Sequence[xr.Dataset]) -> list[str]:
    """The materials' names; a repeated one gets a number."""
    names: list[str] = []
    for table in materials:
        name = label = str(table.attrs.get("name", "material"))
        while label in names:
            label = f"{name}-{sum(n.startswith(name) for n in names) + 1}"
        if label != name:
            warn(f"two materials are named {name}, so the later one is {label}; set its name")
        names.append(label)
    return names


def bins_of(n_e: Any, names: list[str]) -> list[Array]:
    """The bins of each material."""
    if not isinstance(n_e, dict):
        return [n_e] * len(names)
    for name in sorted(set(n_e) - set(names)):
        raise unknown("material in n_e", name, names)
    for name in sorted(set(names) - set(n_e)):
        raise HidxError(f"n_e gives no bins for {name}")
    return [n_e[name] for name in names]


def warn_if_truncated(name: str, channels: list[Channel], n_e: Array) -> Array:
    if (cut := truncated(channels, n_e)).any():
        end = min(channel.end for channel in channels)
        warn(f"{name}: a table ends at {end:.4g} eV, so n_e ≥ {n_e[cut][0]} is undercounted")
    return cut
