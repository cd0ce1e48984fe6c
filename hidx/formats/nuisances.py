"""A named nuisance of one experiment, and the JSON text in which a spectrum records it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from pydantic import PositiveFloat, TypeAdapter, ValidationError

from hidx.errors import HidxError

MAX_NUISANCES = 5000
SIGNAL, PLAIN = "signal", "background"  # the parts that are no component
SEE_NUISANCES = "see nuisances"  # an export's word for a background that is known but for them

# By the label of a bin: the part's events at each of `sigmas`; for the signal, a factor.
Templates = dict[str, list[float]]


@dataclass(frozen=True)
class ShiftedPart:
    sigmas: list[float]  # rising, with 0 among them
    templates: Templates


@dataclass(frozen=True)
class Nuisance:
    """A factor that `scales` some parts, each with a power, or a shift of their templates."""

    name: str
    error: PositiveFloat | None = None  # relative; None for a free factor, and for a shift
    constraint: Literal["gamma", "gaussian", "lognormal"] = "gamma"
    shared: bool = False
    scales: dict[str, float] = field(default_factory=dict)
    shifts: dict[str, ShiftedPart] = field(default_factory=dict)
    measured: float | None = None  # what a toy's measurement found, if not the nominal value

    @property
    def parts(self) -> list[str]:
        return [*self.scales, *self.shifts]

    @property
    def in_words(self) -> str:
        """All that experiments must agree on to share it."""
        if self.shifts:
            words = "a shift"
        else:
            words = (
                "free" if self.error is None else f"{self.constraint} with the error {self.error:g}"
            )
        return words if self.measured is None else f"{words}, measured as {self.measured:g}"


RECORD = TypeAdapter(list[Nuisance])


def as_record(nuisances: Sequence[Nuisance]) -> str:
    return RECORD.dump_json(list(nuisances), exclude_defaults=True).decode() if nuisances else ""


def from_record(text: str) -> list[Nuisance]:
    try:
        return RECORD.validate_json(text or "[]")
    except ValidationError:
        raise HidxError("its record of nuisances is damaged; read the experiment anew") from None
