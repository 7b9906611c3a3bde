"""Ctrl-C for work on other threads, which Python itself interrupts only on the main one."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event

# dask's threads run each task in a copy of the caller's context, so they see the caller's event.
_abandoned: ContextVar[Event | None] = ContextVar("abandoned", default=None)


@contextmanager
def interruptible() -> Iterator[None]:
    """Tasks that are started in this block stop soon after an exception has ended it."""
    event = Event()
    token = _abandoned.set(event)
    try:
        yield
    except BaseException:
        event.set()
        raise
    finally:
        _abandoned.reset(token)


def stop_if_interrupted() -> None:
    """For long loops to call now and then."""
    if (event := _abandoned.get()) is not None and event.is_set():
        raise KeyboardInterrupt
