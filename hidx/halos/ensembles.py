"""The members of a file of many halos, and of TNG50."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from hidx.arrays import Array
from hidx.errors import HidxError, warn, within
from hidx.formats.curves import SpeedTable
from hidx.formats.halo_files import read_tng50
from hidx.halos.halo_tables import is_one, table_eta, table_norm
from hidx.halos.members import Member, member
from hidx.halos.one_halo import boost_of, kind_of_table, normalize_of
from hidx.halos.shells import Shells
from hidx.physics.halo_functions import MAX_SPEED, Eta, Frame, boosted, tabulated
from hidx.physics.orbit import MARCH_SPEED


def file_members(
    path: Path, tables: Mapping[str, SpeedTable], given: Mapping[str, Any]
) -> list[Member]:
    v_E, confirmed, members = boost_of(given), bool(kind_of_table(given)), []
    with within(path):
        normalize = _normalize_all(path, tables, normalize_of(given))
        for name, table in tables.items():
            with within(f"the column {name!r}"):
                eta, _ = table_eta(table, path.name, normalize, confirmed=confirmed)
            frame = None if v_E is None else boosted(eta, table.speed.max())
            seen = frame(v_E) if frame and v_E else eta
            members.append(member(name, seen, frame, v_E or MARCH_SPEED))
    return members


def _normalize_all(
    path: Path, tables: Mapping[str, SpeedTable], normalize: bool | None
) -> bool | None:
    """`normalize` for every column, with one warning for all that need scaling."""
    first = next(iter(tables.values()))
    if not 1 < first.speed.max() <= MAX_SPEED:
        raise HidxError(
            f"the speeds end at {first.speed.max():g} km/s, outside 1 to {MAX_SPEED:.0f}; "
            "is their unit right?"
        )
    # A table of η that lacks its slow part cannot be scaled unasked.
    if normalize is not None or (first.kind == "eta" and first.speed.min() > 0):
        return normalize
    norms = {}
    for name, table in tables.items():
        with within(f"the column {name!r}"):
            norms[name] = table_norm(table, None)
    if off := [name for name, norm in norms.items() if not is_one(norm)]:
        warn(
            f"{path.name}: {len(off)} of its {len(norms)} halos do not integrate to 1 ({off[0]!r} "
            f"gives {norms[off[0]]:.4g}), and are scaled to 1. To keep their norms, add "
            "normalize = false; normalize = true scales without this warning"
        )
    return True


def tng50_members(path: Path) -> list[Member]:
    """With times, a halo's speeds in the Galaxy are taken as isotropic, and boosted."""
    members = []
    for halo in read_tng50(path):
        seen = tabulated(halo.geocentric.speed, halo.geocentric.values)
        in_galaxy = tabulated(halo.galactic.speed, halo.galactic.values)
        frame = boosted(in_galaxy, halo.galactic.speed[-1])
        name, through_the_year = f"tng50 {halo.name}", partial(_unrotating, frame)
        members.append(Member(name, seen, through_the_year, partial(_shells, frame), 1, halo.rho))
    return members


def _unrotating(frame: Frame, earth_speeds: Array) -> list[Eta]:
    _warn_of_rotation()
    return list(map(frame, earth_speeds))


def _shells(frame: Frame) -> Shells:
    _warn_of_rotation()
    return Shells.of("tng50", frame, MARCH_SPEED)


def _warn_of_rotation() -> None:
    warn(
        "with times, the halos of tng50 are taken as isotropic in the Galaxy. That leaves out "
        "their rotation, so some are faster than with no times; compare with the counts added up"
    )
