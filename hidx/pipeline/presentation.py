"""What a run shows of its products: printed tables, figures and the report."""

import sys
from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from hidx import __version__
from hidx.errors import HidxError, warn, within
from hidx.files import check_drawn_by_hidx, first_bytes
from hidx.formats.limit_curves import fingerprint
from hidx.pipeline.printed_tables import check_table, filled
from hidx.pipeline.recipe import Figure, Layer, Panel, Recipe
from hidx.products.build import kind_of
from hidx.products.frames import summaries
from hidx.products.lineage import hash_of
from hidx.products.printing import print_table
from hidx.products.specs import PRODUCTS

REPORT = "report.html"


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


def present(plan: Recipe, products: Mapping[str, xr.Dataset], folder: Path) -> None:
    """A recipe without tables or figures of its own gets those of each step."""
    tables = []
    for name, table in plan.tables.items():
        with within(f"table {name}"):
            tables += [filled(table, name, products)] if table.rows or table.steps else []
    if not plan.tables:
        results = {n: p for n, p in products.items() if kind_of(p) not in ("material", "response")}
        tables = [table for name, product in results.items() for table in summaries(name, product)]
    notes = [f"`hidx fetch {name}` would add steps to this recipe." for name in plan.unfetched]
    notes += [
        f"{package} is not installed, so these steps and all that shows them were left out: "
        + ", ".join(steps)
        for package, steps in plan.left_out.items()
    ]
    for printed in tables:
        print_table(printed)
    print("", *notes, sep="\n", flush=True)
    heading = {"title": plan.title, "description": plan.description, "notes": notes}
    figures = {name: figure.model_dump() for name, figure in plan.figures.items()}
    keys = {name: product.attrs["lineage_hash"] for name, product in products.items()}
    layers = [layer for f in figures.values() for panel in f["panels"] for layer in panel["layers"]]
    curves = [fingerprint(layer) for layer in layers]
    key, page = hash_of([__version__, heading, tables, figures, keys, curves]), folder / REPORT
    whole = page.is_file() and all(path.is_file() for path in _files(plan, folder))
    if not whole or key.encode() not in first_bytes(page, 1000):
        # Importing these would slow a run that is reused.
        from hidx.pipeline.evidence import beside_bands
        from hidx.plots.report import write_report

        drawn = _draw(plan, products, folder)
        captions = {name: figure.caption for name, figure in drawn.items()}
        evidence = beside_bands(plan, drawn, products)
        write_report(page, products, tables, captions, evidence, key=key, **heading)
    print(f"report, with every step and figure: {page}", file=sys.stderr, flush=True)


def _draw(plan: Recipe, products: Mapping[str, xr.Dataset], folder: Path) -> dict[str, Figure]:
    """Draw the figures, and return those that could be drawn."""
    from hidx.plots.report import draw

    figures = plan.figures or {
        name: Figure(
            panels=[Panel(layers=[Layer(step=name)])],
            caption=PRODUCTS[kind_of(p)].description if kind_of(p) in PRODUCTS else "",
        )
        for name, p in products.items()
    }
    drawn = {}
    for name, figure in figures.items():
        try:
            draw(name, figure.model_dump()["panels"], products, folder / "figures")
            drawn[name] = figure
        except HidxError as error:
            if plan.figures or isinstance(error.__cause__, OSError):
                raise
            warn(f"{error}; it is left out")
    return drawn
