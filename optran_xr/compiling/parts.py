"""Functions that only compiled code calls, which numba need only translate.

Left alone, numba optimises each function and makes machine code for it, and does both again in
every caller above it. Here that happens once, in the entry point.
"""

from collections.abc import Callable
from dis import get_instructions
from secrets import token_hex
from types import FunctionType
from typing import Any, cast

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.registry import CPUDispatcher


class _Unoptimised(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Translator(Compiler):
    def compile_extra(self, function: FunctionType) -> CompileResult:
        state = self.state
        state.library = _Unoptimised(state.targetctx.codegen(), function.__qualname__)
        state.flags.no_compile = True
        translated, handle = super().compile_extra(function), object()
        state.targetctx.insert_user_function(handle, translated.fndesc, [state.library])
        return translated._replace(entry_point=handle)


class Part(CPUDispatcher):
    """Takes every integer as int64, or each mix of widths and constants would be compiled anew."""

    def __init__(self, function: FunctionType, options: dict[str, Any]) -> None:
        # numba's symbols are unique only within a process. Copies of a part that come from the
        # caches of two processes would share one, and the first to be loaded would run for both.
        function.__qualname__ += f"_{token_hex(6)}"
        super().__init__(function, targetoptions=options, pipeline_class=_Translator)

    def get_call_template(self, args: tuple[types.Type, ...], kws: dict[str, types.Type]) -> Any:
        widened = (
            types.int64 if isinstance(a, types.Integer) else types.unliteral(a) for a in args
        )
        return super().get_call_template(tuple(widened), kws)

    def add_overload(self, cres: CompileResult) -> None:
        self.overloads[tuple(cres.signature.args)] = cres

    def __call__(self, *args: object, **kwargs: object) -> None:
        raise TypeError(f"{self.__name__} can only be called from compiled code.")


def with_constants(function: Callable[..., Any], constants: dict[str, Any]) -> Any:
    """A copy of a function and of every part below it, in which these globals have other values.

    numba takes a global for a constant, and does not compile a branch that it rules out.
    """
    copies: dict[Part, Part] = {}

    def copied(original: FunctionType) -> Any:
        names = {**original.__globals__, **constants}
        for name in (i.argval for i in get_instructions(original) if i.opname == "LOAD_GLOBAL"):
            if isinstance(part := names.get(name), Part):
                if part not in copies:
                    copies[part] = Part(copied(part.py_func), part.targetoptions)
                names[name] = copies[part]
        return FunctionType(original.__code__, names, closure=original.__closure__)

    return copied(cast(FunctionType, function))
