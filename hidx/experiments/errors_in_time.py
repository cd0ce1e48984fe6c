"""Whether an error by bin is common to all times of a channel, or is each time bin's own.

The error of a prediction is common, and does not shrink as time bins are added. The statistical
error of a measurement that is repeated in each time bin is independent, and averages away.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from hidx.arrays import Array
from hidx.errors import warn
from hidx.formats.experiment import Experiment, channels_of

EQUAL = 0.005  # relative errors within this share of one value are that value
SIMILAR = 0.1  # within this share, they may have been meant as one value
ADVICE = (
    'Set errors_in_time="common" for one factor on all times of a channel, as the error of a '
    'prediction is, or "independent" for errors that average away'
)


def has_errors_in_time(experiment: Experiment) -> bool:
    """Whether it has times, and a background with errors by bin."""
    return experiment.start is not None and any(e.any() for e in _errors_by_bin(experiment))


def with_errors_in_time(experiment: Experiment) -> Experiment:
    """What the user said, or else what the numbers show; nothing where it has no meaning."""
    if not has_errors_in_time(experiment):
        return replace(experiment, errors_in_time="")
    return replace(experiment, errors_in_time=experiment.errors_in_time or _shown(experiment))


def warn_if_in_doubt(experiment: Experiment) -> None:
    """Tell the user of a choice that the numbers do not settle."""
    if experiment.errors_in_time or not has_errors_in_time(experiment):
        return
    if _agree(experiment, EQUAL).all() or not _agree(experiment, SIMILAR, rounded=True).any():
        return
    shown = _shown(experiment)
    reason = "equal as far as their rounding shows" if shown == "common" else "not all equal"
    warn(
        f"{experiment.name}: the relative errors at the times of a channel are {reason}, and are "
        f"taken as {shown}. That can decide a limit. {ADVICE}"
    )


def warn_if_outdated(before: Experiment, after: Experiment) -> None:
    """A spectrum keeps its choice when it is given new errors, which may be of the other kind."""
    if not (before.errors_in_time and has_errors_in_time(after)):
        return
    if _shown(before) != _shown(after) != after.errors_in_time:
        warn(
            f"{after.name}: its errors by bin stay {after.errors_in_time} in time, though the new "
            f"ones look {_shown(after)}. {ADVICE}"
        )


def _shown(experiment: Experiment) -> str:
    return "common" if _agree(experiment, EQUAL, rounded=True).all() else "independent"


def _errors_by_bin(experiment: Experiment) -> Iterator[np.ma.MaskedArray]:
    """The relative errors of each background that has them by bin, where it has events."""
    is_scaled = (experiment.background_model == "known") & (experiment.background > 0)
    yield np.ma.array(experiment.bin_error + np.zeros(len(is_scaled)), mask=~is_scaled)
    for component in experiment.components:
        if component.model == "by_bin":
            yield np.ma.array(component.error, mask=component.events == 0)


def _agree(experiment: Experiment, share: float, *, rounded: bool = False) -> Array:
    """For each channel of each background, whether one value is within `share` of all its errors.

    With `rounded`, the rounding of a table's numbers is allowed for too. A channel that has one
    time bin, or no error, shows nothing and is left out.
    """
    margin = share + experiment.error_rounding * rounded
    channel, verdicts = channels_of(experiment)[1], [np.empty(0, bool)]
    for errors in _errors_by_bin(experiment):
        sizes = errors.filled(np.nan)
        ends = pd.DataFrame({"low": sizes * (1 - margin), "high": sizes * (1 + margin)})
        low, high = ends["low"].groupby(channel), ends["high"].groupby(channel)
        shows = (high.count() > 1) & (high.max() > 0)
        verdicts.append((low.max() <= high.min())[shows].to_numpy())
    return np.concatenate(verdicts)
