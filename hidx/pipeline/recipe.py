"""Reading a recipe, and finding its faults before any work starts."""

import graphlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

import pydantic

from hidx import plugins
from hidx.engine.definition import Definition, first_problem
from hidx.errors import HidxError, unknown, within
from hidx.files import PathLike, builtin, existing
from hidx.formats.downloads import is_fetched
from hidx.formats.text import read_toml
from hidx.pipeline.loops import expand


class Section(pydantic.BaseModel, extra="forbid"):
    pass


class Layer(pydantic.BaseModel, extra="allow"):
    """A step's product, and keywords of `hidx.plot`."""

    step: str


class Cell(Layer):
    """One value of a step's product. The other keys select labels."""

    variable: str


class Panel(Section):
    layers: list[Layer]
    title: str = ""
    yscale: Literal["linear", "log"] | None = None
    xlim: tuple[float, float] | None = None
    ylim: tuple[float, float] | None = None
    marks: list[float] = []


class Figure(Section):
    panels: list[Panel] = pydantic.Field(min_length=1, max_length=12)
    caption: str = ""


class Table(Section):
    rows: list[dict[str, Cell | str | float]]
    title: str = ""


class RecipeFile(Section):
    """Steps, and the tables and figures to make of them."""

    steps: dict[str, dict[str, Any]] = pydantic.Field(min_length=1)
    title: str = ""
    description: str = ""
    each: dict[str, dict[str, dict[str, Any]]] = {}
    tables: dict[str, dict[str, Any]] = {}
    figures: dict[str, dict[str, Any]] = {}


@dataclass(frozen=True)
class Step:
    definition: Definition
    inputs: dict[str, list[Any]]  # names of steps, or whatever else the stage accepts
    settings: dict[str, Any]
    needs: list[str]


@dataclass(frozen=True)
class Recipe:
    title: str
    description: str
    steps: dict[str, Step]  # each after those that it needs
    tables: dict[str, Table]
    figures: dict[str, Figure]
    unfetched: list[str]  # downloads that would add steps


Model = TypeVar("Model", bound=pydantic.BaseModel)


def find_recipe(name: PathLike) -> Path:
    own = builtin("recipes")
    if isinstance(name, str) and name in own:
        return own[name]
    if (path := existing(name)) is None:
        raise unknown("recipe or file", name, own)
    return path


def read_recipe(path: Path) -> Recipe:
    """Paths in the recipe are taken as `hidx.files.relative_to` says."""
    file = _validated(RecipeFile, read_toml(path))
    entries = expand(file.steps, file.each)
    skipped, unfetched, steps = set(), [], {}
    for name, entry in entries.items():
        with within(f"step {name}"):
            missing = [d for d in _listed(entry.pop("if_fetched", [])) if not is_fetched(str(d))]
            present = [d for d in _listed(entry.pop("unless_fetched", [])) if is_fetched(str(d))]
        unfetched += missing
        if missing or present:
            skipped.add(name)
    for name, entry in entries.items():
        if name not in skipped:
            with within(f"step {name}"):
                steps[name] = _step(name, entry, list(entries))
    ordered = {}
    for name in _in_order(steps):
        step = steps[name]
        inputs = {
            key: [v for v in values if not (v in step.needs and v in skipped)]
            for key, values in step.inputs.items()
        }
        if all(inputs.values()):
            needs = [need for need in step.needs if need not in skipped]
            ordered[name] = Step(step.definition, inputs, step.settings, needs)
            with within(f"step {name}"):
                _check_kinds(ordered[name], ordered)
        else:
            skipped.add(name)
    tables = _sections(Table, "table", expand(file.tables, file.each))
    figures = _sections(Figure, "figure", expand(file.figures, file.each))
    _check_references(tables, figures, list(entries), skipped)
    figures = {name: figure for name, figure in figures.items() if figure.panels}
    title = file.title or path.stem
    return Recipe(title, file.description, ordered, tables, figures, list(dict.fromkeys(unfetched)))


def _validated(model: type[Model], entry: Any) -> Model:
    for key in sorted(set(entry) - set(model.model_fields)):
        raise unknown("key", key, model.model_fields)
    try:
        return model.model_validate(entry)
    except pydantic.ValidationError as error:
        raise first_problem(error) from None


def _sections(model: type[Model], what: str, entries: dict[str, Any]) -> dict[str, Model]:
    sections = {}
    for name, entry in entries.items():
        with within(f"{what} {name}"):
            sections[name] = _validated(model, entry)
    return sections


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _step(name: str, entry: dict[str, Any], names: list[str]) -> Step:
    definition = plugins.load("stage", str(entry.pop("stage", name))).definition
    inputs, needs = {}, []
    for key, spec in definition.inputs.items():
        if key not in entry and key in definition.optional:
            continue
        # An input that is left out is the step of its name, such as `response`.
        if key not in entry and (key not in names or key == name):
            raise HidxError(f"the input {key!r} is missing")
        inputs[key] = _listed(entry.pop(key, key))
        if not inputs[key] or (len(inputs[key]) > 1 and not spec.many):
            raise HidxError(f"{key} takes one value, not {len(inputs[key])}")
        for value in inputs[key]:
            # A step may be named after the material or experiment that it reads.
            if value in names and not (value == name and spec.find):
                needs.append(value)
            elif spec.kinds[0] not in ("material", "spectrum") and not existing(str(value)):
                raise unknown("step or file", value, names)
    definition.settings(entry)
    return Step(definition, inputs, entry, needs)


def _in_order(steps: dict[str, Step]) -> list[str]:
    graph = {name: [n for n in step.needs if n in steps] for name, step in steps.items()}
    try:
        return list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        raise HidxError(f"the steps form a cycle: {' -> '.join(error.args[1])}") from None


def _check_kinds(step: Step, steps: dict[str, Step]) -> None:
    for key, values in step.inputs.items():
        kinds = step.definition.inputs[key].kinds
        for value in values:
            if value in step.needs and steps[value].definition.produces not in ("", *kinds):
                given = steps[value].definition.produces
                raise HidxError(f"{key} must be a {' or '.join(kinds)}, but {value} is a {given}")


def _check_references(
    tables: dict[str, Table], figures: dict[str, Figure], names: list[str], skipped: set[str]
) -> None:
    """Refuse unknown steps, and drop the rows and layers of skipped ones."""

    def present(*layers: object) -> bool:
        steps = [layer.step for layer in layers if isinstance(layer, Layer)]
        for step in steps:
            if step not in names:
                raise unknown("step", step, names)
        return skipped.isdisjoint(steps)

    for name, table in tables.items():
        with within(f"table {name}"):
            table.rows = [row for row in table.rows if present(*row.values())]
    for name, figure in figures.items():
        with within(f"figure {name}"):
            for panel in figure.panels:
                panel.layers = [layer for layer in panel.layers if present(layer)]
            figure.panels = [panel for panel in figure.panels if panel.layers]
