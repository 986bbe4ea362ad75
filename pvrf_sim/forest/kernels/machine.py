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
# Callers leave out an intrinsic's first parameter, which a type checker cannot know.
_intrinsic: Any = intrinsic


@_intrinsic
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


@_intrinsic
def advance(typing: Any, pointer: Any, count: Any) -> Any:
    return _emitting(pointer(pointer, types.int64), lambda builder, p, n: builder.gep(p, [n]))


@_intrinsic
def count_bits(typing: Any, word: Any) -> Any:
    return _emitting(types.int64(types.int64), lambda builder, value: builder.ctpop(value))


class _LanesType(types.Type):
    """Several numbers on which one instruction works, lane by lane."""

    def __init__(self, is_float: bool) -> None:
        self.is_float = is_float
        super().__init__("FloatLanes" if is_float else "IntegerLanes")

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.DoubleType() if self.is_float else ir.IntType(32), N_LANES)


_LANES_OF = {types.float64: _LanesType(True), types.int32: _LanesType(False)}


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, lanes.vector)


@_intrinsic
def load_lanes(typing: Any, pointer: Any, at: Any) -> Any:
    lanes = _LANES_OF[pointer.dtype]

    def emit(builder: Any, base: Any, offset: Any) -> Any:
        address = builder.bitcast(builder.gep(base, [offset]), lanes.vector.as_pointer())
        return builder.load(address, align=4)

    return _emitting(lanes(pointer, types.int64), emit)


@_intrinsic
def store_lanes(typing: Any, pointer: Any, at: Any, lanes: Any) -> Any:
    def emit(builder: Any, base: Any, offset: Any, value: Any) -> None:
        address = builder.bitcast(builder.gep(base, [offset]), lanes.vector.as_pointer())
        builder.store(value, address, align=4)

    return _emitting(types.none(pointer, types.int64, _LANES_OF[pointer.dtype]), emit)


@_intrinsic
def in_all_lanes(typing: Any, number: Any) -> Any:
    element = types.float64 if isinstance(number, types.Float) else types.int32
    vector = _LANES_OF[element].vector

    def emit(builder: Any, value: Any) -> Any:
        first = builder.insert_element(vector(None), value, ir.IntType(32)(0))
        zeros = ir.VectorType(ir.IntType(32), N_LANES)(None)
        return builder.shuffle_vector(first, first, zeros)

    return _emitting(_LANES_OF[element](element), emit)


@_intrinsic
def count_if_below(typing: Any, counts: Any, first: Any, second: Any) -> Any:
    """Adds 1 in the integer lanes where ``first`` is below ``second``."""

    def emit(builder: Any, total: Any, a: Any, b: Any) -> Any:
        return builder.sub(total, builder.sext(builder.icmp_signed("<", a, b), total.type))

    return _emitting(counts(counts, counts, counts), emit)


@_intrinsic
def add_if_equal(typing: Any, totals: Any, amounts: Any, first: Any, second: Any) -> Any:
    """Adds ``amounts`` in the lanes where the integers ``first`` and ``second`` are equal."""

    def emit(builder: Any, total: Any, amount: Any, a: Any, b: Any) -> Any:
        added = builder.select(builder.icmp_signed("==", a, b), amount, amount.type(None))
        return builder.fadd(total, added) if totals.is_float else builder.add(total, added)

    return _emitting(totals(totals, totals, first, first), emit)


@_intrinsic
def choose(typing: Any, condition: Any, first: Any, second: Any) -> Any:
    """``first if condition else second``, for a condition on which a branch would guess wrong."""

    def emit(builder: Any, holds: Any, a: Any, b: Any) -> Any:
        chosen = builder.select(holds, a, b)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    kind = types.unliteral(first)
    return _emitting(kind(types.boolean, kind, kind), emit)


@_intrinsic
def larger(typing: Any, first: Any, second: Any) -> Any:
    """The maximum of two floats, or of two sets of float lanes, without a branch."""
    return _emitting(
        first(first, first),
        lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b),
    )


def _define_on_float_lanes(operation: Any, instruction: str) -> None:
    lanes = _LANES_OF[types.float64]

    @_intrinsic
    def apply(typing: Any, first: Any, second: Any) -> Any:
        return _emitting(lanes(lanes, lanes), lambda b, *both: getattr(b, instruction)(*both))

    @overload(operation)
    def on_lanes(first, second):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        # numba wants this signature and the lambda's to be the same, annotations included.
        return (lambda first, second: apply(first, second)) if first == second == lanes else None


_define_on_float_lanes(operator.add, "fadd")
_define_on_float_lanes(operator.sub, "fsub")
_define_on_float_lanes(operator.mul, "fmul")
