"""A form factor as a material product, with the settings that made it."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import xarray as xr

from crystals import espresso
from crystals.form_factor import form_factor
from crystals.settings import AllElectron, Pseudo
from hidx.formats.grids import Grid
from hidx.materials.product import crystal_table
from hidx.materials.screening import with_screening
from hidx.materials.yields import with_yield
from hidx.physics.constants import Q_0
from hidx.products.lineage import stamp

REFERENCES = [
    "Form factor method: Essig et al., arXiv:1509.01598",
    "Quantum ESPRESSO: Giannozzi et al., arXiv:0906.2569",
]
PAW = "All-electron reconstruction: Blöchl, Phys. Rev. B 50, 17953"


def make_table(name: str, crystal: Pseudo | AllElectron, folder: Path) -> xr.Dataset:
    """Compute a table, with `folder` for the steps on the way."""
    values, findings = form_factor(crystal, folder)
    cells = crystal.energy_edges, crystal.q_edges * Q_0, values.astype(np.float32)
    grid = Grid("cells", *cells, "hidx", band_gap=crystal.band_gap_ev)
    table = crystal_table(grid, "".join(crystal.species), None, None, None)
    references = REFERENCES
    if isinstance(crystal, AllElectron):
        table = with_yield(with_screening(table, "thomas-fermi"), "cascade", {})
        table["form_factor"] = table["form_factor"].astype(np.float32)
        references = [*REFERENCES, PAW]
    version = espresso.version(folder)
    table.attrs["name"] = name
    table.attrs["source"] = f"hidx's own {name} table, from Quantum ESPRESSO {version}"
    settings = asdict(crystal) | findings
    settings["quantum_espresso"] = version
    settings["pseudopotentials"] = list(espresso.pseudopotential_inputs(crystal).values())
    lineage = {"stage": "make_tables", "version": 2, "settings": settings, "inputs": {}}
    return stamp(table, "material", lineage, references)
