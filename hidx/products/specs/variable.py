"""How a product and its variables are specified."""

from dataclasses import dataclass, field

RATE = "1/(kg year)"
TIME = "seconds since 1970-01-01 00:00:00"  # UTC, in a file; datetime64 in memory


@dataclass(frozen=True)
class Variable:
    """`layout` names the dimensions; one that ends in ? may be missing.

    `flags` maps the meaning of each code 0, 1, ... to what the user is told of it, if anything.
    """

    layout: str
    units: str
    long_name: str
    required: bool = True
    signed: bool = False
    flags: dict[str, str] = field(default_factory=dict)

    @property
    def dims(self) -> list[str]:
        return self.layout.replace("?", "").split()

    @property
    def required_dims(self) -> list[str]:
        return [dim for dim in self.layout.split() if not dim.endswith("?")]


@dataclass(frozen=True)
class Product:
    description: str
    main: tuple[str, ...]  # what a table of the product shows
    variables: dict[str, Variable]


def optional(layout: str, units: str, long_name: str) -> Variable:
    return Variable(layout, units, long_name, required=False)


def status(layout: str, **flags: str) -> Variable:
    return Variable(layout, "1", "status", flags=flags)
