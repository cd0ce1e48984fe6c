"""The XENONnT S2-only data release (XENONnT/s2_only_data_release), with its three science runs.

The templates are read from its HDF5 files. Its events are in a pickle, which could run code, so the
counts in its seven bins stand here. So do the figures of its s2_only_statistical_model.yaml.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import pandas as pd

from hidx.arrays import Array
from hidx.errors import HidxError, within
from hidx.files import DATA, check_size
from hidx.formats.downloads import DOWNLOADS
from hidx.formats.text import SMALL

RELEASE = "xenonnt-s2"
EDGES = np.linspace(80, 500, 8)  # photoelectrons
LABELS = [f"{low:g}-{high:g} PE" for low, high in pairwise(EDGES)]
ACCEPTANCE = DATA / "xenonnt_acceptance.csv"
SHIFTED = {"cathode": "tsys", "cevns": "tqy"}  # what the files call each one's shift
SIGMAS = range(-3, 4)
EFFICIENCY_ERROR, CEVNS_ERROR = 0.112, 0.0381


class Run(NamedTuple):
    exposure: float  # tonne·year
    counts: list[int]
    errors: dict[str, float]  # relative, of the backgrounds that have a factor for each run


RUNS = {
    "sr0": Run(1.50, [220, 171, 85, 48, 28, 21, 10], {"cathode": 0.146, "de": 0.408, "ae": 0.171}),
    "sr1": Run(2.44, [239, 243, 160, 90, 69, 43, 20], {"cathode": 0.104, "de": 0.192, "ae": 0.078}),
    "sr2": Run(3.89, [239, 391, 222, 107, 83, 37, 28], {"cathode": 0.074, "de": 0.135}),
}


def templates_in(folder: Path) -> list[Path]:
    """The files of the release in its folder, or in that of its templates; or else none."""
    names = [Path(remote).name for remote in DOWNLOADS[RELEASE].files]
    for place in (folder / "data/templates", folder / "templates", folder):
        if any((place / name).is_file() for name in names):
            if missing := [name for name in names if not (place / name).is_file()]:
                raise HidxError(f"{place}: XENONnT's release lacks {missing[0]}")
            return [place / name for name in names]
    return []


def likelihood_of(name: str, files: Sequence[Path]) -> dict[str, Any]:
    """One run's settings `backgrounds` and `nuisances`. All constraints are Gaussian."""
    run, by_name = RUNS[name], {path.name: path for path in files}

    def events(part: str, sigmas: int = 0) -> list[float]:
        shift = f"_{SHIFTED[part]}_{sigmas}" if part in SHIFTED else ""
        path = by_name[f"science_roi_background_{name}_template_{part}{shift}_1d.h5"]
        return list(run.exposure * _template(path))

    def shift_of(part: str) -> dict[str, Any]:
        return {"shifts": {part: {sigmas: events(part, sigmas) for sigmas in SIGMAS if sigmas}}}

    def factor_on(*parts: str, error: float) -> dict[str, Any]:
        return {"error": error, "constraint": "gaussian", "scales": list(parts)}

    nuisances = {f"{part} rate": factor_on(part, error=error) for part, error in run.errors.items()}
    nuisances |= {
        "cevns rate": factor_on("cevns", error=CEVNS_ERROR) | {"shared": True},
        "efficiency": factor_on("signal", "cevns", error=EFFICIENCY_ERROR),
        "cathode shape": shift_of("cathode"),
        "charge yield": shift_of("cevns") | {"shared": True},
    }
    backgrounds = {part: {"events": events(part)} for part in (*run.errors, "cevns")}
    return {"backgrounds": backgrounds, "nuisances": nuisances}


def _template(path: Path) -> Array:
    """Events per tonne·year in each bin."""
    with within(path):
        check_size(path, SMALL)
        try:
            with h5py.File(path, "r") as file:
                edges, rates = (_numbers(file, key) for key in ("bins/0", "templates/template"))
        except (OSError, KeyError, ValueError, TypeError):
            raise HidxError("it is no template of XENONnT's release") from None
        if not np.array_equal(edges, EDGES) or rates.shape != (len(LABELS),):
            raise HidxError("its bins are not the seven from 80 to 500 PE")
        return rates


def _numbers(file: Mapping[str, Any], key: str) -> Array:
    return np.asarray(file[key][: len(EDGES) + 1], float)


def acceptance_of(name: str) -> Array:
    """(bin, n_e from 1), with all cuts. It is inferred by scripts/make_xenonnt_acceptance.py."""
    table = pd.read_csv(ACCEPTANCE, comment="#", index_col=["run", "n_e"], encoding="utf-8").loc[
        name
    ]
    return np.asarray(table.reindex(range(1, table.index.max() + 1), fill_value=0)[LABELS]).T
