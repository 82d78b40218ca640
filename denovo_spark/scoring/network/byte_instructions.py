"""The inner loops of the 8-bit layer, spelled out for LLVM, which would not find these instructions."""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from denovo_spark.scoring.network.vector_ir import at_least, extreme, repeated, vector_at

TILE_ROWS = 4
# So many rows are turned into bytes at a time.
BLOCK_ROWS = 32
# Inputs are read this many at a time, so a layer needs at least as many.
FEWEST_INPUTS = 16
_I8, _I16, _I32, _F32 = ir.IntType(8), ir.IntType(16), ir.IntType(32), ir.FloatType()


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _for_each_vector(
    builder: ir.IRBuilder, rows: Any, row: ir.Value, visit: Callable[[Any, Any], None]
) -> None:
    """The last vector of a row overlaps the one before it."""
    width = builder.extract_value(rows.shape, 1)
    last = builder.sub(width, width.type(FEWEST_INPUTS))
    with cgutils.for_range_slice(builder, width.type(0), width, width.type(FEWEST_INPUTS)) as (start, _):
        start = builder.select(builder.icmp_signed("<", start, last), start, last)
        source = vector_at(
            builder, rows.data, builder.add(builder.mul(row, width), start), _F32, FEWEST_INPUTS
        )
        visit(start, builder.load(source, align=4))


def _type_row_range(typing_context: Any, rows: Any, row: Any) -> Any:
    """The least and the greatest of a row's values and 0."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        ends = {
            each: cgutils.alloca_once_value(builder, ir.VectorType(_F32, FEWEST_INPUTS)(None))
            for each in "<>"
        }

        def widen(start: ir.Value, values: ir.Value) -> None:
            for comparison, end in ends.items():
                builder.store(extreme(builder, comparison, values, builder.load(end)), end)

        _for_each_vector(
            builder, context.make_array(rows)(context, builder, arguments[0]), arguments[1], widen
        )
        results = []
        for comparison, end in ends.items():
            values = builder.load(end)
            for distance in (8, 4, 2, 1):
                swap = ir.VectorType(_I32, FEWEST_INPUTS)([lane ^ distance for lane in range(FEWEST_INPUTS)])
                values = extreme(builder, comparison, values, builder.shuffle_vector(values, values, swap))
            results.append(builder.extract_element(values, _I32(0)))
        return context.make_tuple(builder, signature.return_type, results)

    return types.UniTuple(types.float32, 2)(rows, types.intp), emit


def _type_write_bytes(
    typing_context: Any, rows: Any, row: Any, scale: Any, offset: Any, out: Any, place: Any
) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        scales, offsets = (repeated(builder, value, FEWEST_INPUTS) for value in arguments[2:4])
        target = context.make_array(out)(context, builder, arguments[4])
        first = builder.mul(arguments[5], builder.extract_value(target.strides, 0))

        def write(start: ir.Value, values: ir.Value) -> None:
            whole = builder.fptosi(
                builder.fadd(builder.fmul(values, scales), offsets), ir.VectorType(_I32, FEWEST_INPUTS)
            )
            at = vector_at(builder, target.data, builder.add(first, start), _I8, FEWEST_INPUTS)
            builder.store(builder.trunc(whole, at.type.pointee), at, align=1)

        _for_each_vector(
            builder, context.make_array(rows)(context, builder, arguments[0]), arguments[1], write
        )

    return types.void(rows, types.intp, types.float32, types.float32, out, types.intp), emit


def _add_products(builder: ir.IRBuilder, sums: ir.Value, inputs: ir.Value, weights: ir.Value) -> ir.Value:
    """In each lane, add the products of four unsigned bytes with four signed ones."""
    if sums.type.count == 16:
        return _call(builder, "llvm.x86.avx512.vpdpbusd.512", sums.type, sums, inputs, weights)
    halves, as_bytes = ir.VectorType(_I16, 16), ir.VectorType(_I8, 32)
    pairs = _call(
        builder,
        "llvm.x86.avx2.pmadd.ub.sw",
        halves,
        *(builder.bitcast(each, as_bytes) for each in (inputs, weights)),
    )
    return builder.add(sums, _call(builder, "llvm.x86.avx2.pmadd.wd", sums.type, pairs, halves([1] * 16)))


def _emit_tile(lanes: int, context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
    """Four rows by two vectors of outputs."""

    def arrays_of(argument: int, count: int) -> list[Any]:
        parts = zip(
            signature.args[argument].types[:count],
            cgutils.unpack_tuple(builder, arguments[argument])[:count],
            strict=True,
        )
        return [context.make_array(kind)(context, builder, value) for kind, value in parts]

    def load(array: Any, index: ir.Value, kind: ir.Type) -> ir.Value:
        return builder.load(vector_at(builder, array.data, index, kind, lanes), align=4)

    def spread(array: Any, index: ir.Value) -> ir.Value:
        return repeated(builder, builder.load(builder.gep(array.data, [index])), lanes)

    (rows, zero, row_step), (weight, total, step, bias) = arrays_of(0, 3), arrays_of(1, 4)
    out = context.make_array(signature.args[2])(context, builder, arguments[2])
    (first, column, floor) = arguments[3:]
    (groups, width), outputs = (
        cgutils.unpack_tuple(builder, weight.shape),
        builder.extract_value(arguments[1], 5),
    )
    in_block = builder.urem(first, first.type(BLOCK_ROWS))
    places = [builder.add(in_block, first.type(place)) for place in range(TILE_ROWS)]
    columns = [column, builder.add(column, column.type(lanes))]
    sums = [
        [
            cgutils.alloca_once_value(
                builder, builder.neg(builder.mul(spread(zero, place), load(total, at, _I32)))
            )
            for at in columns
        ]
        for place in places
    ]
    with cgutils.for_range(builder, groups) as loop:
        weights = [load(weight, builder.add(builder.mul(loop.index, width), at), _I32) for at in columns]
        for place, row_sums in zip(places, sums, strict=True):
            inputs = spread(rows, builder.add(builder.mul(place, groups), loop.index))
            for cell, some_weights in zip(row_sums, weights, strict=True):
                builder.store(_add_products(builder, builder.load(cell), inputs, some_weights), cell)
    for place, row_sums in zip(places, sums, strict=True):
        for cell, at in zip(row_sums, columns, strict=True):
            value = builder.sitofp(builder.load(cell), ir.VectorType(_F32, lanes))
            value = builder.fmul(value, builder.fmul(spread(row_step, place), load(step, at, _F32)))
            value = at_least(builder, builder.fadd(value, load(bias, at, _F32)), floor)
            index = builder.add(builder.mul(builder.add(builder.sub(first, in_block), place), outputs), at)
            builder.store(value, vector_at(builder, out.data, index, _F32, lanes), align=4)


def _make_tile(lanes: int) -> Any:
    def type_tile(
        typing_context: Any, block: Any, layer: Any, out: Any, first: Any, column: Any, floor: Any
    ) -> Any:
        return types.void(block, layer, out, types.intp, types.intp, types.float32), functools.partial(
            _emit_tile, lanes
        )

    return intrinsic(type_tile)


row_range: Any = intrinsic(_type_row_range)
write_bytes: Any = intrinsic(_type_write_bytes)
vnni_tile, avx2_tile = _make_tile(16), _make_tile(8)
