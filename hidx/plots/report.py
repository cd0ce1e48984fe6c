"""The figures of a run, and its self-contained HTML page."""

import base64
import json
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

from hidx import __version__
from hidx.errors import within
from hidx.files import MARK, write_text
from hidx.plots.figure import panels, plot, save_figure
from hidx.plots.style import text
from hidx.products.build import kind_of, product_cautions
from hidx.products.frames import Printed, summaries
from hidx.products.lineage import brief, lines


def draw(
    name: str, layout: Sequence[Mapping[str, Any]], products: Mapping[str, xr.Dataset], folder: Path
) -> None:
    """One figure from its panels, each of which lays products over one another."""
    print(f"figure {name}", file=sys.stderr, flush=True)
    figure, axes = panels(len(layout))
    with within(f"figure {name}"):
        for ax, panel in zip(axes, layout, strict=True):
            for layer in panel["layers"]:
                choices = dict(layer)
                plot(products[choices.pop("step")], ax, **choices)
            for x in panel["marks"]:
                ax.axvline(x, color="0.5", linestyle=":", lw=1)
            ax.set(**{key: panel[key] for key in ("yscale", "xlim", "ylim") if panel[key]})
            if panel["title"]:
                ax.set_title(text(panel["title"]), y=1)
    for form in ("png", "pdf"):
        save_figure(figure, folder / f"{name}.{form}", overwrite=True)
        figure.set_layout_engine(None)  # laid out once is enough


def write_report(
    path: Path,
    products: Mapping[str, xr.Dataset],
    tables: Sequence[Printed],
    captions: Mapping[str, str],
    evidence: Mapping[str, Sequence[str]],
    **heading: Any,
) -> None:
    """The page, with the figures that `draw` left beside it, and the `evidence` under each."""
    figures = [
        {
            "name": name,
            "caption": caption,
            "evidence": evidence[name],
            "png": base64.b64encode(
                (path.parent / "figures" / f"{name}.png").read_bytes()
            ).decode(),
        }
        for name, caption in captions.items()
    ]
    steps = []
    for name, product in products.items():
        lineage = json.loads(product.attrs["lineage"])
        given = lineage["inputs"] | lineage["settings"]
        steps.append(
            {
                "name": name,
                "stage": lineage["stage"],
                "settings": {key: brief(value) for key, value in given.items() if value is not None}
                | {"lineage hash": product.attrs["lineage_hash"][:12]},
                "tables": summaries(name, product),
            }
        )
    cited = dict.fromkeys(line for p in products.values() for line in lines(p, "references"))
    template = jinja2.Template(
        Path(__file__).with_name("report.html").read_text("utf-8"),
        autoescape=True,
        trim_blocks=True,
    )
    page = template.render(
        heading,
        mark=MARK,
        version=__version__,
        tables=tables,
        figures=figures,
        steps=steps,
        cautions=_cautions(products),
        comparisons=_comparisons(products),
        references=cited,
    )
    write_text(path, page)


def _comparisons(products: Mapping[str, xr.Dataset]) -> dict[str, str]:
    """How the limit from each catalogue entry compares with the one that was published."""
    return {
        str(experiment): comparison
        for product in products.values()
        if kind_of(product) == "spectrum" and "comparison" in product
        for experiment, comparison in product["comparison"].to_series().items()
        if comparison
    }


def _cautions(products: Mapping[str, xr.Dataset]) -> dict[str, list[str]]:
    """Each message once, with the steps that gave it."""
    steps: dict[str, list[str]] = {}
    for name, product in products.items():
        for message in (*lines(product, "warnings"), *product_cautions(product)):
            steps.setdefault(message, []).append(name)
    return steps
