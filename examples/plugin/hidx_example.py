"""A stage, a halo, a solver and a process, which pyproject.toml announces to hidx."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

import hidx


@hidx.stage("total_events", version=1)
def total_events(fit: xr.Dataset, *, first_bin: int = 1) -> xr.Dataset:
    """The events that the best fit expects in each experiment.

    Args:
        fit: Any fit.
        first_bin: Earlier bins are left out.
    """
    total = fit["expected"].sel(bin=slice(first_bin, None)).sum("bin")
    total.attrs = {"units": "1", "long_name": "expected events"}
    return total.transpose(..., "m_chi").to_dataset(name="events")


def shell(v_min: np.ndarray, *, speed: float = 400) -> np.ndarray:
    """All particles at one speed, in km/s."""
    return np.where(v_min < speed, 1 / speed, 0)


def richardson_lucy(problem: Any, seeds: np.ndarray, *, iterations: int = 2000) -> np.ndarray:
    """Expectation maximisation: simple, and slow to converge."""
    size = problem.matrix.sum(axis=1)
    share = np.divide(1, size, out=np.zeros_like(size), where=size > 0)
    x = share.copy()
    for _ in range(iterations):
        mean = problem.mean(x)
        ratio = np.divide(problem.counts, mean, out=np.zeros_like(mean), where=mean > 0)
        x *= share * np.einsum("bij,bi->bj", problem.matrix, ratio)
    return x


@dataclass(frozen=True, kw_only=True)
class TwoStates:
    """A share of the particles is excited and scatters down, while the others scatter up."""

    splitting: float
    excited: float = 0.5
    units: ClassVar[dict[str, str]] = {"splitting": "eV"}
    speeds = "0.5,1,2,5,10:1000:100"  # particles at rest scatter down too

    def matrix(
        self, medium: Any, mediator: Any, masses: np.ndarray, n_e: np.ndarray, speeds: np.ndarray
    ) -> np.ndarray:
        down = medium.scattering(mediator, masses, n_e, speeds, -self.splitting)
        up = medium.scattering(mediator, masses, n_e, speeds, self.splitting)
        return self.excited * down + (1 - self.excited) * up

    def threshold_speed(self, energy: np.ndarray, m_chi: np.ndarray, element: str) -> np.ndarray:
        lacking = energy - self.splitting if self.excited else energy + self.splitting
        return 299792.458 * np.sqrt(2 * np.maximum(lacking, 0) / (1e6 * m_chi))
