"""The local density of dark matter, `rho`, in GeV/cm³."""

from collections.abc import Sequence
from numbers import Real
from typing import Annotated, Any

from hidx.engine.settings import amount, labelled, parsed
from hidx.errors import HidxError, warn, within
from hidx.formats.labelled import in_order_of
from hidx.halos.one_halo import Halo

DEFAULT = 0.4
CONVENTIONS = {"shm-2021": 0.3}  # halos whose source fixes a density too


def density(value: Any) -> float:
    return amount(value, "GeV/cm^3")


def densities_of(names: Sequence[str], rho: Any) -> list[float]:
    """One for each of a set's members: from one value, a list, or values with their names."""
    if isinstance(rho := labelled(rho), dict):
        with within("rho"):
            rho = in_order_of(names, rho, "halo")
    is_one = isinstance(rho, str | Real) or getattr(rho, "ndim", None) == 0
    listed = [rho] * len(names) if is_one else list(rho)
    if len(listed) != len(names):
        raise HidxError(f"rho needs one value, or one for each of {len(names)} members")
    with within("rho"):
        return list(map(density, listed))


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
