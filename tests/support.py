"""Models, and independent calculations to test against."""

import contextlib
import warnings
from pathlib import Path

import clarabel
import numpy as np
from scipy import sparse

import hidx
from hidx.files import MARK
from hidx.folding.refold import refold
from hidx.likelihood.bins import Bins
from hidx.likelihood.clock import Clock
from hidx.likelihood.model import Model
from hidx.likelihood.parameters import Parameter, Parameters, Part, Scaling
from hidx.likelihood.signal import Signal
from hidx.products.build import meanings

ROOT = Path(__file__).parent.parent
MODELS = {
    "A": {"m_chi": 50, "F_DM": "heavy", "halo": "shm"},
    "B": {"m_chi": 10, "F_DM": "heavy", "halo": "shm"},
    "C": {"m_chi": 50, "F_DM": "light", "halo": "shm"},
    "D": {"m_chi": 50, "F_DM": "heavy", "halo": "stream"},
}


def mock_of(model, materials=("Si", "Ge"), **settings):
    return hidx.mock(materials, **MODELS[model] | {"exposure": "1 kg year"} | settings)


def truth_of(model):
    return {name: MODELS[model][name] for name in ("m_chi", "F_DM")}


def status(product):
    return meanings(product["status"].compute()).squeeze().tolist()


@contextlib.contextmanager
def quietly():
    """For results whose cautions are tested elsewhere."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hidx.HidxWarning)
        yield


def leave_figures_blank(monkeypatch):
    """Drawing is most of a small recipe's time, and has tests of its own."""

    monkeypatch.setattr("hidx.plots.layouts.rendered", lambda *_: {"png": MARK.encode()})


def write(name, text, encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return name


def conic(matrix, counts, background, objective=None, ceiling=None):
    """Clarabel's solver for the least deviance, or for the least objective·x under a ceiling.

    Returns it with the units of its first variables, which are x.
    """
    m, n = matrix.shape
    size = np.where(matrix.sum(0) > 0, matrix.sum(0), 1)
    unit = max(counts.sum(), 1e-3) / size
    a, full = matrix * unit, np.flatnonzero(counts > 0)
    k = len(full)
    # With t ≤ ln(μ/N) in each bin that has events, D/2 = Σ (μ − N) − Σ N t.
    half = np.concatenate([a.sum(0), -counts[full]])
    rows, right = [-np.eye(n, n + k)], [np.zeros(n)]
    if objective is not None:
        rows.append(half[None] / max(counts.sum(), 1) ** 0.5)
        right.append([(ceiling / 2 + (counts - background).sum()) / max(counts.sum(), 1) ** 0.5])
    cones = [clarabel.NonnegativeConeT(sum(map(len, rows)))]
    for place, i in enumerate(full):
        block = np.zeros((3, n + k))
        block[0, n + place], block[2, :n] = -1, -a[i] / counts[i]
        rows.append(block)
        right.append([0, 1, background[i] / counts[i]])
        cones.append(clarabel.ExponentialConeT())
    cost = (
        half / max(counts.sum(), 1e-3)
        if objective is None
        else np.append(objective * unit, [0] * k)
    )
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    constraints = sparse.csc_matrix(np.vstack(rows)), np.concatenate(right)
    zero = sparse.csc_matrix((n + k, n + k))
    return clarabel.DefaultSolver(zero, cost, *constraints, cones, settings), unit


def clarabel_x(*arguments):
    solver, unit = conic(*arguments)
    return np.maximum(solver.solve().x[: len(unit)], 0) * unit


def model_of(response, fit):
    """The model and counts at a fit's first point, to give to another solver."""
    _, folded = refold(response, fit)
    model = folded.model(folded.rates.values[0, 0])
    return model, folded.counts.values.reshape(-1, folded.parameters.rows)[0]


def plain_model(background, *errors):
    """Each error is (its size, the part that it scales, the bins)."""
    rows = [Parameter("", size, (Scaling(part, np.array(bins)),)) for size, part, bins in errors]
    parameters = Parameters.of(len(background), [Part("", np.array(background, float))], rows)
    return Model(Signal(np.zeros((len(background), 1, 1)), plain_bins(len(background))), parameters)


def plain_bins(number):
    """Those of one experiment with no times."""
    each, no_times = np.arange(number), np.full(number, np.datetime64("NaT", "ns"))
    return Bins(
        0 * each, each, each, np.ones(number), each, np.ones(number), Clock.of(no_times, no_times)
    )


def matrix_of(response, **point):
    """The rows of a mock in 1 kg·year of each material."""
    return response["response"].sel(point).values.reshape(-1, response.sizes["v_min"])
