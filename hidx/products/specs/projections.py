"""The variables of a detector's reach."""

from hidx.products.specs.assumptions import HALO, HALO_PARAMETERS, RHO, of_analysis
from hidx.products.specs.limits import CAVEATS, STATUS
from hidx.products.specs.results import CL, HALOS, UNSOLVED
from hidx.products.specs.variable import Product, Variable, status

POINT = "F_DM m_chi total_exposure"

AXES: dict[str, tuple[str, str]] = {}
PRODUCTS = {
    "reach": Product(
        "The cross sections that the median experiment excludes, and discovers.",
        ("exclusion", "discovery", "status"),
        {
            "exclusion": Variable(POINT, "cm^2", "median limit, if there is no signal"),
            "discovery": Variable(POINT, "cm^2", "least cross section with a median discovery"),
            "status": status(
                POINT,
                solved="",
                unconverged=UNSOLVED,
                coarse=STATUS["coarse"],
                few_events="with so few events the formulas of toys=0 are too hopeful; "
                "leave toys out",
                stronger_than_published=CAVEATS["stronger_than_published"],
                unconverged_table=CAVEATS["unconverged_table"],
                hidden="a free or unknown background could pass for this signal, so no cross "
                "section is discovered; give the background's size and error",
            ),
            "method": Variable("", "1", "method of the limit"),
            "cl": CL,
            "local_significance": Variable("", "1", "standard deviations of a discovery"),
            "halos": HALOS,
            "halo": HALO,
            "halo_parameters": HALO_PARAMETERS,
            "rho": RHO,
        }
        | of_analysis(""),
    )
}
