"""The variables of upper limits."""

from dataclasses import replace

from hidx.products.specs.assumptions import HALO, HALO_PARAMETERS, RHO, of_analysis
from hidx.products.specs.results import CL, HALOS, UNSOLVED
from hidx.products.specs.variable import Product, Variable, optional, status

LIMIT = "toy? experiment F_DM m_chi"
DRIFT = (
    "no signal of this mass fits the counts in time (p < 0.01), so the limit may be too strong. "
    'A background may drift or scatter more than Poisson\'s: set background="drifting" and '
    'scatter="fitted" in the spectrum, or add up the times with method="single_bin"'
)
CAVEATS = {
    "few_events": "with so few events the formulas of toys=0 exclude too much; leave toys out",
    "stronger_than_published": "this catalogue entry excludes more here than its collaboration "
    "does; quote the published limit, and see the spectrum's `comparison`",
    "unconverged_table": "the material's table has not converged at so low a mass (see the "
    "response's `converged_from`); leave those masses out. Of the built-in crystals, Si-ae "
    "reaches lowest, to 0.6 MeV for elastic scattering",
}
STATUS = {
    "solved": "",
    "coarse": "the grid of speeds may leave an error over 5%; refine v_min, from near 0",
    "unconverged": UNSOLVED,
    "deficit": "the counts lie below the background, so the limit is under half the sensitivity; "
    'quote method="cls"',
    "poor_fit": DRIFT,
    **CAVEATS,
    "beyond_reach": "the limit or its sensitivity excludes a signal of so few events (under 2.3 at "
    '90%) that no experiment could; quote method="cls"',
    "blind": "",
}
IN_THE_EARTH = {
    "overburden": "at so large a cross section the rock or air above the site may slow the "
    "particles down, so the limit may be too strong, or exclude nothing. For a site at 30 m or "
    "deeper, set earth=True",
    "nothing_excluded": "nothing is excluded at this mass: no cross section gives enough events, "
    "once the Earth has slowed the particles down. sigma_e is inf there, and ceiling is NaN",
    "split": "a further range of cross sections is excluded, beyond some that are allowed; only "
    'the range of the best sensitivity is given. If a deficit causes this, quote method="cls"',
}
METHOD = Variable("experiment", "1", "method of the limit")
BLIND = optional("experiment", "1", "whether it has blind bins, and so only expected limits")
LIMITING_BIN = "label of the bin that sets a limit by single_bin or all_bins"
BY_TABLE = "limit with one table"
CONSTRAINED = "whether the limit is the power constraint of pcl, the −1σ expected limit"


def of_nuisances(limit: str) -> dict[str, Variable]:
    """What `impacts=True` adds to a limit with these axes."""
    dims, fall = f"{limit} nuisance", "relative fall of the limit if the parameter were known"
    return {
        "pull": Variable(dims, "1", "shift over the error", required=False, signed=True),
        "impact": Variable(dims, "1", fall, required=False, signed=True),
    }


AXES = {"quantile": ("1", "standard deviations of the expected limit")}
PRODUCTS = {
    "eta_limits": Product(
        "Halo-independent upper limits on η̃.",
        ("upper",),
        {
            "upper": Variable(f"{LIMIT} v_min", "1/year", "limit on η̃"),
            "expected": optional(f"{LIMIT} v_min quantile", "1/year", "expected limit on η̃"),
            "status": replace(
                status(
                    "toy? experiment? F_DM m_chi",
                    solved="",
                    unconverged=UNSOLVED,
                    poor_fit=DRIFT,
                    **CAVEATS,
                    blind="",
                ),
                required=False,
            ),
            "method": METHOD,
            "cl": CL,
            "halos": HALOS,
            "halo_parameters": HALO_PARAMETERS,
            "blind": BLIND,
        }
        | of_analysis("experiment"),
    ),
    "cross_section_limits": Product(
        "Upper limits on σ_e, or for the Migdal effect σ_n, under one halo or a set.",
        ("sigma_e", "sensitivity", "method", "status"),
        {
            "sigma_e": optional(LIMIT, "cm^2", "limit on σ_e"),
            "expected": optional(f"{LIMIT} quantile", "cm^2", "expected limit"),
            "sensitivity": Variable(
                "experiment F_DM m_chi", "cm^2", "limit if the counts equalled the background"
            ),
            "method": METHOD,
            "status": status(LIMIT, **STATUS, **IN_THE_EARTH),
            "cl": CL,
            "sigma_n": optional(LIMIT, "cm^2", "limit on σ_n"),
            "halos": HALOS,
            "strongest": optional(LIMIT, "cm^2", "limit of the set's strongest member"),
            "weakest_eta": optional(f"{LIMIT} v_min", "s/km", "η of the set's weakest member"),
            "halo": HALO,
            "halo_parameters": HALO_PARAMETERS,
            "rho": RHO,
            "ceiling": optional(LIMIT, "cm^2", "upper end of the excluded σ_e"),
            "sensitivity_ceiling": optional(
                "experiment F_DM m_chi", "cm^2", "ceiling if the counts equalled the background"
            ),
            "is_constrained": optional(LIMIT, "1", CONSTRAINED),
            "limiting_bin": optional(LIMIT, "1", LIMITING_BIN),
            "by_table": optional(f"{LIMIT} table", "cm^2", BY_TABLE),
            "blind": BLIND,
        }
        | of_nuisances(LIMIT)
        | of_analysis("experiment"),
    ),
}
