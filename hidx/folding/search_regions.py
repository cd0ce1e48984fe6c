"""Limits from an experiment that searched in another bin at each mass, as XENON1T did.

Its spectrum has one bin, which is all that fits and tests see, and a record of the others. For a
limit, the regions that the masses need become bins of the spectrum. They overlap, so at each mass
the scan keeps only one of them.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import warn, within
from hidx.experiments.assembly import assemble, unpack
from hidx.formats.experiment import Experiment
from hidx.formats.xenon1t import FILES
from hidx.formats.xenon1t_energy import release_files
from hidx.formats.xenon1t_regions import Region, from_record, read_regions
from hidx.materials.process_setting import label_of
from hidx.products.specs.process import ELASTIC

# (m_chi, bin): whether each bin counts, in the order of a model's bins. None if all of them do.
Searched = Array | None
# eV: from here XENON1T's limits on absorption allow for an error of 30 to 70% in its signal.
LARGE_SIGNAL_ERROR = 3800


def regions_for_scattering(
    response: xr.Dataset, spectrum: xr.Dataset
) -> tuple[xr.Dataset, Searched]:
    """The regions were chosen for elastic scattering, so another process keeps the one bin."""
    if label_of(response) != ELASTIC:
        return spectrum, None
    return _with_regions(spectrum, response["m_chi"].values, lambda recorded: recorded)


def regions_for_absorption(
    spectrum: xr.Dataset, masses: Array, release: list[Path] | None
) -> tuple[xr.Dataset, Searched]:
    """For masses in eV. These regions are read from the release, which absorption needs anyway."""

    def from_release(recorded: list[Region]) -> list[Region]:
        files = release_files(release)
        if masses.max() > LARGE_SIGNAL_ERROR:
            warn(
                f"above {LARGE_SIGNAL_ERROR / 1e3:g} keV XENON1T allows for a large error in its "
                "signal, and this recast excludes more than was published; quote its own limit"
            )
        return read_regions([files[name] for name in FILES], "absorption")

    return _with_regions(spectrum, masses / 1e6, from_release)


def _with_regions(
    spectrum: xr.Dataset, masses: Array, regions_of: Callable[[list[Region]], list[Region]]
) -> tuple[xr.Dataset, Searched]:
    if "search_regions" not in spectrum or "toy" in spectrum.dims:
        return spectrum, None
    experiments, searched = [], []
    for experiment in unpack(spectrum):
        with within(experiment.name):
            recorded = from_record(experiment.search_regions)
        counts_at = np.ones((len(masses), len(experiment.labels)), bool)
        if efficiency := _efficiency(experiment, recorded):
            regions = regions_of(recorded)
            chosen = np.searchsorted([region.from_mass for region in regions], masses, "right") - 1
            needed = np.unique(chosen)
            experiment = _with_bins(experiment, [regions[place] for place in needed], efficiency)
            counts_at = chosen[:, None] == needed
        experiments.append(experiment)
        searched.append(counts_at)
    of_all = np.hstack(searched)
    return assemble(experiments), None if of_all.all() else of_all


def _efficiency(experiment: Experiment, recorded: list[Region]) -> float | None:
    """The factor that a user has put on the recorded acceptance.

    None if the bin has been changed in another way: what the user gave is of that bin alone.
    """
    if len(experiment.labels) > 1 or experiment.components or experiment.start is not None:
        return None
    acceptance = np.trim_zeros(experiment.acceptance[0], "b")
    present = [experiment.counts[0], experiment.background[0], *acceptance]
    for region in recorded:
        efficiency = float(acceptance.sum() / sum(region.acceptance))
        released = [region.counts, region.background, *efficiency * np.array(region.acceptance)]
        if len(present) == len(released) and np.allclose(present, released, rtol=1e-5, atol=0):
            return efficiency
    return None


def _with_bins(experiment: Experiment, regions: list[Region], efficiency: float) -> Experiment:
    acceptance = np.zeros((len(regions), max(len(region.acceptance) for region in regions)))
    for row, region in zip(acceptance, regions, strict=True):
        row[: len(region.acceptance)] = region.acceptance
    return replace(
        experiment,
        labels=[region.label for region in regions],
        counts=np.array([region.counts for region in regions], float),
        background=np.array([region.background for region in regions], float),
        acceptance=efficiency * acceptance,
        exposure=np.repeat(experiment.exposure, len(regions)),
        background_model=np.repeat(experiment.background_model, len(regions)),
        bin_error=np.repeat(experiment.bin_error, len(regions)),
    )
