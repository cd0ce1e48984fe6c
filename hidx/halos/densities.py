"""The local density of dark matter, `rho`, in GeV/cm³."""

from typing import Annotated, Any

from hidx.engine.settings import amount, parsed
from hidx.errors import warn
from hidx.halos.one_halo import Halo

DEFAULT = 0.4
CONVENTIONS = {"shm-2021": 0.3}  # halos whose source fixes a density too


def density(value: Any) -> float:
    return amount(value, "GeV/cm^3")


def density_of(halo: Halo, rho: float | None) -> float:
    """The density that was given, or the default."""
    return given_or_default(rho, named_halos(halo))


def given_or_default(rho: float | None, names: set[str]) -> float:
    if rho is not None:
        return rho
    for name in sorted(names & set(CONVENTIONS)):
        warn(
            f"rho is not given, and is taken as {DEFAULT} GeV/cm³, but the convention of {name} "
            f"has {CONVENTIONS[name]}; set rho={CONVENTIONS[name]} to follow it, or rho={DEFAULT}"
        )
    return DEFAULT


def named_halos(halo: Halo) -> set[str]:
    """The name of a halo, or those in a mixture."""
    if parts := halo.description.get("mixture"):
        return set().union(*map(named_halos, parts))
    return {halo.description.get("name", "table")}


SomeDensity = Annotated[Any, parsed(density, optional=True)]
