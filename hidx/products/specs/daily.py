"""The interval on σ_e from a daily modulation."""

from hidx.products.specs.assumptions import HALO_PARAMETERS, of_analysis
from hidx.products.specs.results import CL, CURVE, HALOS, POINT, UNSOLVED
from hidx.products.specs.spectrum import SPECTRUM
from hidx.products.specs.variable import Product, Variable, status

SCAN = f"{CURVE} scan_point"
AXES = {"scan_point": ("1", "number of a point in the scan of σ_e")}
PRODUCTS = {
    "daily_interval": Product(
        "The cross section from the shape of the daily modulation, with no assumed density.",
        ("lower", "best", "upper", "best_m_chi", "status"),
        {
            "best": Variable(CURVE, "cm^2", "σ_e of the best fit"),
            "lower": Variable(CURVE, "cm^2", "least σ_e"),
            "upper": Variable(CURVE, "cm^2", "greatest σ_e"),
            "deviance": Variable(POINT, "1", "least deviance at this mass"),
            "best_m_chi": Variable(CURVE, "MeV", "best mass of the grid"),
            "scanned": Variable(SCAN, "cm^2", "σ_e"),
            "statistic": Variable(SCAN, "1", "deviance above the least"),
            "threshold": Variable(SCAN, "1", "greatest statistic that is allowed"),
            "status": status(
                CURVE,
                bounded="",
                open="",
                split="the allowed cross sections are not one range, so the interval spans them "
                "all; plot it, or make the response with more masses",
                poor_fit="no mass and cross section fit the counts (p < 0.01), so the "
                "interval means nothing; try other masses, and check the site and the times",
                coarse="fewer than three masses of the grid are allowed, so the interval may be "
                "too narrow; make the response with more masses near the best",
                at_edge="the first or last mass of the grid is allowed, so the interval holds only "
                "for masses within the grid; widen it, or quote its range",
                excluded="the counts hold events that neither signal nor background can give",
                unconverged=UNSOLVED,
            ),
            "halos": HALOS,
            "halo_parameters": HALO_PARAMETERS,
            "cl": CL,
        }
        | of_analysis("")
        | {name: SPECTRUM[name] for name in ("true_m_chi", "true_sigma_e")},
    )
}
