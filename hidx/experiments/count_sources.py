"""Where counts come from, and which of the settings each source takes."""

import os
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from pydantic import BaseModel

from hidx.errors import HidxError, unknown, warn
from hidx.experiments import experiment_file
from hidx.experiments.assembly import unpack
from hidx.experiments.errors_in_time import has_errors_in_time
from hidx.files import builtin, check_size, existing
from hidx.formats import counts, hepdata, xenon1t, xenonnt
from hidx.formats.columns import Hints
from hidx.formats.downloads import fetched
from hidx.formats.experiment import Experiment, entries
from hidx.formats.rows import from_table
from hidx.formats.tables import Table
from hidx.materials.table_sources import element_of
from hidx.products.lineage import describe, hash_of

LISTED_ROWS = 200  # a longer table stands in the lineage by its hash


@dataclass(frozen=True)
class Source:
    """Counts not yet read: a file, with any that it names, or a table in memory."""

    path: Path | None = None
    described: experiment_file.ExperimentFile | None = None
    release: Sequence[Path] = ()
    table: Table | None = None

    @property
    def description(self) -> Any:
        if self.described:
            return [*self.described.files, *self.release]
        if self.table is None:
            return self.path and counts.files_of(self.path)
        rows = [row.cells for row in self.table.rows]
        listed = rows if len(rows) <= LISTED_ROWS else hash_of(describe(rows))
        return {"header": self.table.header, "rows": listed}


def find(source: Any, settings: type[BaseModel]) -> Source:
    """A catalogue entry, a file, a folder with a release, or data in memory."""
    if not isinstance(source, str | os.PathLike):
        return Source(table=counts.from_memory(source))
    catalogue = builtin("experiments")
    path = catalogue.get(source) if isinstance(source, str) else None
    if (path := path or existing(source)) is None:
        raise unknown("experiment or file", source, catalogue)
    if path.is_dir() and hepdata.index_of([file.name for file in counts.files_of(path)]):
        return Source(path)
    if path.is_dir() and (templates := xenonnt.templates_in(path)):
        entry = catalogue[xenonnt.RELEASE]
        return Source(entry, experiment_file.load(entry, settings), templates)
    if path.is_dir():
        release = [path / name for name in xenon1t.FILES]
        if missing := [member.name for member in release if not member.is_file()]:
            raise HidxError(
                f"{path}: a folder, and not XENON1T's release: it has no {missing[0]}; "
                f"nor is it a HEPData record, which has a {hepdata.INDEX}"
            )
        entry = catalogue["xenon1t-s2"]
        return Source(entry, experiment_file.load(entry, settings), release)
    if path.suffix.lower() != ".toml":
        check_size(path, counts.size_limit(path))
        return Source(path)
    described = experiment_file.load(path, settings)
    name = described.notes.get("release")
    return Source(path, described, fetched(name) if name else ())


def read(source: Source | xr.Dataset, hints: Hints) -> list[Experiment]:
    """A source's experiments. Of the settings, an exposure is applied where there is none."""
    if isinstance(source, xr.Dataset):
        return [_finished(experiment) for experiment in unpack(source)]
    if source.described:
        described = experiment_file.read(source.described, list(source.release), hints)
        is_builtin = source.path in builtin("experiments").values()
        return [replace(experiment, finished=is_builtin) for experiment in described]
    exposure = hints.given.get("exposure")
    if source.path is None:
        assert source.table is not None
        return from_table(source.table, "counts", hints, exposure)
    name = _name_of(source.path)
    found = from_table(counts.read_counts(source.path, hints), name, hints, exposure)
    return [
        _finished(e) if e.finished else replace(e, source=e.source or source.path.name)
        for e in found
    ]


def _finished(experiment: Experiment) -> Experiment:
    """A spectrum has a flag for every experiment, also for those where it has no meaning."""
    word = experiment.errors_in_time if has_errors_in_time(experiment) else ""
    return replace(experiment, finished=True, errors_in_time=word)


def _name_of(path: Path) -> str:
    """Without the endings of its format."""
    return path.resolve().name if path.is_dir() else Path(path.name.removesuffix(".gz")).stem


def lacking(
    experiment: Experiment, changes: Mapping[str, Any], shared: Container[str]
) -> dict[str, Any]:
    """The settings that one of several sources takes. The user is told of the others.

    A finished experiment takes only the `shared` ones: others would be meant for another detector.
    """
    if not experiment.finished:
        stated = set(experiment.stated)
        if stated & {"acceptance", "resolution"}:
            stated |= {"acceptance", "resolution"}
        gets_background = {"background", "backgrounds"} & set(changes) - stated
        known = experiment.background[experiment.background_model == "known"]
        if not (known.any() or gets_background):
            stated.add("background_error")  # it has nothing to scale
        stated -= {"backgrounds", "nuisances"}  # Each has a name, by which it is added or changed.
        taken = {name: value for name, value in changes.items() if name not in stated}
    else:
        is_modelled = (experiment.background_model != "none").any()
        kept = {"background"} if is_modelled else set()
        taken = {n: value for n, value in changes.items() if n in shared and n not in kept}
    left = [n for n, value in changes.items() if n not in taken and not _has(experiment, n, value)]
    if left:
        warn(
            f"{experiment.name} is left as it is, without the setting{'s' * (len(left) > 1)} "
            f"{', '.join(left)}: among several sources, a setting fills only what one lacks. "
            "Give a source its settings by reading it alone, and then join the spectra"
        )
    return taken


def meant_for_all(
    experiments: Sequence[Experiment], changes: Mapping[str, Any], *, are_products: bool
) -> set[str]:
    """The settings that finished experiments take, because no source is more in need of them."""
    if not all(experiment.finished for experiment in experiments):
        return set()
    word, *others = entries(changes.get("background", [0.0]))
    gets_known = are_products and all((e.background_model == "none").all() for e in experiments)
    is_exact = all(not (e.background_error or np.any(e.bin_error)) for e in experiments)
    has_known = all((e.background_model == "known").any() for e in experiments)
    element = element_of(changes.get("material", ""))
    applies = {
        "material": element and all(element_of(e.material) == element for e in experiments),
        "background": gets_known or (isinstance(word, str) and not others),
        "background_error": are_products and is_exact and (has_known or gets_known),
        "backgrounds": are_products,
        "nuisances": are_products,
        "shared_error": are_products,
        "errors_in_time": are_products,
        "scatter": are_products and not any(e.scatter for e in experiments),
        "efficiency_error": are_products and not any(e.efficiency_error for e in experiments),
        "exposure_error": are_products,
        "site": not any(e.site for e in experiments),
    }
    return {name for name in applies if applies[name]}


def _has(experiment: Experiment, name: str, value: Any) -> bool:
    """Whether a setting would change nothing."""
    if name == "material":
        return bool(experiment.material.lower() == value.lower())
    if name == "errors_in_time":
        return experiment.errors_in_time == value or not has_errors_in_time(experiment)
    if name in ("site", "orientation"):
        return bool(getattr(experiment, name) == value)
    if name == "scatter":
        return bool(experiment.scatter == value)
    if name == "exposure":
        sizes = list(entries(value))
        return len(sizes) == 1 and np.allclose(experiment.exposure, sizes, rtol=1e-12, atol=0)
    return name == "background" and set(experiment.background_model) == set(entries(value))
