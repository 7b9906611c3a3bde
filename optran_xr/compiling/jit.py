"""Every numba default, in one place."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit
from numba.core import event

Decorator = Callable[[Callable[..., Any]], Any]

# No fastmath: costs are infinite out of range, and the proof relies on repeatable rounding.
_COMMON = {"nogil": True, "error_model": "numpy"}
# Kernels allocate nothing, so they need not count references to what they pass on.
_INTERNAL = {**_COMMON, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

kernel: Decorator = njit(**_INTERNAL)
inlined: Decorator = njit(forceinline=True, **_INTERNAL)
# numba optimises a function again with each caller above it. The few on top are pasted into theirs,
# as are those that make a tuple holding a record, which numba cannot return.
pasted: Decorator = njit(inline="always", **_INTERNAL)

# Casts that settle a variable's type for numba. To everyone else the result is an int.
signed: Callable[[Any], Any] = np.int64
unsigned: Callable[[Any], Any] = np.uint32


def entry_point(signature: Any) -> Decorator:
    """Compile a function that Python calls, and keep it on disk with all that it calls."""
    try:
        njit(cache=True)(source_digest)
    except RuntimeError:  # no folder that we may write to: compile in each process
        return njit(signature, **_COMMON)
    return njit(signature, cache=True, **_COMMON)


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
        self.what = what

    def on_start(self, _: event.Event) -> None:
        if self.what:
            message = "optran_xr is compiling %s. This happens once and can take a minute."
            logging.getLogger("optran_xr").warning(message, self.what)
        self.what = ""

    def on_end(self, _: event.Event) -> None:
        pass


def announcing(what: str) -> AbstractContextManager[Any]:
    """Say so if anything has to be compiled inside this context, lest the wait look like a hang."""
    return event.install_listener("numba:compile", _Announcer(what))
