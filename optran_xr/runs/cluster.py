"""The dask cluster of a run: none, one started on this machine, or one that is joined."""

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from optran_xr.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

# Whoever reaches a dask port can run any code, so ours are for this machine alone.
LOOPBACK = "127.0.0.1"
MOST_WORKERS = 256
_CONNECT_SECONDS = 3
_FIRST_WORKER_SECONDS = 60
# Ctrl-C reaches the whole process group, but it is the client that closes the workers.
_WORKER_START = """
import signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
import optran_xr.labelled.chains, optran_xr.storage.layout, optran_xr.proof
"""


@contextmanager
def cluster(workers: int | None = None, scheduler: str | None = None) -> Iterator["Client | None"]:
    """Make a Client the active scheduler and yield it; with no arguments, leave dask as it is."""
    if workers is None and scheduler is None:
        yield None
        return
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    with ExitStack() as stack:
        client = _start(workers or 0, stack) if scheduler is None else _join(scheduler, stack)
        try:
            yield client
        except KilledWorker:
            raise OSError(
                "One chunk ended the worker several times in a row, most likely for lack of "
                "memory. Use fewer workers, or start over with smaller --chunks."
            ) from None
        except (CancelledError, CommClosedError):
            raise OSError("The dask scheduler was lost.") from None


def _start(workers: int, stack: ExitStack) -> "Client":
    from distributed import Client, LocalCluster

    if not 1 <= workers <= MOST_WORKERS:
        raise InputError(f"--workers must be from 1 to {MOST_WORKERS}, not {workers}.")
    local = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        preload=[_WORKER_START],
        # A failed task comes back as an exception; its log would only repeat it as a traceback.
        silence_logs=logging.CRITICAL,
    )
    return stack.enter_context(Client(stack.enter_context(local)))


def _join(address: str, stack: ExitStack) -> "Client":
    from distributed import Client

    try:
        client = stack.enter_context(Client(address, timeout=_CONNECT_SECONDS))
    except (OSError, ValueError) as error:
        raise InputError(
            f"No dask scheduler can be reached at {address} ({error}). Start one with `dask "
            "scheduler`, or use --workers for a cluster on this machine."
        ) from None
    try:
        client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
    except TimeoutError:
        raise InputError(
            f"The scheduler at {address} has had no worker for {_FIRST_WORKER_SECONDS} s. Start "
            f"some with `dask worker {address}`."
        ) from None
    return client
