"""The variables of the waves in a series of counts."""

from hidx.products.specs.results import CL
from hidx.products.specs.variable import RATE, TIME, Product, Variable, optional

SIDEREAL = "toy? channel"
BY_PERIOD = "toy? channel period"

AXES = {"period": ("h", "period")}
PRODUCTS = {
    "daily_amplitude": Product(
        "The amplitude of a wave in the rate, at the sidereal day and at other periods.",
        ("amplitude", "error", "upper", "upper_any_phase", "p_value", "dispersion"),
        {
            "amplitude": Variable(SIDEREAL, RATE, "sidereal amplitude at the peak", signed=True),
            "error": Variable(SIDEREAL, RATE, "error of the amplitude"),
            "upper": Variable(SIDEREAL, RATE, "upper limit on the amplitude"),
            "upper_any_phase": Variable(
                SIDEREAL, RATE, "upper limit on a sidereal wave of any phase"
            ),
            "p_value": Variable(SIDEREAL, "1", "p-value of a sidereal wave of any phase"),
            "dispersion": Variable(SIDEREAL, "1", "mean variance of the counts over Poisson's"),
            "power": Variable(BY_PERIOD, "1", "fall of χ² with a wave of any phase"),
            "bound": Variable(BY_PERIOD, RATE, "upper limit on a wave of any phase"),
            "threshold": Variable(
                SIDEREAL, "1", "power that noise exceeds at any period in at most 1 − cl of cases"
            ),
            "peak": optional("", TIME, "a time at which the sidereal wave peaks"),
            "cl": CL,
        },
    ),
}
