"""Raw pointers, bit counts and branch-free selection for numba's compiled code.

Passing an array between compiled functions costs two atomic updates of its reference count, and
every access tests for a negative index. A pointer costs neither. But it checks no bounds and does
not keep its array alive, so take pointers only to a kernel's own arguments.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

Pointer: TypeAlias = Any

# numba's ``intrinsic`` decorator, typed as Any. Callers omit an intrinsic's first parameter, which
# mypy would otherwise reject.
operation: Any = intrinsic


def emitting(signature: Any, emit: Callable[..., Any]) -> Any:
    """The pair that a numba intrinsic returns: its signature, and a generator of its LLVM code.

    ``emit`` is called with an LLVM builder and the intrinsic's arguments.
    """

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        _keep_loops_rolled(builder)
        return emit(builder, *arguments)

    return signature, generate


def _keep_loops_rolled(builder: Any) -> None:
    """Stops LLVM from unrolling loops in the code being built, since they are too short to gain."""
    builder.function.attributes.add("optsize")


class _Pointers(types.Type):
    """The numba type of a read-only named tuple of pointers and numbers, passed by its address.

    A tuple that is passed by value makes numba write code for every field at every call.
    """

    def __init__(self, fields: Any) -> None:
        self.fields = fields
        super().__init__(f"Pointers[{fields}]")


@register_model(_Pointers)
class _PointersModel(models.OpaqueModel):
    pass


@infer_getattr
class _FieldTyping(AttributeTemplate):
    key = _Pointers

    def generic_resolve(self, value: Any, attr: str) -> Any:  # type: ignore[override]
        return dict(zip(value.fields.fields, value.fields, strict=True)).get(attr)


@lower_getattr_generic(_Pointers)
def _field(context: Any, builder: Any, kind: Any, address: Any, name: str) -> Any:
    position = kind.fields.fields.index(name)
    return builder.load(_place(context, builder, address, position, kind.fields[position]))


def _place(context: Any, builder: Any, address: Any, position: int, kind: Any) -> Any:
    """The address of field number ``position`` in a record whose fields have eight bytes each."""
    place = builder.gep(address, [ir.IntType(64)(8 * position)])
    return builder.bitcast(place, context.get_value_type(kind).as_pointer())


@operation
def pointers(typing: Any, fields: Any) -> Any:
    """A copy of a named tuple, with each C-contiguous array replaced by a pointer to its data.

    The copy lives on the caller's stack, so only a top-level kernel may call this.
    """

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        def convert(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            if _is_named_tuple(kind):
                room = cgutils.alloca_once(builder, ir.IntType(64), len(kind))
                address = builder.bitcast(room, cgutils.voidptr_t)
                for i, each in enumerate(kind):
                    part = convert(each, builder.extract_value(value, i))
                    builder.store(part, _place(context, builder, address, i, _with_pointers(each)))
                return address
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
        return _Pointers(types.NamedTuple(list(map(_with_pointers, kind)), kind.instance_class))
    if kind != types.boolean and not isinstance(kind, types.Integer | types.Float):
        raise TypeError(f"A field needs to fit in eight bytes, which {kind} may not.")
    return kind


@operation
def address_of(typing: Any, table: Any) -> Any:
    """A pointer to a module's constant array, which numba copies into the machine code."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return context.make_array(table)(context, builder, arguments[0]).data

    return types.CPointer(table.dtype)(table), generate


@operation
def advance(typing: Any, pointer: Any, count: Any) -> Any:
    """The pointer ``count`` items after ``pointer``."""
    return emitting(pointer(pointer, types.int64), lambda builder, p, n: builder.gep(p, [n]))


@operation
def count_bits(typing: Any, word: Any) -> Any:
    return emitting(types.int64(types.int64), lambda builder, value: builder.ctpop(value))


@operation
def choose(typing: Any, condition: Any, first: Any, second: Any) -> Any:
    """``first if condition else second`` without a branch, for an unpredictable condition."""

    def emit(builder: Any, holds: Any, a: Any, b: Any) -> Any:
        chosen = builder.select(holds, a, b)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    kind = types.unliteral(first)
    return emitting(kind(types.boolean, kind, kind), emit)


def _extreme(comparison: str) -> Any:
    """Builds a branch-free maximum (">") or minimum ("<") of two floats or two SIMD vectors."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        is_float = not isinstance(getattr(a.type, "element", a.type), ir.IntType)
        compare = builder.fcmp_ordered if is_float else builder.icmp_signed
        return builder.select(compare(comparison, a, b), a, b)

    @operation
    def extreme(typing: Any, first: Any, second: Any) -> Any:
        return emitting(first(first, first), emit)

    return extreme


larger, smaller = _extreme(">"), _extreme("<")
