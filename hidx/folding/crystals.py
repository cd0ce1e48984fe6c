"""Crystals with an orientation: their bins, and their harmonics in the Earth's axes."""

from functools import partial
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError, within
from hidx.folding.spectrum_bins import by_bin, clock_of, real_bins
from hidx.formats.orientations import rotation_matrix
from hidx.halos.halo_set import HaloSet
from hidx.halos.one_halo import Halo
from hidx.halos.sets import one_set
from hidx.halos.winds import MORE_IN_MATERIAL, speeds_to, warn_if_streams_lack_harmonics, winds_of
from hidx.likelihood.bins import Bins
from hidx.likelihood.clock import Clock
from hidx.likelihood.oriented import NO_ROW, OrientedBins, Wind, anisotropy
from hidx.materials.directional import by_harmonic, transitions_of
from hidx.materials.harmonic_response import by_transition
from hidx.materials.process_setting import FormFactor
from hidx.physics import harmonics, sidereal, sidereal_windows
from hidx.products.orientation_checks import orientations_of, windows_of
from hidx.products.specs.process import ELASTIC

MASSES_TRIED = 4  # to see whether a stream has enough harmonics


def refuse_with_earth(spectrum: xr.Dataset) -> None:
    if (orientations_of(spectrum) != "").any():
        raise HidxError(
            "earth=True is not combined with an orientation: the Earth's transfer gives the number "
            "of particles that arrive, and not their directions. Leave out one of the two"
        )
    if not np.isnan(windows_of(spectrum)).all():
        raise HidxError("earth=True needs counts by their times, and not folded by sidereal time")


def to_earth(orientation: str, latitude: float, l_max: int) -> Array:
    """(harmonic, harmonic): this @ A_lm is in equatorial axes, at a rotation angle of 0."""
    rotation = sidereal.equatorial_axes(0.0, latitude).T @ rotation_matrix(orientation)
    return harmonics.turning(rotation, l_max).T


def _turning(clock: Clock, windows: Array, l_max: int) -> Array:
    return sidereal_windows.turning(clock.start, clock.end, clock.longitude, windows, l_max)


class _Crystal(NamedTuple):
    """A source of the model whose experiment has an orientation."""

    tables: Array  # (choice): its places among the materials that are read
    matrix: Array  # from the harmonics of the response to those of the model


def with_crystals(
    response: xr.Dataset,
    spectrum: xr.Dataset,
    used: Array,
    bins: Bins,
    rates: xr.Variable,
    weights: Array,
    tables: Array,
) -> tuple[Bins, xr.Variable]:
    """The bins and rates of a model, with the harmonics of any crystals that have an orientation.

    `weights` (source) are those of n_e = 1, and `tables` (source, choice) are labels of materials.
    """
    orientation = orientations_of(spectrum)[bins.experiment]
    is_oriented = (orientation != "") & (weights[bins.source] > 0)
    if not is_oriented.any():
        return bins, rates
    sources, first_bins = np.unique(bins.source[is_oriented], return_index=True)
    labels, places = np.unique(tables[sources], return_inverse=True)
    A_lm = _harmonics_of(response, labels)
    l_max, crystals = harmonics.l_max_of(A_lm.sizes["harmonic"]), []
    first_bins, places = np.flatnonzero(is_oriented)[first_bins], places.reshape(len(sources), -1)
    for source, bin_, own in zip(sources, first_bins, places, strict=True):
        with within(f"{spectrum['experiment'].values[bins.experiment[bin_]]}: orientation"):
            matrix = to_earth(orientation[bin_], bins.clock.latitude[bin_], l_max)
        crystals.append(_Crystal(own, weights[source] * matrix))

    first = len(weights) + harmonics.count(l_max) * np.searchsorted(sources, bins.source)
    turning = np.zeros((len(bins), l_max + 1), complex)
    windows = windows_of(spectrum)[used][is_oriented]
    turning[is_oriented] = _turning(bins.clock.select(is_oriented), windows, l_max)
    oriented = OrientedBins(
        **vars(bins), first_harmonic=np.where(is_oriented, first, NO_ROW), turning=turning
    )
    return oriented, _with_rows(rates, A_lm.variable, crystals)


def _harmonics_of(response: xr.Dataset, labels: Array) -> xr.DataArray:
    own = response.sel(material=labels)
    if "harmonics" not in own or not (own["l_max"] > 0).all():
        lacking = labels[np.argmin(own["l_max"].values)] if "harmonics" in own else labels[0]
        raise HidxError(
            f"the counts have an orientation, but the response has no harmonics for {lacking}. "
            "They need a material with directions, elastic scattering, and an l_max above 0"
        )
    return by_harmonic(own["harmonics"], int(own["l_max"].max()))


def _with_rows(rates: xr.Variable, A_lm: xr.Variable, crystals: list[_Crystal]) -> xr.Variable:
    """Lazily, in the chunks of the rates."""
    point = rates.dims[:-3]
    A_lm = A_lm.transpose(*point, "material", "harmonic", "v_min")
    lazy = A_lm.chunk({dim: rates.chunksizes[dim] if dim in point else -1 for dim in A_lm.dims})
    rows = rates.sizes["source"] + len(crystals) * A_lm.sizes["harmonic"]
    joined = da.blockwise(
        partial(_joined, crystals=crystals),
        (*point, "row", "choice", "v_min"),
        *(rates.data, rates.dims, lazy.data, A_lm.dims),
        new_axes={"row": rows},
        concatenate=True,
        meta=np.empty((0,) * rates.ndim),
    )
    return xr.Variable(rates.dims, joined)


def _joined(rates: Array, A_lm: Array, *, crystals: list[_Crystal]) -> Array:
    if not np.isfinite(A_lm).all():
        raise HidxError("the response holds a harmonic that is not finite")
    turned = [matrix @ A_lm[..., tables, :, :] for tables, matrix in crystals]
    return np.concatenate([rates, *(np.moveaxis(each, -3, -2) for each in turned)], axis=-3)


def checked_winds(
    halos: HaloSet, speeds: Array, bins: OrientedBins, rates: xr.Variable | None
) -> tuple[Wind, ...]:
    """The winds of a set. With a stream among them, a few masses show if its harmonics suffice."""
    winds = winds_of(halos, speeds, bins.l_max)
    if len(winds) > 1 and rates is not None:
        tried = np.unique(np.linspace(0, rates.sizes["m_chi"] - 1, MASSES_TRIED).astype(int))
        some = rates.isel(m_chi=tried).values
        A_lm = np.array([np.moveaxis(some[..., rows, :, :], -3, -2) for rows, _ in bins.crystals])
        warn_if_streams_lack_harmonics("the response", winds, A_lm, "make it with a higher l_max")
    return winds


def mock_anisotropy(
    materials: list[xr.Dataset],
    blank: xr.Dataset,
    process: str,
    F_DM: FormFactor,
    m_chi: float,
    halo: Halo,
    end: float,
) -> Array:
    """(experiment, bin): the events that the orientations add, if η̃ in 1/year were η in s/km.

    The halo's speeds have an `end`, in km/s.
    """
    added, speeds = np.zeros(real_bins(blank).shape), speeds_to(end)
    if not (places := np.flatnonzero(orientations_of(blank) != "")).size:
        return added
    if process != ELASTIC:
        raise HidxError(f"an orientation is for elastic scattering, and not for {process}")
    each = [transitions_of(materials[place]) for place in places]
    winds = winds_of(one_set(halo), speeds, max(lines.l_max for lines in each))
    weights = by_bin(blank["acceptance"])[..., 0] * by_bin(blank["exposure"])
    for place, lines in zip(places, each, strict=True):
        own = real_bins(blank) & (np.arange(len(added)) == place)[:, None]
        clock, A_lm = clock_of(blank, own), by_transition(lines, F_DM, m_chi, speeds).sum(0)
        name = str(blank["material"].values[place])
        warn_if_streams_lack_harmonics(name, winds, A_lm, MORE_IN_MATERIAL)
        turned = to_earth(orientations_of(blank)[place], clock.latitude[0], lines.l_max) @ A_lm
        turning = _turning(clock, windows_of(blank)[own], lines.l_max)
        added[own] = weights[own] * anisotropy(winds, turned, clock.season, turning)[0]
    return added
