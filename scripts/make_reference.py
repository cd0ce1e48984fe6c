"""Write schemas/, docs/api.md and docs/variables.md from the code. A test keeps them in step."""

import inspect
import json
from pathlib import Path
from typing import Any

import hidx
from hidx.pipeline.recipe import STEP_KEYS, Figure, RecipeFile, Table
from hidx.products.specs import COORDINATES, FORMAT, PRODUCTS, TIME, Variable
from hidx.products.specs.process import PROCESS
from hidx.products.validate import ATTRIBUTES

ROOT = Path(__file__).parent.parent
DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
NOTE = "<!-- Written by scripts/make_reference.py. -->\n"
PUBLIC = {name: getattr(hidx, name) for name in hidx.__all__}
STAGES = {name: f.definition for name, f in PUBLIC.items() if hasattr(f, "definition")}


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


def api_page() -> str:
    lines = [
        f"{NOTE}# API reference\n",
        "These names are the whole public interface. Each stage is also a step of a recipe and a",
        "command: `m_chi` is `--m-chi` there. Where a product is expected, its path serves too,",
        "and so does the name of a material or an experiment. Results along `m_chi` or `toy` are",
        "lazy: call `.compute()` once, or `hidx.save`, since each look computes them anew.",
    ]
    for name, item in PUBLIC.items():
        lines.append(f"\n## {name}\n")
        if not inspect.isclass(item):
            lines.append(f"`hidx.{name}{signature(item)}`\n")
        if name not in STAGES:
            lines.append(inspect.getdoc(item) or "")
            continue
        lines += [STAGES[name].help, "", row("argument", "meaning"), "|---|---|"]
        lines += [row(f"`{key}`", text) for key, text in STAGES[name].descriptions.items()]
    return "\n".join(lines) + "\n"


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


def files() -> dict[Path, str]:
    schemas = {kind: product_schema(kind) for kind in PRODUCTS} | {"recipe": recipe_schema()}
    return {
        ROOT / f"schemas/{name}.json": json.dumps(schema, indent=1, ensure_ascii=False) + "\n"
        for name, schema in schemas.items()
    } | {ROOT / "docs/api.md": api_page(), ROOT / "docs/variables.md": variables_page()}


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, "utf-8")
