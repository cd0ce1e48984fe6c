"""Reading a recipe, and finding its faults before any work starts."""

import contextlib
import graphlib
import importlib.util
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import pydantic

from hidx import plugins
from hidx.engine.definition import Definition, first_problem
from hidx.errors import HidxError, unknown, unknown_name, within
from hidx.files import PathLike, builtin, existing
from hidx.formats.downloads import is_fetched
from hidx.formats.text import read_toml
from hidx.pipeline.loops import expand
from hidx.pipeline.places import TOP, Homes, advising, check_places, unused_loop_keys

Phrase = Annotated[str, pydantic.Field(min_length=4)]  # a shorter one would match by chance
Names = Annotated[list[str], pydantic.BeforeValidator(lambda value: _listed(value))]
STEP_KEYS = ("stage", "if_fetched", "unless_fetched", "if_installed", "expected_warnings")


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
    """`rows` of single values, or else the whole products of `steps`, one below another."""

    rows: list[dict[str, Cell | str | float]] = []
    title: str = ""
    steps: Names = []
    variables: Names = []  # in place of the products' main ones
    select: dict[str, Any] = {}  # labels of their axes

    @pydantic.model_validator(mode="after")
    def _has_one_form(self) -> "Table":
        given = self.model_fields_set - {"title"}
        if given != {"rows"} and ("rows" in given or "steps" not in given):
            raise HidxError("give either rows, or steps with any of variables and select")
        return self


class Known(Section):
    """Phrases of the warnings that belong in the report alone."""

    expected_warnings: list[Phrase] = []


class RecipeFile(Known):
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
    expected_warnings: list[str]


@dataclass(frozen=True)
class Recipe:
    title: str
    description: str
    steps: dict[str, Step]  # each after those that it needs
    tables: dict[str, Table]
    figures: dict[str, Figure]
    unfetched: list[str]  # downloads that would add steps
    left_out: dict[str, list[str]]  # steps, by the package that they need and that is missing
    expected_warnings: list[str]
    cautions: list[str]  # about the recipe itself
    homes: Homes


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
    document = read_toml(path)
    homes = _homes(document)
    check_places(document, homes)
    with advising(homes):
        return _plan(_validated(RecipeFile, document), path.stem, homes, document)


def _homes(document: dict[str, Any]) -> Homes:
    """The tables that could hold each key: the top, or the steps whose stages take it."""
    homes = {key: [TOP] for key in ("title", "description", "expected_warnings")}
    steps = document.get("steps")
    for name, entry in steps.items() if isinstance(steps, dict) else ():
        stage = str(entry.get("stage", name)) if isinstance(entry, dict) else ""
        if stage in plugins.available("stage"):
            with contextlib.suppress(HidxError):  # a broken stage is reported with its step
                definition = plugins.load("stage", stage).definition
                for key in (*definition.model.model_fields, *definition.inputs, *STEP_KEYS):
                    homes.setdefault(key, []).append(f"under [steps.{name}]")
    return homes


def _skipped(entries: dict[str, Any]) -> tuple[set[str], list[str], dict[str, list[str]]]:
    """The steps whose conditions fail, the downloads that they lack, and the packages."""
    skipped, unfetched = set(), []
    left_out: dict[str, list[str]] = {}
    for name, entry in entries.items():
        with within(f"step {name}"):
            missing = [d for d in _listed(entry.pop("if_fetched", [])) if not is_fetched(str(d))]
            present = [d for d in _listed(entry.pop("unless_fetched", [])) if is_fetched(str(d))]
            lacking = [p for p in _listed(entry.pop("if_installed", [])) if not _is_installed(p)]
        unfetched += missing
        for package in lacking:
            left_out.setdefault(package, []).append(name)
        if missing or present or lacking:
            skipped.add(name)
    return skipped, list(dict.fromkeys(unfetched)), left_out


def _is_installed(package: Any) -> bool:
    """Without importing it. A dotted name would import its parent, so it is refused."""
    if not isinstance(package, str) or not package.isidentifier():
        raise HidxError(f"if_installed takes a package's name as it is imported, not {package!r}")
    return importlib.util.find_spec(package) is not None


def _plan(file: RecipeFile, stem: str, homes: Homes, document: dict[str, Any]) -> Recipe:
    entries, steps = expand(file.steps, file.each), {}
    skipped, unfetched, left_out = _skipped(entries)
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
            ordered[name] = replace(step, inputs=inputs, needs=needs)
            with within(f"step {name}"):
                _check_kinds(ordered[name], ordered)
        else:
            skipped.add(name)
    tables = _sections(Table, "table", expand(file.tables, file.each))
    figures = _sections(Figure, "figure", expand(file.figures, file.each))
    _check_references(tables, figures, list(entries), skipped)
    figures = {name: figure for name, figure in figures.items() if figure.panels}
    return Recipe(
        title=file.title or stem,
        description=file.description,
        steps=ordered,
        tables=tables,
        figures=figures,
        unfetched=unfetched,
        left_out=left_out,
        expected_warnings=file.expected_warnings,
        cautions=[*unused_loop_keys(document, homes), *_left_alone(steps, ordered)],
        homes=homes,
    )


def _left_alone(written: dict[str, Step], planned: dict[str, Step]) -> list[str]:
    """Settings fill gaps among several sources of a spectrum, but override a lone one."""
    return [
        f"step {name}: its other sources are skipped, so {', '.join(step.settings)} now overrides "
        f"what {step.inputs['sources'][0]} has; move that to the step that it is meant for"
        for name, step in planned.items()
        if step.definition.name == "spectrum"
        and step.settings
        and len(step.inputs["sources"]) == 1 < len(written[name].inputs["sources"])
    ]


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
    expected = {"expected_warnings": _listed(entry.pop("expected_warnings", []))}
    _check_settings(definition, entry)
    return Step(definition, inputs, entry, needs, _validated(Known, expected).expected_warnings)


def _check_settings(definition: Definition, settings: dict[str, Any]) -> None:
    try:
        definition.settings(settings)
    except HidxError as error:
        # A setting typed below [steps.NAME.halo] lands inside that.
        for name, value in settings.items():
            inside = set(value) - {"name"} if isinstance(value, dict) else set()
            for key in sorted(inside & set(definition.model.model_fields) - set(settings)):
                if str(error).startswith(name) or str(error) == f"{key} is missing":
                    raise unknown_name(key, f"{error}; {key} stands inside {name}") from None
        raise


def _in_order(steps: dict[str, Step]) -> list[str]:
    """As they are written, but each after those that it needs. So a figure can start early."""
    graph = {name: [n for n in step.needs if n in steps] for name, step in steps.items()}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        raise HidxError(f"the steps form a cycle: {' -> '.join(error.args[1])}") from None
    ordered: dict[str, None] = {}
    waiting = list(reversed(graph))
    while waiting:
        if missing := [need for need in graph[waiting[-1]] if need not in ordered]:
            waiting += reversed(missing)
        else:
            ordered.setdefault(waiting.pop())
    return list(ordered)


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
            table.steps = [step for step in table.steps if present(Layer(step=step))]
    for name, figure in figures.items():
        with within(f"figure {name}"):
            for panel in figure.panels:
                panel.layers = [layer for layer in panel.layers if present(layer)]
            figure.panels = [panel for panel in figure.panels if panel.layers]
