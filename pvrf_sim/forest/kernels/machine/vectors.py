"""Defines a numba type for SIMD vectors of eight numbers, and Python's operators on it.

Operators work element by element, and broadcast a scalar, as numpy's do. LLVM chooses the
instructions for the processor at hand, and all processors give identical results.
"""

import operator
from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 8
INDEX = ir.IntType(32)
# Each operator's LLVM instruction for floats, and its instruction for integers or booleans.
_ARITHMETIC = {
    "add": ("fadd", "add"),
    "sub": ("fsub", "sub"),
    "mul": ("fmul", "mul"),
    "truediv": ("fdiv", ""),
    "and": ("", "and_"),
    "or": ("", "or_"),
    "lshift": ("", "shl"),
    "rshift": ("", "ashr"),
}
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}


class LanesType(types.Type):
    def __init__(self, number: Any, element: Any) -> None:
        self.number, self.vector = number, ir.VectorType(element, WIDTH)
        super().__init__(f"Lanes[{number}]")


FLOATS = LanesType(types.float64, ir.DoubleType())
SINGLES = LanesType(types.float32, ir.FloatType())
INTEGERS = LanesType(types.int32, INDEX)
TRUTHS = LanesType(types.boolean, ir.IntType(1))


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        super().__init__(manager, lanes, lanes.vector)


def lanes_of(kind: Any) -> LanesType:
    """The vector type whose elements have the type ``kind``. A vector type is returned as it is."""
    if isinstance(kind, LanesType):
        return kind
    return {types.float64: FLOATS, types.float32: SINGLES}.get(kind, INTEGERS)


def integers(values: Iterable[int]) -> Any:
    return INTEGERS.vector([INDEX(value) for value in values])


def spread(builder: Any, value: Any) -> Any:
    """Broadcasts a scalar to all eight lanes of a vector. A vector is returned as it is."""
    if isinstance(value.type, ir.VectorType):
        return value
    number = builder.trunc(value, INDEX) if isinstance(value.type, ir.IntType) else value
    first = builder.insert_element(ir.VectorType(number.type, WIDTH)(None), number, INDEX(0))
    return builder.shuffle_vector(first, first, integers([0] * WIDTH))


def apply(builder: Any, name: str, first: Any, second: Any) -> Any:
    """Emits the LLVM instruction for an operator, or for "max" or "min", on two vectors."""
    is_float = not isinstance(first.type.element, ir.IntType)
    if name in _ARITHMETIC:
        return getattr(builder, _ARITHMETIC[name][not is_float])(first, second)
    if name in _COMPARISONS:
        compare = builder.fcmp_ordered if is_float else builder.icmp_signed
        return compare(_COMPARISONS[name], first, second)
    holds = apply(builder, {"max": "gt", "min": "lt"}[name], first, second)
    return builder.select(holds, first, second)


def _define(function: Any, name: str) -> None:
    """Registers a Python operator with numba, for two vectors or for a vector and a scalar."""

    @type_callable(function)
    def typing(context: Any) -> Any:
        def result(first: Any, second: Any) -> Any:
            lanes = lanes_of(first)
            if lanes not in (first, second) or lanes != lanes_of(second):
                return None
            return TRUTHS if name in _COMPARISONS else lanes

        return result

    @lower_builtin(function, LanesType, LanesType)
    @lower_builtin(function, LanesType, types.Number)
    @lower_builtin(function, types.Number, LanesType)
    def lowering(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return apply(builder, name, *(spread(builder, value) for value in arguments))


for _name in _ARITHMETIC | _COMPARISONS:
    _define(getattr(operator, f"__{_name}__"), _name)
_define(operator.iadd, "add")
