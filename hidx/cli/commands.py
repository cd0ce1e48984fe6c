"""The commands that are not stages."""

import json
from pathlib import Path
from typing import Any

import click

import hidx
from hidx import plugins
from hidx.cli import options
from hidx.errors import HidxError, warn, within
from hidx.files import DATA, builtin, write_text


@click.command()
@click.argument("recipe")
@click.option("--out", metavar="DIR", help="The store. [default: stores/NAME]")
@options.workers
@options.scheduler
@options.overwrite
def run(recipe: str, **keywords: Any) -> None:
    """Run a recipe: a TOML file, or one that `hidx list` names, such as survey."""
    hidx.run(recipe, **keywords)


@click.command()
@click.argument("name", type=Path)
def init(name: Path) -> None:
    """Write NAME.toml, a recipe to start from, and its sample counts."""
    stem = name.name.removesuffix(".toml")
    recipe, counts = name.parent / f"{stem}.toml", name.parent / f"{stem}-counts.csv"
    for path in (recipe, counts):
        if path.exists():
            raise HidxError(f"{path}: already exists; choose another name")
    text = (DATA / "starter/recipe.toml").read_text("utf-8")
    write_text(counts, (DATA / "starter/counts.csv").read_text("utf-8"))
    write_text(recipe, text.replace('"counts.csv"', json.dumps(counts.name, ensure_ascii=False)))
    print(f"Wrote {recipe} and {counts}. Next: hidx run {recipe}")


@click.command("list")
def list_all() -> None:
    """List stages, halos, processes, solvers, materials, experiments, recipes and downloads."""
    from hidx.formats.downloads import DOWNLOADS, LIQUIDS, is_fetched
    from hidx.formats.text import read_toml

    sections = {
        title: {name: plugins.summary(group, name) for name in plugins.available(group)}
        for group, title in plugins.GROUPS.items()
    }
    sections["materials"] = dict.fromkeys(builtin("materials"), "built in") | {
        name: f"after `hidx fetch {table}`" for name, table in LIQUIDS.items()
    }
    sections["materials"]["box"] = "a toy with directions, and no real material"
    for folder in ("experiments", "recipes"):
        entries = {name: read_toml(path) for name, path in builtin(folder).items()}
        sections[folder] = {
            name: entry.get("title", "")
            + (f" ({entry['material']})" if "material" in entry else "")
            for name, entry in entries.items()
        }
    sections["downloads"] = {
        name: f"{entry.holds}; {entry.cite}" + (" (fetched)" if is_fetched(name) else "")
        for name, entry in DOWNLOADS.items()
    }
    for title, lines in sections.items():
        print(f"{title}:", *(f"  {name:28} {about}" for name, about in lines.items()), sep="\n")


@click.command()
@click.argument("file")
def info(file: str) -> None:
    """Show what a product holds, and its lineage."""
    from hidx.products.build import kind_of, product_cautions
    from hidx.products.frames import heading, summaries
    from hidx.products.lineage import lines
    from hidx.products.printing import print_table

    product = hidx.open(file)
    attrs = product.attrs
    print(f"{kind_of(product)}: format {attrs['hidx_format']}, from hidx {attrs['hidx_version']}")
    print("axes:", ", ".join(f"{dim} ({size})" for dim, size in product.sizes.items()))
    print("variables:")
    for values in product.data_vars.values():
        print(
            f"  {heading(values)} ({', '.join(map(str, values.dims))}): {values.attrs['long_name']}"
        )
    print(f"lineage {attrs['lineage_hash'][:12]}:")
    _print_lineage(json.loads(attrs["lineage"]), 1)
    print("cite:", *lines(product, "references"), sep="\n  ")
    for message in [*lines(product, "warnings"), *product_cautions(product)]:
        print(f"caution: {message}")
    for table in summaries("results", product):
        print_table(table)
    if kind_of(product) in ("spectrum", "fit"):
        _print_parameters(product)


def _print_parameters(product: Any) -> None:
    from hidx.products.frames import SHORT, printed
    from hidx.products.printing import print_table
    from hidx.stages.pulls import frame_of

    if len(table := frame_of(product)):
        title = (
            "parameters" if len(table) <= SHORT else f"the first {SHORT} of {len(table)} parameters"
        )
        print_table(printed(title, table.head(SHORT).reset_index()))


def _print_lineage(lineage: dict[str, Any], depth: int) -> None:
    from hidx.products.lineage import brief

    indent = "  " * depth
    print(f"{indent}{lineage.get('stage')} (version {lineage.get('version')})")
    for name, value in lineage.get("settings", {}).items():
        if value is not None and len(text := brief(value)) < 300 and "\n" not in text:
            print(f"{indent}  {name} = {text}")
    for name, value in lineage.get("inputs", {}).items():
        for item in value if isinstance(value, list) else [value]:
            print(f"{indent}  {name}: {brief(item)}")
            if isinstance(item, dict) and "lineage" in item:
                _print_lineage(item["lineage"], depth + 2)


@click.command()
@click.argument("files", nargs=-1, required=True)
def validate(files: tuple[str, ...]) -> None:
    """Check products, reading every value, or check recipes."""
    from hidx.pipeline.runner import check_recipe
    from hidx.products.writing import check_all

    for file in files:
        if file.lower().endswith(".toml") or file in builtin("recipes"):
            for message in check_recipe(file).plan.cautions:
                warn(message)
        else:
            with within(file):
                check_all(hidx.open(file))
        print(f"{file}: valid")


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option("--output", "-o", type=Path, help="A .png, .pdf or .svg. [default: FILE.png]")
@click.option("--view", help="Another figure of the product, such as `halo` for a fit.")
@options.select
@options.overwrite
def plot(
    files: tuple[str, ...],
    output: Path | None,
    view: str | None,
    select: tuple[str, ...],
    overwrite: bool,
) -> None:
    """Draw a product, or several on the same axes."""
    from hidx.plots.figure import panels, save_figure

    figure, (ax,) = panels(1)
    for file in files:
        with within(file):
            label = Path(file).stem if len(files) > 1 else None
            hidx.plot(file, ax, **{"view": view, "label": label} | options.pairs(select))
    output = output or Path(files[0]).with_suffix(".png")
    save_figure(figure, output, overwrite=overwrite)
    print(f"Wrote {output}")


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option("--output", "-o", type=Path, required=True, help="A .csv, or a .zip for HEPData.")
@click.option("--variable", "variables", multiple=True, help="In place of the main variables.")
@click.option("--title", "titles", multiple=True, help="Of each file's tables, in a record.")
@click.option("--description", "descriptions", multiple=True, help="Of each file's tables.")
@click.option("--comment", default="", help="The abstract of a record.")
@options.select
@options.overwrite
def export(
    files: tuple[str, ...],
    output: Path,
    titles: tuple[str, ...],
    descriptions: tuple[str, ...],
    select: tuple[str, ...],
    **keywords: Any,
) -> None:
    """Write a product as CSV or for HEPData, or several as a paper's whole HEPData record."""
    from hidx.engine.selection import select_labels

    for option, given in (("title", titles), ("description", descriptions)):
        if given and len(given) != len(files):
            raise HidxError(f"give one --{option} for each of the {len(files)} files, or none")
    names = titles or [Path(file).stem for file in files]
    if len(set(names)) < len(names):
        raise HidxError("two tables would have one title; give each file its own --title")
    record = {}
    for file, name, description in zip(
        files, names, descriptions or [""] * len(files), strict=True
    ):
        with within(file):
            product = select_labels(hidx.open(file), options.pairs(select))
        record[name] = {"product": product, "description": description}
    is_record = len(files) > 1 or titles or descriptions or keywords["comment"]
    hidx.export(record if is_record else product, output, **keywords)
    print(f"Wrote {output}")


@click.command()
@click.argument("names", nargs=-1, required=True)
def fetch(names: tuple[str, ...]) -> None:
    """Download public tables into the cache; `hidx list` names them."""
    from hidx.formats.downloads import DOWNLOADS, LIQUIDS

    for name in map(LIQUIDS.get, names, names):
        print(*hidx.fetch(name), f"Verified. Please cite {DOWNLOADS[name].cite}", sep="\n")


COMMANDS = [run, init, list_all, info, validate, plot, export, fetch]
