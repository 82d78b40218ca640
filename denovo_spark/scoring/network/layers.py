"""The few operations that the networks are made of. Training supplies the same ones in PyTorch."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from denovo_spark.jit import kernel

# BLAS picks its code by matrix shape, so rows go through in blocks of one size. A row's result then
# does not depend on which other spectra share its batch.
_BLOCK = 192

Tensor = Any


class Layers(Protocol):
    """Named weights, and what can be done with them."""

    def linear(self, name: str, rows: Tensor, relu: bool = False) -> Tensor: ...

    def weight(self, name: str) -> Tensor: ...

    def gather_sum(self, table: Tensor, index: np.ndarray, offsets: np.ndarray) -> Tensor:
        """Row `i` is the sum of the table's rows `index[offsets[i]:offsets[i + 1]]`."""

    def relu(self, rows: Tensor) -> Tensor: ...

    def concatenate(self, parts: Sequence[Tensor], axis: int) -> Tensor: ...


class NumpyLayers:
    def __init__(self, arrays: dict[str, np.ndarray]) -> None:
        self._arrays = {name: np.ascontiguousarray(values, np.float32) for name, values in arrays.items()}

    def linear(self, name: str, rows: np.ndarray, relu: bool = False) -> np.ndarray:
        weight = self._arrays[f"{name}.weight"]
        (count, width), whole = rows.shape, len(rows) // _BLOCK
        out = np.empty((whole + 1, _BLOCK, weight.shape[1]), np.float32)
        np.matmul(rows[: whole * _BLOCK].reshape(whole, _BLOCK, width), weight, out=out[:whole])
        tail = np.zeros((_BLOCK, width), np.float32)
        tail[: count - whole * _BLOCK] = rows[whole * _BLOCK :]
        np.matmul(tail, weight, out=out[whole])
        result = out.reshape(-1, weight.shape[1])[:count]
        _add_bias(result, self._arrays[f"{name}.bias"], np.float32(0.0 if relu else -np.inf))
        return result

    def weight(self, name: str) -> np.ndarray:
        return self._arrays[name]

    def gather_sum(self, table: np.ndarray, index: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        return gather_sum(table, index, offsets)

    def relu(self, rows: np.ndarray) -> np.ndarray:
        return np.maximum(rows, 0, out=rows)

    def concatenate(self, parts: Sequence[np.ndarray], axis: int) -> np.ndarray:
        return np.concatenate(parts, axis=axis)


@kernel
def _add_bias(rows: np.ndarray, bias: np.ndarray, floor: np.float32) -> None:
    for row in range(len(rows)):
        for column in range(len(bias)):
            value = rows[row, column] + bias[column]
            rows[row, column] = value if value > floor else floor


@kernel
def gather_sum(table: np.ndarray, index: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    out = np.zeros((len(offsets) - 1, table.shape[1]), np.float32)
    for row in range(len(out)):
        for position in range(offsets[row], offsets[row + 1]):
            # Unsigned, so that numba leaves out its test for negative indices and the loop vectorises.
            source = np.uint64(index[position])
            for column in range(table.shape[1]):
                out[row, column] += table[source, column]
    return out
