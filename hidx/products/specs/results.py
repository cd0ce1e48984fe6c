"""The variables of a fit, and of what follows from counts."""

from dataclasses import replace

from hidx.products.specs.assumptions import HALO_PARAMETERS, RHO, of_analysis
from hidx.products.specs.halo_sets import RECORD
from hidx.products.specs.spectrum import SPECTRUM
from hidx.products.specs.variable import RATE, Product, Variable, optional, status

POINT = "toy? F_DM m_chi"
CURVE = "toy? F_DM"
UNSOLVED = "a fit did not converge, so the result is not to be trusted"
POOR = (
    "no halo fits the counts (p < 0.01), so the confidence level means nothing. The mass, mediator "
    "or a background may be wrong, or the table: see signal_error and tables"
)
OFF_GRID = (
    "a speed between two of the grid's fits better, as for a cold stream. Make the response with "
    "speeds five times closer"
)
NO_HALO = "no halo on the grid of speeds can give the events, so there is no range (NaN)"
COARSE_REGION = (
    "under three masses of the grid lie in the region, so it is too narrow; refine the grid there"
)

HALOS = RECORD["halos"]
CL = Variable("", "1", "confidence level")
RANGE_STATUS = status(
    "toy? F_DM",
    bounded="",
    open="the allowed masses touch the grid's edge, so that side has no bound (0 or inf); a wider "
    "grid of masses may find one",
    coarse="under three masses of the grid are allowed; refine the grid there",
    split="the allowed masses are not one interval; see `allowed` for those between the ends",
    empty="no mass of the grid is allowed (NaN); see `best`, and try other mediators and masses",
    unconverged=UNSOLVED,
    poor_fit=POOR,
    off_grid=OFF_GRID,
)
MASS_RANGE = {
    "lower": Variable("toy? F_DM", "MeV", "lower limit on m_χ"),
    "upper": Variable("toy? F_DM", "MeV", "upper limit on m_χ"),
    "best": Variable("toy? F_DM", "MeV", "best mass of the grid"),
    "status": RANGE_STATUS,
    "allowed": Variable(POINT, "1", "whether the mass is allowed"),
    "median_lower": optional("F_DM", "MeV", "median lower limit of the toys that allow a mass"),
    "median_upper": optional("F_DM", "MeV", "median upper limit of the toys that allow a mass"),
    "cl": CL,
    "true_m_chi": SPECTRUM["true_m_chi"],
    "halos": HALOS,
}
POINT_STATUS = status(POINT, solved="", excluded=NO_HALO, unconverged=UNSOLVED, poor_fit=POOR)
EXTREMES_STATUS = replace(POINT_STATUS, flags=POINT_STATUS.flags | {"off_grid": OFF_GRID})
ETA_RANGE = {
    "lower": Variable(f"{POINT} v_min", "1/year", "least η̃"),
    "upper": Variable(f"{POINT} v_min", "1/year", "greatest η̃"),
    "best": Variable(f"{POINT} v_min", "1/year", "η̃ of the best fit"),
    "status": EXTREMES_STATUS,
    "v_threshold": Variable("experiment m_chi", "km/s", "least speed that frees an electron"),
    "true_eta_tilde": SPECTRUM["true_eta_tilde"],
    "halos": HALOS,
}
TEST = {
    "statistic": Variable(POINT, "1", "test statistic"),
    "p_value": Variable(POINT, "1", "p-value"),
    "is_bound": Variable(POINT, "1", "no toy was as extreme: the p-value is an upper bound"),
    "p_max": Variable("toy? F_DM", "1", "greatest p-value of all masses"),
    "status": status(POINT, solved="", unconverged=UNSOLVED),
    "halos": HALOS,
}

CHANNEL = f"{POINT} experiment channel"
MODEL = RECORD | {
    "signal_error": optional("experiment bin", "1", "relative error of the signal"),
    "table_used": optional("experiment table", "1", "whether the experiment takes the table"),
}

AXES = {
    "nuisance": ("1", "background or factor on the signal that the fit adjusts"),
    "total_exposure": ("kg year", "exposure"),
    "table": ("1", "label of a material's table"),
    "significance_goal": ("1", "significance in standard deviations"),
    "channel": ("1", "name of the bin"),
    "analysis": ("1", "method"),  # xarray takes sel(method=...) as its own keyword
}
PRODUCTS = {
    "fit": Product(
        "The best halo at each mediator and mass, with the spectrum that was fitted.",
        ("deviance", "chi2", "gap", "status"),
        {
            "step_height": optional(f"{POINT} v_min", "1/year", "step height"),
            "eta_tilde": optional(f"{POINT} v_min", "1/year", "η̃"),
            "expected": Variable(f"{POINT} experiment bin", "1", "expected events"),
            "background_scale": optional(f"{POINT} experiment", "1", "scale of the background"),
            "nuisance_value": Variable(
                f"{POINT} nuisance",
                "1",
                "factor; shift in σ; or events, if unknown",
                required=False,
                signed=True,
            ),
            "nuisance_error": optional("nuisance", "1", "relative width of the constraint"),
            "pull": Variable(
                f"{POINT} nuisance", "1", "shift over the error", required=False, signed=True
            ),
            "dispersion": optional("experiment bin", "1", "variance of the counts over Poisson's"),
            "expected_component": optional(
                f"{POINT} experiment bin component", "1", "fitted events of the component"
            ),
            "deviance": Variable(POINT, "1", "deviance"),
            "chi2": Variable(POINT, "1", "χ²"),
            "gap": Variable(POINT, "1", "most that the deviance can be above its minimum"),
            "status": status(
                POINT, converged="", excluded="", unconverged=UNSOLVED, off_grid=OFF_GRID
            ),
            "p_value": optional(POINT, "1", "approximate p-value of the deviance"),
            "fingerprint": Variable(
                "toy? experiment bin",
                "1",
                "shows later edits of the inputs",
                required=False,
                signed=True,
            ),
            "dof": Variable("", "1", "bins in the fit"),
            "used": Variable("experiment bin", "1", "whether the bin is in the fit"),
            "table_hash": Variable("experiment", "1", "hash of the form factor and charge yield"),
            "table_share": optional(f"{POINT} experiment table", "1", "share of the signal events"),
        }
        | MODEL
        | SPECTRUM,
    ),
    "discovery": Product(
        "Whether there is a signal, of any mass and halo.",
        ("p_value", "significance", "is_bound", "best", "status"),
        {
            "statistic": Variable(CURVE, "1", "deviance with no signal, above the least"),
            "p_value": Variable(CURVE, "1", "p-value"),
            "significance": Variable(CURVE, "1", "significance in standard deviations"),
            "is_bound": Variable(
                CURVE, "1", "no toy was as extreme: the p-value is an upper bound"
            ),
            "from_toys": Variable(
                CURVE, "1", "whether the χ² mixture fails, and toys were counted"
            ),
            "halos": HALOS,
            "dispersion": optional("", "1", "mean variance of the counts over Poisson's"),
            "earth": optional("", "1", "whether the search took in scattering in the Earth"),
            "least_toy_p": Variable("", "1", "least p-value that counting the toys can show"),
            "best": Variable(CURVE, "MeV", "best mass of the grid"),
            "deviance": Variable(CURVE, "1", "deviance at the best mass"),
            "status": status(
                CURVE,
                solved="",
                blind="every background is unknown, so nothing can be discovered; give one, or "
                'times and background="constant"',
                bound="the counts are too few for the χ² mixture and no toy was as extreme, so the "
                "p-value is an upper bound; more toys may lower it",
                poor_fit="no signal fits the counts either (p < 0.01), so this is no discovery. A "
                "background may be wrong, drift or scatter more than Poisson's, or the table may "
                "be off: see goodness_of_fit, signal_error, and the spectrum's scatter",
                unconverged=UNSOLVED,
            ),
        },
    ),
    "mass_limits": Product(
        "The masses whose χ² is below the paper's threshold.",
        ("lower", "upper", "best", "status"),
        MASS_RANGE
        | {
            "chi2": Variable(POINT, "1", "χ²"),
            "threshold": Variable("", "1", "χ² threshold"),
            "dof": Variable("", "1", "bins in the fit"),
        },
    ),
    "mass_interval": Product(
        "The profile-likelihood-ratio interval on the mass.",
        ("lower", "upper", "best", "status"),
        MASS_RANGE
        | {
            "statistic": Variable(POINT, "1", "deviance above its least"),
            "threshold": Variable(POINT, "1", "threshold"),
            "toys": optional(POINT, "1", "toys behind the threshold"),
        },
    ),
    "mediator_test": Product(
        "Which mediators the data allow at any mass.",
        ("chi2", "best", "allowed", "status"),
        {
            "chi2": Variable("toy? F_DM", "1", "least χ²"),
            "best": MASS_RANGE["best"],
            "allowed": Variable("toy? F_DM", "1", "whether the mediator is allowed"),
            "threshold": Variable("", "1", "χ² threshold"),
            "status": status("toy? F_DM", solved="", unconverged=UNSOLVED, off_grid=OFF_GRID),
            "halos": HALOS,
            "cl": CL,
        },
    ),
    "cross_section_interval": Product(
        "The cross section of a signal, over a set of halos.",
        ("lower", "best", "upper", "status"),
        {
            "best": Variable(POINT, "cm^2", "cross section of the best fit"),
            "lower": Variable(POINT, "cm^2", "least cross section"),
            "upper": Variable(POINT, "cm^2", "greatest cross section"),
            "status": replace(
                EXTREMES_STATUS,
                flags=EXTREMES_STATUS.flags | {"outside": "", "coarse": COARSE_REGION},
            ),
            "joint": Variable("", "1", "whether it is the region in mass and cross section"),
            "rho": RHO,
            "halos": replace(HALOS, required=True),
            "halo_parameters": HALO_PARAMETERS,
            "cl": CL,
        }
        | of_analysis("")
        | {name: SPECTRUM[name] for name in ("true_m_chi", "true_sigma_e", "true_sigma_n")},
    ),
    "exposure_scan": Product(
        "Mass limits as the exposure grows.",
        ("lower", "upper", "precision_lower", "precision_upper", "status"),
        {
            "lower": Variable("F_DM total_exposure", "MeV", "lower limit on m_χ"),
            "upper": Variable("F_DM total_exposure", "MeV", "upper limit on m_χ"),
            "precision_lower": Variable("F_DM total_exposure", "1", "m_χ over its lower limit"),
            "precision_upper": Variable("F_DM total_exposure", "1", "upper limit over m_χ"),
            "halos": HALOS,
            "least_exposure": Variable("F_DM", "kg year", "least exposure with an upper limit"),
            "discovery_exposure": optional(
                "F_DM significance_goal", "kg year", "least exposure for a discovery"
            ),
            "status": replace(
                RANGE_STATUS, layout="F_DM total_exposure", flags=RANGE_STATUS.flags | {"open": ""}
            ),
            "cl": CL,
        },
    ),
    "rest": Product(
        "The envelope of all halos with the best fit's rates.",
        ("lower", "best", "upper"),
        ETA_RANGE,
    ),
    "band": Product(
        "A confidence band on η̃.",
        ("lower", "best", "upper"),
        ETA_RANGE
        | {
            "cl": CL,
            "threshold": Variable("toy? F_DM? m_chi?", "1", "allowed rise of the deviance"),
        },
    ),
    "flat_directions": Product(
        "The response's singular values and kernel, and halos with the best fit's rates.",
        ("sample_eta_tilde",),
        {
            "singular_value": Variable(f"{POINT} mode", "year", "singular value"),
            "pseudoinverse": Variable(f"{POINT} v_min", "1/year", "A⁺ R", signed=True),
            "flat": Variable(f"{POINT} direction v_min", "1", "kernel's basis", signed=True),
            "sample_step_height": Variable(f"{POINT} sample v_min", "1/year", "step height"),
            "sample_eta_tilde": Variable(f"{POINT} sample v_min", "1/year", "η̃ of a sample"),
            "status": replace(
                POINT_STATUS,
                flags=POINT_STATUS.flags
                | {"rigid": "no coarse direction is flat, so the samples are all one halo"},
            ),
        },
    ),
    "predict": Product(
        "The rates that a fit implies in other targets.",
        ("lower", "best", "upper"),
        {
            "best": Variable("toy? material F_DM m_chi n_e", RATE, "rate of the best fit"),
            "lower": Variable("toy? material F_DM m_chi n_e", RATE, "least rate"),
            "upper": Variable("toy? material F_DM m_chi n_e", RATE, "greatest rate"),
            "status": EXTREMES_STATUS,
            "cl": replace(CL, required=False),
            "halos": HALOS,
        },
    ),
    "modulation": Product(
        "The yearly modulation of each bin's signal.",
        ("lower", "best", "upper", "fraction_lower", "fraction", "fraction_upper", "peak"),
        {
            "best": Variable(CHANNEL, RATE, "amplitude of the best fit", signed=True),
            "lower": Variable(CHANNEL, RATE, "least amplitude", signed=True),
            "upper": Variable(CHANNEL, RATE, "greatest amplitude", signed=True),
            "fraction": Variable(CHANNEL, "1", "amplitude over the mean signal", signed=True),
            "fraction_lower": Variable(CHANNEL, "1", "least fraction", signed=True),
            "fraction_upper": Variable(CHANNEL, "1", "greatest fraction", signed=True),
            "peak": Variable(CHANNEL, "day", "time of the peak after 1 January"),
            "status": POINT_STATUS,
            "halos": replace(HALOS, required=True),
            "cl": CL,
        },
    ),
    "goodness_of_fit": Product(
        "Whether any halo explains the data.", ("statistic", "p_value", "is_bound"), TEST
    ),
    "compatibility": Product(
        "Whether the experiments can share one halo.", ("statistic", "p_value", "is_bound"), TEST
    ),
    "coverage": Product(
        "How often each method's statement holds in toys.",
        ("coverage", "error", "worst"),
        {
            "coverage": Variable("analysis", "1", "share of toys in which the truth is covered"),
            "error": Variable("analysis", "1", "binomial error"),
            "worst": Variable("analysis", "1", "least coverage of any speed, bin or experiment"),
            "events": Variable("", "1", "mean events of a toy"),
            "cl": CL,
        },
    ),
}
