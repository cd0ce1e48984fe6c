"""The stage `coverage`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.selection import select
from hidx.errors import HidxError, expecting, unknown
from hidx.folding.model_settings import SignalError, SomeToys, Tables
from hidx.folding.spectrum_bins import typical_counts
from hidx.halos.sets import HalosSetting
from hidx.materials.process_setting import label_of, process_of
from hidx.physics.halo_functions import tilde_factor
from hidx.products.build import build
from hidx.products.own_mediators import check_one_meaning
from hidx.stages.cross_section_interval import cross_section_interval
from hidx.stages.fit import fit
from hidx.stages.masses import mass_interval, mass_limits
from hidx.stages.p_values import compatibility, goodness_of_fit
from hidx.stages.predict import predict
from hidx.stages.ranges import band
from hidx.stages.upper_limits import cross_section_limits, eta_limits

FAINT = 1e-3  # speeds at which η̃ is below this share of its top are not tested
PAPER_MIN_COUNTS = 5


@stage("coverage", version=3)
def coverage(
    response: xr.Dataset,
    spectrum: xr.Dataset,
    *,
    cl: settings.OneSidedLevel = 0.9,
    toys: SomeToys = 199,
    seed: settings.Seed = 0,
    analyses: settings.SomeNames = None,
    signal_error: SignalError = None,
    tables: Tables = None,
    halos: HalosSetting = None,
) -> xr.Dataset:
    """How often each method's statement about the truth holds, over the toys of a mock.

    A method that makes a statement for each speed, bin or experiment is given their mean, and
    the worst of them, which lies an error or two below it by chance alone.

    Args:
        response: Its grid must hold the true mass and mediator. Its tables need not be the mock's.
        spectrum: A mock with toys and a signal.
        cl: The nominal confidence level.
        toys: For each calibration inside the mock's toys. Limits on σ_e keep their default.
        seed: Of those.
        analyses: The methods, as the result names them. By default all that apply, but for the
            slow `band, toys` and `cross_section_limits, cls`.
        signal_error: As in `fit`, for every method.
        tables: Likewise.
        halos: Likewise. Without it, limits on σ_e are under the true halo, and left out with times.
    """
    if "toy" not in spectrum.dims or not _true_sigma(spectrum):
        raise HidxError("coverage needs a mock with toys and a signal")
    if label_of(spectrum) != label_of(response):
        raise HidxError(
            f"the mock is of {label_of(spectrum)}, and the response of {label_of(response)}"
        )
    check_one_meaning([response, spectrum])
    response = select(response, F_DM=[spectrum["true_F_DM"].item()])
    model = {"signal_error": signal_error, "tables": tables, "halos": halos}
    study = Study(response, spectrum, model, cl, toys, seed)
    methods = _methods(study)
    for name in sorted(set(analyses or ()) - set(methods)):
        raise unknown("analysis of this mock", name, methods)
    names = list(dict.fromkeys(analyses or (name for name in methods if name not in SLOW)))
    shares = [methods[name]().mean("toy").variable for name in names]
    share = xr.Variable.concat([each.mean() for each in shares], "analysis")
    variables = {
        "coverage": share,
        "error": (share * (1 - share) / spectrum.sizes["toy"]) ** 0.5,
        "worst": xr.Variable.concat([each.min() for each in shares], "analysis"),
        "events": spectrum["mean_counts"].sum(),
        "cl": cl,
    }
    return build("coverage", variables, {"analysis": names})


@dataclass(frozen=True)
class Study:
    """Each method gives, for each toy, whether its statements about the truth hold."""

    response: xr.Dataset
    mock: xr.Dataset
    model: dict[str, Any]
    cl: float
    toys: int
    seed: int

    @property
    def true_sigma(self) -> float:
        return _true_sigma(self.mock)

    @property
    def density(self) -> float | None:
        has_its_own = self.model["halos"] and self.model["halos"].has_own_densities
        return None if has_its_own else float(self.mock["true_rho"])

    @cached_property
    def at_truth(self) -> xr.Dataset:
        return select(self.response, m_chi=[float(self.mock["true_m_chi"])])

    @cached_property
    def fitted(self) -> xr.Dataset:
        return fit(self.at_truth, self.mock, **self.model)

    @cached_property
    def scanned(self) -> xr.Dataset:
        return fit(self.response, self.mock, keep_steps=False, **self.model)

    def true_eta(self, *, mid_step: bool) -> xr.DataArray:
        """η̃ at the grid's speeds. A step stands for its whole interval, and so for the middle."""
        speeds, truth = self.response["v_min"], self.mock["true_eta_tilde"]
        where = speeds.values - mid_step * np.diff(speeds.values, prepend=0) / 2
        eta = speeds.copy(data=np.interp(where, truth["true_v_min"], truth, right=0))
        return eta[eta > FAINT * eta[0]]

    def mass_interval(self, *, toys: int) -> xr.DataArray:
        settings = {"cl": self.cl, "toys": toys, "seed": self.seed}
        truth = self.at_truth["m_chi"].values
        with expecting(["toys=0 gives an interval"]):  # which is what is measured
            found = mass_interval(self.response, self.scanned, m_chi=truth, **settings)
        return found["statistic"] <= found["threshold"]

    def mass_limits(self) -> xr.DataArray:
        paper = fit(self.at_truth, self.mock, min_counts=PAPER_MIN_COUNTS, **self.model)
        found = mass_limits(paper, cl=self.cl)
        return found["chi2"] <= found["threshold"]

    def cross_section_interval(self, *, joint: bool) -> xr.DataArray:
        where = {"m_chi": self.at_truth["m_chi"].values, "rho": self.density}
        fitted = self.scanned if joint else self.fitted
        found = cross_section_interval(self.response, fitted, cl=self.cl, joint=joint, **where)
        return _inside(found, self.true_sigma)

    def band(self, **chosen: Any) -> xr.DataArray:
        found = band(self.at_truth, self.fitted, cl=self.cl, **chosen)
        hits = _inside(found, self.true_eta(mid_step=True))
        return hits.all("v_min") if chosen.get("simultaneous") else hits

    def predict(self) -> xr.DataArray:
        rate = self.mock["rate"].swap_dims(experiment="material").drop_vars("experiment")
        materials = list(self.mock["material"].values)
        found = predict(self.at_truth, self.fitted, cl=self.cl, material=materials)
        return _inside(found, rate).where(rate > 0)

    def eta_limits(self) -> xr.DataArray:
        found = eta_limits(self.at_truth, self.mock, cl=self.cl, **self.model | {"halos": None})
        return self.true_eta(mid_step=False) <= found["upper"]

    def test(self, test: Callable[..., xr.Dataset]) -> xr.DataArray:
        found = test(self.at_truth, self.fitted, toys=self.toys, seed=self.seed)
        return found["p_value"] > 1 - self.cl + 1e-12

    def cross_section_limits(self, **chosen: Any) -> xr.DataArray:
        """Over the study's set of halos, or else under the true one."""
        settings = self.model | {"rho": self.density, "cl": self.cl, "seed": self.seed} | chosen
        if not self.model["halos"]:
            mass, rho = float(self.mock["true_m_chi"]), float(self.mock["true_rho"])
            unit = tilde_factor(mass, self.true_sigma, rho)
            speeds, eta = self.mock["true_v_min"].values, self.mock["true_eta_tilde"].values / unit
            settings["halo"] = partial(np.interp, xp=speeds, fp=eta, right=0)
        found = cross_section_limits(self.at_truth, self.mock, **settings)
        return self.true_sigma <= found[process_of(self.response).cross_section]


SLOW = ("band, toys", "cross_section_limits, cls")


def _methods(study: Study) -> dict[str, Callable[[], xr.DataArray]]:
    """Those that apply to the study's mock."""
    limits = study.cross_section_limits
    methods: dict[str, Callable[[], xr.DataArray]] = {
        "mass_interval": partial(study.mass_interval, toys=study.toys),
        "mass_interval, toys=0": partial(study.mass_interval, toys=0),
        "mass_limits": study.mass_limits,
        "band": study.band,
        "band, simultaneous": partial(study.band, simultaneous=True),
        "band, toys": partial(study.band, toys=study.toys, seed=study.seed),
        "predict": study.predict,
        "eta_limits": study.eta_limits,
        "goodness_of_fit": partial(study.test, goodness_of_fit),
        "compatibility": partial(study.test, compatibility),
        "cross_section_limits, profile": partial(limits, method="profile"),
        "cross_section_limits, profile, toys=0": partial(limits, method="profile", toys=0),
        "cross_section_limits, single_bin": partial(limits, method="single_bin"),
        "cross_section_limits, all_bins": partial(limits, method="all_bins"),
        "cross_section_limits, cls": partial(limits, method="cls"),
        "cross_section_interval": partial(study.cross_section_interval, joint=False),
        "cross_section_interval, joint": partial(study.cross_section_interval, joint=True),
    }
    is_steady = "start" not in study.mock
    applies = {
        "mass_limits": (typical_counts(study.mock) >= PAPER_MIN_COUNTS).any(),
        "compatibility": study.mock.sizes["experiment"] > 1,
        "predict": study.mock["material"].isin(study.response["material"].values).all(),
        "eta_limits": is_steady,
        "cross_section_limits": is_steady or study.model["halos"],
    }
    return {name: hits for name, hits in methods.items() if applies.get(name.split(",")[0], True)}


def _true_sigma(mock: xr.Dataset) -> float:
    return float(mock.get("true_sigma_n", mock.get("true_sigma_e", 0)))


def _inside(product: xr.Dataset, truth: xr.DataArray | float) -> xr.DataArray:
    return (product["lower"] <= truth) & (truth <= product["upper"])
