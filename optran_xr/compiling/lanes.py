"""Eight floats at a time, as a numba type.

LLVM turns these into the widest vector instructions that the processor has. Its own vectoriser
gives up on the loops that matter here: running minima with their positions, over short arrays.
Blocks that are read this way carry WIDTH spare entries at their end.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder as Builder
from llvmlite.ir import Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext as Context
from numba.core.typing import Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from optran_xr.compiling.blocks import Values, address_of

WIDTH = 8

Lanes = Any
_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_POSITIONS = ir.VectorType(ir.IntType(32), WIDTH)


class VectorType(types.Type):
    def __init__(self, name: str, layout: ir.VectorType) -> None:
        super().__init__(name)
        self.layout = layout

    def __reduce__(self) -> str:
        return self.name


@register_model(VectorType)
class VectorModel(models.PrimitiveModel):
    def __init__(self, manager: object, vector: VectorType) -> None:
        super().__init__(manager, vector, vector.layout)


LANES = VectorType("LANES", _FLOATS)
MASK = VectorType("MASK", _FLAGS)


def _as_lanes(context: Context, builder: Builder, value: Value, kind: types.Type) -> Any:
    """Lanes as they are, or a number in every lane."""
    if kind == LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_FLOATS(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _POSITIONS([0] * WIDTH))


def _lanewise(function: Callable[..., Any], result: VectorType, emit: Callable[..., Any]) -> None:
    """Teach numba a function of two sets of lanes, or of one and a number."""

    def lower(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_lanes(context, builder, *pair) for pair in pairs))

    type_callable(function)(
        lambda _: lambda left, right: result if LANES in (left, right) else None
    )
    for kinds in ((LANES, LANES), (LANES, types.Number), (types.Number, LANES)):
        lower_builtin(function, *kinds)(lower)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


def _pick(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.select(
        builder.fcmp_ordered(symbol, left, right), left, right
    )


_lanewise(operator.add, LANES, ir.IRBuilder.fadd)
_lanewise(operator.sub, LANES, ir.IRBuilder.fsub)
_lanewise(operator.mul, LANES, ir.IRBuilder.fmul)
_lanewise(operator.truediv, LANES, ir.IRBuilder.fdiv)
_lanewise(operator.lt, MASK, _comparison("<"))
_lanewise(operator.le, MASK, _comparison("<="))
_lanewise(operator.eq, MASK, _comparison("=="))


def _extreme(symbol: str) -> Any:
    @intrinsic
    def extreme(_: object, left: types.Type, right: types.Type) -> Any:
        def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
            if left == right:
                return _pick(symbol)(builder, *values)
            pairs = zip(values, signature.args, strict=True)
            return _pick(symbol)(builder, *(_as_lanes(context, builder, *pair) for pair in pairs))

        return (left if left == right else LANES)(left, right), emit

    return extreme


def _across(symbol: str) -> Any:
    @intrinsic
    def across(_: object, lanes: types.Type) -> Any:
        def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
            folded = values[0]
            for stride in (4, 2, 1):
                order = _POSITIONS([lane ^ stride for lane in range(WIDTH)])
                folded = _pick(symbol)(
                    builder, folded, builder.shuffle_vector(folded, folded, order)
                )
            return builder.extract_element(folded, ir.IntType(32)(0))

        return types.float64(lanes), emit

    return across


# Of two floats as well, in one instruction: `min` and `max` take several to deal with NaN.
lesser, greater = _extreme("<"), _extreme(">")
least_lane, greatest_lane = _across("<"), _across(">")


@intrinsic
def spread(_: object, number: types.Type) -> Any:
    """The number in every lane."""
    return LANES(number), lambda context, builder, _, values: _as_lanes(
        context, builder, values[0], number
    )


@intrinsic
def first_lane(_: object, lanes: types.Type) -> Any:
    return types.float64(lanes), lambda context, builder, _, values: builder.extract_element(
        values[0], ir.IntType(32)(0)
    )


def _from_llvm(name: str) -> Callable[..., Any]:
    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        pairs = zip(values, signature.args, strict=True)
        shape = ir.FunctionType(_FLOATS, [_FLOATS] * len(values))
        function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [_as_lanes(context, builder, *pair) for pair in pairs])

    return emit


@intrinsic
def square_root(_: object, lanes: types.Type) -> Any:
    return LANES(lanes), _from_llvm("sqrt")


@intrinsic
def multiply_add(_: object, left: types.Type, right: types.Type, added: types.Type) -> Any:
    return LANES(left, right, added), _from_llvm("fmuladd")


@intrinsic
def mantissa_of(_: object, lanes: types.Type) -> Any:
    """Each float scaled by a power of two into [1, 2)."""

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        fraction = builder.and_(builder.bitcast(values[0], _BITS), _BITS([2**52 - 1] * WIDTH))
        return builder.bitcast(builder.or_(fraction, _BITS([1023 << 52] * WIDTH)), _FLOATS)

    return LANES(lanes), emit


@intrinsic
def by_octave(_: object, block: types.Type, lanes: types.Type) -> Any:
    """The floats of a block at the lanes' exponent fields."""

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        fields = builder.lshr(builder.bitcast(values[1], _BITS), _BITS([52] * WIDTH))
        fields = builder.and_(fields, _BITS([2047] * WIDTH))
        places = (builder.extract_element(fields, ir.IntType(32)(lane)) for lane in range(WIDTH))
        items = (_item(context, builder, block, values[0], types.int64, each) for each in places)
        return _joined(builder, items)

    return LANES(block, lanes), emit


def _item(
    context: Context,
    builder: Builder,
    kind: types.Type,
    block: Value,
    index_type: types.Type,
    index: Value,
) -> Any:
    return builder.load(address_of(context, builder, types.void(kind, index_type), (block, index)))


def _joined(builder: Builder, numbers: Iterable[Any]) -> Any:
    lanes = _FLOATS(ir.Undefined)
    for lane, number in enumerate(numbers):
        lanes = builder.insert_element(lanes, number, ir.IntType(32)(lane))
    return lanes


@intrinsic
def lane_numbers(_: object) -> Any:
    """0, 1, … 7."""
    return LANES(), lambda *_: _FLOATS([float(lane) for lane in range(WIDTH)])


@intrinsic
def where(_: object, mask: types.Type, chosen: types.Type, otherwise: types.Type) -> Any:
    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        pairs = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_as_lanes(context, builder, *pair) for pair in pairs))

    return LANES(mask, chosen, otherwise), emit


@intrinsic
def bits(_: object, mask: types.Type) -> Any:
    """A mask as an integer, lane 0 in the lowest bit."""
    return types.int64(mask), lambda context, builder, _, values: builder.zext(
        builder.bitcast(values[0], ir.IntType(WIDTH)), ir.IntType(64)
    )


@intrinsic
def lowest_bit(_: object, flags: types.Type) -> Any:
    """The first lane that is set in the result of `bits`."""
    return types.int64(types.int64), lambda context, builder, _, values: builder.cttz(
        values[0], ir.IntType(1)(1)
    )


def _address(
    context: Context, builder: Builder, signature: Signature, values: Values
) -> tuple[Any, bool]:
    """A vector pointer into a block of float64 or uint32, and whether it is the former."""
    holds_floats = signature.args[0].dtype == types.float64
    address = address_of(context, builder, signature, values, WIDTH)
    return builder.bitcast(
        address, (_FLOATS if holds_floats else _POSITIONS).as_pointer()
    ), holds_floats


@intrinsic
def load(_: object, block: types.Type, start: types.Type) -> Any:
    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        address, holds_floats = _address(context, builder, signature, values)
        stored = builder.load(address, align=4)
        return stored if holds_floats else builder.sitofp(stored, _FLOATS)

    return LANES(block, start), emit


@intrinsic
def gather(_: object, block: types.Type, places: types.Type, start: types.Type) -> Any:
    """The floats of a block at the places that another block lists from `start` on."""

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        indices = (builder.add(values[2], values[2].type(lane)) for lane in range(WIDTH))
        listed = (_item(context, builder, places, values[1], start, each) for each in indices)
        items = (_item(context, builder, block, values[0], places.dtype, each) for each in listed)
        return _joined(builder, items)

    return LANES(block, places, start), emit


@intrinsic
def store(_: object, block: types.Type, start: types.Type, lanes: types.Type) -> Any:
    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        address, holds_floats = _address(context, builder, signature, values)
        stored = values[2] if holds_floats else builder.fptosi(values[2], _POSITIONS)
        builder.store(stored, address, align=4)
        return context.get_dummy_value()

    return types.void(block, start, lanes), emit
