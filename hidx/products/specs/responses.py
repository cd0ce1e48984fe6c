"""The variables of materials and responses."""

from hidx.products.specs.mediator import AXIS, RECORD
from hidx.products.specs.process import PROCESS
from hidx.products.specs.variable import Product, Variable, optional, status

MATERIAL = Product(
    "A target's form factor in cells, and its charge yield.",
    ("form_factor",),
    {
        "form_factor": Variable("shell? energy q", "1", "|f_crystal|², or a shell's |f_ion|²"),
        "energy_edges": Variable("energy_edge", "eV", "cell edges (E_kin for an atom)"),
        "q_edges": Variable("q_edge", "eV", "cell edges in momentum transfer"),
        "cell_mass": Variable("", "kg", "mass of the unit cell or atom"),
        "cell_volume": optional("", "cm^3", "volume of the unit cell"),
        "band_gap": optional("", "eV", "band gap"),
        "pair_energy": optional("", "eV", "energy for each further electron, or W"),
        "fano_factor": optional("", "1", "variance over mean of n_e, in the Fano model"),
        "binding_energy": optional("shell", "eV", "binding energy"),
        "secondaries": optional("shell", "1", "quanta from filling the hole"),
        "energy_max": optional("shell", "eV", "end of the shell's table"),
        "electron_fraction": optional("", "1", "chance that a quantum is an electron"),
        "ionization_probability": optional("ionization_energy n_e", "1", "P(n_e | E)"),
        "transition_energy": optional("transition", "eV", "energy of a transition with directions"),
        "f_lm": Variable(
            "transition q harmonic", "1", "harmonics of its |f(q)|²", required=False, signed=True
        ),
    },
)
RESPONSE = Product(
    "Events per kg·year for a step of η̃ = 1/year at each speed.",
    ("response",),
    {
        "response": Variable("material F_DM m_chi n_e v_min", "1/kg", "response"),
        "status": status("material n_e", complete="", truncated="", absent=""),
        "threshold_energy": Variable("material", "eV", "least energy that frees an electron"),
        "ionization": Variable("material", "1", "ionisation model"),
        "table_hash": Variable("material", "1", "hash of the form factor and charge yield"),
        "element": optional("material", "1", "element or compound of the table, if known"),
        "process": PROCESS,
        "screening": optional("material", "1", "screening of the form factor"),
        "converged_from": optional("material", "MeV", "least mass at which the table is converged"),
        "caveat": optional("material n_e", "1", "what a result that rests on the bin must allow"),
        "harmonics": Variable(
            "material F_DM m_chi harmonic v_min",
            "1/kg",
            "harmonics A_lm of the response in n_e = 1; 0 for a material without directions",
            required=False,
            signed=True,
        ),
        "l_max": optional("material", "1", "last l of the harmonics"),
        "threshold_speed": optional(
            "material m_chi",
            "km/s",
            "least speed that frees an electron, if the process is an object",
        ),
    }
    | RECORD,
)
AXES = {
    "material": ("1", "material"),
    "shell": ("1", "atomic shell"),
    "energy": ("eV", "energy at the cell's centre"),
    "q": ("eV", "momentum transfer at the cell's centre"),
    "ionization_energy": ("eV", "deposited energy"),
    "transition": ("1", "transition"),
    "harmonic": ("1", "l and m of a real spherical harmonic"),
    "F_DM": ("1", "F_DM"),
    AXIS: ("eV", "momentum transfer at which F_DM is recorded"),
    "m_chi": ("MeV", "m_χ"),
    "n_e": ("1", "electrons freed"),
    "v_min": ("km/s", "v_min"),
}
PRODUCTS = {"material": MATERIAL, "response": RESPONSE}
