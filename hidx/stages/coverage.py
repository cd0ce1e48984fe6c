"""The stage `coverage`."""

from typing import Any

import numpy as np
import xarray as xr

from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.selection import select
from hidx.errors import HidxError
from hidx.inference.bands import delta
from hidx.model.bins import typical_counts
from hidx.model.fits import refold
from hidx.model.mass_ranges import likelihood_ratio, thresholds
from hidx.model.settings import SomeToys
from hidx.physics.halos import tilde_factor
from hidx.products.build import build
from hidx.stages.fit import fit
from hidx.stages.p_values import compatibility, goodness_of_fit
from hidx.stages.predict import predict
from hidx.stages.ranges import band
from hidx.stages.upper_limits import cross_section_limits, eta_limits

FAINT = 1e-3  # speeds at which η̃ is below this share of its top are not tested


@stage("coverage")
def coverage(
    response: xr.Dataset,
    spectrum: xr.Dataset,
    *,
    cl: settings.OneSidedLevel = 0.9,
    toys: SomeToys = 199,
    seed: settings.Seed = 0,
) -> xr.Dataset:
    """How often each method's statement about the truth holds, over the toys of a mock.

    A method that makes a statement for each speed, bin or experiment is given their mean, and
    the worst of them, which lies an error or two below it by chance alone.

    Args:
        response: Its grid must hold the true mass and mediator.
        spectrum: A mock with toys and a signal.
        cl: The nominal confidence level.
        toys: For each calibration inside the mock's toys.
        seed: Of those.
    """
    if "toy" not in spectrum.dims or not spectrum.get("true_sigma_e", 0):
        raise HidxError("coverage needs a mock with toys and a signal")
    response = select(response, F_DM=[spectrum["true_F_DM"].item()])
    at_truth = select(response, m_chi=[float(spectrum["true_m_chi"])])
    calibration = {"toys": toys, "seed": seed}
    covered = (
        _masses(response, at_truth, spectrum, cl, calibration)
        | _halos(at_truth, spectrum, cl, calibration)
        | _cross_sections(at_truth, spectrum, cl, seed)
    )
    shares = [hits.mean("toy").variable for hits in covered.values()]
    share = xr.Variable.concat([each.mean() for each in shares], "analysis")
    variables = {
        "coverage": share,
        "error": (share * (1 - share) / spectrum.sizes["toy"]) ** 0.5,
        "worst": xr.Variable.concat([each.min() for each in shares], "analysis"),
        "events": spectrum["mean_counts"].sum(),
        "cl": cl,
    }
    return build("coverage", variables, {"analysis": list(covered)})


def _masses(
    response: xr.Dataset,
    at_truth: xr.Dataset,
    spectrum: xr.Dataset,
    cl: float,
    calibration: dict[str, Any],
) -> dict[str, xr.DataArray]:
    scanned, folded = refold(response, fit(response, spectrum, keep_steps=False))
    index = list(response["m_chi"].values).index(at_truth["m_chi"].item())
    true, statistic = slice(index, index + 1), likelihood_ratio(scanned)
    covered = {
        "mass_interval": statistic.isel(m_chi=true)
        <= thresholds(folded, statistic, true, cl, **calibration),
        "mass_interval, toys=0": statistic.isel(m_chi=true) <= delta(cl),
    }
    if (typical_counts(spectrum) >= 5).any():
        paper = fit(at_truth, spectrum, min_counts=5, keep_steps=False)
        covered["mass_limits"] = paper["chi2"].variable <= delta(cl, int(paper["dof"]))
    return {name: xr.DataArray(hits) for name, hits in covered.items()}


def _halos(
    response: xr.Dataset, spectrum: xr.Dataset, cl: float, calibration: dict[str, Any]
) -> dict[str, xr.DataArray]:
    fitted, speeds = fit(response, spectrum), response["v_min"]
    truth = spectrum["true_eta_tilde"]
    # A step stands for its whole interval, so it is compared with η̃ in the middle of that.
    middle = speeds.values - np.diff(speeds.values, prepend=0) / 2
    eta = speeds.copy(data=np.interp(middle, truth["true_v_min"], truth, right=0))
    eta = eta[eta > FAINT * eta[0]]

    def inside(product: xr.Dataset, true: xr.DataArray) -> xr.DataArray:
        return (product["lower"] <= true) & (true <= product["upper"])

    materials = list(spectrum["material"].values)
    rate = spectrum["rate"].swap_dims(experiment="material").drop_vars("experiment")
    rates = inside(predict(response, fitted, cl=cl, material=materials), rate)
    joint = inside(band(response, fitted, cl=cl, simultaneous=True), eta)
    covered = {
        "band": inside(band(response, fitted, cl=cl), eta),
        "band, simultaneous": joint.all("v_min"),
        "predict": rates.where(rate > 0),
        "eta_limits": eta <= eta_limits(response, spectrum, cl=cl)["upper"],
    }
    for test in [goodness_of_fit, compatibility][: len(materials)]:
        covered[test.__name__] = test(response, fitted, **calibration)["p_value"] > 1 - cl + 1e-12
    return covered


def _cross_sections(
    response: xr.Dataset, spectrum: xr.Dataset, cl: float, seed: int
) -> dict[str, xr.DataArray]:
    mass, sigma_e, rho = (float(spectrum[f"true_{name}"]) for name in ("m_chi", "sigma_e", "rho"))
    speeds = spectrum["true_v_min"].values
    eta = spectrum["true_eta_tilde"].values / tilde_factor(mass, sigma_e, rho)
    common = {"halo": lambda v: np.interp(v, speeds, eta, right=0), "rho": rho, "cl": cl}
    methods: dict[str, dict[str, Any]] = {
        "profile": {"method": "profile", "seed": seed},
        "profile, toys=0": {"method": "profile", "toys": 0},
        "single_bin": {"method": "single_bin"},
        "all_bins": {"method": "all_bins"},
    }
    return {
        f"cross_section_limits, {name}": sigma_e
        <= cross_section_limits(response, spectrum, **common, **chosen)["sigma_e"]
        for name, chosen in methods.items()
    }
