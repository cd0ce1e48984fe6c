"""An experiment described in TOML."""

import difflib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from hidx.engine.definition import check_keywords
from hidx.engine.settings import amount, file, items
from hidx.errors import HidxError, unknown, warn, within
from hidx.experiments.changes import with_settings
from hidx.experiments.components import KEYS as COMPONENT_KEYS
from hidx.experiments.nuisance_setting import KEYS as NUISANCE_KEYS
from hidx.experiments.readouts import READOUTS, S2, TABLES, BinnedRate, Detector, Energy, Events
from hidx.experiments.xenonnt_runs import read_runs
from hidx.files import builtin, relative_to
from hidx.formats import counts, xenon1t, xenon1t_regions, xenonnt
from hidx.formats.columns import UNUSED, Hints, meaning_of
from hidx.formats.downloads import DOWNLOADS
from hidx.formats.experiment import RATE, REMARKS, Experiment, per_bin
from hidx.formats.labelled import places_of
from hidx.formats.rows import from_table
from hidx.formats.tables import Table
from hidx.formats.text import read_toml
from hidx.physics.energy_nodes import BY_ENERGY
from hidx.physics.mediators import mediator

COLUMNS = ("n_e", "bin", "start", "end", "counts", "rate")
NOTES = ("title", "ionization", "reference", "release", "sources", "comparison", "overlaps")
# Text that is a value, where a note on its source should be.
_VALUE = re.compile(
    r"(?i)unknown|constant|none|(day|month)-first|[-+]?[\d.]+(e[-+]?\d+)?\s*(%|events?|counts?)?"
    r"|[\d.]+(e[-+]?\d+)?\s*(m?g|kg|t|tonne)[\s·*-]*(d|days?|y|yr|years?|h|hours?)"
)


@dataclass(frozen=True)
class ExperimentFile:
    path: Path
    columns: dict[str, Any]
    notes: dict[str, Any]
    settings: dict[str, Any]  # those of the stage `spectrum`, checked
    table_file: Path | None  # in place of the columns
    detector: Detector | None
    data: Events | BinnedRate | None

    @property
    def files(self) -> list[Path]:
        """All that the experiment is read from."""
        curves = self.detector.curves if self.detector else ()
        released = [entry.file for entry in (self.data, *curves) if entry]
        named = [self.table_file, self.settings.get("acceptance"), *released]
        return [self.path, *(path for path in named if isinstance(path, Path))]


def load(path: Path, settings: type[BaseModel]) -> ExperimentFile:
    """Check an experiment's file, and find the files that it names beside it."""
    entry = read_toml(path)
    with within(path), relative_to(path.parent.absolute()):
        _check_keys(entry, [*COLUMNS, *NOTES, "file", *TABLES, *settings.model_fields])
        columns = {key: entry.pop(key) for key in COLUMNS if key in entry}
        notes = {key: entry.pop(key) for key in NOTES if key in entry}
        notes |= _remarks(notes)
        release = str(notes.get("release", ""))
        if release and (release not in DOWNLOADS or DOWNLOADS[release].holds != "experiment"):
            raise HidxError(f"{release!r} is no data release that hidx can fetch")
        table_file = file(entry.pop("file")) if "file" in entry else None
        tables = {key: _tables(key, entry.pop(key)) for key in TABLES if key in entry}
        given = ["counts" in columns or "rate" in columns, table_file, release]
        if sum(map(bool, given)) + len({"events", "binned_rate"} & set(tables)) != 1:
            raise HidxError("it needs just one of counts, rate, file, [events] and [binned_rate]")
        if (table_file or release) and columns:
            raise HidxError(f"{min(columns)} cannot stand beside a file or a release of counts")
        if "n_e" in columns or "start" in columns:
            columns |= _lists_as_columns(entry, columns)
        own = {k: v for k, v in check_keywords(settings, entry).items() if v is not None}
        if ("s2_edges" in own) != (release not in ("", xenonnt.RELEASE)):
            raise HidxError("s2_edges and release go together; for another detector, use [s2]")
        if "rate_unit" in own and "rate" not in columns and not table_file:
            warn(f"{path.name}: rate_unit is not used, as the file has no key rate")
        (data,) = tables.get("events") or tables.get("binned_rate") or [None]
        return ExperimentFile(path, columns, notes, own, table_file, _detector(tables, own), data)


def _check_keys(entry: Mapping[str, Any], keys: list[str]) -> None:
    """In TOML, a line added at the end of a file belongs to the file's last table."""
    for key in entry:
        if key not in keys:
            raise unknown("key", key, keys)
    if not isinstance(entry.get("sources", {}), dict):
        raise HidxError("sources must be a table, like [sources] counts = '...'")
    for name, value in entry.items():
        for table in value if isinstance(value, list) else [value]:
            for key in table if isinstance(table, dict) else ():
                if _is_misplaced(name, key, table[key], entry, keys):
                    raise HidxError(
                        f"{key} = {table[key]!r} stands below [{name}], and so is part of that "
                        "table; move the line up, above the first [table]"
                    )


def _is_misplaced(
    table: str, key: str, value: Any, entry: Mapping[str, Any], keys: list[str]
) -> bool:
    if table in TABLES:
        return key in keys and key not in TABLES[table].model_fields
    if table == "columns":
        return key in keys and value != UNUSED and not meaning_of(str(value))
    if table in ("backgrounds", "nuisances"):
        own = [key, *value] if isinstance(value, dict) else [key]
        return any(
            name in keys and name not in ("name", *COMPONENT_KEYS, *NUISANCE_KEYS)
            for name in own[len(own) > 1 :]
        )
    if table in ("acceptance", "comparison"):
        return key in keys
    if table != "sources" or not difflib.get_close_matches(key.lower(), keys, 1, 0.8):
        return False
    is_arxiv_number = isinstance(value, str) and re.fullmatch(r"\d{4}\.\d{4,5}", value)
    if key in ("title", "reference") or entry.get(key) == value or is_arxiv_number:
        return False
    if not isinstance(value, str) or all(_VALUE.fullmatch(v.strip()) for v in value.split(",")):
        return True
    if key in ("material", "ionization"):
        return bool(re.fullmatch(r"[\w-]+", value))
    if key in ("acceptance", "file"):
        return key not in entry and bool(re.fullmatch(r"\S+\.[a-z]+", value))
    return key not in entry and key in ("name", "exposure_unit", "rate_unit", "table", "release")


def _remarks(notes: Mapping[str, Any]) -> dict[str, str]:
    """The keys comparison and overlaps, as the texts that a spectrum holds."""
    comparison = notes.get("comparison", {})
    with within("[comparison]"):
        stronger = _stronger(comparison) if comparison else {}
    return {
        "comparison": comparison.get("text", "") if comparison else "",
        "stronger_than_published": json.dumps(stronger) if stronger else "",
        "overlaps": ",".join(map(str, items(notes.get("overlaps") or ""))),
    }


def _stronger(comparison: Any) -> dict[str, list[Any]]:
    """For each mediator, the masses in MeV at which an entry excludes more than was published."""
    if not isinstance(comparison, dict) or not isinstance(comparison.get("text"), str):
        raise HidxError("it must be a table with a text")
    for key in sorted(set(comparison) - {"text", "stronger"}):
        raise unknown("key", key, ["text", "stronger"])
    stronger = comparison.get("stronger", {})
    if not isinstance(stronger, dict) or any(len(items(ends)) % 2 for ends in stronger.values()):
        raise HidxError("write stronger = {heavy = [low, high]}, or a list of such pairs, in MeV")
    return {mediator(name).label: _mass_ranges(ends) for name, ends in stronger.items()}


def _mass_ranges(ends: Any) -> list[Any]:
    masses = [end if end == np.inf else amount(end, "MeV", zero=True) for end in items(ends)]
    pairs = np.sort(np.reshape(masses, (-1, 2))).tolist()
    return pairs[0] if len(pairs) == 1 else pairs


def _tables(key: str, value: Any) -> list[Any]:
    """A table of the file, checked. Only efficiency curves may come several times."""
    several = key == "efficiency_curve" and isinstance(value, list)
    with within(f"[{key}]"):
        if not all(isinstance(table, dict) for table in (value if several else [value])):
            raise HidxError("it must be one table of keys")
        model = TABLES[key]
        return [model(**check_keywords(model, table)) for table in (value if several else [value])]


def _lists_as_columns(entry: dict[str, Any], columns: Mapping[str, Any]) -> dict[str, Any]:
    """Take out the lists that follow the file's rows, which need not be in the order of n_e."""
    headings = {"exposure": "exposure", "background": "background [events]"}
    if "n_e" in columns:
        headings["efficiency"] = "efficiency"
    rows = max(len(values) if isinstance(values, list) else 1 for values in columns.values())
    return {
        heading: entry.pop(key)
        for key, heading in headings.items()
        if isinstance(entry.get(key), list) and len(entry[key]) == rows
    }


def _detector(tables: Mapping[str, list[Any]], own: Mapping[str, Any]) -> Detector | None:
    if not tables:
        return None
    readouts = [name for name in READOUTS if name in tables]
    if len(readouts) != 1:
        raise HidxError(f"[{min(tables)}] needs the bins of either [peaks] or [s2] or [energy]")
    if clash := {"acceptance", "resolution"} & set(own):
        raise HidxError(f"[{readouts[0]}] makes the acceptance; drop {min(clash)}")
    (readout,) = tables[readouts[0]]
    return Detector(readout, tables.get("efficiency_curve", []))


def read(described: ExperimentFile, release: list[Path], hints: Hints) -> list[Experiment]:
    """One experiment, or each run of a release that has several."""
    if described.notes.get("release") != xenonnt.RELEASE:
        return [_one_experiment(described, release, hints)]
    changes = described.settings | _notes_of(described)
    stated = frozenset({*described.settings, "name", "acceptance", "exposure", "background"})
    return [replace(with_settings(run, changes), stated=stated) for run in read_runs(release)]


def _notes_of(described: ExperimentFile) -> dict[str, str]:
    """The texts that its experiments carry."""
    notes = described.notes
    sources = notes.get("sources", {"counts": described.path.name})
    remarks = {
        "source": " ".join(f"{key}: {text}" for key, text in sources.items()),
        "ionization": str(notes.get("ionization", "")),
        "references": str(notes.get("reference", "")),
    }
    return remarks | {name: notes[name] for name in REMARKS if notes.get(name)}


def _one_experiment(described: ExperimentFile, release: list[Path], hints: Hints) -> Experiment:
    own, notes, name = described.settings, described.notes, described.path.stem
    if release:
        hints.needed.add("s2_edges")
        edges = {**own, **hints.given}["s2_edges"]
        experiment = xenon1t.read_release(release, name, edges)
    else:
        experiment = _from_rows(described, replace(hints, own=own))
    remarks = _notes_of(described)
    if notes["overlaps"] or described.path in builtin("experiments").values():
        remarks["origin"] = own.get("name", name)
    if release and "s2_edges" in hints.given:
        remarks |= {"comparison": "", "stronger_than_published": ""}  # they are of other bins
    elif release and described.path in builtin("experiments").values():
        regions = xenon1t_regions.read_regions(release, "scattering")
        remarks["search_regions"] = xenon1t_regions.as_record(regions)
    stated = experiment.stated | set(own) | {"name"}
    if release or described.detector:
        stated |= {"acceptance"}
    return replace(with_settings(experiment, own | remarks), stated=stated)


def _from_rows(described: ExperimentFile, hints: Hints) -> Experiment:
    own = described.settings
    # The file's own exposure makes its counts; a setting replaces it afterwards.
    exposure = own.get("exposure", hints.given.get("exposure"))
    with within(described.table_file or ""):
        experiments = from_table(_table(described, hints), described.path.stem, hints, exposure)
        if len(experiments) > 1:
            raise HidxError("it holds several experiments, and an experiment's file describes one")
        (experiment,) = experiments
        if described.table_file:
            experiment.check_given_once(own)
    if described.detector is None:
        return experiment
    labels, channel = np.unique(experiment.labels, return_inverse=True)
    efficiency = experiment.acceptance.max(1, keepdims=True) if experiment.acceptance.size else 1
    acceptance = described.detector.acceptance(labels.tolist())[channel]
    model = BY_ENERGY if isinstance(described.detector.readout, Energy) else experiment.ionization
    return replace(experiment, acceptance=efficiency * acceptance, ionization=model)


def _table(described: ExperimentFile, hints: Hints) -> Table:
    columns, detector, data = dict(described.columns), described.detector, described.data
    if detector and isinstance(detector.readout, S2 | Energy):
        if described.table_file or {"n_e", "bin", "start"} & set(columns):
            readout = type(detector.readout).__name__.lower()
            raise HidxError(
                f"with [{readout}], the edges make the bins; give counts, a rate or [events]"
            )
        columns["bin"] = labels = detector.readout.labels
        if isinstance(given := columns.get("counts"), list) and len(given) != len(labels):
            raise HidxError(f"it has {len(given)} counts, but the edges make {len(labels)} bins")
    if described.table_file:
        return counts.read_counts(described.table_file, hints)
    if detector is None or data is None:
        return counts.from_columns(columns)
    if "start" in columns or not isinstance(columns.get("n_e", columns.get("bin")), list):
        raise HidxError("list the peaks to count in, like n_e = [1, 2, 3], with no times")
    labels = list(map(str, columns.get("n_e") or columns.get("bin", [])))
    if not isinstance(data, BinnedRate):
        return counts.from_columns(columns | {"counts": detector.counts(data, labels)})
    flat = {**hints.given, **described.settings, **columns}.get("efficiency")
    if data.corrected is None and (detector.curves or flat is not None):
        raise HidxError(
            "[binned_rate]: is the rate already divided by the efficiency? Set corrected to "
            "true or false"
        )
    rates = detector.rates(data, labels)
    if data.corrected and flat is not None:
        if isinstance(flat, dict):
            flat = [[*flat.values()][place] for place in places_of(labels, [*flat], "efficiency")]
        rates *= per_bin([amount(share, "", zero=True) for share in flat], len(rates), "efficiency")
    return counts.from_columns(columns | {f"rate [{RATE}]": rates})
