"""Every numba default, in one place."""

from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any

from numba import njit

Decorator = Callable[[Callable[..., Any]], Any]

# No fastmath: costs are infinite out of range, and the proof relies on repeatable rounding.
_COMMON = {"nogil": True, "error_model": "numpy"}
_INTERNAL = {**_COMMON, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

# Kernels allocate nothing. Counting references to the arrays they pass on would triple their time.
kernel: Decorator = njit(_nrt=False, **_INTERNAL)
inlined: Decorator = njit(_nrt=False, forceinline=True, **_INTERNAL)
allocating: Decorator = njit(_nrt=True, **_INTERNAL)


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
