"""Working memory for the kernels: typed blocks cut from one buffer that Python owns.

A block is indexed like a one-dimensional array, but is only an address and a length. Kernels pass
dozens of them to each other, which as arrays would be seven words each.
NUMBA_BOUNDSCHECK=1 checks every access.
"""

import operator
from collections.abc import Sequence
from typing import Any

from llvmlite.ir import IRBuilder as Builder
from llvmlite.ir import Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext as Context
from numba.core.typing import Signature
from numba.extending import (
    intrinsic,
    lower_builtin,
    make_attribute_wrapper,
    models,
    register_model,
    type_callable,
)

# What annotations call things that only compiled code has: blocks of float64, of integers and of
# records, one such record, and the two addresses between which blocks are cut.
FloatBlock = Any
IndexBlock = Any
RecordBlock = Any
Record = Any
Arena = Any

Values = Sequence[Value]  # the arguments of a call, while its code is being emitted

_CACHE_LINE = 64


class BlockType(types.Type):
    def __init__(self, dtype: types.Type) -> None:
        super().__init__(f"Block({dtype})")
        self.dtype = dtype


@register_model(BlockType)
class BlockModel(models.StructModel):
    def __init__(self, manager: object, block: BlockType) -> None:
        super().__init__(manager, block, [("address", types.voidptr), ("size", types.intp)])


make_attribute_wrapper(BlockType, "size", "size")


def address_of(
    context: Context, builder: Builder, signature: Signature, values: Values, count: int = 1
) -> Value:
    """A pointer to `count` items, where the first two arguments are a block and an index."""
    block = cgutils.create_struct_proxy(signature.args[0])(context, builder, values[0])
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        for checked in (index, builder.add(index, index.type(count - 1))):
            cgutils.do_boundscheck(context, builder, checked, block.size)
    item = context.get_data_type(signature.args[0].dtype)
    return builder.gep(builder.bitcast(block.address, item.as_pointer()), [index], inbounds=True)


@type_callable(operator.getitem)
def _type_getitem(_: object) -> Any:
    return lambda block, index: block.dtype if isinstance(block, BlockType) else None


@type_callable(operator.setitem)
def _type_setitem(_: object) -> Any:
    return lambda block, index, item: types.none if isinstance(block, BlockType) else None


@lower_builtin(operator.getitem, BlockType, types.Integer)
def _getitem(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
    address = address_of(context, builder, signature, values)
    return context.unpack_value(builder, signature.args[0].dtype, address)


@lower_builtin(operator.setitem, BlockType, types.Integer, types.Any)
def _setitem(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
    dtype = signature.args[0].dtype
    item = context.cast(builder, values[2], signature.args[2], dtype)
    context.pack_value(builder, dtype, item, address_of(context, builder, signature, values))
    return context.get_dummy_value()


@intrinsic
def cut(_: object, arena: types.Type, count: types.Type, dtype: types.Type) -> Any:
    """The next block from an arena, not cleared. `arena[0]` is the first free address."""
    block_type = BlockType(dtype.dtype)

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        cursor = context.make_array(arena)(context, builder, values[0]).data
        start = builder.load(cursor)
        block = cgutils.create_struct_proxy(block_type)(context, builder)
        block.address, block.size = builder.inttoptr(start, cgutils.voidptr_t), values[1]
        item_size = context.get_abi_sizeof(context.get_data_type(block_type.dtype))
        end = builder.add(start, builder.mul(values[1], start.type(item_size)))
        end = builder.add(builder.or_(end, start.type(_CACHE_LINE - 1)), start.type(1))
        builder.store(end, cursor)
        return block._getvalue()

    return block_type(arena, types.intp, dtype), emit


@intrinsic
def view(_: object, address: types.Type, count: types.Type, dtype: types.Type) -> Any:
    """A block over the data of an array that Python keeps alive."""
    block_type = BlockType(dtype.dtype)

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        block = cgutils.create_struct_proxy(block_type)(context, builder)
        block.address, block.size = builder.inttoptr(values[0], cgutils.voidptr_t), values[1]
        return block._getvalue()

    return block_type(types.int64, types.intp, dtype), emit
