"""What stands in for blind counts: the mean of the background (an Asimov data set).

The nuisance parameters are fitted, with no signal, to the bins that are open. Those that no open
bin bears on keep their nominal value, so a free background is then taken at its template.
"""

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.folding.spectrum_bins import by_bin, counts_of
from hidx.folding.spectrum_parameters import UNKNOWN
from hidx.likelihood.one_shape import OneShape
from hidx.likelihood.parameters import Parameters
from hidx.products.blinding import blind_bins


def counts_or_expected(spectrum: xr.Dataset, used: Array, parameters: Parameters) -> xr.Variable:
    """([toy,] row): as `counts_of`, with the expected background in the blind bins."""
    is_blind = blind_bins(spectrum)[used]
    if not is_blind.any():
        return counts_of(spectrum, used, parameters)
    if "toy" in spectrum.dims:
        raise HidxError("toys cannot be blind; drop the variable blind, or select one toy")
    _refuse_unknown(spectrum, used, parameters, is_blind)
    counts = counts_of(spectrum, used, parameters).values.copy()
    expected = _fitted_to_open_bins(parameters, counts, ~is_blind)
    counts[: parameters.bins][is_blind] = expected[is_blind]
    return xr.Variable("row", counts)


def _fitted_to_open_bins(parameters: Parameters, counts: Array, is_open: Array) -> Array:
    """(bin): the background in all bins."""
    values = np.ones(len(parameters))
    if is_open.any():
        fitter = OneShape(parameters.select(is_open))
        seen = counts[None, parameters.rows_of(is_open)]
        x, deviance = fitter.without_signal(fitter.explained(np.zeros((1, is_open.sum())), seen))
        if np.isnan(deviance).any():
            raise HidxError("the fit of the backgrounds to the open bins did not converge")
        values[parameters.acts_on(is_open[parameters.terms.bin])] = x[0, 1:]
    return parameters.mean(np.zeros(parameters.bins), values)[: parameters.bins]


def _refuse_unknown(
    spectrum: xr.Dataset, used: Array, parameters: Parameters, is_blind: Array
) -> None:
    """An unknown background has no template, so only open times of its bin can give its size."""
    terms = parameters.terms
    is_seen = parameters.acts_on(~is_blind[terms.bin])
    is_guess = (terms.part == UNKNOWN) & ~parameters.scaled_by(is_seen)
    if is_guess.any():
        experiment, bin_ = np.argwhere(used)[terms.bin[is_guess][0]]
        raise HidxError(
            f"{spectrum['experiment'].values[experiment]}: the bin "
            f"{by_bin(spectrum['bin_label'])[experiment, bin_]} is blind and its background is "
            "unknown, so nothing can be expected of it. Give its background, which may be 0; or "
            'its likely size, as a component with the error "free"; or its counts'
        )
