"""An open last bin, like "4+", counts every n_e that the response has.

A spectrum does not know its response, so such a bin accepts every n_e up to the largest that hidx
allows, and is closed when the two are folded.
"""

import numpy as np
import pandas as pd

from hidx.formats.experiment import MAX_N_E

PLATEAU = 0.5  # of an open bin's full acceptance: a resolution blurs where it starts


def closed_at(weights: pd.DataFrame, last: int) -> pd.DataFrame:
    """Weights (bin, n_e), with the open bins ended at the response's `last` n_e.

    A bin that starts past `last` keeps its first n_e, so that the response is found to lack it.
    """
    if MAX_N_E not in weights.columns:
        return weights
    n_e, full = weights.columns.to_numpy(), weights[MAX_N_E].to_numpy()[:, None]
    first = n_e[(weights.to_numpy() >= PLATEAU * full).argmax(1)]
    return weights.mask((full > 0) & (n_e > np.maximum(first, last)[:, None]), 0.0)
