"""Every numba default, in one place."""

from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any

from numba import njit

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
    files = sorted(Path(__file__).parent.glob("*.py"))
    return sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
