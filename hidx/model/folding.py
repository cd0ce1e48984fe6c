"""Matching a spectrum to a response: the expected events in each bin that enters a fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine.scan import MASSES_PER_TASK
from hidx.engine.selection import select
from hidx.errors import HidxError, warn
from hidx.inference.likelihood import Backgrounds
from hidx.products.build import code, meanings
from hidx.products.validate import fitted_bins

NOTICEABLE = 1e-3  # of a bin's peak acceptance
FASTEST = 776  # km/s: v_esc + v_E


@dataclass(frozen=True)
class Folded:
    """A row is one bin of one experiment."""

    signal: xr.Variable  # (F_DM, m_chi, row, v_min): events for a step of 1/year
    counts: xr.Variable  # ([toy,] row)
    backgrounds: Backgrounds
    used: Array  # (experiment, bin): where the rows are
    coords: dict[Any, Any]

    @property
    def inputs(self) -> dict[str, xr.Variable]:
        return {"signal": self.signal, "counts": self.counts}


def real_bins(spectrum: xr.Dataset) -> Array:
    """(experiment, bin): which entries are not padding."""
    return table(spectrum["exposure"]) > 0


def table(values: xr.DataArray) -> Array:
    return values.transpose("experiment", "bin", ...).values


def fold(response: xr.Dataset, spectrum: xr.Dataset, used: Array) -> Folded:
    experiment = np.nonzero(used)[0]
    weights = table(spectrum["acceptance"])[used] * table(spectrum["exposure"])[used, None]
    for e, b in np.argwhere(used)[~weights.any(1)]:
        name, label = spectrum["experiment"].values[e], table(spectrum["bin_label"])[e, b]
        warn(f"{name}: the bin {label} accepts no n_e, so it can hold no signal")
    n_e, terms = spectrum["n_e"].values, []
    for e in np.unique(experiment):
        rows, columns = np.nonzero(weights * (experiment == e)[:, None])
        strong = weights[rows, columns] > NOTICEABLE * weights[rows].max(1)
        target, bins = _locate(response, spectrum.isel(experiment=e), n_e[columns], strong)
        terms += [
            (r, target, b, w) for r, b, w in zip(rows, bins, weights[rows, columns], strict=True)
        ]
    needed = sorted({term[1] for term in terms}) or [0]
    matrix = response["response"].variable.isel(material=needed)
    matrix = matrix.transpose("F_DM", "m_chi", "material", "n_e", "v_min")
    chunks = {"F_DM": 1, "material": -1, "n_e": -1, "v_min": -1}
    matrix = matrix.chunk(chunks | ({} if matrix.chunks else {"m_chi": MASSES_PER_TASK}))
    signal = da.blockwise(
        _weighted_sum,
        "fmrv",
        *(matrix.data, "fmtnv"),
        terms=np.array([(r, needed.index(t), b, w) for r, t, b, w in terms]).reshape(-1, 4),
        rows=len(experiment),
        new_axes={"r": len(experiment)},
        concatenate=True,
        meta=np.empty((0,) * 4),
    )
    counts = spectrum["counts"].variable.transpose(..., "experiment", "bin")
    data = counts.data.reshape(*counts.shape[:-2], -1)[..., np.flatnonzero(used)].astype(float)
    data = data if counts.chunks is None else data.map_blocks(_checked, meta=data._meta)
    model = meanings(spectrum["background_model"].transpose("experiment", "bin"))[used]
    backgrounds = Backgrounds(
        table(spectrum["background"])[used].astype(float),
        model == "unknown",
        np.where(
            np.isin(model, ["known", "scaled"]), spectrum["background_error"].values[experiment], 0
        ),
        experiment,
    )
    coords = {name: response[name].values for name in ("F_DM", "m_chi", "v_min")}
    coords |= {name: spectrum[name].values for name in spectrum.indexes if name not in coords}
    return Folded(
        xr.Variable(("F_DM", "m_chi", "row", "v_min"), signal),
        xr.Variable((*counts.dims[:-2], "row"), data),
        backgrounds,
        used,
        coords,
    )


def _locate(
    response: xr.Dataset, experiment: xr.Dataset, n_e: Array, strong: Array
) -> tuple[int, Array]:
    """Where an experiment's material and electrons are in the response."""
    name, material = experiment["experiment"].item(), experiment["material"].item()
    materials = list(response["material"].values)
    if material not in materials:
        raise HidxError(
            f"{name} needs the material {material!r}, but the response has only "
            + ", ".join(materials)
        )
    own = response.isel(material=materials.index(material))
    flags = own["status"].reindex(n_e=np.unique(n_e), fill_value=code("response", "absent"))
    status = flags.sel(n_e=n_e).values
    if (absent := status == code("response", "absent")).any():
        raise HidxError(
            f"{name} needs n_e up to {n_e.max()}, but the response lacks n_e = {n_e[absent].min()} "
            f"for {material}; compute it with n_e={n_e.max()}"
        )
    if (cut := strong & (status == code("response", "truncated"))).any():
        warn(
            f"{name}: n_e ≥ {n_e[cut].min()} reaches past a table of {material} and is undercounted"
        )
    theirs, ours = experiment["ionization"].item(), own["ionization"].item()
    if theirs and theirs != ours:
        warn(f"{name} was analysed with the ionisation model {theirs!r}; the response has {ours!r}")
    return materials.index(material), np.searchsorted(response["n_e"].values, n_e)


def _weighted_sum(block: Array, *, terms: Array, rows: int) -> Array:
    """Summed term by term, so that no bit depends on the chunks."""
    signal = np.zeros((*block.shape[:2], rows, block.shape[-1]))
    for (row, material, n_e), weight in zip(terms[:, :3].astype(int), terms[:, 3], strict=True):
        signal[:, :, row] += weight * block[:, :, material, n_e]
    return _checked(signal, "response")


def _checked(values: Array, what: str = "spectrum") -> Array:
    if not (np.isfinite(values) & (values >= 0)).all():
        raise HidxError(f"the {what} holds a value that is negative or not finite")
    return values


def warn_if_slow(response: xr.Dataset) -> None:
    if (last := response["v_min"].values[-1]) < FASTEST:
        warn(
            f"the speeds end at {last:g} km/s, and a standard halo at {FASTEST}: "
            "masses that need faster particles will be excluded"
        )


def refold(response: xr.Dataset, fit: xr.Dataset, **wanted: Any) -> tuple[xr.Dataset, Folded]:
    """Part of a fit, and its problem again. The response must be the one that it used."""
    fit = select(fit, **wanted)
    response = select(response, F_DM=fit["F_DM"].values, m_chi=fit["m_chi"].values)
    for axis in ("m_chi", "v_min"):
        if not np.array_equal(response[axis], fit[axis]):
            raise HidxError(f"the fit was made with other {axis} than the response has")
    used = fitted_bins(fit)
    folded = fold(response, fit, used)
    for material, theirs in zip(fit["material"].values, fit["table_hash"].values, strict=True):
        if theirs and hashes(response).get(material) != theirs:
            raise HidxError(f"the fit was made with another table for {material} than the response")
    return fit, folded


def hashes(response: xr.Dataset) -> Mapping[str, str]:
    return dict(zip(response["material"].values, response["table_hash"].values, strict=True))
