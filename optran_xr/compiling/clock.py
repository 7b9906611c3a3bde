"""`time.perf_counter` for code that does not hold the GIL."""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_NANOSECONDS = ir.IntType(64)


@intrinsic
def nanoseconds(_: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if sys.version_info >= (3, 13):
            shape = ir.FunctionType(ir.IntType(32), [_NANOSECONDS.as_pointer()])
            read = cgutils.get_or_insert_function(builder.module, shape, "PyTime_PerfCounterRaw")
            reading = cgutils.alloca_once(builder, _NANOSECONDS)
            builder.call(read, [reading])
            return builder.load(reading)
        shape = ir.FunctionType(_NANOSECONDS, [])
        read = cgutils.get_or_insert_function(builder.module, shape, "_PyTime_GetPerfCounter")
        return builder.call(read, [])

    return types.int64(), emit
