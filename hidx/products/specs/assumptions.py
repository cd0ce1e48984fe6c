"""The variables in which limits and intervals record what they assume. Formats 1 to 3 lack them."""

from hidx.products.specs.variable import Variable, optional

HALO = optional("", "1", "the halo, if one was assumed and not a set")
HALO_PARAMETERS = optional("", "1", "parameters of the halo or the set")
RHO = optional("", "GeV/cm^3", "local density")


def of_analysis(layout: str, *, has_toys: bool = True) -> dict[str, Variable]:
    """What each analysis has of its own. `layout` is "experiment", or "" for a joint result."""
    return {
        "signal_error": optional(layout, "1", "relative error of the signal, as text"),
        "tables": optional(layout, "1", "labels of the material's tables"),
        "table_hash": optional(layout, "1", "hash of the form factor and charge yield"),
        "dispersion": optional(layout, "1", "mean variance of the counts over Poisson's"),
        "data_fingerprint": optional(
            f"toy? {layout}".strip() if has_toys else layout,
            "1",
            "a number that identifies the counts, exposure, backgrounds and acceptance",
        ),
    }
