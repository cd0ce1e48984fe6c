"""Computing lazy datasets on whichever dask scheduler is in use, with progress."""

import re
import time
import uuid
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from contextvars import ContextVar
from typing import Any, Protocol

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.callbacks import Callback
from dask.core import flatten, get_dependencies
from dask.highlevelgraph import HighLevelGraph
from dask.local import nested_get
from dask.optimization import cull
from dask.task_spec import DataNode
from dask.utils import key_split
from threadpoolctl import threadpool_limits

from hidx.errors import HidxError
from hidx.progress import Report

Graph = dict[Any, Any]

POLL = 0.05  # s between looks at a cluster
CUTS = ("getitem", "transpose")
REPORTER = re.compile(r"\breporter-(?P<kind>[a-z_]+)-")
TABLE = re.compile(r"^table-[0-9a-f]{8,}-")

is_reported: ContextVar[bool] = ContextVar("is_reported", default=False)  # by `compute`'s caller


class Keeper(Protocol):
    """Where finished chunks are kept: see `hidx.products.checkpoint`."""

    def wants(self, key: Any) -> bool: ...
    def keep(self, key: Any, chunk: Any) -> None: ...
    def finished(self, keys: Any) -> Mapping[Any, Any]: ...


class Tally(Callback):
    """Reports the share of a local scheduler's costly tasks that is done, or else of all."""

    def __init__(self, report: Report) -> None:
        super().__init__()
        self.report = report

    def _start_state(self, graph: Graph, state: Any) -> None:
        self.left = costly_tasks(state)[1] or set(graph)
        self.total = len(self.left)

    def _posttask(self, key: Any, *_: Any) -> None:
        self.left.discard(key)
        self.report(1 - len(self.left) / self.total)


def costly_tasks(state: Any) -> tuple[str, set[Any]]:
    """The kind of product that a local scheduler is to compute, and the tasks that do the work.

    dask renames tasks as it fuses them. So they are known by what they share: a scan's reporter,
    or a response's table.
    """
    for pattern in (REPORTER, TABLE):
        found = {key: match for key in state["dependents"] if (match := pattern.search(str(key)))}
        if found:
            kinds = {match.groupdict().get("kind", "response") for match in found.values()}
            users = (state["dependents"][key] or {key} for key in found)
            return ", ".join(sorted(kinds)), set().union(*users)
    return "", set()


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

    token = is_reported.set(True)
    try:
        # dask's threads already fill the cores.
        with Callback(posttask=after_task), Tally(report), threadpool_limits(1, "blas"):
            return get(graph, keys)
    finally:
        is_reported.reset(token)


def _on_cluster(client: Any, graph: Graph, keys: list[Any], report: Report, keeper: Keeper) -> Any:
    """Each variable is cut from a chunk here: as a task, that would cost the scheduler more."""
    cuts: dict[Any, Graph] = {key: {} for key in graph if keeper.wants(key)}
    for key in keys:
        *parts, source = _cuts_behind(key, graph)
        cuts.setdefault(source, {}).update({part: graph[part] for part in parts})
    needed, found = set(keys), dict[Any, Any]()
    for done, (source, chunk) in enumerate(_as_finished(client, graph, list(cuts)), 1):
        if keeper.wants(source):
            keeper.keep(source, chunk)
        own = [key for key in (source, *cuts[source]) if key in needed]
        values = dask.core.get(cuts[source] | {source: DataNode(source, chunk)}, own)
        found.update(zip(own, values, strict=True))
        report(done / len(cuts))
    return [found[key] for key in keys]


def _cuts_behind(key: Any, graph: Graph) -> list[Any]:
    """The tasks that only take a part of one other, back from `key`, and then that other."""
    chain = [key]
    while key_split(chain[-1]) in CUTS and len(sources := get_dependencies(graph, chain[-1])) == 1:
        chain += sources
    return chain


def _as_finished(client: Any, graph: Graph, keys: list[Any]) -> Iterator[tuple[Any, Any]]:
    """Each key with its result, which the workers may then forget."""
    from distributed import KilledWorker

    waiting = _submit(client, cull(graph, keys)[0], keys)
    try:
        # Polled, since distributed.wait with a timeout costs the workers a tenth of a core.
        while waiting:
            if client.status != "running" or any(f.cancelled() for f in waiting.values()):
                raise CancelledError
            if ready := [key for key, future in waiting.items() if future.done()]:
                yield from zip(ready, client.gather([waiting[key] for key in ready]), strict=True)
                waiting = {key: waiting[key] for key in waiting.keys() - set(ready)}
            time.sleep(POLL if waiting else 0)
    except (CancelledError, OSError) as error:
        if isinstance(error, OSError) and any(f.status == "error" for f in waiting.values()):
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
