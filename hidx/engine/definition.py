"""The `stage` decorator: one function serves notebooks, recipes and the command line."""

import functools
import inspect
import os
import re
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ParamSpec, get_type_hints

import pandas as pd
import pydantic
import xarray as xr

from hidx import __version__, plugins
from hidx.engine.carried_process import check_processes, with_process
from hidx.engine.status import Labels, experiments_behind, labelling
from hidx.engine.watching import WATCHER
from hidx.errors import HidxError, UnknownName, recording_warnings, unknown, unknown_name, within
from hidx.files import existing
from hidx.products import reading
from hidx.products.blinding import refuse_blind
from hidx.products.build import EXPERIMENTS, kind_of
from hidx.products.lineage import describe, hash_of, is_scanned, lines, stamp
from hidx.products.own_mediators import fingerprints_among, with_fingerprints
from hidx.products.spectrum_checks import check_spectrum
from hidx.products.validate import check_values, conform

Stage = Callable[..., xr.Dataset]
CITE = (f"hidx {__version__}", "Halo-independent method: Bernreuther et al., arXiv:2311.04957")
MODEL_SETTINGS = {"signal_error", "tables", "halos"}
READ_BY_STAGE = ("material", "spectrum")  # kinds that a name or a foreign file can stand for
SOURCES = (xr.Dataset, pd.DataFrame, str, os.PathLike)  # none of which is a row of a table


@dataclass(frozen=True)
class Checked:
    """A product that hidx has just made or opened, and that no user has had a chance to edit."""

    product: xr.Dataset


@dataclass(frozen=True)
class Input:
    """A positional argument: a product of one of `kinds`, or a list of them if `many`.

    `find` turns anything else into what the stage reads for itself. A product with blind counts
    is refused, unless it `may_be_blind`.
    """

    kinds: tuple[str, ...]
    many: bool = False
    find: Callable[[Any], Any] | None = None
    may_be_blind: bool = False

    def resolve(self, value: Any) -> Any:
        if not isinstance(value, xr.Dataset | Checked) and not names_product(value):
            if self.find:
                return self.find(value)
            if self.kinds[0] in READ_BY_STAGE:
                return plugins.load("stage", self.kinds[0])(value)
        is_path = isinstance(value, str | os.PathLike)
        if isinstance(value, Checked):
            product = value.product.copy()
        else:
            product = reading.open(value) if is_path else reading.as_product(value)
        if kind_of(product) not in self.kinds:
            given = value if is_path else "this"
            raise HidxError(
                f"a {' or '.join(self.kinds)} is needed, but {given} is a {kind_of(product)}"
            )
        if kind_of(product) in ("material", "response", "spectrum", "fit"):
            # Stages read the small variables at once, also after a user's `.chunk()`.
            small = [n for n, v in product.variables.items() if v.chunks and not is_scanned(v)]
            product = product.copy() if small else product
            for name in small:
                product.variables[name].load()
            if small:
                check_values(product)
        if kind_of(product) == "spectrum":
            check_spectrum(product)
        return product


Given = ParamSpec("Given")
MAY_BE_BLIND = {"spectrum": Input(("spectrum",), may_be_blind=True)}  # for a stage's `takes`


def names_product(value: Any) -> bool:
    """Whether this is the path of what is, or claims to be, a product."""
    if not isinstance(value, str) and not hasattr(value, "__fspath__"):
        return False
    path = existing(value)
    return (
        path is not None and path.is_file() and (path.suffix == ".nc" or reading.is_product(path))
    )


class Definition:
    """What a stage takes and gives, read from its function."""

    def __init__(
        self, function: Stage, produces: str, version: int, takes: Mapping[str, str | Input]
    ) -> None:
        self.function, self.produces, self.version = function, produces, version
        self.name = function.__name__
        self.signature = inspect.signature(function)
        self.inputs: dict[str, Input] = {}
        for name, parameter in self.signature.parameters.items():
            if parameter.kind != parameter.KEYWORD_ONLY or name in takes:
                spec = takes.get(name, name)
                many = parameter.kind == parameter.VAR_POSITIONAL
                self.inputs[name] = spec if isinstance(spec, Input) else Input((spec,), many)
        keywords = [n for n, p in self.signature.parameters.items() if p.kind == p.KEYWORD_ONLY]
        self.optional = set(keywords) & set(takes)
        text, _, arguments = inspect.cleandoc(function.__doc__ or self.name).partition("Args:")
        self.help = text.strip()
        entries = re.findall(r"^    (\w+): (.*(?:\n        .*)*)", arguments, re.M)
        self.descriptions = {name: " ".join(entry.split()) for name, entry in entries}

    @functools.cached_property
    def model(self) -> type[pydantic.BaseModel]:
        return keyword_model(self.function, self.optional)

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """All settings, checked and in the units that the function works in."""
        for name in sorted(MODEL_SETTINGS & set(given) - set(self.model.model_fields)):
            if "fit" in self.inputs:
                raise HidxError(f"{self.name} takes {name} from its fit; give it to `fit`")
            raise HidxError(f"{name} is a setting of fits, and has no meaning for {self.name}")
        return check_keywords(self.model, given)

    def bind(self, inputs: Mapping[str, Any], settings: Mapping[str, Any]) -> "Call":
        """Check the arguments and find the inputs, without doing the work."""
        with recording_warnings() as messages:
            given, resolved = self.settings(settings), self._resolve(inputs)
        check_processes({n: v for n, v in resolved.items() if isinstance(v, xr.Dataset)})
        lineage = {
            "stage": self.name,
            "version": self.version,
            "settings": describe(given),
            "inputs": describe(resolved),
        }
        return Call(self, resolved, given, lineage, messages)

    def called(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> "Call":
        """`bind`, for the arguments of a call in Python."""
        named = {name: keywords.pop(name) for name in self.inputs if name in keywords}
        try:
            inputs = self.signature.bind_partial(*arguments).arguments
        except TypeError:
            raise HidxError(
                f"{self.name} takes the inputs {', '.join(self.inputs)}; give settings by name"
            ) from None
        return self.bind(inputs | named, keywords)

    def _resolve(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        resolved = {}
        for name, spec in self.inputs.items():
            value = inputs.get(name)
            if self.signature.parameters[name].kind == inspect.Parameter.VAR_POSITIONAL:
                value = _without_brackets(value)
            several = spec.many and isinstance(value, list | tuple)
            if value is None or (several and not value):
                if name in self.optional:
                    continue
                raise HidxError(f"the input {name!r} is missing")
            found = [spec.resolve(item) for item in (value if several else [value])]
            for product in found:
                if isinstance(product, xr.Dataset) and not spec.may_be_blind:
                    refuse_blind(product, self.name)
            resolved[name] = found if spec.many else found[0]
        return resolved


def _without_brackets(arguments: Any) -> Any:
    """A list of sources stands for its items. Any other list may be a table's rows."""
    if not isinstance(arguments, tuple):
        return arguments
    found: list[Any] = []
    for argument in arguments:
        items = argument if isinstance(argument, list | tuple) else ()
        are_sources = any(isinstance(item, SOURCES) for item in items)
        found += items if are_sources else [argument]
    return found


@dataclass(frozen=True)
class Call:
    """A stage with its arguments. The lineage is known before the work starts."""

    definition: Definition
    inputs: dict[str, Any]
    settings: dict[str, Any]
    lineage: dict[str, Any]
    warnings: list[str]  # of reading the arguments

    def _products(self) -> Iterator[xr.Dataset]:
        for value in self.inputs.values():
            yield from (v for v in (value if isinstance(value, list) else [value])
                        if isinstance(v, xr.Dataset))  # fmt: skip

    def evaluate(self) -> Any:
        """What the function itself returns."""
        stage = self.definition
        arguments: list[Any] = []
        keywords = dict(self.settings)
        for name, value in self.inputs.items():
            if name in stage.optional:
                keywords[name] = value
            elif stage.signature.parameters[name].kind == inspect.Parameter.VAR_POSITIONAL:
                arguments += value
            else:
                arguments.append(value)
        return stage.function(*arguments, **keywords)

    def run(self) -> xr.Dataset:
        stage = self.definition
        WATCHER.register()
        experiments = experiments_behind([*self._products()], self.settings.get("experiments"))
        fingerprints = fingerprints_among(self._products())
        labels = Labels(hash_of(self.lineage), experiments)
        with recording_warnings() as messages, labelling(labels):
            result = self.evaluate()
        if not isinstance(result, xr.Dataset):
            raise HidxError(f"the stage {stage.name!r} must return an xarray Dataset")
        labels.learn(result)
        if experiments and "experiment" not in result.indexes:
            result = result.assign_attrs({EXPERIMENTS: experiments})
        cited = [line for product in self._products() for line in lines(product, "references")]
        kind = stage.produces or kind_of(result)
        result = with_process(result, kind, [*self._products()])
        result = with_fingerprints(result, fingerprints)
        with within(f"the result of {stage.name}"):
            told = [*self.warnings, *messages]
            return conform(stamp(result, kind, self.lineage, [*CITE, *cited], told))


def stage(
    produces: str, *, version: int = 1, takes: Mapping[str, str | Input] | None = None
) -> Callable[[Stage], Stage]:
    """Make a function a stage whose result is a product of the kind `produces`.

    Positional arguments are input products. Each has the kind that it is named after, unless
    `takes` gives another. Keyword-only arguments are settings, checked against their type hints;
    one that is in `takes` is an optional input.
    Raise `version` when the results change, so that stores compute them again.
    """

    def decorate(function: Stage) -> Stage:
        definition = Definition(function, produces, version, takes or {})

        @functools.wraps(function)
        def run(*arguments: Any, **keywords: Any) -> xr.Dataset:
            return definition.called(arguments, keywords).run()

        run.definition = definition  # type: ignore[attr-defined]
        return run

    return decorate


def checked(function: Callable[..., Any], name: str = "") -> Callable[..., Any]:
    """Read a function's arguments as those of a stage, where its result is no product.

    Messages call it `name`, if users know it by another than its own.
    """
    definition = Definition(function, "", 1, {})
    definition.name = name or definition.name

    @functools.wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        return definition.called(arguments, keywords).evaluate()

    run.arguments = definition  # type: ignore[attr-defined]
    return run


def refusing_unknown(function: Callable[Given, None]) -> Callable[Given, None]:
    """An unknown keyword gets the error that a stage gives, in place of Python's TypeError."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def run(*arguments: Given.args, **keywords: Given.kwargs) -> None:
        for name in keywords:
            if name not in known:
                raise unknown("setting", name, known)
        function(*arguments, **keywords)

    return run


def keyword_model(
    function: Callable[..., Any], without: Container[str] = ()
) -> type[pydantic.BaseModel]:
    """A model of a function's keyword-only arguments."""
    hints = get_type_hints(function, include_extras=True)
    fields: dict[str, Any] = {
        name: (hints.get(name, Any), ... if p.default is p.empty else p.default)
        for name, p in inspect.signature(function).parameters.items()
        if p.kind == p.KEYWORD_ONLY and name not in without
    }
    config = pydantic.ConfigDict(
        arbitrary_types_allowed=True,
        validate_default=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        protected_namespaces=(),
    )
    return pydantic.create_model("Settings", __config__=config, **fields)


def check_keywords(model: type[pydantic.BaseModel], given: Mapping[str, Any]) -> dict[str, Any]:
    for name in given:
        if name not in model.model_fields:
            raise unknown("setting", name, model.model_fields)
    try:
        return dict(model.model_validate(dict(given)))
    except pydantic.ValidationError as error:
        raise first_problem(error) from None


def first_problem(error: pydantic.ValidationError) -> HidxError:
    """The first of pydantic's complaints, in one line."""
    problem = error.errors()[0]
    place = ".".join(map(str, problem["loc"]))
    if problem["type"] == "missing":
        return HidxError(f"{place} is missing")
    if problem["type"] == "extra_forbidden":
        return unknown_name(problem["loc"][-1], f"{place} is not known")
    if problem["type"] == "value_error":
        cause = problem["ctx"]["error"]
        if isinstance(cause, UnknownName):
            return unknown_name(cause.name, f"{place}: {cause}")
        return HidxError(f"{place}: {cause}" if place else str(cause))
    if problem["type"] == "string_type" and isinstance(problem["input"], list):
        return HidxError(f"{place} takes one value; for several, make each apart and join them")
    return HidxError(f"{place}: {problem['msg'].lower()}, not {str(problem['input'])[:60]!r}")
