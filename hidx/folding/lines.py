"""The line of an absorbed boson: its events in each n_e, which are folded like a response."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError, warn, within
from hidx.folding.by_energy import materials_for
from hidx.folding.table_checks import warn_if_past_the_yield
from hidx.formats import xenon1t, xenon1t_energy
from hidx.materials import product as tables
from hidx.materials.medium import medium_of
from hidx.materials.optics import Optics, absorption_rate, line_shape
from hidx.materials.targets import labels
from hidx.products.build import code

XENON1T = "XENON1T/s2only_data_release"  # in the source of a spectrum that was read from it


def line_rates(
    materials: Sequence[xr.Dataset],
    spectrum: xr.Dataset,
    particle: str,
    masses: Array,
    rho: float,
    optics: Optics | None,
    release: list[Path] | None,
) -> tuple[xr.Dataset, xr.Dataset]:
    """The events per kg·year at a coupling of 1, and the spectrum to fold them with.

    They are the variable `response`, beside what the folding needs to know of each table.

    XENON1T's bins do not go by electrons here, so each gets an n_e of its own past the true ones.
    """
    materials = materials_for(materials, spectrum)
    media, names = list(map(medium_of, materials)), labels(materials)
    if optics and (len({m.element for m in media}) > 1 or media[0].is_atom):
        raise HidxError("optics is for one crystal; give the materials of that one only")
    n_e = np.arange(1, spectrum["n_e"].values[-1] + 1)
    spectrum, by_energy = _with_xenon1t(spectrum.reindex(n_e=n_e, fill_value=0), masses, release)
    rows = []
    for name, medium in zip(names, media, strict=True):
        with within(name):
            rate = absorption_rate(medium, particle, masses, rho, optics)
        warn_if_past_the_yield(name, medium, masses)
        rows.append(rate[:, None] * np.hstack([line_shape(medium, masses, n_e), by_energy]))
    is_complete = np.full((len(rows), spectrum.sizes["n_e"]), code("response", "complete"))
    variables = {
        "response": (("material", "mass", "n_e", "shape"), np.array(rows)[..., None]),
        "status": (("material", "n_e"), is_complete),
        "ionization": ("material", list(map(tables.ionization_model, materials))),
        "table_hash": ("material", list(map(tables.table_hash, materials))),
        "element": ("material", [medium.element for medium in media]),
    }
    coords = {"material": names, "mass": masses, "n_e": spectrum["n_e"].values}
    return xr.Dataset(variables, coords), spectrum


def _with_xenon1t(
    spectrum: xr.Dataset, masses: Array, release: list[Path] | None
) -> tuple[xr.Dataset, Array]:
    """The spectrum with an n_e for each of XENON1T's bins, and their acceptance (mass, n_e)."""
    places = [place for place, text in enumerate(spectrum["source"].values) if XENON1T in text]
    if not places:
        if release:
            warn("release has no effect, since no experiment is from XENON1T's; leave it out")
        return spectrum, np.zeros((len(masses), 0))
    files = xenon1t_energy.release_files(release)
    acceptance = spectrum["acceptance"].transpose("experiment", "bin", "n_e")
    values, chances = acceptance.values.copy(), []
    for place in places:
        experiment = spectrum.isel(experiment=place)
        with within(experiment["experiment"].item()):
            chances.append(_line_acceptance(experiment, files, masses))
        own = np.zeros((*values.shape[:2], chances[-1].shape[1]))
        own[place], values[place] = np.eye(*own.shape[1:]), 0
        values = np.concatenate([values, own], axis=-1)
    longer = spectrum.reindex(n_e=np.arange(1, values.shape[-1] + 1), fill_value=0)
    return longer.assign(acceptance=(acceptance.dims, values)), np.hstack(chances)


def _line_acceptance(experiment: xr.Dataset, files: dict[str, Path], masses: Array) -> Array:
    """With any efficiency that the user has put on the release's own."""
    bins = [label for label in experiment["bin_label"].values if label]
    windows = xenon1t_energy.windows_of(bins)
    released = xenon1t.read_windows([files[name] for name in xenon1t.FILES], "", windows)
    efficiency = experiment["acceptance"].sum("n_e").values[: len(bins)]
    efficiency = efficiency / released.acceptance.sum(axis=1)
    return np.asarray(efficiency * xenon1t_energy.line_acceptance(files, windows, masses))
