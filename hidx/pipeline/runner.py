"""Running a recipe into a store."""

import sys
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from hidx.engine.definition import Call, Checked, names_product
from hidx.errors import HidxError, HidxWarning, StatusWarning, expecting, warn, warning_once, within
from hidx.files import PathLike, digest, locate, relative_to
from hidx.pipeline import store
from hidx.pipeline.drawing import Drawing
from hidx.pipeline.painters import Painters, spare_cores
from hidx.pipeline.places import advising
from hidx.pipeline.presentation import check_targets, present, rehearse
from hidx.pipeline.recipe import Recipe, Step, find_recipe, read_recipe
from hidx.pipeline.schedulers import scheduling
from hidx.pipeline.stand_ins import Sources, is_faithful, stand_in
from hidx.products import reading
from hidx.products.build import product_cautions
from hidx.products.lineage import FILE_HASH, hash_of, lines


class Rehearsal(NamedTuple):
    plan: Recipe
    stored: dict[str, xr.Dataset]  # what the store already holds
    ready: dict[str, xr.Dataset]  # lazy products that need not be built again
    sources: Sources  # what those read their inputs from


def run(
    recipe: PathLike,
    out: PathLike | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> dict[str, xr.Dataset]:
    """Run a recipe's steps into the store `out`, and return their products, opened lazily.

    `recipe` is a TOML file or a built-in name, and `out` is stores/NAME by default. Steps that
    are unchanged are reused. The tables are printed, and the figures and report.html written.
    `workers` starts a local cluster, and `scheduler` is the address of one that exists.
    `overwrite` allows replacing files that hidx did not write.
    """
    path = find_recipe(recipe)
    folder = Path(out if out is not None else Path("stores", path.stem)).expanduser().absolute()
    spare = spare_cores()  # before the check imports matplotlib
    rehearsal = check_recipe(recipe, folder)
    plan = rehearsal.plan
    with relative_to(path.parent), warning_once(), expecting(plan.expected_warnings):
        _check_targets(plan, folder, overwrite)
        for message in plan.cautions:
            warn(message)
        painters = Painters(min(spare, len(plan.figures or plan.steps) - 1))
        with scheduling(workers, scheduler), store.locked(folder), painters:
            drawing = Drawing(plan, folder, path.parent.absolute(), painters)
            products = _run_steps(rehearsal, folder, drawing)
            with within(recipe):
                present(plan, products, drawing)
    return products


def _run_steps(rehearsal: Rehearsal, folder: Path, drawing: Drawing) -> dict[str, xr.Dataset]:
    steps, products = rehearsal.plan.steps, dict[str, xr.Dataset]()
    for number, (name, step) in enumerate(steps.items(), 1):
        start, target = time.monotonic(), folder / f"{name}.nc"
        with within(f"step {name}"), expecting(step.expected_warnings):
            # Another run may have had the store since it was looked at.
            if name in rehearsal.stored and store.holds(target, rehearsal.stored[name]):
                products[name], reused = rehearsal.stored[name], True
            elif name in rehearsal.ready:
                products[name], reused = _keep_ready(rehearsal.ready.pop(name), target)
            else:
                inputs = {need: stand_in(rehearsal.sources, need) for need in step.needs}
                products[name], reused = _advance(_bind(step, inputs), target)
            rehearsal.sources[name] = products[name]
            outcome = "reused" if reused else f"{time.monotonic() - start:.1f} s"
            print(f"[{number}/{len(steps)}] {name}: {outcome}", file=sys.stderr, flush=True)
            if reused:
                _warn_again(products[name], target)
            else:
                drawing.begin(products)
    return products


def check_recipe(recipe: PathLike, folder: Path | None = None) -> Rehearsal:
    """Read a recipe and wire it up lazily, so that bad input is found before a store is touched.

    Other packages' stages may do their work at once, so they wait for the real run.
    """
    path, stored, ready = find_recipe(recipe), dict[str, xr.Dataset](), {}
    sources: Sources = {}
    products: dict[str, xr.Dataset] = {}  # their stand-ins
    faithful: set[str] = set()
    with relative_to(path.parent), within(recipe), warnings.catch_warnings():
        warnings.simplefilter("ignore", HidxWarning)
        plan = read_recipe(path)
        for name, step in plan.steps.items():
            if not set(step.needs) <= set(products):
                continue
            with within(f"step {name}"), advising(plan.homes):
                call = _bind(step, products)
                key = hash_of(call.lineage)
                found = store.reuse(folder / f"{name}.nc", key) if folder else None
                if found is not None:
                    sources[name] = stored[name] = found
                    faithful.add(name)
                elif call.definition.function.__module__.startswith("hidx."):
                    sources[name] = call.run()
                    if faithful.issuperset(step.needs):
                        ready[name] = sources[name]
                        faithful.update([name] if is_faithful(ready[name]) else [])
                if name in sources:
                    products[name] = stand_in(sources, name)
        if len(stored) < len(plan.steps):  # else there is no work to spare
            with advising(plan.homes):
                rehearse(plan, products)
    return Rehearsal(plan, stored, ready, sources)


def _bind(step: Step, products: Mapping[str, xr.Dataset]) -> Call:
    def resolve(value: Any) -> Any:
        if value in step.needs:
            return Checked(products[value])
        if not names_product(value):
            return value
        # Another group's file may be edited and keep its lineage, so its bytes join the key.
        product = reading.open(value)
        product.encoding[FILE_HASH] = digest(locate(value))
        return product

    inputs = {
        key: [*map(resolve, values)] if step.definition.inputs[key].many else resolve(values[0])
        for key, values in step.inputs.items()
    }
    return step.definition.bind(inputs, step.settings)


def _check_targets(plan: Recipe, folder: Path, overwrite: bool) -> None:
    outside = [
        locate(value).resolve()
        for step in plan.steps.values()
        for values in step.inputs.values()
        for value in values
        if value not in step.needs and names_product(value)
    ]
    for name in plan.steps:
        if (target := folder / f"{name}.nc").resolve() in outside:
            raise HidxError(
                f"step {name} would replace {target}, which the recipe reads; rename it"
            )
        store.check_step_target(target, overwrite)
    check_targets(plan, folder, overwrite)


def _advance(call: Call, path: Path) -> tuple[xr.Dataset, bool]:
    """A step's product, and whether it was reused."""
    found = store.reuse(path, hash_of(call.lineage))
    return (store.keep(call.run(), path), False) if found is None else (found, True)


def _keep_ready(product: xr.Dataset, path: Path) -> tuple[xr.Dataset, bool]:
    """Like `_advance`, for a product that the rehearsal made without showing its warnings."""
    if (found := store.reuse(path, product.attrs["lineage_hash"])) is not None:
        return found, True
    for message in lines(product, "warnings"):
        warn(message)
    return store.keep(product, path), False


def _warn_again(product: xr.Dataset, path: Path) -> None:
    for message in lines(product, "warnings"):
        warn(message)
    for message in product_cautions(product):
        warn(f"{path.name}: {message}", StatusWarning)
