"""Machine operations that numba lacks: plain pointers, bit counts and short vectors.

An array handed between compiled functions costs two atomic reference counts, and a test for a
negative index at every access. A pointer costs neither, but it checks nothing and keeps nothing
alive: take pointers only to a kernel's own arguments.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

Pointer: TypeAlias = Any
Lanes: TypeAlias = Any

N_LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), N_LANES)


@intrinsic
def pointers(typing: Any, fields: Any) -> Any:
    """The same named tuple, with each C-contiguous array replaced by a pointer to its data."""
    if any(isinstance(field, types.Array) and field.layout != "C" for field in fields):
        return None
    kinds = [types.CPointer(f.dtype) if isinstance(f, types.Array) else f for f in fields]
    result = types.BaseTuple.from_types(kinds, fields.instance_class)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = []
        for position, field in enumerate(fields):
            value = builder.extract_value(arguments[0], position)
            if isinstance(field, types.Array):
                value = context.make_array(field)(context, builder, value).data
            values.append(value)
        return context.make_tuple(builder, result, values)

    return result(fields), generate


def _emitting(signature: Any, emit: Callable[..., Any]) -> Any:
    return signature, lambda context, builder, _, arguments: emit(builder, *arguments)


@intrinsic
def advance(typing: Any, pointer: Any, count: Any) -> Any:
    return _emitting(pointer(pointer, types.int64), lambda builder, p, n: builder.gep(p, [n]))


@intrinsic
def count_bits(typing: Any, word: Any) -> Any:
    return _emitting(types.int64(types.int64), lambda builder, value: builder.ctpop(value))


class _LanesType(types.Type):
    """N_LANES floats that one instruction adds or multiplies, lane by lane."""


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


@intrinsic
def load_lanes(typing: Any, pointer: Any, at: Any) -> Any:
    def emit(builder: Any, base: Any, offset: Any) -> Any:
        address = builder.bitcast(builder.gep(base, [offset]), _VECTOR.as_pointer())
        return builder.load(address, align=8)

    return _emitting(_LANES(types.CPointer(types.float64), types.int64), emit)


@intrinsic
def store_lanes(typing: Any, pointer: Any, at: Any, lanes: Any) -> Any:
    def emit(builder: Any, base: Any, offset: Any, value: Any) -> None:
        address = builder.bitcast(builder.gep(base, [offset]), _VECTOR.as_pointer())
        builder.store(value, address, align=8)

    return _emitting(types.none(types.CPointer(types.float64), types.int64, _LANES), emit)


@intrinsic
def in_all_lanes(typing: Any, number: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), N_LANES)(None))

    return _emitting(_LANES(types.float64), emit)


@intrinsic
def larger(typing: Any, first: Any, second: Any) -> Any:
    """The maximum of two floats, or of two sets of lanes, without a branch."""
    return _emitting(
        first(first, first),
        lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b),
    )


def _define_on_lanes(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, first: Any, second: Any) -> Any:
        return _emitting(_LANES(_LANES, _LANES), lambda b, *both: getattr(b, instruction)(*both))

    @overload(operation)
    def on_lanes(first, second):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        # numba wants this signature and the lambda's to be the same, annotations included.
        return (lambda first, second: apply(first, second)) if first == second == _LANES else None


_define_on_lanes(operator.add, "fadd")
_define_on_lanes(operator.sub, "fsub")
_define_on_lanes(operator.mul, "fmul")
