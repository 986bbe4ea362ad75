"""Functions on SIMD vectors of eight floats, integers or booleans. Each element is a *lane*."""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types

from pvrf_sim.forest.kernels.machine.scalars import emitting, operation
from pvrf_sim.forest.kernels.machine.vectors import (
    FLOATS,
    INDEX,
    INTEGERS,
    SINGLES,
    TRUTHS,
    WIDTH,
    apply,
    integers,
    lanes_of,
    spread,
)

Lanes: TypeAlias = Any
N_LANES = WIDTH


@operation
def in_all_lanes(typing: Any, number: Any) -> Any:
    return emitting(lanes_of(number)(number), spread)


@operation
def load_lanes(typing: Any, pointer: Any, at: Any) -> Any:
    lanes = lanes_of(pointer.dtype)

    def emit(builder: Any, base: Any, offset: Any) -> Any:
        address = builder.bitcast(builder.gep(base, [offset]), lanes.vector.as_pointer())
        return builder.load(address, align=4)

    return emitting(lanes(pointer, types.int64), emit)


@operation
def counting_from(typing: Any, first: Any) -> Any:
    """The vector of the eight consecutive integers that start at ``first``."""
    steps = integers(range(N_LANES))
    return emitting(INTEGERS(first), lambda builder, n: builder.add(spread(builder, n), steps))


@operation
def store_lanes(typing: Any, pointer: Any, at: Any, lanes: Any) -> Any:
    def emit(builder: Any, base: Any, offset: Any, value: Any) -> None:
        address = builder.bitcast(builder.gep(base, [offset]), lanes.vector.as_pointer())
        builder.store(value, address, align=4)

    return emitting(types.none(pointer, types.int64, lanes_of(pointer.dtype)), emit)


@operation
def gather(typing: Any, source: Any, indices: Any, at: Any) -> Any:
    """The SIMD vector ``source[indices[at : at + 8]]``.

    It is built from eight scalar loads, which are faster than AVX2's gather instruction.
    """
    lanes = lanes_of(source.dtype)

    def emit(builder: Any, base: Any, index_base: Any, offset: Any) -> Any:
        vector, start = lanes.vector(None), builder.gep(index_base, [offset])
        for lane in map(INDEX, range(N_LANES)):
            value = builder.load(builder.gep(base, [builder.load(builder.gep(start, [lane]))]))
            vector = builder.insert_element(vector, value, lane)
        return vector

    return emitting(lanes(source, indices, types.int64), emit)


@operation
def gather_row(typing: Any, table: Any, column_starts: Any, row: Any) -> Any:
    """The vector ``table[column_starts + row]``: one row's entries in eight columns of a table.

    In a loop over rows, the compiler keeps the eight columns' addresses in registers.
    """

    def emit(builder: Any, base: Any, starts: Any, number: Any) -> Any:
        vector = INTEGERS.vector(None)
        for lane in map(INDEX, range(N_LANES)):
            column = builder.gep(base, [builder.extract_element(starts, lane)])
            value = builder.load(builder.gep(column, [number]))
            vector = builder.insert_element(vector, value, lane)
        return vector

    return emitting(INTEGERS(table, INTEGERS, types.int64), emit)


@operation
def where(typing: Any, holds: Any, first: Any, second: Any) -> Any:
    def emit(builder: Any, truths: Any, a: Any, b: Any) -> Any:
        return builder.select(truths, spread(builder, a), spread(builder, b))

    return emitting(lanes_of(first)(TRUTHS, first, second), emit)


@operation
def as_floats(typing: Any, lanes: Any) -> Any:
    """Converts a vector of integers to double precision."""
    return emitting(FLOATS(INTEGERS), lambda builder, value: builder.sitofp(value, FLOATS.vector))


@operation
def as_singles(typing: Any, lanes: Any) -> Any:
    """Converts a vector of integers to single precision."""
    return emitting(SINGLES(INTEGERS), lambda builder, value: builder.sitofp(value, SINGLES.vector))


@operation
def as_integers(typing: Any, floats: Any) -> Any:
    return emitting(INTEGERS(floats), lambda builder, x: builder.fptosi(x, INTEGERS.vector))


@operation
def running_sums(typing: Any, lanes: Any) -> Any:
    def emit(builder: Any, sums: Any) -> Any:
        for shift in (1, 2, 4):
            order = integers(range(N_LANES - shift, 2 * N_LANES - shift))
            sums = apply(builder, "add", sums, builder.shuffle_vector(sums.type(None), sums, order))
        return sums

    return emitting(lanes(lanes), emit)


@operation
def in_lane(typing: Any, lanes: Any, lane: Any) -> Any:
    return emitting(lanes.number(lanes, types.int64), lambda b, *both: b.extract_element(*both))


@operation
def add_in_order(typing: Any, total: Any, lanes: Any) -> Any:
    """Adds a vector's elements to ``total`` in order, so that rounding matches a plain loop."""

    def emit(builder: Any, result: Any, value: Any) -> Any:
        for lane in map(INDEX, range(N_LANES)):
            result = builder.fadd(result, builder.extract_element(value, lane))
        return result

    return emitting(types.float64(types.float64, FLOATS), emit)


def _reduction(name: str) -> Any:
    """Builds a compiled function that reduces a SIMD vector by "add", "max" or "min"."""

    @operation
    def reduce(typing: Any, lanes: Any) -> Any:
        def emit(builder: Any, value: Any) -> Any:
            for distance in (4, 2, 1):
                partners = integers(lane ^ distance for lane in range(N_LANES))
                value = apply(builder, name, value, builder.shuffle_vector(value, value, partners))
            return builder.extract_element(value, INDEX(0))

        return emitting(lanes.number(lanes), emit)

    return reduce


sum_of, largest_of, least_of = map(_reduction, ("add", "max", "min"))


@operation
def as_bits(typing: Any, truths: Any) -> Any:
    """Packs a vector of booleans into an integer, with the first lane in the lowest bit."""

    def emit(builder: Any, value: Any) -> Any:
        return builder.zext(builder.bitcast(value, ir.IntType(N_LANES)), ir.IntType(64))

    return emitting(types.int64(TRUTHS), emit)


@operation
def reorder(typing: Any, lanes: Any, order: Any) -> Any:
    """Permutes a SIMD vector of integers, as ``lanes[order]`` would in numpy.

    AVX2's permute instruction is called explicitly, since LLVM does not choose it by itself.
    """

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        source, indices = arguments
        if "+avx2" in context.codegen().magic_tuple()[2]:
            kind = ir.FunctionType(source.type, [source.type] * 2)
            permute = builder.module.declare_intrinsic("llvm.x86.avx2.permd", fnty=kind)
            return builder.call(permute, arguments)
        vector = source
        for lane in map(INDEX, range(N_LANES)):
            value = builder.extract_element(source, builder.extract_element(indices, lane))
            vector = builder.insert_element(vector, value, lane)
        return vector

    return INTEGERS(INTEGERS, INTEGERS), generate
