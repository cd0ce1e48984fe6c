"""Computing lazy datasets on whichever dask scheduler is in use, with progress."""

import sys
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, Protocol

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.callbacks import Callback
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.local import nested_get
from dask.optimization import cull
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn
from threadpoolctl import threadpool_limits

from hidx.errors import HidxError

Report = Callable[[float], None]
Graph = dict[Any, Any]


@contextmanager
def progress(label: str) -> Iterator[Report]:
    """Show the fraction done on stderr: a bar after a second, or in a log a line every ten."""
    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeRemainingColumn()
    bar = Progress(*columns, console=console, transient=True)
    task = bar.add_task(label, total=1)
    due = time.monotonic() + (1 if live else 10)

    def report(fraction: float) -> None:
        nonlocal due
        bar.update(task, completed=fraction)
        if time.monotonic() > due:
            due = time.monotonic() + 10
            if live:
                bar.start()
            else:
                print(f"  {label}: {fraction:.0%}", file=sys.stderr, flush=True)

    try:
        yield report
    finally:
        if live:
            bar.stop()


class Keeper(Protocol):
    """Where finished chunks are kept: see `hidx.products.checkpoint`."""

    def wants(self, key: Any) -> bool: ...
    def keep(self, key: Any, chunk: Any) -> None: ...
    def finished(self, keys: Any) -> Mapping[Any, Any]: ...


def compute(lazy: xr.Dataset, report: Report, keeper: Keeper) -> xr.Dataset:
    """Compute a dataset, less the chunks that were kept, and report the fraction that is done."""
    arrays = {name: v.data for name, v in lazy.variables.items() if v.chunks is not None}
    if not arrays:
        return lazy
    keys = list(flatten([array.__dask_keys__() for array in arrays.values()]))
    graph = _tasks_left(list(arrays.values()), keys, keeper)
    get = dask.base.get_scheduler(collections=list(arrays.values()))
    client = getattr(get, "__self__", None)
    if hasattr(client, "scheduler_info"):
        chunks = _on_cluster(client, graph, keys, report, keeper)
    else:
        chunks = _locally(get, graph, keys, report, keeper)
    done, by_key = lazy.copy(), dict(zip(keys, chunks, strict=True))
    for name, array in arrays.items():
        join, arguments = array.__dask_postcompute__()
        own = nested_get(array.__dask_keys__(), by_key)
        done.variables[name].data = np.asarray(join(own, *arguments))
    return done


def _tasks_left(arrays: list[da.Array], keys: list[Any], keeper: Keeper) -> Graph:
    """Culled, so that only the needed chunks of input files travel to the workers.

    It is not optimised: that would rename the tasks, and fuse a copy of each fit into each of its
    variables.
    """
    graph = dict(HighLevelGraph.merge(*(array.dask for array in arrays)).cull(set(keys)))
    if finished := keeper.finished(graph):
        graph, _ = cull(graph | dict(finished), keys)
    return graph


def _locally(get: Any, graph: Graph, keys: list[Any], report: Report, keeper: Keeper) -> Any:
    def after_task(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        if keeper.wants(key):
            keeper.keep(key, result)
        done = len(state["finished"])
        report(done / (done + sum(len(state[k]) for k in ("ready", "waiting", "running"))))

    # dask's threads already fill the cores.
    with Callback(posttask=after_task), threadpool_limits(1, "blas"):
        return get(graph, keys)


def _on_cluster(client: Any, graph: Graph, keys: list[Any], report: Report, keeper: Keeper) -> Any:
    from distributed import KilledWorker

    wanted = [key for key in graph if keeper.wants(key)]
    futures = _submit(client, graph, [*keys, *wanted])
    to_keep = {key: futures[key] for key in wanted}
    results = [futures[key] for key in keys]
    del futures  # so that the workers may forget a chunk once it is kept
    try:
        # Polled, since distributed.wait with a timeout costs the workers a tenth of a core.
        while client.status == "running" and (left := sum(not f.done() for f in results)):
            _keep_finished(client, to_keep, keeper)
            report(1 - (left + len(to_keep)) / (len(results) + len(wanted)))
            time.sleep(0.03)
        if client.status != "running" or any(future.cancelled() for future in results):
            raise CancelledError
        _keep_finished(client, to_keep, keeper)
        return client.gather(results)
    except (CancelledError, OSError) as error:
        if isinstance(error, OSError) and any(future.status == "error" for future in results):
            raise
        raise HidxError("the connection to the dask scheduler was lost") from None
    except KilledWorker as error:
        raise HidxError(f"dask workers keep dying; see their logs ({error})") from error


def _submit(client: Any, graph: Graph, keys: list[Any]) -> dict[Any, Any]:
    """A future for each key. They go as a bag, since `client.get` would hash every input."""
    from dask.bag import Bag
    from distributed import futures_of

    name = f"collect-{uuid.uuid4().hex}"
    aliases = {(name, number): key for number, key in enumerate(dict.fromkeys(keys))}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        running = client.persist(Bag(graph | aliases, name, len(aliases)), optimize_graph=False)
    return {aliases[future.key]: future for future in futures_of(running)}


def _keep_finished(client: Any, waiting: dict[Any, Any], keeper: Keeper) -> None:
    """Move the chunks that are finished from `waiting` to the keeper."""
    finished = {key: future for key, future in waiting.items() if future.status == "finished"}
    chunks = client.gather(list(finished.values())) if finished else []
    for key, chunk in zip(finished, chunks, strict=True):
        keeper.keep(key, chunk)
        del waiting[key]
