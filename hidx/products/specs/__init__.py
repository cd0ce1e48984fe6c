"""The variables of each product. Validation, attributes, schemas and docs all come from here.

Released stores depend on these names, units and the order of flags: only add to them.
"""

from hidx.products.specs.results import RESULTS
from hidx.products.specs.spectrum import SPECTRUM, SPECTRUM_PRODUCT
from hidx.products.specs.tables import MATERIAL, RESPONSE
from hidx.products.specs.variable import RATE, TIME, Product, Variable

__all__ = ["COORDINATES", "FORMAT", "PRODUCTS", "RATE", "SPECTRUM", "TIME", "Product", "Variable"]

FORMAT = 2
MAX_SPEEDS = 2000

COORDINATES = {
    "material": ("1", "material"),
    "shell": ("1", "atomic shell"),
    "energy": ("eV", "energy at the cell's centre"),
    "q": ("eV", "momentum transfer at the cell's centre"),
    "ionization_energy": ("eV", "deposited energy"),
    "F_DM": ("1", "F_DM"),
    "m_chi": ("MeV", "m_χ"),
    "n_e": ("1", "electrons freed"),
    "v_min": ("km/s", "v_min"),
    "true_v_min": ("km/s", "v_min"),
    "experiment": ("1", "experiment"),
    "bin": ("1", "bin"),
    "toy": ("1", "Poisson toy"),
    "total_exposure": ("kg year", "exposure"),
    "quantile": ("1", "standard deviations of the expected limit"),
    "table": ("1", "label of a material's table"),
    "significance_goal": ("1", "significance in standard deviations"),
    "channel": ("1", "name of the bin"),
    "analysis": ("1", "method"),  # xarray takes sel(method=...) as its own keyword
}

PRODUCTS = {"material": MATERIAL, "response": RESPONSE, "spectrum": SPECTRUM_PRODUCT} | RESULTS
