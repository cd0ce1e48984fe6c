"""XENONnT's three science runs, as experiments that share two nuisances."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hidx.experiments.changes import with_settings
from hidx.experiments.components import components
from hidx.experiments.nuisance_setting import nuisances
from hidx.formats import xenonnt
from hidx.formats.experiment import Experiment

KG_PER_TONNE = 1000


def read_runs(files: Sequence[Path]) -> list[Experiment]:
    return [_run(name, files) for name in xenonnt.RUNS]


def _run(run: str, files: Sequence[Path]) -> Experiment:
    name, bins = f"{xenonnt.RELEASE}-{run}", len(xenonnt.LABELS)
    counted = Experiment(
        name=name,
        labels=xenonnt.LABELS,
        counts=np.array(xenonnt.RUNS[run].counts, float),
        exposure=np.full(bins, KG_PER_TONNE * xenonnt.RUNS[run].exposure),
        acceptance=xenonnt.acceptance_of(run),
        background=np.zeros(bins),
        background_model=np.full(bins, "known", object),
        origin=name,
        overlaps=name,  # so that a renamed copy is never combined with it
    )
    given = xenonnt.likelihood_of(run, files)
    checked = {
        "backgrounds": components(given["backgrounds"]),
        "nuisances": nuisances(given["nuisances"]),
    }
    return with_settings(counted, checked)
