"""Machine operations that numba lacks: plain pointers, bit counts and choices without a branch.

An array handed between compiled functions costs two atomic reference counts, and a test for a
negative index at every access. A pointer costs neither, but it checks nothing and keeps nothing
alive: take pointers only to a kernel's own arguments.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

Pointer: TypeAlias = Any

# Callers leave out an intrinsic's first parameter, which a type checker cannot know.
operation: Any = intrinsic


def emitting(signature: Any, emit: Callable[..., Any]) -> Any:
    """What an operation returns: its signature, and how to write its instructions."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        _keep_loops_rolled(builder)
        return emit(builder, *arguments)

    return signature, generate


def _keep_loops_rolled(builder: Any) -> None:
    """Most loops here are short. Unrolled, each has several exits for the processor to guess."""
    builder.function.attributes.add("optsize")


class _Pointers(types.NamedTuple):
    """A named tuple of pointers and numbers, which holds no reference."""


@register_model(_Pointers)
class _PointersModel(models.TupleModel):
    """numba would write instructions for each field, at every call and every use of the tuple."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return value

    def traverse(self, builder: Any) -> list[Any]:
        return []


@operation
def pointers(typing: Any, fields: Any) -> Any:
    """The same named tuple, with each C-contiguous array replaced by a pointer to its data."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        def convert(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            if _is_named_tuple(kind):
                parts = [convert(k, builder.extract_value(value, i)) for i, k in enumerate(kind)]
                return context.make_tuple(builder, _with_pointers(kind), parts)
            return value

        _keep_loops_rolled(builder)
        return convert(fields, arguments[0])

    return _with_pointers(fields)(fields), generate


def _is_named_tuple(kind: Any) -> bool:
    return isinstance(kind, types.BaseNamedTuple)


def _with_pointers(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("A pointer needs a C-contiguous array.")
        return types.CPointer(kind.dtype)
    if _is_named_tuple(kind):
        return _Pointers(list(map(_with_pointers, kind)), kind.instance_class)
    return kind


@operation
def address_of(typing: Any, table: Any) -> Any:
    """A pointer to a module's constant array, which numba copies into the machine code."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return context.make_array(table)(context, builder, arguments[0]).data

    return types.CPointer(table.dtype)(table), generate


@operation
def advance(typing: Any, pointer: Any, count: Any) -> Any:
    return emitting(pointer(pointer, types.int64), lambda builder, p, n: builder.gep(p, [n]))


@operation
def count_bits(typing: Any, word: Any) -> Any:
    return emitting(types.int64(types.int64), lambda builder, value: builder.ctpop(value))


@operation
def choose(typing: Any, condition: Any, first: Any, second: Any) -> Any:
    """``first if condition else second``, for a condition on which a branch would guess wrong."""

    def emit(builder: Any, holds: Any, a: Any, b: Any) -> Any:
        chosen = builder.select(holds, a, b)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    kind = types.unliteral(first)
    return emitting(kind(types.boolean, kind, kind), emit)


def _extreme(comparison: str) -> Any:
    """The larger or smaller of two floats, or of two sets of lanes, without a branch."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        is_float = not isinstance(getattr(a.type, "element", a.type), ir.IntType)
        compare = builder.fcmp_ordered if is_float else builder.icmp_signed
        return builder.select(compare(comparison, a, b), a, b)

    @operation
    def extreme(typing: Any, first: Any, second: Any) -> Any:
        return emitting(first(first, first), emit)

    return extreme


larger, smaller = _extreme(">"), _extreme("<")
