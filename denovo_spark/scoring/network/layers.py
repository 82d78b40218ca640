"""The few operations that the networks are made of. Training supplies the same ones in PyTorch."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from denovo_spark.jit import kernel
from denovo_spark.scoring.network.dense import dense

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
        return dense(rows, self._arrays[f"{name}.weight"], self._arrays[f"{name}.bias"], relu)

    def weight(self, name: str) -> np.ndarray:
        return self._arrays[name]

    def gather_sum(self, table: np.ndarray, index: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        return gather_sum(table, index, offsets)

    def relu(self, rows: np.ndarray) -> np.ndarray:
        return np.maximum(rows, 0, out=rows)

    def concatenate(self, parts: Sequence[np.ndarray], axis: int) -> np.ndarray:
        return np.concatenate(parts, axis=axis)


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
