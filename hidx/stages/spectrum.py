"""The stage `spectrum`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import xarray as xr

from hidx.engine.definition import Input, stage
from hidx.engine.settings import (
    Acceptance,
    BackgroundErrors,
    Backgrounds,
    Fractions,
    Label,
    Numbers,
    Resolution,
    SomeExposures,
)
from hidx.errors import HidxError, unknown, within
from hidx.files import builtin, check_size, existing, locate
from hidx.formats import counts, xenon1t
from hidx.formats.downloads import DOWNLOADS, fetched
from hidx.formats.experiment import Experiment, check_complete, from_table, with_settings
from hidx.formats.text import SMALL, Table, read_toml
from hidx.model.experiments import assemble, unpack

FILE_COLUMNS = ("n_e", "bin", "counts", "rate")
FILE_NOTES = ("title", "ionization", "reference", "release", "sources")


@dataclass(frozen=True)
class Source:
    """Counts not yet read: a file with the release that it names, or a table in memory."""

    path: Path | None = None
    release: Sequence[Path] = ()
    table: Table | None = None
    acceptance: Path | None = None  # a file that `path` names

    @property
    def description(self) -> Any:
        if self.table:
            return {"header": self.table.header, "rows": [row.cells for row in self.table.rows]}
        return [file for file in (self.path, *self.release, self.acceptance) if file]


def find(source: Any) -> Source:
    """A catalogue entry, a file, a folder with XENON1T's release, or data in memory."""
    if not isinstance(source, str | os.PathLike):
        return Source(table=counts.from_memory(source))
    catalogue = builtin("experiments")
    path = catalogue.get(source) if isinstance(source, str) else None
    if (path := path or existing(source)) is None:
        raise unknown("experiment or file", source, catalogue)
    if path.is_dir():
        release = [path / name for name in xenon1t.FILES]
        if missing := [member.name for member in release if not member.is_file()]:
            raise HidxError(f"{path}: a folder, and not XENON1T's release: it has no {missing[0]}")
        return Source(catalogue["xenon1t-s2"], release)
    check_size(path, SMALL)
    entry = read_toml(path) if path.suffix.lower() == ".toml" else {}
    if name := entry.get("release"):
        if str(name) not in DOWNLOADS or DOWNLOADS[name].holds != "experiment":
            raise HidxError(f"{path}: {name!r} is no data release that hidx can fetch")
        return Source(path, fetched(name))
    if isinstance(entry.get("acceptance"), str):
        return Source(path, acceptance=locate(path.parent.absolute() / entry["acceptance"]))
    return Source(path)


@stage("spectrum", takes={"sources": Input(("spectrum",), many=True, find=find)})
def spectrum(
    *sources: xr.Dataset | Source,
    material: Label = None,
    exposure: SomeExposures = None,
    name: Label = None,
    background: Backgrounds = None,
    background_error: BackgroundErrors = None,
    efficiency: Fractions = None,
    acceptance: Acceptance = None,
    resolution: Resolution = None,
    exposure_unit: Label = None,
    rate_unit: Label = None,
    s2_edges: Numbers = None,
) -> xr.Dataset:
    """Observed counts of one or more experiments. Each setting applies to all of them.

    Experiments that need different settings are read one by one, and then joined by this stage.

    Args:
        sources: Catalogue names, files, spectra, data frames, dicts or arrays.
        material: The target's label in the response.
        exposure: With its unit, like `9.1 g day`; or a list, one for each bin.
        name: The experiment's label. By default the file's name.
        background: Expected events in each bin, `unknown` or `none`; or a list, one for each bin.
        background_error: The relative error of the background's overall scale; or a list of
            independent relative errors, one for each bin.
        efficiency: A factor on the signal; or a list, one for each bin.
        acceptance: The chance of each bin given n_e: a file, or an array (bin, n_e from 1).
        resolution: The Gaussian noise on the charge, in electrons.
        exposure_unit: For a column whose header gives none.
        rate_unit: Likewise, as in `1/(g day)`.
        s2_edges: The bins of xenon1t-s2, in photoelectrons.
    """
    settings = {
        "material": material,
        "exposure": exposure,
        "name": name,
        "background": background,
        "background_error": background_error,
        "efficiency": efficiency,
        "acceptance": acceptance,
        "resolution": resolution,
        "exposure_unit": exposure_unit,
        "rate_unit": rate_unit,
        "s2_edges": s2_edges,
    }
    given = {key: value for key, value in settings.items() if value is not None}
    if len(sources) == 1 and isinstance(sources[0], xr.Dataset) and not given:
        return sources[0]
    if s2_edges is not None and not any(isinstance(s, Source) and s.release for s in sources):
        raise HidxError("s2_edges is a setting of xenon1t-s2 alone")
    experiments = []
    for source in sources:
        with within(getattr(source, "path", None) or "spectrum"):
            read = unpack(source) if isinstance(source, xr.Dataset) else [_read(source, given)]
            for experiment in read:
                experiments.append(with_settings(experiment, given))
                check_complete(experiments[-1])
    return assemble(experiments)


def _read(source: Source, given: dict[str, Any]) -> Experiment:
    if source.path is None:
        assert source.table is not None
        return from_table(source.table, "counts", given)
    path = source.path
    if path.suffix.lower() != ".toml":
        experiment = from_table(counts.read_counts(path), path.stem, given)
        return replace(experiment, source=path.name)
    entry = read_toml(path) | ({"acceptance": source.acceptance} if source.acceptance else {})
    definition = spectrum.definition  # type: ignore[attr-defined]
    for key in entry:
        if key not in (keys := [*FILE_COLUMNS, *FILE_NOTES, *definition.model.model_fields]):
            raise unknown("key", key, keys)
    columns = {key: entry.pop(key) for key in FILE_COLUMNS if key in entry}
    notes = {key: entry.pop(key) for key in FILE_NOTES if key in entry}
    # Lists follow the file's rows, which need not be in the order of n_e.
    columns |= {
        f"{key} [events]" if key == "background" else key: entry.pop(key)
        for key in ("exposure", "background", "efficiency")
        if isinstance(entry.get(key), list) and "n_e" in columns
    }
    own = {key: value for key, value in definition.settings(entry).items() if value is not None}
    if source.release:
        experiment = xenon1t.read_release(source.release, path.stem, (own | given)["s2_edges"])
    else:
        # The file's own exposure made its counts; a setting replaces it afterwards.
        keys = ["exposure_unit", "rate_unit", *([] if "exposure" in columns else ["exposure"])]
        reading = {key: given[key] for key in keys if key in given} | own
        experiment = from_table(counts.from_columns(columns), path.stem, reading)
    sources = notes.get("sources", {"counts": path.name})
    if not isinstance(sources, dict):
        raise HidxError("sources must be a table, like [sources] counts = '...'")
    own |= {
        "source": " ".join(f"{key}: {text}" for key, text in sources.items()),
        "ionization": str(notes.get("ionization", "")),
        "references": str(notes.get("reference", "")),
    }
    return with_settings(experiment, own)
