"""`time.perf_counter` for code that does not hold the GIL."""

import sys
from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder as Builder
from llvmlite.ir import Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext as Context
from numba.core.typing import Signature
from numba.extending import intrinsic

from optran_xr.compiling.blocks import Values

_NANOSECONDS = ir.IntType(64)


@intrinsic
def nanoseconds(_: object) -> Any:
    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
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
