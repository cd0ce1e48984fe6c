"""The variables in which a limit or an interval records what it assumes.

The mediator is the result's axis `F_DM`, and the engine adds the process.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.folding.model_settings import ModelSettings
from hidx.folding.scatter import dispersion_of
from hidx.folding.spectrum_bins import channels_of
from hidx.folding.table_choices import joint_hashes
from hidx.halos.sets import HaloSet
from hidx.products.assumed import joint_text
from hidx.products.fingerprint import data_fingerprint
from hidx.products.lineage import brief, describe


def assumptions(
    response: xr.Dataset,
    spectrum: xr.Dataset,
    chosen: ModelSettings,
    experiments: Sequence[str] | None = None,
    *,
    halo: HaloSet | None = None,
    halos: HaloSet | None = None,
    rho: float | None = None,
) -> dict[str, Any]:
    """The halo, density, signal errors, tables and data behind a result.

    Args:
        response: The one that holds the tables.
        spectrum: The data, or a fit that holds them.
        chosen: The settings of the model.
        experiments: The labels of the result's axis `experiment`, if it has one. A label that is
            not in the spectrum stands for all experiments together.
        halo: The set of the one halo that was given as `halo`.
        halos: The set that was given as `halos`.
        rho: The local density in GeV/cm³. It is left out if the halos have their own.
    """
    variables = _of_halos(halo, halos, rho)
    names = [str(name) for name in spectrum["experiment"].values]
    fitted = [place for place, bins in enumerate(chosen.used) if bins.any()]
    if experiments is None:
        groups = [fitted]
    else:
        groups = [[names.index(name)] if name in names else fitted for name in experiments]
    texts = {
        "signal_error": list(map(_error_text, chosen.signal_error, channels_of(spectrum))),
        "tables": [", ".join(labels) for labels in chosen.tables],
    }
    hashes = joint_hashes(response, chosen.tables)
    columns = {
        name: [joint_text({names[place]: each[place] for place in group}) for group in groups]
        for name, each in texts.items()
    }
    columns["table_hash"] = [" ".join(sorted({hashes[p] for p in group})) for group in groups]
    by_experiment = {name: xr.Variable("experiment", column) for name, column in columns.items()}
    if "scatter" in spectrum:
        dispersion, owner = dispersion_of(spectrum, chosen.used).value, np.nonzero(chosen.used)[0]
        means = [dispersion[np.isin(owner, group)].mean() for group in groups]
        by_experiment["dispersion"] = xr.Variable("experiment", means)
    by_experiment["data_fingerprint"] = data_fingerprint(spectrum, chosen.used, groups)
    if experiments is None:
        return variables | {name: one.isel(experiment=0) for name, one in by_experiment.items()}
    return variables | by_experiment


def _of_halos(halo: HaloSet | None, halos: HaloSet | None, rho: float | None) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    if assumed := halos or halo:
        variables["halos" if halos else "halo"] = assumed.label
        if (parameters := brief(describe(assumed))) != assumed.label:
            variables["halo_parameters"] = parameters
    if rho is not None and not (assumed and assumed.has_own_densities):
        variables["rho"] = rho
    return variables


def _error_text(errors: Array, channels: Array) -> str:
    """One experiment's relative error of the signal: one number, or one for each channel."""
    labels, first_bins = np.unique(channels, return_index=True)
    by_channel = [f"{error:g}" for error in errors[first_bins[labels >= 0]]]
    return by_channel[0] if len(set(by_channel)) == 1 else ", ".join(by_channel)
