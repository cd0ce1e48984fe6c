"""What a curve's file says that it shows, and whether that can be compared with a result."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from hidx import plugins
from hidx.errors import HidxError, warn
from hidx.formats.tables import split_heading
from hidx.physics.mediators import mediator
from hidx.physics.units import quantity
from hidx.products.assumed import density_of
from hidx.products.specs.process import ELASTIC

COUPLING, CROSS_SECTION = "coupling", "cross section"
# Patterns of a heading's letters and digits.
PARTICLES = {"dark-photon": "kappa|κ|(var)?epsilon|ε|(kinetic)?mixing", "alp": "gaee?"}
_SIGMA = "(sigma|σ) ?(bar ?)?((chi|χ|dm) ?)?"
TARGETS = {  # patterns of a heading's words, with one space between them
    "sigma_n": rf"(?i:nucle(on|us)|neutron|proton|{_SIGMA}[np]\b)|\bS[ID]\b",
    "sigma_e": rf"(?i)electron|{_SIGMA}e\b",
}
NOTES = {  # the columns and qualifiers that state an assumption
    "mediator": "fdm(q)?|(dm|darkmatter)?formfactor|mediator(mass)?",
    "process": "process",
    "particle": "particle",
    "rho": "rho(chi|dm|0)?|ρ(χ|dm|0)?|local(dm|darkmatter)?density",
    "cl": "cl|confidencelevel",
}
_MEDIATOR_IN_HEADING = (
    r"(?i)(?<![a-z])(heavy|(ultra-?)?light|massless)(?![a-z]|[ _-](dm|dark))|1/q(\^?\{?2|²)?"
)


@dataclass(frozen=True)
class Claims:
    """Each is empty where the file does not say."""

    quantity: str = ""  # sigma_e, sigma_n, COUPLING, or CROSS_SECTION for either σ
    mediator: str = ""
    process: str = ""
    particle: str = ""
    rho: str = ""
    cl: str = ""


def note_of(heading: str) -> str:
    """The field of `Claims` that a column or a qualifier gives, if any."""
    return _first_match(NOTES, split_heading(heading)[0], whole=True)


def claims_of(heading: str, notes: Mapping[str, str]) -> Claims:
    """From the heading of the curve's own column, and the other columns or qualifiers by name."""
    name = split_heading(heading)[0]
    words = re.sub(r"(\\(text|mathrm|rm)|[\W_])+", " ", heading)
    stated = {"quantity": _first_match(TARGETS, words), "particle": _first_match(PARTICLES, name)}
    if stated["particle"] or COUPLING in name:
        stated["quantity"] = COUPLING
    if named := re.search(_MEDIATOR_IN_HEADING, heading):
        stated["mediator"] = named[0]
    for key, value in notes.items():
        if (field := note_of(key)) and value:
            stated[field] = f"{value} {split_heading(key)[1]}".strip()
    return Claims(**stated)


def _first_match(patterns: Mapping[str, str], text: str, *, whole: bool = False) -> str:
    find = re.fullmatch if whole else re.search
    return next((key for key, pattern in patterns.items() if find(pattern, text)), "")


def mediator_label(claims: Claims) -> str:
    """hidx's label of the curve's mediator; nothing if it states none that hidx knows."""
    try:
        return mediator(claims.mediator).label
    except HidxError:
        return ""


def check_comparable(label: str, claims: Claims, result: xr.Dataset, shown: str) -> None:
    """Refuse a curve of another signal than `result`, whose quantity is `shown`."""
    alike = ("", shown) if shown == COUPLING else ("", shown, CROSS_SECTION)
    if claims.quantity not in alike:
        raise _unlike(label, f"of the {claims.quantity}", f"of the {shown}")
    if shown == COUPLING:
        particle = str(result["particle"].item())
        theirs = _first_match(
            {"dark-photon": "(?i)photon", "alp": "(?i)alp|axion"}, claims.particle
        )
        if theirs not in ("", particle):
            raise _unlike(label, f"for the particle {theirs}", f"for {particle}")
    else:
        _check_mediator(label, claims, [str(name) for name in result["F_DM"].values])
        _check_process(label, claims, str(result["process"].item()) if "process" in result else "")
    _doubt_number(label, "rho", claims.rho, "GeV/cm^3", density_of(result))
    _doubt_number(label, "cl", claims.cl, "", float(result["cl"]))


def _unlike(label: str, theirs: str, ours: str) -> HidxError:
    return HidxError(
        f"the curve {label!r} is {theirs}, but the result is {ours}, so they cannot be compared"
    )


def _check_mediator(label: str, claims: Claims, ours: list[str]) -> None:
    if not claims.mediator or claims.mediator in ours:
        return
    if not (theirs := mediator_label(claims)):
        warn(f"the curve {label!r} names the mediator {claims.mediator!r}; see that it is ours")
    elif theirs not in ours:
        raise _unlike(label, f"for the mediator {theirs}", f"for {' and '.join(ours)}")


def _check_process(label: str, claims: Claims, ours: str) -> None:
    """Other groups use `process` for a reaction, so only hidx's own labels are compared."""
    ours, theirs = ours or ELASTIC, claims.process.lower()
    is_a_label = theirs.partition("(")[0] in plugins.available("process")
    if is_a_label and theirs not in (ours.lower(), ours.lower().partition("(")[0]):
        raise _unlike(label, f"for the process {claims.process}", f"for {ours}")


def _doubt_number(label: str, name: str, stated: str, unit: str, ours: float | None) -> None:
    try:
        theirs = quantity(stated, unit, bare=True)
    except HidxError:
        return
    theirs = theirs / 100 if name == "cl" and theirs > 1 else theirs
    if ours is not None and not np.isclose(theirs, ours, rtol=1e-6, atol=0):
        warn(
            f"the curve {label!r} has {name} = {theirs:g}, and the result {ours:g}; "
            f"compute the result with {name}={theirs:g} to compare them"
        )
