"""The variables of a spectrum. A fit holds them too."""

from hidx.products.specs.variable import RATE, TIME, Product, Variable, optional

SPECTRUM = {
    "counts": Variable("toy? experiment bin", "1", "observed events"),
    "exposure": Variable("experiment bin", "kg year", "exposure"),
    "background": Variable("experiment bin", "1", "expected background events"),
    "background_model": Variable(
        "experiment bin",
        "1",
        "treatment of the background",
        flags=dict.fromkeys(["none", "known", "scaled", "unknown", "constant", "drifting"], ""),
    ),
    "background_error": Variable("experiment", "1", "relative error of the background's scale"),
    "bin_error": optional("experiment bin", "1", "independent relative error of the background"),
    "start": optional("experiment bin", TIME, "start of the time bin"),
    "end": optional("experiment bin", TIME, "end of the time bin"),
    "acceptance": Variable("experiment bin n_e", "1", "chance that n_e is counted in the bin"),
    "bin_label": Variable("experiment bin", "1", "name of the bin"),
    "material": Variable("experiment", "1", "material"),
    "ionization": Variable("experiment", "1", "ionisation model of the experiment's analysis"),
    "source": Variable("experiment", "1", "where the numbers come from"),
    "control": optional("toy? experiment bin", "1", "a toy's measured over its true background"),
    "mean_counts": optional("experiment bin", "1", "mean events of the mock"),
    "rate": optional("experiment n_e", RATE, "true signal rate"),
    "true_m_chi": optional("", "MeV", "true m_χ"),
    "true_F_DM": optional("", "1", "true F_DM"),
    "true_F_DM_fingerprint": optional("", "1", "a number that identifies your own true F_DM"),
    "true_sigma_e": optional("", "cm^2", "true σ_e"),
    "true_rho": optional("", "GeV/cm^3", "true density"),
    "true_eta_tilde": optional("true_v_min", "1/year", "true η̃"),
    "true_sigma_n": optional("", "cm^2", "true σ_n"),
    "process": optional("", "1", "process of the signal, if it is not elastic"),
    "component_events": optional(
        "experiment bin component", "1", "expected events of a named part of the background"
    ),
    "component_model": Variable(
        "experiment component",
        "1",
        "treatment of the component",
        required=False,
        flags={"absent": "", "known": "", "free": "", "scaled": "", "by_bin": ""},
    ),
    "component_error": optional("experiment bin component", "1", "relative error of the component"),
    "component_shared": optional(
        "experiment component", "1", "whether experiments share the component's factor"
    ),
    "component_control": optional(
        "toy? experiment bin component", "1", "a toy's measured over its true component"
    ),
    "efficiency_error": optional("experiment", "1", "relative error of efficiency and exposure"),
    "comparison": optional("experiment", "1", "how its limit compares with the published one"),
    "stronger_than_published": optional(
        "experiment", "1", "masses in MeV where it excludes more than was published, as JSON"
    ),
    "overlaps": optional("experiment", "1", "experiments that share some of its exposure"),
    "search_regions": optional("experiment", "1", "bins that limits take at each mass, as JSON"),
    "nuisances": optional("experiment", "1", "named factors and shifts, as JSON"),
    "nuisance_control": Variable(
        "toy? constraint", "1", "a toy's measurement of a nuisance", required=False, signed=True
    ),
    "origin": optional("experiment", "1", "name that the data had before any renaming"),
    "blind": optional("experiment bin", "1", "whether the counts are blind, and so NaN"),
    "errors_in_time": Variable(
        "experiment",
        "1",
        "whether an error by bin is common to all times of a channel",
        required=False,
        flags={"common": "", "independent": ""},
    ),
    "scatter": optional("experiment", "1", "variance over Poisson's: a number, poisson or fitted"),
    "latitude": Variable("experiment", "degree", "latitude, north", required=False, signed=True),
    "longitude": Variable("experiment", "degree", "longitude, east", required=False, signed=True),
    "orientation": optional("experiment", "1", "the crystal's axes, to the east, north and up"),
    "sidereal_start": optional(
        "experiment bin", "hour", "local sidereal time from which it counts"
    ),
    "sidereal_end": optional("experiment bin", "hour", "local sidereal time until which it counts"),
    "depth": optional("experiment", "m", "depth of rock above the detector"),
}
SPECTRUM_PRODUCT = Product(
    "Observed or mock counts of one or more experiments.",
    ("bin_label", "counts", "exposure", "background", "background_model"),
    SPECTRUM,
)
AXES = {
    "true_v_min": ("km/s", "v_min"),
    "experiment": ("1", "experiment"),
    "bin": ("1", "bin"),
    "toy": ("1", "Poisson toy"),
    "constraint": ("1", "named nuisance that each toy measures"),
    "component": ("1", "component of the background"),
}
PRODUCTS = {"spectrum": SPECTRUM_PRODUCT}
