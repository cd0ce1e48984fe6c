"""The variables of limits on other signals, and of the comparison of processes."""

from hidx.products.specs.assumptions import of_analysis
from hidx.products.specs.limits import (
    BLIND,
    BY_TABLE,
    CONSTRAINED,
    LIMITING_BIN,
    METHOD,
    STATUS,
    of_nuisances,
)
from hidx.products.specs.results import CL, HALOS, OFF_GRID, UNSOLVED
from hidx.products.specs.variable import Product, Variable, optional, status

LIMIT = "toy? experiment mass"
MULTIPLE = "toy? experiment signal?"
VERDICT = "toy? process"

AXES = {"process": ("1", "process"), "mass": ("eV", "mass of the boson"), "signal": ("1", "signal")}
PRODUCTS = {
    "absorption_limits": Product(
        "Upper limits on a dark photon's kinetic mixing κ, or an axion-like particle's g_ae.",
        ("coupling", "sensitivity", "method", "status"),
        {
            "coupling": Variable(LIMIT, "1", "limit on κ or g_ae"),
            "expected": optional(f"{LIMIT} quantile", "1", "expected limit"),
            "sensitivity": Variable(
                "experiment mass", "1", "limit if the counts equalled the background"
            ),
            "method": METHOD,
            "status": status(LIMIT, **STATUS),
            "cl": CL,
            "particle": Variable("", "1", "dark-photon or alp"),
            "rho": Variable("", "GeV/cm^3", "local density"),
            "is_constrained": optional(LIMIT, "1", CONSTRAINED),
            "limiting_bin": optional(LIMIT, "1", LIMITING_BIN),
            "by_table": optional(f"{LIMIT} table", "1", BY_TABLE),
            "blind": BLIND,
        }
        | of_nuisances(LIMIT)
        | of_analysis("experiment"),
    ),
    "signal_limits": Product(
        "Upper limits on the multiple of a signal that the user has given.",
        ("multiple", "sensitivity", "method", "status"),
        {
            "multiple": Variable(MULTIPLE, "1", "limit on the multiple of the signal"),
            "expected": optional(f"{MULTIPLE} quantile", "1", "expected limit"),
            "sensitivity": Variable(
                "experiment signal?", "1", "limit if the counts equalled the background"
            ),
            "method": METHOD,
            "status": status(MULTIPLE, **STATUS),
            "cl": CL,
            "is_constrained": optional(MULTIPLE, "1", CONSTRAINED),
            "limiting_bin": optional(MULTIPLE, "1", LIMITING_BIN),
            "blind": BLIND,
        }
        | of_nuisances(MULTIPLE)
        | of_analysis("experiment"),
    ),
    "process_test": Product(
        "Which processes can give the counts, at some mass, mediator and halo.",
        ("allowed", "p_value", "deviance", "best", "mediator", "status"),
        {
            "allowed": Variable(VERDICT, "1", "whether the process is allowed"),
            "p_value": Variable(VERDICT, "1", "p-value of the least deviance"),
            "deviance": Variable(VERDICT, "1", "least deviance"),
            "best": Variable(VERDICT, "MeV", "best mass of the grid"),
            "mediator": Variable(VERDICT, "1", "best mediator"),
            "status": status(
                VERDICT,
                solved="",
                unconverged=UNSOLVED,
                off_grid=OFF_GRID,
                coarse="the process is rejected, but a mass between two of the grid's may fit; "
                "refine the grid around `best`",
                open="the process is rejected, but its best mass is at an end of the grid; add "
                "masses around `best`",
            ),
            "threshold": Variable("", "1", "greatest deviance that is allowed"),
            "cl": CL,
            "halos": HALOS,
        },
    ),
}
