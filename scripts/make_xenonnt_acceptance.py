"""Infer XENONnT's acceptance for electrons, and write hidx/data/xenonnt_acceptance.csv.

    hidx fetch xenonnt-recoils xenonnt-yield
    python scripts/make_xenonnt_acceptance.py [folder with those files]

The collaboration has released its response to nuclear recoils, and none to electrons. Both go
through the number n of electrons that a deposit frees, so a fit to the first gives the second:

    R(bin | E) = Σ_n P(n | E) A(bin | n)
    A(bin | n) = Σ_k Binomial(k; n, p) ∫_bin dS ε(S) Normal(S; g k, w g √k)

P(n | E) is Poisson's around the released charge yield, since any narrower binomial fits worse. Of
the n electrons, k are extracted, and give S photoelectrons. The efficiency ε is linear
between nine knots. No limit enters the fit.

The recoils cannot tell the width w from the other fluctuations. Left free it doubles, which gives
two or three electrons an acceptance that nothing supports. So it is held at XENON10's 6.7 / 27.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import ndtr
from scipy.stats import binom, poisson

from hidx.arrays import Array
from hidx.formats.downloads import fetched
from hidx.formats.xenonnt import ACCEPTANCE, EDGES, LABELS, RUNS
from hidx.physics.detector import without_tails

YIELD = "qy_ybe_model_median.json"
ELECTRONS = np.arange(1, 81)
KNOTS = np.array([80, 100, 120, 140, 170, 200, 260, 360, 500])  # photoelectrons
WIDTH = 0.25  # of the light of one electron, relative
SLICES = 30  # of a bin
# A response under this share of its bin's peak counts for less in the fit. The far tails hold
# events that a second signal has joined, which the model lacks.
FLOOR = 0.03


def acceptance(extraction: float, gain: float, *efficiency: float) -> Array:
    """A(n, bin), for p, g and the efficiency at each knot."""
    slices = np.linspace(EDGES[0], EDGES[-1], SLICES * len(LABELS) + 1)
    k = ELECTRONS[:, None]
    in_slice = np.diff(ndtr((slices - gain * k) / (WIDTH * gain * np.sqrt(k))))
    counted = in_slice * np.interp((slices[1:] + slices[:-1]) / 2, KNOTS, efficiency)
    extracted = binom.pmf(ELECTRONS, ELECTRONS[:, None], extraction)
    return np.asarray(extracted @ counted.reshape(len(k), len(LABELS), SLICES).sum(-1))


def misfit(model: Array, released: Array) -> float:
    """The rms of the relative difference, where the response is over a tenth of its bin's peak."""
    is_large = released > 0.1 * released.max(0)
    return float(np.sqrt(np.mean((model / released - 1)[is_large] ** 2)))


def fit(freed: Array, released: Array) -> Array:
    """p, g and the knots: the best of several starts, since ε can mimic a change of gain."""

    def residuals(parameters: Array) -> Array:
        model = freed @ acceptance(*parameters)
        return np.ravel((model - released) / (released + FLOOR * released.max(0)))

    bounds = ([0.2, 10, *[0] * len(KNOTS)], [1, 60, *[1] * len(KNOTS)])
    starts = [[16 / gain, gain, *[0.15] * len(KNOTS)] for gain in range(22, 40, 3)]
    fits = [least_squares(residuals, start, bounds=bounds, x_scale="jac") for start in starts]
    return np.asarray(min(fits, key=lambda found: found.cost).x)


def released_response(run: str, files: dict[str, Path]) -> tuple[Array, Array]:
    """P(energy, n), and the collaboration's R(energy, bin)."""
    table = pd.read_csv(files[f"response_nr_tqy_0_{run}.csv"], index_col="energy_kev")
    energy, per_keV = table.index.to_numpy(), json.loads(files[YIELD].read_text("utf-8"))
    mean = energy * np.interp(energy, per_keV["coordinate_system"], per_keV["map"])
    return poisson.pmf(ELECTRONS, mean[:, None]), table.to_numpy()


def main() -> None:
    given = [*Path(sys.argv[1]).iterdir()] if sys.argv[1:] else None
    files = {p.name: p for p in given or [*fetched("xenonnt-recoils"), *fetched("xenonnt-yield")]}
    notes, tables = ["Inferred by scripts/make_xenonnt_acceptance.py. It is not XENON's own."], {}
    for run in RUNS:
        freed, released = released_response(run, files)
        p, g, *efficiency = fit(freed, released)
        chances = acceptance(p, g, *efficiency)
        rms = misfit(freed @ chances, released)
        notes.append(f"{run}: p = {p:.3f}, g = {g:.1f} PE; rms {rms:.1%}")
        tables[run] = pd.DataFrame(without_tails(chances.T).T, ELECTRONS, LABELS)
    table = pd.concat(tables, names=["run", "n_e"])
    rows = table[table.any(axis=1)].to_csv(float_format="%.4g", lineterminator="\n")
    ACCEPTANCE.write_text("".join(f"# {note}\n" for note in notes) + rows, "utf-8")
    print(*notes, sep="\n")


if __name__ == "__main__":
    main()
