"""The variables of a differential rate."""

from hidx.products.specs.assumptions import HALO, HALO_PARAMETERS
from hidx.products.specs.mediator import RECORD
from hidx.products.specs.process import PROCESS
from hidx.products.specs.variable import Product, Variable, optional

AXES = {"wind": ("1", "number of the wind's direction"), "crystal_axis": ("1", "crystal's axis")}
PRODUCTS = {
    "rate": Product(
        "The rate of events against the deposited energy, dR/dE.",
        ("rate", "energy_low", "energy_high"),
        {
            "rate": Variable(
                "F_DM m_chi shell? wind? energy", "1/(kg year eV)", "mean dR/dE in the bin"
            ),
            "energy_low": Variable("energy", "eV", "lower edge of the deposited energy"),
            "energy_high": Variable("energy", "eV", "upper edge of the deposited energy"),
            "binding_energy": optional("shell", "eV", "binding energy"),
            "wind_direction": Variable(
                "wind? crystal_axis", "1", "direction of the wind", required=False, signed=True
            ),
            "sigma_e": optional("", "cm^2", "σ_e"),
            "sigma_n": optional("", "cm^2", "σ_n"),
            "rho": Variable("", "GeV/cm^3", "local density"),
            "halo": HALO,
            "halo_parameters": HALO_PARAMETERS,
            "process": PROCESS,
            "tables": Variable("", "1", "label of the material's table"),
            "element": Variable("", "1", "element or compound of the table, if known"),
        }
        | RECORD,
    )
}
