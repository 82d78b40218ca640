"""A dense layer whose result for a row is the same wherever the row stands.

BLAS does not promise that: OpenBLAS on AVX2 rounds rows 6 to 11 of every 12 differently, which would make
a spectrum's scores depend on how Spark had partitioned the data.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from denovo_spark.jit import kernel
from denovo_spark.scoring.network.vector_ir import at_least, repeated, vector_at

# A tile of this size keeps its sums in twelve of AVX2's sixteen registers.
_TILE_ROWS, _TILE_COLUMNS = 6, 16


def dense(rows: np.ndarray, weight: np.ndarray, bias: np.ndarray, relu: bool) -> np.ndarray:
    """`rows @ weight + bias` in float32."""
    (inputs, outputs), rows = weight.shape, np.ascontiguousarray(rows, np.float32)
    if rows.shape[1] != inputs or bias.shape != (outputs,):
        raise ValueError(f"a layer of shape {weight.shape} was given rows of {rows.shape[1]} values")
    padded = np.zeros((inputs + 1, outputs + -outputs % _TILE_COLUMNS), np.float32)
    padded[:inputs, :outputs], padded[inputs, :outputs] = weight, bias
    return np.ascontiguousarray(_multiply(rows, padded, np.float32(0.0 if relu else -np.inf))[:, :outputs])


@kernel
def _multiply(rows: np.ndarray, weight: np.ndarray, floor: np.float32) -> np.ndarray:
    out = np.empty((len(rows), weight.shape[1]), np.float32)
    for row in range(0, len(rows), _TILE_ROWS):
        for column in range(0, weight.shape[1], _TILE_COLUMNS):
            _fill_tile(rows, weight, out, row, column, floor)
    return out


def _emit_tile(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
    """LLVM will not keep a tile in registers when given plain loops, so its vectors are spelled out."""
    rows, weight, out = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args[:3], arguments[:3], strict=True)
    )
    first_row, column, floor = arguments[3:]
    (count, inputs), width = cgutils.unpack_tuple(builder, rows.shape), builder.extract_value(out.shape, 1)
    vector = ir.VectorType(ir.FloatType(), _TILE_COLUMNS)
    multiply_add = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{_TILE_COLUMNS}f32"
    )

    def in_row(matrix: Any, row: ir.Value) -> ir.Value:
        index = builder.add(builder.mul(row, width), column)
        return vector_at(builder, matrix.data, index, vector.element, _TILE_COLUMNS)

    # A tile that hangs over the end does its last row again.
    last = builder.sub(count, count.type(1))
    wanted = [builder.add(first_row, count.type(step)) for step in range(_TILE_ROWS)]
    tile_rows = [builder.select(builder.icmp_signed("<", row, last), row, last) for row in wanted]
    bias = builder.load(in_row(weight, inputs), align=4)
    sums = [cgutils.alloca_once_value(builder, bias) for _ in tile_rows]
    with cgutils.for_range(builder, inputs) as loop:
        weights = builder.load(in_row(weight, loop.index), align=4)
        for row, total in zip(tile_rows, sums, strict=True):
            value = builder.load(builder.gep(rows.data, [builder.add(builder.mul(row, inputs), loop.index)]))
            builder.store(
                builder.call(
                    multiply_add, [repeated(builder, value, _TILE_COLUMNS), weights, builder.load(total)]
                ),
                total,
            )
    for row, total in zip(tile_rows, sums, strict=True):
        builder.store(at_least(builder, builder.load(total), floor), in_row(out, row), align=4)


def _type_tile(
    typing_context: Any, rows: Any, weight: Any, out: Any, row: Any, column: Any, floor: Any
) -> Any:
    """The weight's last row is the bias."""
    matrix = types.float32[:, ::1]
    return types.void(matrix, matrix, matrix, types.intp, types.intp, types.float32), _emit_tile


_fill_tile: Any = intrinsic(_type_tile)
