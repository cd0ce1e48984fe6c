"""The stage `mock`."""

import dask.array as da
import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.errors import HidxError
from hidx.formats.experiment import MAX_COUNTS, Experiment, check_complete, per_bin, with_settings
from hidx.model import form_factors
from hidx.model.experiments import assemble
from hidx.model.halo import HaloSetting
from hidx.model.targets import MATERIALS, bins_of, labels, warn_if_truncated
from hidx.physics.halos import step_heights, tilde_factor
from hidx.physics.mediators import mediator
from hidx.physics.response import response_matrix
from hidx.products.build import build

TOYS_PER_DRAW = 1000  # fixed: the toys of a seed must never change


@stage("spectrum", takes=MATERIALS)
def mock(
    materials: list[xr.Dataset],
    *,
    m_chi: settings.Mass,
    exposure: settings.Exposures,
    F_DM: settings.Mediator = "heavy",
    sigma_e: settings.CrossSection = 1e-37,
    halo: HaloSetting = "shm",
    rho: settings.LocalDensity = 0.4,
    n_e: settings.Electrons = 10,
    background: settings.Backgrounds = 0,
    background_error: settings.Fraction = None,
    resolution: settings.Resolution = None,
    toys: settings.Toys = 0,
    seed: settings.Seed = 0,
) -> xr.Dataset:
    """Mock counts from a smooth halo: the mean (Asimov) counts, or Poisson toys.

    Args:
        materials: Names, files or products. Each is one experiment.
        m_chi: In MeV.
        exposure: With its unit; or a list, one for each material.
        F_DM: heavy, light, 1/q, or a mediator mass with its unit.
        sigma_e: In cm². 0 gives background alone, for a projected sensitivity.
        halo: A name, a table of parameters, a mixture, a file of speeds, or a function η(v_min).
        rho: The local density in GeV/cm³.
        n_e: The last bin, a list of bins, or either for each material.
        background: Expected events or `unknown`; or a list, one for each bin.
        background_error: The relative error that fits allow the background's scale.
        resolution: The Gaussian noise on the charge, in electrons.
        toys: The number of Poisson draws; 0 for the mean counts.
        seed: The first toys of a seed are the same, however many are drawn.
    """
    names = labels(materials)
    if len(exposure) not in (1, len(names)):
        raise HidxError(f"exposure has {len(exposure)} values, for {len(names)} materials")
    detector = {
        "background": background,
        "background_error": background_error,
        "resolution": resolution,
    }
    experiments = []
    for name, bins, size in zip(
        names, bins_of(n_e, names), per_bin(exposure, len(names), "exposure"), strict=True
    ):
        zeros = np.zeros(len(bins))
        ideal = Experiment(
            name,
            list(map(str, bins)),
            zeros,
            zeros + size,
            np.eye(bins.max())[bins - 1],
            zeros,
            np.full(len(bins), "known", object),
            material=name,
            source="mock",
        )
        experiments.append(with_settings(ideal, detector))
        check_complete(experiments[-1])
    blank = assemble(experiments)
    factor = tilde_factor(m_chi, sigma_e, rho)
    heights = factor * step_heights(halo.eta, halo.speeds)
    rate = np.full((len(names), blank.sizes["n_e"]), np.nan)
    for row, name, table, accepted in zip(rate, names, materials, blank["acceptance"], strict=True):
        bins = np.arange(1, np.flatnonzero(accepted.any("bin")).max() + 2)
        channels, mass = form_factors.channels(table), float(table["cell_mass"])
        warn_if_truncated(name, channels, bins)
        matrix = response_matrix(channels, mass, mediator(F_DM), [m_chi], bins, halo.speeds)
        row[bins - 1] = (matrix[0] * heights).sum(-1)
    signal = (blank["acceptance"].values * np.nan_to_num(rate)[:, None]).sum(-1)
    mean = signal * blank["exposure"].values + blank["background"].values
    if np.nanmax(mean) > MAX_COUNTS:
        raise HidxError(
            f"a bin holds {np.nanmax(mean):.2g} events, over the limit of {MAX_COUNTS:g}"
        )
    variables = {str(name): blank[name] for name in [*blank.data_vars, "material"]} | {
        "counts": _draws(mean, toys, seed) if toys else mean.copy(),
        "mean_counts": mean,
        "rate": rate,
        "true_m_chi": m_chi,
        "true_F_DM": F_DM,
        "true_sigma_e": sigma_e,
        "true_rho": rho,
        "true_eta_tilde": factor * halo.values,
    }
    coords = dict(blank.coords) | {"toy": np.arange(toys), "true_v_min": halo.speeds}
    return build("spectrum", variables, coords)


def _draws(mean: Array, toys: int, seed: int) -> xr.Variable:
    numbers = da.arange(toys, chunks=TOYS_PER_DRAW)
    counts = da.map_blocks(
        _draw,
        numbers,
        mean=mean,
        seed=seed,
        new_axis=(1, 2),
        chunks=(*numbers.chunks, *mean.shape),
        meta=np.empty((0, 0, 0)),
    )
    return xr.Variable(("toy", "experiment", "bin"), counts)


def _draw(numbers: Array, *, mean: Array, seed: int) -> Array:
    rng = np.random.default_rng([seed, numbers[0]])
    return rng.poisson(np.nan_to_num(mean), (len(numbers), *mean.shape)) + 0 * mean
