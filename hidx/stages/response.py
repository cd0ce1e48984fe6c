"""The stage `response`."""

import dask
import dask.array as da
import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine.definition import stage
from hidx.engine.settings import SPEEDS, Electrons, Masses, Mediators, Speeds
from hidx.errors import HidxError
from hidx.materials import product as form_factors
from hidx.materials.targets import MATERIALS, bins_of, labels, warn_if_truncated
from hidx.physics.mediators import mediator
from hidx.physics.response import Channel, response_matrix
from hidx.products.build import build, code

MASSES_PER_TASK = 16
MAX_BYTES = 10**11


@stage("response", version=2, takes=MATERIALS)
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
        "element": [str(table.attrs.get("element", "")) for table in materials],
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
