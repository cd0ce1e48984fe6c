"""The variables of the wind's direction, and of a crystal's best orientation."""

from hidx.products.specs.results import CL, HALOS, UNSOLVED
from hidx.products.specs.variable import RATE, Product, Variable, status

REGION = "toy? F_DM"

AXES = {
    "galactic_l": ("degree", "Galactic longitude"),
    "galactic_b": ("degree", "Galactic latitude"),
    "sidereal_time": ("hour", "local sidereal time"),
}
PRODUCTS = {
    "wind_direction": Product(
        "A confidence region on the sky for the direction from which the wind comes.",
        ("best_l", "best_b", "least_radius", "radius", "sun_statistic", "threshold", "status"),
        {
            "statistic": Variable(f"{REGION} galactic_b galactic_l", "1", "Δ(−2 ln L)"),
            "threshold": Variable(REGION, "1", "greatest Δ(−2 ln L) inside the region"),
            "best_l": Variable(REGION, "degree", "Galactic longitude of the best direction"),
            "best_b": Variable(REGION, "degree", "its Galactic latitude", signed=True),
            "best": Variable(REGION, "MeV", "best mass of the grid"),
            "least_radius": Variable(REGION, "degree", "angle to the region's nearest edge"),
            "radius": Variable(REGION, "degree", "angle to the region's farthest point"),
            "area": Variable(REGION, "degree^2", "area of the region"),
            "sun_statistic": Variable(REGION, "1", "Δ(−2 ln L) at the Sun's known direction"),
            "status": status(
                REGION,
                solved="",
                unconverged=UNSOLVED,
                poor_fit="no direction fits the counts, so the region means little; check the "
                "orientation, the masses and the background",
                coarse="the region holds few of the map's nodes; set a finer resolution",
            ),
            "cl": CL,
            "halos": HALOS,
        },
    ),
    "best_orientation": Product(
        "The orientation in which a crystal's rate varies most over a sidereal day.",
        ("orientation", "rms", "amplitude"),
        {
            "orientation": Variable("", "1", "the crystal's axes, to the east, north and up"),
            "pole": Variable(
                "crystal_axis", "1", "the crystal's direction along the Earth's axis", signed=True
            ),
            "rate": Variable("sidereal_time", RATE, "rate, for the yearly mean of the wind"),
            "rms": Variable("", "1", "standard deviation of the rate over its mean"),
            "amplitude": Variable("", "1", "half of the rate's range over its mean"),
        },
    ),
}
