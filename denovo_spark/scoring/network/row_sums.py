"""Sums of rows that are picked from a table, which is how the networks embed codes and share results."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from denovo_spark.jit import kernel, leaf
from denovo_spark.scoring.network.vector_ir import at_least, vector_at

_LANES = 16


@kernel
def add_rows(table: np.ndarray, index: np.ndarray, adds: bool, floor: np.float32, out: np.ndarray) -> None:
    """Row `i` of `out` becomes the sum of the rows `index[i]`, and of itself if `adds`, or the floor."""
    places, flat = index.shape[1], index.ravel()
    for row in range(len(out)):
        _sum_into(table, flat, row * places, (row + 1) * places, adds, floor, out, row)


@kernel
def gather_sum(table: np.ndarray, index: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    out = np.empty((len(offsets) - 1, table.shape[1]), np.float32)
    for row in range(len(out)):
        _sum_into(table, index, offsets[row], offsets[row + 1], False, np.float32(-np.inf), out, row)
    return out


@leaf
def _sum_into(
    table: np.ndarray,
    index: np.ndarray,
    start: int,
    end: int,
    adds: bool,
    floor: np.float32,
    out: np.ndarray,
    row: int,
) -> None:
    whole = table.shape[1] - table.shape[1] % _LANES
    for column in range(0, whole, _LANES):
        _sum_vector(table, index, out, start, end, row, column, adds, floor)
    for column in range(whole, table.shape[1]):
        total = out[row, column] if adds else np.float32(0)
        for place in range(start, end):
            total += table[index[place], column]
        out[row, column] = max(total, floor)


def _emit_sum(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
    """Given plain loops, LLVM would store the sum after every row, in case the table overlaps it."""
    table, index, out = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args[:3], arguments[:3], strict=True)
    )
    start, end, row, column, adds, floor = arguments[3:]
    vector, width = ir.VectorType(ir.FloatType(), _LANES), builder.extract_value(table.shape, 1)

    def in_row(matrix: Any, place: ir.Value) -> ir.Value:
        first = builder.add(builder.mul(place, width), column)
        return vector_at(builder, matrix.data, first, vector.element, _LANES)

    total = cgutils.alloca_once_value(builder, vector(None))
    with builder.if_then(adds):
        builder.store(builder.load(in_row(out, row), align=4), total)
    with cgutils.for_range_slice(builder, start, end, start.type(1)) as (place, _):
        values = builder.load(in_row(table, builder.load(builder.gep(index.data, [place]))), align=4)
        builder.store(builder.fadd(builder.load(total), values), total)
    builder.store(at_least(builder, builder.load(total), floor), in_row(out, row), align=4)


def _type_sum(
    typing_context: Any,
    table: Any,
    index: Any,
    out: Any,
    start: Any,
    end: Any,
    row: Any,
    column: Any,
    adds: Any,
    floor: Any,
) -> Any:
    matrix, place = types.float32[:, ::1], types.intp
    return types.void(
        matrix, types.int64[::1], matrix, place, place, place, place, types.boolean, types.float32
    ), _emit_sum


_sum_vector: Any = intrinsic(_type_sum)
