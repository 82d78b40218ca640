"""A dense layer in 8-bit integers, for x86 processors, where it is two to three times as fast as float32.

Each row of inputs and each column of weights has its own scale. The sums are exact, so a row's result is
the same wherever it stands, and with either instruction set.
"""

import functools
from typing import NamedTuple

import numpy as np
from numba.core.registry import cpu_target

from denovo_spark.jit import kernel, leaf
from denovo_spark.scoring.network.byte_instructions import (
    BLOCK_ROWS,
    FEWEST_INPUTS,
    TILE_ROWS,
    avx2_tile,
    row_range,
    vnni_tile,
    write_bytes,
)

# AVX2 adds two products in 16 bits, which 255 * 63 * 2 just fits.
_LARGEST_INPUT, _LARGEST_WEIGHT = 255, 63
_PADDED_COLUMNS = 32
_CACHE_LINE = 64


class Packed(NamedTuple):
    # [group of four inputs, output]: the four weights as the bytes of one integer.
    weight: np.ndarray
    # For each output: the sum of its whole-number weights, what one of them is worth, and the bias.
    total: np.ndarray
    step: np.ndarray
    bias: np.ndarray
    inputs: int
    outputs: int


@functools.cache
def vector_lanes() -> int:
    """How many outputs one instruction serves here: 16 with AVX-512 VNNI, 8 with AVX2, otherwise 0."""
    features = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    return 16 if "+avx512vnni" in features else 8 if "+avx2" in features else 0


def pack(weight: np.ndarray, bias: np.ndarray) -> Packed:
    inputs, outputs = weight.shape
    padded = np.zeros((inputs + -inputs % 4, outputs + -outputs % _PADDED_COLUMNS), np.float32)
    padded[:inputs, :outputs] = weight
    step = np.maximum(np.abs(padded).max(axis=0), np.float32(1e-12)) / _LARGEST_WEIGHT
    whole = np.rint(padded / step).astype(np.int8)
    by_four = np.ascontiguousarray(whole.reshape(-1, 4, len(step)).transpose(0, 2, 1)).view(np.int32)[:, :, 0]
    padded_bias = np.append(bias, np.zeros(len(step) - outputs)).astype(np.float32)
    aligned = _aligned(by_four.size).view(np.int32).reshape(by_four.shape)
    aligned[:] = by_four
    return Packed(aligned, whole.sum(axis=0, dtype=np.int32), step, padded_bias, inputs, outputs)


def _aligned(count: int) -> np.ndarray:
    """Empty floats that start a cache line. A vector that spans two lines takes twice as long to move."""
    room = np.empty(count + _CACHE_LINE // 4, np.float32)
    start = -room.ctypes.data % _CACHE_LINE // 4
    return room[start : start + count]


def quantised_dense(rows: np.ndarray, layer: Packed, relu: bool, lanes: int) -> np.ndarray:
    """About `rows @ weight + bias`. `lanes` is at most `vector_lanes()`."""
    if rows.shape[1] != layer.inputs or layer.inputs < FEWEST_INPUTS:
        raise ValueError(f"a layer of {layer.inputs} inputs was given rows of {rows.shape[1]} values")
    # Whole tiles are written, so the last may run past the end.
    out = _aligned((len(rows) + TILE_ROWS) * layer.outputs + _PADDED_COLUMNS)
    block = _Block(
        np.zeros((BLOCK_ROWS, len(layer.weight)), np.int32),
        np.zeros(BLOCK_ROWS, np.int32),
        np.zeros(BLOCK_ROWS, np.float32),
    )
    multiply = _multiply_vnni if lanes == 16 else _multiply_avx2
    multiply(np.ascontiguousarray(rows, np.float32), layer, block, np.float32(0 if relu else -np.inf), out)
    return out[: len(rows) * layer.outputs].reshape(len(rows), layer.outputs)


class _Block(NamedTuple):
    """Some rows as bytes, with the byte that stands for 0 in each, and what one step is worth."""

    rows: np.ndarray
    zero: np.ndarray
    step: np.ndarray


@kernel
def _multiply_vnni(
    rows: np.ndarray, layer: Packed, block: _Block, floor: np.float32, out: np.ndarray
) -> None:
    for start in range(0, len(rows), BLOCK_ROWS):
        end = _quantise_block(rows, start, block)
        # From the right, so that what runs over the end of a row is overwritten.
        for column in range((layer.outputs - 1) // 32 * 32, -1, -32):
            for first in range(start, end, TILE_ROWS):
                vnni_tile(block, layer, out, first, column, floor)


@kernel
def _multiply_avx2(
    rows: np.ndarray, layer: Packed, block: _Block, floor: np.float32, out: np.ndarray
) -> None:
    for start in range(0, len(rows), BLOCK_ROWS):
        end = _quantise_block(rows, start, block)
        for column in range((layer.outputs - 1) // 16 * 16, -1, -16):
            for first in range(start, end, TILE_ROWS):
                avx2_tile(block, layer, out, first, column, floor)


@leaf
def _quantise_block(rows: np.ndarray, start: int, block: _Block) -> int:
    """Fill the block from this row on, and give the end of its rows."""
    count = min(BLOCK_ROWS, len(rows) - start)
    for place in range(count):
        low, high = row_range(rows, start + place)
        block.step[place] = (high - low + np.float32(1e-6)) * np.float32(1 / (_LARGEST_INPUT - 1))
        block.zero[place] = np.int32(np.float32(0.5) - low / block.step[place])
    for place in range(count):
        scale, offset = np.float32(1) / block.step[place], np.float32(block.zero[place]) + np.float32(0.5)
        write_bytes(rows, start + place, scale, offset, block.rows, place)
    return start + count
