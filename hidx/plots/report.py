"""The self-contained HTML page of a run."""

import base64
import json
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

from hidx import __version__
from hidx.files import MARK, write_text
from hidx.plots.cautions import Caution, gathered
from hidx.products.build import kind_of
from hidx.products.frames import Printed, summaries
from hidx.products.lineage import brief, lines

SYMBOLS = {"F_DM": "mediator", "m_chi": "mass", "cm^2": "cm²", "sigma_e": "σ_e", "sigma_n": "σ_n"}
SYMBOLS |= {"m_chi_above": "mass above", "m_chi_below": "mass below", "p_value": "p-value"}


@dataclass
class Result:
    """A table, or a figure that lies beside the page as `figures/NAME.png`."""

    steps: Collection[str]  # those that it shows, and all that they rest on
    table: Printed | None = None
    name: str = ""
    caption: str = ""
    evidence: Sequence[str] = ()
    cautions: list[int] = field(default_factory=list)  # the numbers of those that are said here
    earlier: list[int] = field(default_factory=list)  # and of those that were said further up


def write_report(
    path: Path, products: Mapping[str, xr.Dataset], results: Sequence[Result], **heading: Any
) -> None:
    comparisons = _comparisons(products)
    cautions = _placed(gathered(products, comparisons), results)
    said = sum(len(result.cautions) for result in results)
    cited = dict.fromkeys(line for p in products.values() for line in lines(p, "references"))

    def picture(name: str) -> str:
        return base64.b64encode((path.parent / "figures" / f"{name}.png").read_bytes()).decode()

    source = Path(__file__).with_name("report.html").read_text("utf-8")
    page = jinja2.Template(source, autoescape=True, trim_blocks=True).render(
        heading,
        mark=MARK,
        version=__version__,
        results=results,
        picture=picture,
        in_words=_in_words,
        steps=[_step(name, product) for name, product in products.items()],
        cautions=dict(enumerate(cautions, 1)),
        other_cautions=range(said + 1, len(cautions) + 1),
        comparisons=comparisons,
        references=cited,
    )
    write_text(path, page)


def _placed(cautions: list[Caution], results: Sequence[Result]) -> list[Caution]:
    """In the order of the page. Each goes to the first result that it concerns, or else last."""
    said: list[Caution] = []
    for result in results:
        own = [each for each in cautions if not each.places.keys().isdisjoint(result.steps)]
        result.earlier = [number for number, each in enumerate(said, 1) if each in own]
        new = [each for each in own if each not in said]
        result.cautions = [len(said) + number for number in range(1, len(new) + 1)]
        said += new
    return said + [each for each in cautions if each not in said]


def _in_words(heading: str) -> str:
    return re.sub(r"[\w^]+", lambda word: SYMBOLS.get(word[0], word[0]), heading)


def _step(name: str, product: xr.Dataset) -> dict[str, Any]:
    lineage = json.loads(product.attrs["lineage"])
    given = lineage["inputs"] | lineage["settings"]
    settings = {key: brief(value) for key, value in given.items() if value is not None}
    return {
        "name": name,
        "stage": lineage["stage"],
        "settings": settings | {"lineage hash": product.attrs["lineage_hash"][:12]},
        "tables": summaries(name, product),
    }


def _comparisons(products: Mapping[str, xr.Dataset]) -> dict[str, str]:
    """How the limit from each catalogue entry compares with the one that was published."""
    return {
        str(experiment): comparison
        for product in products.values()
        if kind_of(product) == "spectrum" and "comparison" in product
        for experiment, comparison in product["comparison"].to_series().items()
        if comparison
    }
