"""Neighbouring numbers of a flat array, taken at once, for the kernels that the compiler would take one by one.

Vectors have +, − and ×, with each other or with a number on the left. No index is checked, and none wraps.
"""

from typing import Any

from pcov.jit import compiled

REGISTER = 32  # bytes
Numbers = Any  # a vector, which exists only inside a kernel


@compiled(intrinsic=True)
def load(typing_context: Any, array: Any, index: Any) -> Any:
    """A register's worth of numbers, from `index` on."""
    from pcov.vector_type import Vector, address

    vector = Vector(array.dtype, 8 * REGISTER // array.dtype.bitwidth)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(address(context, builder, signature, arguments, context.get_value_type(vector)), align=1)

    return vector(array, index), generate


@compiled(intrinsic=True)
def pack(typing_context: Any, numbers: Any) -> Any:
    """A tuple as a vector."""
    from pcov.vector_type import Vector, packed

    vector = Vector(numbers.dtype, numbers.count)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [builder.extract_value(arguments[0], lane) for lane in range(numbers.count)]
        return packed(context, builder, vector, values, numbers.dtype)

    return vector(numbers), generate


@compiled(intrinsic=True)
def add_to(typing_context: Any, array: Any, index: Any, vector: Any) -> Any:
    """array[index : index + len(vector)] += vector."""
    from numba import types

    from pcov.vector_type import address

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target = address(context, builder, signature, arguments, arguments[2].type)
        builder.store(builder.fadd(builder.load(target, align=1), arguments[2], flags=("contract",)), target, align=1)

    return (types.void(array, index, vector), generate) if array.dtype == vector.dtype else None


@compiled(intrinsic=True)
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Ask for an element ahead of its use. It is only a hint, so a wrong index is harmless."""
    from llvmlite import ir
    from numba import types

    from pcov.vector_type import address

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, int32 = address(context, builder, signature, arguments, ir.IntType(8)), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [target.type, int32, int32, int32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [target.type], kind)
        builder.call(function, [target, int32(1), int32(3), int32(1)])  # for writing, keep, data cache

    return types.void(array, index), generate
