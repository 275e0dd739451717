"""What numba needs to hold several numbers in one register. Kernels use it through `vectors.py`."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model


class Vector(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype} x {count})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.count))


def packed(context: Any, builder: Any, vector: Vector, values: list[Any], kind: Any) -> Any:
    """From numbers of that kind."""
    result = context.get_value_type(vector)(ir.Undefined)
    for lane, value in enumerate(values):
        result = builder.insert_element(result, context.cast(builder, value, kind, vector.dtype), ir.IntType(32)(lane))
    return result


def address(context: Any, builder: Any, signature: Any, arguments: Any, target: Any) -> Any:
    """Of the first argument's element at the second argument, as a pointer to `target`."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), target.as_pointer())


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Between two vectors, or a number and a vector."""

    @intrinsic
    def apply(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first, second = arguments
            if not isinstance(left, Vector):
                first = packed(context, builder, right, [first] * right.count, left)
            return getattr(builder, instruction)(first, second, flags=("contract",))

        return right(left, right), generate

    @overload(operation)
    def on_vectors(left, right):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        return (lambda left, right: apply(left, right)) if isinstance(right, Vector) else None


for _operation, _instruction in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define(_operation, _instruction)
