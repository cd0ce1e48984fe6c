"""Draw docs/tables.png: rates by n_e from every table at hand, and their ratios.

    python scripts/plot_tables.py REFERENCE_DATA

The folder is the one that the tests know as HIDX_REFERENCE_DATA. Tables that `hidx fetch` has
cached are drawn too. The ratios are also printed.
"""

import argparse
import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

import hidx
from hidx.files import builtin
from hidx.formats.downloads import DOWNLOADS, blob_id, is_fetched
from hidx.materials.table_sources import element_of
from hidx.plots.figure import save_figure
from hidx.plots.style import ELECTRONS, HUES
from hidx.products.build import meanings

FIGURE = Path(__file__).parent.parent / "docs" / "tables.png"
LAST_BIN = {"Si": 10, "Ge": 10, "GaAs": 10, "Xe": 16, "Ar": 16}
CRYSTALS = ("Si", "Ge", "GaAs")
MEDIATORS = ("heavy", "light")
MODEL = {"m_chi": 100, "sigma_e": 1e-37, "halo": "shm-2021", "rho": 0.3, "exposure": "1 kg year"}
RATIO_TICKS = (0.01, 0.1, 1, 10)
KEY = """\
100 MeV, $\\bar\\sigma_e = 10^{-37}$ cm$^2$, the halo shm-2021, 0.3 GeV/cm$^3$.

Top: rates for a heavy mediator.
Below: each table over the black one, for each mediator.
The grey band is a factor of 2 either way.
An arrowhead is a ratio beyond the axis.

Crystals are labelled by screening and charge yield.
Bins that reach past a table's end are left out."""


def tables(element: str, reference: Path) -> Iterator[tuple[str, xr.Dataset]]:
    """The element's tables by name, its all-electron one first."""
    own = f"{element}-ae"
    yield own, hidx.material(own)
    if element in CRYSTALS:
        yield own, hidx.material(own, ionization="step")
    if element in builtin("materials"):
        yield element, hidx.material(element)
    for name, download in DOWNLOADS.items():
        if download.holds == "material" and element_of(name.split("-")[1]) == element:
            source = name if is_fetched(name) else copy_in(reference, name)
            if source:
                yield name, hidx.material(source, name=element)


def copy_in(reference: Path, name: str) -> Path | None:
    """A download's file, or the folder of its files, among the reference data."""
    files = DOWNLOADS[name].files
    remote, blob = next(iter(files.items()))
    for path in sorted(reference.rglob(Path(remote).name)):
        if blob_id(path.read_bytes()) == blob:
            return path if len(files) == 1 else path.parent
    return None


def rates(element: str, reference: Path) -> xr.DataArray:
    """Events per kg·year, by table, mediator and n_e; NaN where a table ends too soon."""
    found, n_e = {}, LAST_BIN[element]
    for name, table in tables(element, reference):
        response = hidx.response(table, m_chi=MODEL["m_chi"], n_e=n_e).isel(material=0)
        counts = [hidx.mock(table, F_DM=m, n_e=n_e, **MODEL)["counts"].values[0] for m in MEDIATORS]
        if element in CRYSTALS:
            screened = "unscreened" if table.attrs["screening"] == "none" else "screened"
            name += f": {screened}, {response['ionization'].item()}"
        found[name] = np.where(meanings(response["status"]) == "complete", counts, np.nan)
    coords = {"table": list(found), "F_DM": list(MEDIATORS), "n_e": np.arange(1, n_e + 1)}
    return xr.DataArray(list(found.values()), coords, list(coords))


def draw_target(place: SubFigure, element: str, events: xr.DataArray) -> None:
    top, *lower = place.subplots(3, sharex=True, height_ratios=[2.2, 1, 1])
    looks = zip(itertools.cycle(HUES), itertools.cycle("sD^vPX*"))
    for number, table in enumerate(events):
        color, marker = next(looks) if number else ("black", "o")
        style = {"color": color, "marker": marker, "ms": 3.5, "lw": 1.2}
        top.plot(table["n_e"], table.sel(F_DM="heavy"), label=table["table"].item(), **style)
        for ax, ratio in zip(lower, table / events[0], strict=True):
            draw_ratio(ax, ratio, style if number else style | {"marker": ""})
    heavy = events.sel(F_DM="heavy")
    floor = min(heavy.max() / 1e6, heavy.min() / 3)  # leaves room for the legend
    top.set(yscale="log", ylabel="events / (kg year)", ylim=(floor, heavy.max() * 3), title=element)
    top.legend(fontsize="x-small", loc="lower left")
    for ax, mediator in zip(lower, MEDIATORS, strict=True):
        ax.axhspan(0.5, 2, color="0.92", zorder=0)
        ax.set(yscale="log", ylim=(RATIO_TICKS[0] / 2, RATIO_TICKS[-1] * 2))
        ax.set_yticks(RATIO_TICKS, map(str, RATIO_TICKS))
        ax.set_ylabel(f"ratio, {mediator}")
    lower[-1].set_xlabel(ELECTRONS)
    lower[-1].xaxis.set_major_locator(MaxNLocator(integer=True))


def draw_ratio(ax: Axes, ratio: xr.DataArray, style: dict[str, object]) -> None:
    ax.plot(ratio["n_e"], ratio, **style)
    low, high = RATIO_TICKS[0] / 2, RATIO_TICKS[-1] * 2
    for beyond, height, marker in ((ratio < low, low * 1.3, "v"), (ratio > high, high / 1.3, "^")):
        n_e = ratio["n_e"][beyond]
        ax.plot(n_e, np.full(len(n_e), height), marker, ms=4, mfc="white", color=style["color"])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("reference", type=Path)
    reference = parser.parse_args().reference
    if not reference.is_dir():
        parser.error(f"{reference} is not a folder")
    warnings.simplefilter("ignore", hidx.HidxWarning)  # truncated bins are left out instead
    figure = Figure((12, 10), layout="constrained")
    *places, spare = figure.subfigures(2, 3).flat
    for place, element in zip(places, LAST_BIN, strict=True):
        events = rates(element, reference)
        draw_target(place, element, events)
        ratios = (events[1:] / events[0]).to_series().unstack()
        print(f"Over {events['table'].values[0]}", ratios.to_string(float_format="%.2f"), sep="\n")
    spare.text(0.1, 0.5, KEY, va="center", size="small")
    save_figure(figure, FIGURE)


if __name__ == "__main__":
    main()
