"""A set of halos: its columns in a model, and its record in a fit."""

import json
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.halos import densities
from hidx.halos.isotropic import Isotropic, check_size
from hidx.halos.members import Member, RecordedMember
from hidx.halos.reach import require_galactic_speeds, warn_if_past
from hidx.halos.shells import Shells, padded_shares, shell_speeds
from hidx.likelihood.halo_sets import AT_REST, Corners, Steps, Streams
from hidx.physics import orbit
from hidx.physics.gaussian_streams import Stream

NODES = 17  # speeds of the Earth, between which a large set is linear


@dataclass(frozen=True)
class HaloSet:
    """All mixtures of its members and of its isotropic halos. With neither it is every halo."""

    label: str
    description: Any  # for the lineage
    members: tuple[Member | RecordedMember, ...] = ()
    isotropic: tuple[Isotropic, ...] = ()
    named: frozenset[str] = frozenset()  # the named halos that it is made of
    references: tuple[str, ...] = ()

    @property
    def is_any(self) -> bool:
        return not self.members and not self.isotropic

    @property
    def has_own_densities(self) -> bool:
        return any(member.rho for member in self.members)

    def density(self, rho: float | None) -> float:
        """The density in GeV/cm³ that each column stands for, given a stage's `rho` or none."""
        if not self.has_own_densities:
            return densities.given_or_default(rho, set(self.named))
        if rho is not None:
            raise HidxError(f"the halos of {self.label} have their own densities; leave out rho")
        return densities.DEFAULT

    def columns(self, speeds: Array, timed: bool) -> Steps | Corners | Streams:
        """The set's corners on a grid of speeds in km/s, for counts with times or without."""
        nodes, year = self._year() if timed else (None, np.ones((orbit.PHASES, 1)))
        check_size(self.isotropic, speeds, year.shape[1])
        whole = self._member_heights(speeds, nodes)
        has_rest = self.is_any or any(member.share < 1 for member in self.members)
        if timed and has_rest:
            return self._streams(speeds, whole, year)
        if self.is_any:
            return Steps(speeds)
        parts = [
            _with_any_rest(heights, member.share, speeds)
            for member, heights in zip(self.members, whole, strict=True)
        ]
        parts += [each.heights(speeds, nodes) for each in self.isotropic]
        return Corners(speeds, np.concatenate(parts), year, not (has_rest or self.isotropic))

    def _year(self) -> tuple[Array, Array]:
        """The Earth's speeds at the nodes, and the weights (phase, node) that give the year."""
        is_large = any(each.is_large for each in self.isotropic)
        is_small = len(self.members) + len(self.isotropic) <= 1 and not is_large
        if is_small or any(member.streams for member in self.members):
            return orbit.EARTH_SPEED, np.eye(orbit.PHASES)
        nodes = np.linspace(orbit.EARTH_SPEED.min(), orbit.EARTH_SPEED.max(), NODES)
        year = [np.interp(orbit.EARTH_SPEED, nodes, one) for one in np.eye(NODES)]
        return nodes, np.transpose(year)

    def _member_heights(self, speeds: Array, nodes: Array | None) -> list[Array]:
        """(node, speed) for each member, at the density that the columns stand for."""
        if self.members:
            ends = [member.end(speeds[-1], nodes) for member in self.members]
            warn_if_past(self.members[np.argmax(ends)].name, max(ends), speeds)
        return [
            member.heights(speeds, nodes) * ((member.rho or densities.DEFAULT) / densities.DEFAULT)
            for member in self.members
        ]

    def _streams(self, speeds: Array, whole: list[Array], year: Array) -> Streams:
        require_galactic_speeds(speeds)
        velocities = orbit.orbit(orbit.MEAN_LONGITUDE)
        if self.is_any:
            return Streams.first(speeds, velocities)
        if len(self.members) > 1 or self.isotropic:
            raise HidxError("with times, a share of a halo cannot be in a list; give it alone")
        base = Corners(speeds, np.array(whole), year)
        return Streams.first(speeds, velocities, base, self.members[0].share)

    def record(
        self, speeds: Array, timed: bool = False, has_site: bool = False
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """The variables and coordinates from which `recorded` makes this set again.

        At a site with times the members' directions may be needed, so their shells are kept too.
        """
        variables: dict[str, Any] = {"halos": self.label}
        if self.label in PLAIN:
            return variables, {}
        isotropic = list(map(_isotropic_record, self.isotropic))
        made_of: dict[str, Any] = {"isotropic": isotropic, "named": sorted(self.named)}
        if any(streams := [member.streams for member in self.members]):
            made_of["streams"] = streams
        variables["halo_set"] = json.dumps(made_of)
        if not self.members:
            return variables, {}
        nodes = [None, self._year()[0]] if timed else [None]
        steps = [np.vstack([each.heights(speeds, at) for at in nodes]) for each in self.members]
        variables["member_steps"] = np.array(steps)
        variables["member_name"] = [member.name for member in self.members]
        variables["member_share"] = [member.share for member in self.members]
        if self.has_own_densities:
            variables["member_rho"] = [member.rho for member in self.members]
        coords = {"member": np.arange(len(steps)), "orbit_node": np.arange(len(steps[0]))}
        if timed and has_site and (shells := self._member_shells()):
            variables["member_shells"] = shares = padded_shares(shells)
            variables["member_v_E"] = [each.v_E for each in shells]
            variables["member_offset"] = [each.offset for each in shells]
            coords["shell_speed"] = shell_speeds(shares.shape[1])
        return variables, coords

    def _member_shells(self) -> list[Shells]:
        """Empty if a member is not isotropic: only a stage that needs its directions refuses it."""
        try:
            return [member.shells() for member in self.members]
        except HidxError:
            return []


PLAIN = {
    "any": HaloSet("any", "any"),
    "isotropic": HaloSet("isotropic", "isotropic", isotropic=(Isotropic(),)),
}


def _with_any_rest(heights: Array, share: float, speeds: Array) -> Array:
    """(corner, node, speed): a share of a halo, with the rest at each speed, or at rest."""
    if share == 1:
        return heights[None]
    rest = np.diag(1 / speeds)
    if speeds[0] > AT_REST:
        rest = np.vstack([np.zeros(len(speeds)), rest])
    return share * heights + (1 - share) * rest[:, None]


def recorded(fit: xr.Dataset) -> HaloSet | None:
    """The set that a fit was made with, from the fit alone; None if it was given none."""
    if "halos" not in fit:
        return None
    if (label := str(fit["halos"].item())) in PLAIN:
        return PLAIN[label]
    try:
        made_of = json.loads(str(fit["halo_set"].item()))
        isotropic = tuple(map(_recorded_isotropic, made_of["isotropic"]))
        members = _recorded_members(fit) if "member_steps" in fit or not isotropic else ()
        if "streams" in made_of:
            members = tuple(map(_with_streams, members, made_of["streams"]))
        return HaloSet(label, label, members, isotropic, frozenset(made_of["named"]))
    except (KeyError, TypeError, ValueError):
        raise HidxError(f"the fit has lost the record of its halos, {label}; fit again") from None


def _with_streams(member: RecordedMember, records: list[Any]) -> RecordedMember:
    streams = tuple(Stream(weight, tuple(velocity), sigma) for weight, velocity, sigma in records)
    return replace(member, streams=streams)


def _isotropic_record(halos: Isotropic) -> dict[str, Any]:
    """Without a default v_E, so that the record equals that of format 3, and such fits merge."""
    return {key: value for key, value in asdict(halos).items() if value or key != "v_E"}


def _recorded_isotropic(record: dict[str, Any]) -> Isotropic:
    rms, v_E = record["rms"], record.get("v_E")
    return Isotropic(rms and tuple(rms), record["v_esc"], v_E and tuple(v_E))


def _recorded_members(fit: xr.Dataset) -> tuple[RecordedMember, ...]:
    steps = fit["member_steps"].transpose("member", "orbit_node", "v_min").values
    rho = fit["member_rho"].values.tolist() if "member_rho" in fit else [None] * len(steps)
    names, shares = fit["member_name"].values, fit["member_share"].values
    shells = _recorded_shells(fit) if "member_shells" in fit else [None] * len(steps)
    return tuple(
        RecordedMember(str(name), fit["v_min"].values, own, float(share), density, parts)
        for name, own, share, density, parts in zip(names, steps, shares, rho, shells, strict=True)
    )


def _recorded_shells(fit: xr.Dataset) -> list[Shells]:
    shares = fit["member_shells"].transpose("member", "shell_speed").values
    return list(map(Shells, shares, fit["member_v_E"].values, fit["member_offset"].values))
