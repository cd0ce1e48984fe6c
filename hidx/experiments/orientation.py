"""The settings `orientation` and `sidereal_bins`, of a spectrum or a mock."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import xarray as xr

from hidx.engine.settings import parsed
from hidx.errors import HidxError, unknown, within
from hidx.formats.experiment import MAX_ROWS, Experiment, check_time_bins, too_many_rows
from hidx.formats.orientations import KEYS, orientation
from hidx.materials.directional import has_directions
from hidx.physics.sidereal_windows import HOURS


def _by_material(value: Any) -> str | dict[str, str]:
    """One orientation, or a table of them by the labels of materials."""
    if not isinstance(value, Mapping) or not value.keys().isdisjoint(KEYS):
        return orientation(value)
    by_label = {}
    for label, own in value.items():
        with within(label):
            by_label[str(label)] = orientation(own)
    return by_label or orientation(value)


Orientation = Annotated[Any, parsed(orientation, optional=True)]
Orientations = Annotated[Any, parsed(_by_material, optional=True)]


def with_orientations(
    experiments: list[Experiment], materials: list[xr.Dataset], given: str | dict[str, str] | None
) -> list[Experiment]:
    """The experiments of a mock. One orientation is for each material that has directions."""
    if given is None:
        return experiments
    able = [
        e.name for e, table in zip(experiments, materials, strict=True) if has_directions(table)
    ]
    if not able:
        raise HidxError("an orientation needs a material with directions, like box")
    by_label = dict.fromkeys(able, given) if isinstance(given, str) else given
    for label in by_label.keys() - set(able):
        raise unknown("material with directions in orientation", label, able)
    return [replace(e, orientation=by_label.get(e.name, "")) for e in experiments]


def in_sidereal_bins(experiment: Experiment, count: int | None) -> Experiment:
    """A mock's experiment, with each time bin shared evenly among windows of the sidereal day."""
    if count is None:
        return experiment
    if experiment.start is None or experiment.end is None:
        raise HidxError("sidereal_bins needs times; give a start and an end")
    if (experiment.end - experiment.start).min() < np.timedelta64(23, "h"):
        raise HidxError("sidereal_bins folds the days of each time bin, so give it a day or more")
    channels = len(set(experiment.labels))
    times = len(experiment.labels) // channels
    check_time_bins(times * count, channels)
    if times * count * channels > MAX_ROWS:
        raise too_many_rows()
    time, window, channel = np.indices((times, count, channels)).reshape(3, -1)
    row = time * channels + channel
    components = (
        replace(part, events=part.events[row] / count, error=part.error[row])
        for part in experiment.components
    )
    return replace(
        experiment,
        labels=[experiment.labels[place] for place in row],
        counts=experiment.counts[row] / count,
        exposure=experiment.exposure[row] / count,
        acceptance=experiment.acceptance[row],
        background=experiment.background[row] / count,
        background_model=experiment.background_model[row],
        bin_error=np.broadcast_to(experiment.bin_error, len(experiment.labels))[row],
        components=tuple(components),
        start=experiment.start[row],
        end=experiment.end[row],
        sidereal=np.column_stack([window, window + 1]) * HOURS / count,
    )
