"""Matching experiments that have a response to energy with tables that go by energy.

Both hold the nodes of `physics/energy_nodes.py` as their n_e, so neither may meet the other kind.
"""

from collections.abc import Sequence

import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.materials.product import ionization_model
from hidx.materials.targets import labels
from hidx.materials.yields import by_energy
from hidx.physics.energy_nodes import BY_ENERGY


def is_by_energy(product: xr.Dataset) -> Array:
    """For each experiment of a spectrum, or each table of a response."""
    return product["ionization"].values == BY_ENERGY


def suitable_tables(
    response: xr.Dataset, name: str, material: str, *, of_energy: bool
) -> xr.Dataset:
    """Those of a response that are of the same kind as the experiment `name`."""
    is_suitable = is_by_energy(response) == of_energy
    if is_suitable.any():
        return response if is_suitable.all() else response.isel(material=is_suitable)
    if of_energy:
        raise HidxError(
            f"{name} has its own response to energy, but the response counts electrons; compute "
            f"that with yields='energy', or give {material} ionization='energy'"
        )
    raise HidxError(
        f"{name} counts electrons, but the response goes by energy; give it a charge yield"
    )


def materials_for(materials: Sequence[xr.Dataset], spectrum: xr.Dataset) -> list[xr.Dataset]:
    """The materials in the kinds that the experiments need, labelled as `response` labels them."""
    wanted = is_by_energy(spectrum)
    if not wanted.any() or BY_ENERGY in map(ionization_model, materials):
        return list(materials)
    if wanted.all():
        return list(map(by_energy, materials))
    named = zip(materials, labels(materials), strict=True)
    return [*materials, *(by_energy(m).assign_attrs(name=f"{n}-{BY_ENERGY}") for m, n in named)]
