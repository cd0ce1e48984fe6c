"""A run's figures: which there are, who draws each, and their files."""

import sys
from collections.abc import Collection, Mapping
from pathlib import Path

import xarray as xr

from hidx.errors import HidxError, warn, within
from hidx.files import replacing
from hidx.pipeline.painters import Job, Painters
from hidx.pipeline.recipe import Figure, Layer, Panel, Recipe

LIMITS = "cross_section_limits"


class Drawing:
    """A recipe without figures of its own gets one of each step."""

    def __init__(self, plan: Recipe, folder: Path, home: Path, painters: Painters) -> None:
        self.plan, self.folder, self.home, self.painters = plan, folder, home, painters
        self.figures = plan.figures or {
            name: Figure(panels=[Panel(layers=[Layer(step=name)])]) for name in plan.steps
        }
        self.layouts = {name: each.model_dump()["panels"] for name, each in self.figures.items()}
        for layout in self.layouts.values():
            for layer in (layer for panel in layout for layer in panel["layers"]):
                step = plan.steps[layer["step"]]
                if step.definition.produces == LIMITS and layer.get("view") == "events":
                    for key, values in step.inputs.items():
                        layer.setdefault(key, values[0])

    def steps_of(self, name: str) -> list[str]:
        """Those that a figure shows, or takes as an option."""
        layers = [layer for panel in self.layouts[name] for layer in panel["layers"]]
        named = [layer.get(key) for layer in layers for key in ("step", "response", "spectrum")]
        return [step for step in self.plan.steps if step in named]

    def begin(self, stored: Collection[str]) -> None:
        """Hand the other processes each figure whose steps are all stored."""
        self.painters.start()
        for name in [name for name in self.layouts if name not in self.painters.jobs]:
            if set(steps := self.steps_of(name)) <= set(stored):
                files = {step: self.folder / f"{step}.nc" for step in steps}
                self.painters.offer(name, Job(self.layouts[name], files, self.home))

    def finish(self, products: Mapping[str, xr.Dataset]) -> dict[str, Figure]:
        """Write the figures, and return those that could be drawn."""
        self.begin(products)
        drawn, begun = [], []
        for name in list(self.painters.jobs):
            if not self.painters.take_back(name):
                begun.append(name)
            elif self._write(name, products, None):
                drawn.append(name)
        for name in begun:
            painted = self.painters.result(name)
            for message in painted.warnings if painted else ():
                warn(message)
            if self._write(name, products, painted.files if painted else None):
                drawn.append(name)
        return {name: figure for name, figure in self.figures.items() if name in drawn}

    def _write(
        self, name: str, products: Mapping[str, xr.Dataset], files: dict[str, bytes] | None
    ) -> bool:
        """Draws the figure here, unless its `files` are given. Returns whether there is one."""
        from hidx.plots.layouts import rendered  # Importing it would slow a run that is reused.

        print(f"figure {name}", file=sys.stderr, flush=True)
        try:
            with within(f"figure {name}"):
                files = files or rendered(self.layouts[name], products)
        except HidxError as error:
            if self.plan.figures:
                raise
            warn(f"{error}; it is left out")
            return False
        for form, content in files.items():
            with replacing(self.folder / "figures" / f"{name}.{form}") as sibling:
                sibling.write_bytes(content)
        return True
