"""What a run shows of its products: printed tables, figures and the report."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from hidx import __version__
from hidx.errors import within
from hidx.files import check_drawn_by_hidx, first_bytes
from hidx.formats.limit_curves import fingerprint
from hidx.pipeline.drawing import Drawing
from hidx.pipeline.printed_tables import check_table, filled
from hidx.pipeline.recipe import Cell, Recipe
from hidx.products.build import kind_of
from hidx.products.frames import Printed, summaries
from hidx.products.lineage import hash_of
from hidx.products.printing import print_table
from hidx.products.specs import PRODUCTS

REPORT = "report.html"
GROUNDWORK = ("spectrum", "fit")


def _files(plan: Recipe, folder: Path) -> list[Path]:
    names = plan.figures or plan.steps
    return [folder / "figures" / f"{name}.{form}" for name in names for form in ("png", "pdf")]


def check_targets(plan: Recipe, folder: Path, overwrite: bool) -> None:
    for path in [] if overwrite else [folder / REPORT, *_files(plan, folder)]:
        check_drawn_by_hidx(path)


def rehearse(plan: Recipe, products: Mapping[str, xr.Dataset]) -> None:
    """Check the keywords of layers and cells, for the steps that are wired up."""
    from hidx.plots.figure import prepare

    for name, figure in plan.figures.items():
        for layer in (layer for panel in figure.panels for layer in panel.layers):
            if layer.step in products:
                with within(f"figure {name}"):
                    prepare(products[layer.step], **layer.model_dump(exclude={"step", "label"}))
    for name, table in plan.tables.items():
        with within(f"table {name}"):
            check_table(table, products)


def present(plan: Recipe, products: Mapping[str, xr.Dataset], drawing: Drawing) -> None:
    """Print the tables at once. Then write the figures and the report, unless they are there."""
    tables, notes = _tables(plan, products), _notes(plan)
    for printed, _ in tables:
        print_table(printed)
    print("", *notes, sep="\n", flush=True)
    heading = {"title": plan.title, "description": plan.description, "notes": notes}
    figures = {name: figure.model_dump() for name, figure in plan.figures.items()}
    keys = {name: product.attrs["lineage_hash"] for name, product in products.items()}
    layers = [layer for f in figures.values() for panel in f["panels"] for layer in panel["layers"]]
    curves = [fingerprint(layer) for layer in layers]
    key = hash_of([__version__, heading, tables, figures, keys, curves])
    page = drawing.folder / REPORT
    whole = page.is_file() and all(path.is_file() for path in _files(plan, drawing.folder))
    if not whole or key.encode() not in first_bytes(page, 1000):
        _report(plan, products, tables, drawing, key=key, **heading)
    print(f"report, with every step and figure: {page}", file=sys.stderr, flush=True)


def _tables(plan: Recipe, products: Mapping[str, xr.Dataset]) -> list[tuple[Printed, list[str]]]:
    """Each with the steps that it shows. A recipe without tables gets those of each step."""
    if not plan.tables:
        results = {n: p for n, p in products.items() if kind_of(p) not in ("material", "response")}
        return [(table, [name]) for name, p in results.items() for table in summaries(name, p)]
    tables = []
    for name, table in plan.tables.items():
        cells = [cell for row in table.rows for cell in row.values() if isinstance(cell, Cell)]
        if table.rows or table.steps:
            with within(f"table {name}"):
                steps = [*table.steps, *(cell.step for cell in cells)]
                tables.append((filled(table, name, products), steps))
    return tables


def _notes(plan: Recipe) -> list[str]:
    notes = [f"`hidx fetch {name}` would add steps to this recipe." for name in plan.unfetched]
    return notes + [
        f"{package} is not installed, so these steps and all that shows them were left out: "
        + ", ".join(steps)
        for package, steps in plan.left_out.items()
    ]


def _report(
    plan: Recipe,
    products: Mapping[str, xr.Dataset],
    tables: list[tuple[Printed, list[str]]],
    drawing: Drawing,
    **heading: Any,
) -> None:
    # Importing these would slow a run that is reused.
    from hidx.pipeline.evidence import beside_bands
    from hidx.plots.report import Result, write_report

    drawn = drawing.finish(products)
    evidence = beside_bands(plan, drawn, products)
    if not plan.tables:  # The answers come first, and then the counts and fits behind them.
        tables = sorted(tables, key=lambda each: kind_of(products[each[1][0]]) in GROUNDWORK)
    results = [Result(_with_needs(plan, steps), table) for table, steps in tables]
    for name, figure in drawn.items():
        spec = None if plan.figures else PRODUCTS.get(kind_of(products[name]))
        caption = spec.description if spec else figure.caption
        steps = _with_needs(plan, drawing.steps_of(name))
        results.append(Result(steps, name=name, caption=caption, evidence=evidence[name]))
    write_report(drawing.folder / REPORT, products, results, **heading)


def _with_needs(plan: Recipe, steps: list[str]) -> set[str]:
    """The steps, and all that they rest on."""
    behind = set(steps)
    for name, step in reversed(plan.steps.items()):
        behind.update(step.needs if name in behind else ())
    return behind
