"""Write schemas/, docs/api.md, docs/variables.md and hidx/__init__.pyi from the code.

The tasks and examples of docs/api.md are in scripts/api_examples.toml. A test keeps them in step.
"""

import inspect
import json
import re
import textwrap
import tomllib
import types
import typing
from pathlib import Path
from typing import Any

import hidx
from hidx.engine.definition import READ_BY_STAGE, Definition
from hidx.pipeline.recipe import STEP_KEYS, Figure, RecipeFile, Table
from hidx.products.specs import COORDINATES, FORMAT, PRODUCTS, TIME, Variable
from hidx.products.specs.process import PROCESS
from hidx.products.validate import ATTRIBUTES

ROOT = Path(__file__).parent.parent
DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
NOTE = "<!-- Written by scripts/make_reference.py. -->\n"
STUB_HEAD = """# Written by scripts/make_reference.py, for editors and type checkers.
# ruff: noqa
# fmt: off
import os
from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypeAlias

import xarray as xr

{imports}

__version__: str
__all__ = {names}

_Product: TypeAlias = xr.Dataset | str | os.PathLike[str]  # or the path of its file
_Source: TypeAlias = _Product | Iterable[Any]  # or a built-in name, a foreign file or a table
"""
API_HEAD = """# API reference

These names are the whole public interface, grouped by task. Most are *stages*: functions that
return a *product*, which is a labelled xarray dataset. A stage is also a step of a recipe and a
command: `m_chi` is `--m-chi` there. Where a product is expected, its path serves too, and so does
the name of a material or an experiment. Results along `m_chi` or `toy` are lazy: call `.compute()`
once, or `hidx.save`, since each look computes them anew.

The examples run one after the other, after this:

```python
import hidx
```
"""
PUBLIC = {name: getattr(hidx, name) for name in hidx.__all__}
STAGES = {name: f.definition for name, f in PUBLIC.items() if hasattr(f, "definition")}
CHECKED = STAGES | {name: f.arguments for name, f in PUBLIC.items() if hasattr(f, "arguments")}


def record(properties: dict[str, Any], required: list[str]) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "required": required}


def variable_schema(spec: Variable) -> dict[str, Any]:
    dims: dict[str, Any] = {"items": {"enum": spec.dims} if spec.dims else False}
    if spec.required_dims:
        dims["allOf"] = [{"contains": {"const": dim}} for dim in spec.required_dims]
    # xarray takes the units away from the dates that it decodes.
    required = ["long_name"] if spec.units == TIME else ["units", "long_name"]
    attrs = record({"units": {"const": spec.units}}, required)
    return {"description": spec.long_name} | record(
        {"dims": dims, "attrs": attrs}, ["dims", "attrs"]
    )


def product_schema(kind: str) -> dict[str, Any]:
    """For `dataset.reset_coords().to_dict(data=False)`, as JSON."""
    specs = {"process": PROCESS} | PRODUCTS[kind].variables
    variables = record(
        {name: variable_schema(spec) for name, spec in specs.items()},
        [name for name, spec in specs.items() if spec.required],
    )
    header = {
        "hidx_product": {"const": kind},
        "hidx_format": {"type": "integer", "maximum": FORMAT},
    }
    about = {"title": kind, "description": PRODUCTS[kind].description}
    parts = {"attrs": record(header, list(ATTRIBUTES)), "data_vars": variables}
    return DIALECT | about | record(parts, list(parts))


def recipe_schema() -> dict[str, Any]:
    """Values are left open, since any may be a placeholder; `hidx validate` checks them."""
    common = dict.fromkeys(STEP_KEYS, True)
    steps = {
        name: {
            "properties": common
            | {
                key: {"description": stage.descriptions[key]}
                for key in [*stage.inputs, *stage.model.model_fields]
            },
            "additionalProperties": False,
        }
        for name, stage in STAGES.items()
    }
    schema = RecipeFile.model_json_schema()
    chosen = [
        {"if": record({"stage": {"const": name}}, ["stage"]), "then": {"$ref": f"#/$defs/{name}"}}
        for name in steps
    ]
    schema["properties"]["steps"]["additionalProperties"] = {"type": "object", "allOf": chosen}
    for section, model in (("tables", Table), ("figures", Figure)):
        keys = dict.fromkeys(model.model_fields, True)
        entry = {"properties": keys, "additionalProperties": False}
        schema["properties"][section]["additionalProperties"] = entry
    return DIALECT | schema | {"$defs": steps}


def signature(function: Any) -> str:
    whole = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in whole.parameters.values()]
    return str(whole.replace(parameters=bare, return_annotation=whole.empty))


def row(*cells: object) -> str:
    return "| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |"


def linked(text: str) -> str:
    """With a link to each function that the text refers to, after the word "in"."""
    names = "|".join(PUBLIC)
    return re.sub(rf"\bin `({names})`", lambda found: f"in {link(found[1])}", text)


def link(name: str) -> str:
    return f"[`{name}`](#{name.lower()})"


def arguments_table(function: Definition) -> list[str]:
    rows = [row(f"`{key}`", linked(text)) for key, text in function.descriptions.items()]
    return ["\n".join([row("argument", "meaning"), "|---|---|", *rows])] if rows else []


def members(name: str, item: type) -> list[str]:
    """The paragraphs on each public method and property of a class."""
    paragraphs = []
    for key, member in vars(item).items():
        if key.startswith("_"):
            continue
        paragraphs.append(f"#### {name}.{key}")
        if callable(member):
            paragraphs.append(f"`{key}{signature(member).replace('self, ', '')}`")
        definition = Definition(getattr(member, "fget", member), "", 1, {})
        paragraphs += [definition.help, *arguments_table(definition)]
    return paragraphs


def product_in_words(kind: str) -> str:
    if kind not in PRODUCTS:
        return "a product of the kind that it was given."
    main = ", ".join(f"`{name}`" for name in PRODUCTS[kind].main)
    return f"the product [`{kind}`](variables.md#{kind}), with {main} and more."


def entry(name: str, about: dict[str, str]) -> list[str]:
    """The paragraphs on one public name: what it does, an example, and then the details."""
    item = PUBLIC[name]
    skipped = f"<!-- not run: {about['not_run']} -->\n" if "not_run" in about else ""
    example = f"{skipped}```python\n{about['example']}\n```"
    if inspect.isclass(item) and issubclass(item, Exception):
        return [f"### {name}", inspect.getdoc(item) or "", example]
    definition = CHECKED.get(name) or Definition(item, "", 1, {})
    returns = about.get("returns") or product_in_words(definition.produces)
    return [
        f"### {name}",
        definition.help,
        example,
        f"`hidx.{name}{signature(item)}`",
        f"**Returns** {returns}",
        *arguments_table(definition),
        *(members(name, item) if inspect.isclass(item) else []),
    ]


def api_page() -> str:
    tasks = tomllib.loads((ROOT / "scripts/api_examples.toml").read_text("utf-8"))
    if missing := set(PUBLIC).difference(*tasks.values()):
        raise SystemExit(f"add {', '.join(missing)} to scripts/api_examples.toml")
    contents = [row(task, ", ".join(map(link, names))) for task, names in tasks.items()]
    paragraphs = ["\n".join([NOTE + API_HEAD, row("task", "names"), "|---|---|", *contents])]
    for task, entries in tasks.items():
        paragraphs.append(f"## {task}")
        for name, about in entries.items():
            paragraphs += entry(name, {"example": about} if isinstance(about, str) else about)
    return "\n\n".join(paragraphs) + "\n"


def variables_page() -> str:
    lines = [
        f"{NOTE}# Variables of each product\n",
        "A `?` marks what may be missing. See also [products](products.md).",
        "Any product may also hold `process`, the signal's process; without it, that is elastic.\n",
        row("axis", "units", "meaning"),
        "|---|---|---|",
        *(row(f"`{name}`", *about) for name, about in COORDINATES.items()),
    ]
    for kind, product in PRODUCTS.items():
        lines += [f"\n## {kind}\n", product.description, ""]
        lines += [row("variable", "dimensions", "units", "meaning"), "|---|---|---|---|"]
        for name, spec in product.variables.items():
            if kind == "fit" and name in PRODUCTS["spectrum"].variables:
                continue
            flags = ", ".join(f"{code} {flag}" for code, flag in enumerate(spec.flags))
            label = f"`{name}`" + ("" if spec.required else "?")
            lines.append(
                row(label, spec.layout, spec.units, spec.long_name + (flags and f": {flags}"))
            )
    return "\n".join(lines) + "\n"


def setting_type(hint: Any) -> str:
    """A type that needs no import. What a parser of hidx's reads may be written in many ways."""
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return " | ".join(dict.fromkeys(map(setting_type, parts)))
    if origin is typing.Literal:
        return f"Literal{list(parts)}"
    if hint is types.NoneType:
        return "None"
    return hint.__name__ if hint in (bool, int, float, str) else "Any"


def input_type(stage: Definition, name: str) -> str:
    spec = stage.inputs[name]
    if spec.find or spec.kinds[0] in READ_BY_STAGE:
        one = "_Source"
    else:
        one = "_Product | Sequence[_Product]" if spec.many else "_Product"
    return f"{one} | None" if name in stage.optional else one


def stage_stub(name: str, stage: Definition) -> str:
    """The signature as it is called. The function itself sees its arguments once they are read."""
    hints, lines = typing.get_type_hints(stage.function), []
    for key, parameter in stage.signature.parameters.items():
        if parameter.kind == parameter.KEYWORD_ONLY and not any("*" in x[:1] for x in lines):
            lines.append("*")
        star = "*" if parameter.kind == parameter.VAR_POSITIONAL else ""
        kind = input_type(stage, key) if key in stage.inputs else setting_type(hints[key])
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        lines.append(f"{star}{key}: {kind}{default}")
    docstring = (inspect.getdoc(stage.function) or "").replace("\\", "\\\\")
    arguments = "".join(f"    {line},\n" for line in lines)
    body = textwrap.indent(f'"""{docstring}\n"""', "    ")
    result = "xr.Dataset" if name in STAGES else "dict[str, Any]"
    return f"def {name}(\n{arguments}) -> {result}:\n{body}\n"


def stub() -> str:
    others = {name: item for name, item in PUBLIC.items() if name not in CHECKED}
    imports = [f"from {item.__module__} import {name} as {name}" for name, item in others.items()]
    head = STUB_HEAD.format(imports="\n".join(imports), names=json.dumps(list(PUBLIC), indent=4))
    return "\n".join([head, *(stage_stub(name, stage) for name, stage in CHECKED.items())])


def files() -> dict[Path, str]:
    schemas = {kind: product_schema(kind) for kind in PRODUCTS} | {"recipe": recipe_schema()}
    return {
        ROOT / f"schemas/{name}.json": json.dumps(schema, indent=1, ensure_ascii=False) + "\n"
        for name, schema in schemas.items()
    } | {
        ROOT / "docs/api.md": api_page(),
        ROOT / "docs/variables.md": variables_page(),
        ROOT / "hidx/__init__.pyi": stub(),
    }


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, "utf-8")
