"""Running a function of plain arrays at every toy, mediator and mass, as a lazy dask graph."""

import operator
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine.status import StatusReporter, current_labels, lazy_reporter
from hidx.errors import Unsolved
from hidx.products.build import code
from hidx.products.checkpoint import SCAN
from hidx.products.specs import PRODUCTS

# An absorbed boson has a `mass` and no mediator, and a user's own `signal` has only a label.
POINT = ("toy", "F_DM", "m_chi", "mass", "signal")
MASSES_PER_TASK = 32
TASK_BYTES = 2**25

Work = Callable[..., Mapping[str, Any]]


def scan(
    work: Work,
    inputs: Mapping[str, xr.Variable],
    kind: str,
    outputs: Mapping[str, type],
    *,
    per_task: int,
    sizes: Mapping[Any, int] | None = None,
    over: Sequence[str] = POINT,
    batched: bool = False,
) -> dict[str, xr.Variable]:
    """Call work(**inputs) at each point of the dimensions `over`; return lazy `outputs`.

    The outputs are variables of the product `kind`, by name and type. `work` gets one point's
    arrays, or with `batched` those of a whole task along a first axis. The chunks depend on the
    shapes alone, so results do not depend on how the inputs were chunked.
    """
    given = {dim: size for v in inputs.values() for dim, size in v.sizes.items()}
    dims = tuple(dim for dim in over if dim in given)
    sizes = given | dict(sizes or {}) | {dim: given[dim] for dim in dims}
    chunks = _chunks(list(inputs.values()), dims, sizes.get("toy", 1), per_task)
    arguments: list[Any] = []
    for variable in inputs.values():
        variable = variable.transpose(*(dim for dim in dims if dim in variable.dims), ...)
        variable = variable.chunk({d: chunks[str(d)] if d in dims else -1 for d in variable.dims})
        arguments += [variable.data, variable.dims]
    for dim in dims:  # tells each task where it is
        arguments += [da.arange(sizes[dim], chunks=chunks[dim]), (dim,)]
    specs = PRODUCTS[kind].variables
    inner = {name: [d for d in specs[name].dims if d not in over] for name in outputs}
    packed = da.blockwise(
        _task,
        dims,
        *arguments,
        work=work,
        axes={name: [dim in v.dims for dim in dims] for name, v in inputs.items()},
        results={name: ([sizes[d] for d in inner[name]], outputs[name]) for name in outputs},
        kind=kind,
        batched=batched,
        reporter=lazy_reporter(kind),
        status_dims=(*dims, *inner.get("status", ())),
        sizes=sizes,
        token=f"{SCAN}-{kind}",
        concatenate=True,
        align_arrays=False,  # they were chunked alike above
        meta=np.empty((0,) * len(dims), object),
    )
    lazy = {}
    for name, dtype in outputs.items():
        index = (*dims, *inner[name])
        data = da.blockwise(
            operator.getitem,
            index,
            *(packed, dims, name, None),
            new_axes={dim: sizes[dim] for dim in inner[name]},
            meta=np.empty((0,) * len(index), dtype),
        )
        lazy[name] = xr.Variable(index, data)
    return lazy


def _chunks(
    inputs: list[xr.Variable], dims: tuple[str, ...], all_toys: int, per_task: int
) -> dict[str, int]:
    """Toys of one mass share their other inputs. With several masses each point has a copy."""

    def fitting(variables: list[xr.Variable]) -> int:
        cells = sum(np.prod([n for d, n in v.sizes.items() if d not in dims]) for v in variables)
        return int(np.clip(TASK_BYTES // max(8 * cells, 1), 1, per_task))

    toys = min(all_toys, fitting([v for v in inputs if "toy" in v.dims])) if "toy" in dims else 1
    masses = int(np.clip(fitting(inputs) // toys, 1, MASSES_PER_TASK))
    return {"toy": toys, "F_DM": 1, "m_chi": masses, "mass": masses, "signal": masses}


def _task(
    *blocks: Array,
    work: Work,
    axes: dict[str, list[bool]],
    results: dict[str, tuple[list[int], type]],
    kind: str,
    batched: bool,
    reporter: StatusReporter,
    status_dims: tuple[str, ...],
    sizes: dict[Any, int],
) -> dict[str, Array]:
    """`blocks` holds a chunk of each input, and then the chunk's positions on each scanned axis."""
    inputs, positions = blocks[: len(axes)], blocks[len(axes) :]
    aligned = {
        name: block[tuple(slice(None) if has else None for has in axes[name])]
        for name, block in zip(axes, inputs, strict=True)
    }
    rank = len(next(iter(axes.values())))
    shape = np.broadcast_shapes(*(block.shape[:rank] for block in aligned.values()))
    points = int(np.prod(shape))
    flat = {
        name: np.broadcast_to(block, shape + block.shape[rank:]).reshape(
            points, *block.shape[rank:]
        )
        for name, block in aligned.items()
    }
    out = work(**flat) if batched else _point_by_point(work, flat, points, results, kind)
    chunk: dict[str, Array] = {
        name: np.asarray(out[name], dtype).reshape((*shape, *inner))
        for name, (inner, dtype) in results.items()
    }
    if "status" in chunk:
        status = xr.Variable(status_dims, chunk["status"])
        reporter.report(status, dict(zip(status_dims, positions, strict=False)), sizes)
    return chunk


def _point_by_point(
    work: Work,
    inputs: dict[str, Array],
    points: int,
    results: dict[str, tuple[list[int], type]],
    kind: str,
) -> dict[str, Array]:
    out: dict[str, Array] = {
        name: np.full((points, *inner), np.nan if dtype is float else 0, dtype)
        for name, (inner, dtype) in results.items()
    }
    for i in range(points):
        try:
            found = work(**{name: block[i] for name, block in inputs.items()})
        except Unsolved:
            found = {"status": "unconverged"}
        for name in results.keys() & found.keys():
            value = found[name]
            out[name][i] = code(kind, value) if isinstance(value, str) else value
    return out


def mediator_seeds(coords: Mapping[Any, Any]) -> list[int]:
    """A number for each mediator, from its label alone."""
    return [zlib.crc32(str(label).encode()) for label in np.asarray(coords["F_DM"])]


def point_seeds(seed: int, coords: Mapping[Any, Any]) -> dict[str, xr.Variable]:
    """Inputs that seed each point by its labels, so that no other point affects it."""
    mediators = mediator_seeds(coords)
    masses = np.asarray(coords["m_chi"], float).view(np.int64)
    grid = np.stack(np.broadcast_arrays(seed, np.array(mediators)[:, None], masses), axis=-1)
    toys = xr.Variable("toy", np.asarray(coords["toy"])) if "toy" in coords else xr.Variable((), 0)
    return {"seeds": xr.Variable(("F_DM", "m_chi", "entropy"), grid), "toy": toys}


def generator(seeds: Array, toy: int) -> np.random.Generator:
    return np.random.default_rng([*seeds, toy])


def like_input(result: xr.Dataset, source: xr.Dataset) -> xr.Dataset:
    """A quick summary of a product in memory is computed at once, as xarray's own are."""
    if any(variable.chunks for variable in source.variables.values()):
        return result
    current_labels().learn(result)
    return result.compute()
