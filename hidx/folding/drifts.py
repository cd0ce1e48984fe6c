"""A background of unknown rate that drifts linearly over a channel's run.

    rate(t) = a (1 − u) + b u,   u = (t − first start) / (last end − first start)

These are all the straight lines that stay above 0 during the run, if a, b ≥ 0. So each ramp is a
background with a free parameter, and the fit stays convex.
"""

import numpy as np
import pandas as pd

from hidx.arrays import Array


def share_of_run(start: Array, end: Array, channel: Array) -> Array:
    """u at the middle of each time bin, where a straight line has its mean; 0 with no times."""
    first = pd.Series(start).groupby(channel).transform("min").to_numpy()
    last = pd.Series(end).groupby(channel).transform("max").to_numpy()
    return np.nan_to_num((start - first + (end - start) / 2) / (last - first))
