"""Where the tasks run: on dask's threads, a local cluster, or one that is already there."""

import logging
import signal
import socket
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

import dask

from hidx import __version__
from hidx.errors import HidxError, HidxWarning

LOOPBACK = "127.0.0.1"
TIMEOUT = 5  # s, to reach a scheduler
MAX_WORKERS = 1024


@contextmanager
def scheduling(workers: int | None = None, address: str | None = None) -> Iterator[None]:
    """With neither argument, dask's current scheduler is used: a user's Client, or threads."""
    if workers is None and address is None:
        yield
        return
    if workers is not None and address is not None:
        raise HidxError("give workers or a scheduler, not both")
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise HidxError(f"workers must be from 1 to {MAX_WORKERS}, not {workers}")
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        if workers is not None:
            with _deaf_children():
                cluster = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host=LOOPBACK,
                    dashboard_address=f"{LOOPBACK}:0",
                    worker_dashboard_address=f"{LOOPBACK}:0",
                    silence_logs=logging.CRITICAL,
                )
            client = stack.enter_context(Client(stack.enter_context(cluster)))
            client.run(_defer_to_client)
            print(f"dashboard: {client.dashboard_link}", file=sys.stderr, flush=True)
        else:
            client = stack.enter_context(_connect(str(address)))
            stack.enter_context(dask.config.set(scheduler=client))
            stack.enter_context(client.as_current())
            _check_workers(client)
        yield


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Processes that start inside never hear Ctrl-C, which would break off their imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _defer_to_client() -> None:
    """Local workers share the terminal, but their client handles Ctrl-C and shows warnings."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore", HidxWarning)


def _connect(address: str) -> Any:
    """Not as dask's default: a Client that fails to start would stay that."""
    from distributed import Client
    from distributed.comm import get_address_host_port

    try:
        socket.create_connection(get_address_host_port(address), TIMEOUT).close()
        return Client(address, timeout=TIMEOUT, set_as_default=False)
    except (OSError, ValueError, OverflowError, NotImplementedError) as error:
        raise HidxError(f"no dask scheduler answers at {address!r} ({error})") from None


def _check_workers(client: Any) -> None:
    if not client.nthreads():
        print("waiting for a dask worker to join", file=sys.stderr, flush=True)
        client.wait_for_workers(1)

    def version() -> str:  # nested, so that it travels whole to a worker that lacks hidx
        try:
            return str(__import__("hidx").__version__)
        except ImportError:
            return "missing"

    for worker, theirs in client.run(version).items():
        if theirs != __version__:
            raise HidxError(f"hidx is {theirs} on the worker {worker}, and {__version__} here")
