"""Every numba default, in one place."""

import gc
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from hashlib import sha256
from pathlib import Path
from threading import get_ident, main_thread
from typing import Any

import numpy as np
from numba import njit
from numba.core import event
from numba.core.caching import FunctionCache

from optran_xr.compiling.parts import Part
from optran_xr.interrupts import stop_if_interrupted

Decorator = Callable[[Callable[..., Any]], Any]

# No fastmath: costs are infinite out of range, and the proof relies on repeatable rounding.
_COMMON = {"nogil": True, "error_model": "numpy"}
# Kernels allocate nothing, so they need not count references to what they pass on.
_INTERNAL = {
    **_COMMON,
    "nopython": True,
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}

kernel: Decorator = partial(Part, options=_INTERNAL)
inlined: Decorator = partial(Part, options={**_INTERNAL, "forceinline": True})
# For those that make a tuple holding a record, which numba cannot return.
pasted: Decorator = partial(Part, options={**_INTERNAL, "inline": "always"})

# Casts that settle a variable's type for numba. To everyone else the result is an int.
signed: Callable[[Any], Any] = np.int64
unsigned: Callable[[Any], Any] = np.uint32


class _ForgivingCache(FunctionCache):
    """A cache only saves time, so whatever is wrong with its files means compiling again."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def entry_point(signature: Any) -> Decorator:
    """Compile a function that Python calls, and keep it on disk with all that it calls.

    Without a signature, that happens at the first call.
    """

    def compiled(function: Callable[..., Any]) -> Any:
        dispatcher = njit(no_cfunc_wrapper=True, **_COMMON)(function)
        with suppress(RuntimeError, OSError):  # no folder that we may write to
            dispatcher._cache = _ForgivingCache(function)
        if signature is not None:
            dispatcher.compile(signature)
            dispatcher.disable_compile()
        return dispatcher

    return compiled


def source_digest() -> str:
    """A digest of all kernels, for an entry point to close over.

    numba keys its cache on a function's own file and its closure, and would miss a change in any
    other file.
    """
    here = Path(__file__).parent
    files = sorted([*here.glob("*.py"), *here.parent.glob("solvers/optran/kernels/*.py")])
    return sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class _Announcer(event.Listener):
    def __init__(self, what: str) -> None:
        self.what, self.thread, self.paused_collector = what, get_ident(), False

    def on_start(self, _: event.Event) -> None:
        if get_ident() != self.thread:
            return
        stop_if_interrupted()
        if not main_thread().is_alive():  # the program has ended, and waits for this thread
            raise SystemExit
        if self.what:
            message = "optran_xr is compiling %s. This happens once and can take half a minute."
            logging.getLogger("optran_xr").warning(message, self.what)
            # numba makes millions of objects, and looking through them takes a tenth of its time.
            self.what, self.paused_collector = "", gc.isenabled()
            gc.disable()

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def announcing(what: str) -> Iterator[None]:
    """Say so if anything has to be compiled inside this context, lest the wait look like a hang."""
    announcer = _Announcer(what)
    try:
        with event.install_listener("numba:compile", announcer):
            yield
    finally:
        if announcer.paused_collector:
            gc.enable()
