"""Every numba default, in one place."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from numba import config, njit
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.compiler import CompileResult
from numba.core.typing import Signature

from optran_xr.compiling.notices import LISTENER
from optran_xr.compiling.parts import Part
from optran_xr.errors import InputError

if config.DISABLE_JIT:
    raise InputError(
        "optran_xr cannot solve with NUMBA_DISABLE_JIT set: its kernels use vector instructions "
        "that exist only in compiled code. Unset it; NUMBA_BOUNDSCHECK=1 helps to debug a kernel."
    )
event.register("numba:compile", LISTENER)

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
# numba cannot return a tuple that holds a record, so such a function is expanded in its caller.
expanded: Decorator = partial(Part, options={**_INTERNAL, "inline": "always"})

# Casts that settle a variable's type for numba. To everyone else the result is an int.
signed: Callable[[Any], Any] = np.int64
unsigned: Callable[[Any], Any] = np.uint32


class _ForgivingCache(FunctionCache):
    """A cache only saves time, so whatever is wrong with its files means compiling again."""

    def load_overload(self, sig: Signature, target_context: object) -> CompileResult | None:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Signature, data: CompileResult) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def entry_point(signature: Signature | str | None) -> Decorator:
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
    tools = (file for file in here.glob("*.py") if file.name != "notices.py")
    files = sorted([*tools, *here.parent.glob("solvers/optran/kernels/*.py")])
    return sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
