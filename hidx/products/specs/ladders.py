"""The variables of a ladder: one result under several sets of halos."""

from dataclasses import replace

from hidx.products.specs.assumptions import RHO, of_analysis
from hidx.products.specs.limits import PRODUCTS as LIMITS
from hidx.products.specs.results import CL
from hidx.products.specs.results import PRODUCTS as RESULTS
from hidx.products.specs.spectrum import SPECTRUM
from hidx.products.specs.variable import Product, Variable, optional

LIMIT, REGION = "assumption experiment F_DM", "assumption F_DM"
COARSE = (
    "the region holds under three masses of the grid, so its range of cross sections is too "
    "narrow; refine the grid of masses there"
)
NOT_NESTED = (
    "this set excludes cross sections that an earlier one allows. A wider set can fit better, and "
    "each interval is measured from its own best fit; quote the union of the intervals"
)


def _verdict(layout: str) -> dict[str, Variable]:
    return {
        "benchmark": Variable("F_DM m_chi", "cm^2", "cross section of the benchmark"),
        "benchmark_name": Variable("", "1", "name of the benchmark"),
        "excluded": Variable(f"{layout} m_chi", "1", "whether the benchmark is excluded"),
        "excluded_from": Variable(layout, "MeV", "start of the widest range that is excluded"),
        "excluded_to": Variable(layout, "MeV", "end of the widest range that is excluded"),
        "verdict": Variable(layout, "1", "masses at which the benchmark is excluded"),
        "cl": CL,
        "rho": RHO,
    }


def _status(product: Product, layout: str, **more: str) -> Variable:
    status = product.variables["status"]
    return replace(status, layout=f"{layout} m_chi", flags=status.flags | more)


AXES = {"assumption": ("1", "set of halos")}
PRODUCTS = {
    "limit_ladder": Product(
        "Upper limits on the cross section under several sets of halos.",
        ("lowest", "lowest_at", "verdict"),
        {
            "upper": Variable(f"{LIMIT} m_chi", "cm^2", "limit of the weakest member"),
            "strongest": Variable(f"{LIMIT} m_chi", "cm^2", "limit of the strongest member"),
            "ceiling": optional(f"{LIMIT} m_chi", "cm^2", "upper end of the excluded σ_e"),
            "lowest": Variable(LIMIT, "cm^2", "lowest limit of all masses"),
            "lowest_at": Variable(LIMIT, "MeV", "mass of the lowest limit"),
            "status": _status(LIMITS["cross_section_limits"], LIMIT),
        }
        | _verdict(LIMIT)
        | of_analysis("experiment", has_toys=False),
    ),
    "interval_ladder": Product(
        "The allowed masses and cross sections under several sets of halos.",
        ("m_chi_above", "m_chi_below", "lowest", "highest", "verdict"),
        {
            "best": Variable(f"{REGION} m_chi", "cm^2", "best cross section"),
            "lower": Variable(f"{REGION} m_chi", "cm^2", "least cross section"),
            "upper": Variable(f"{REGION} m_chi", "cm^2", "greatest cross section"),
            "m_chi_above": Variable(REGION, "MeV", "last mass of the grid below the allowed ones"),
            "m_chi_below": Variable(REGION, "MeV", "first mass of the grid above the allowed ones"),
            "lowest": Variable(REGION, "cm^2", "least cross section of all masses"),
            "highest": Variable(REGION, "cm^2", "greatest cross section of all masses"),
            "status": _status(
                RESULTS["cross_section_interval"], REGION, coarse=COARSE, not_nested=NOT_NESTED
            ),
            "joint": RESULTS["cross_section_interval"].variables["joint"],
        }
        | {name: SPECTRUM[name] for name in ("true_m_chi", "true_sigma_e", "true_sigma_n")}
        | _verdict(REGION)
        | of_analysis("", has_toys=False),
    ),
}
