"""The few operations that the networks are made of. Training supplies the same ones in PyTorch."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from denovo_spark.scoring.network.array_names import INTENSITY_NET, PRECURSOR_NET, RANKER_NET, RERANKER_NET
from denovo_spark.scoring.network.dense import dense
from denovo_spark.scoring.network.quantised import Packed, pack, quantised_dense, vector_lanes
from denovo_spark.scoring.network.row_sums import add_rows, gather_sum

Tensor = Any
_NARROWEST_IN_BYTES = 32
# These layers see few rows, and small differences between large sums, so they stay in float32.
_ONCE_PER_PEPTIDE = (
    f"{PRECURSOR_NET}.",
    f"{RANKER_NET}.head.",
    f"{RERANKER_NET}.head.",
    f"{INTENSITY_NET}.style",
)


class Layers(Protocol):
    """Named weights, and what can be done with them."""

    def linear(self, name: str, rows: Tensor, relu: bool = False) -> Tensor:
        """Rows may leave out their last features, if those are 0 throughout a run."""

    def weight(self, name: str) -> Tensor: ...

    def gather_sum(self, table: Tensor, index: np.ndarray, offsets: np.ndarray) -> Tensor:
        """Row `i` is the sum of the table's rows `index[offsets[i]:offsets[i + 1]]`."""

    def gather(self, table: Tensor, index: np.ndarray, onto: Tensor = None, relu: bool = False) -> Tensor:
        """Row `i` is the sum of the table's rows `index[i]`, and of `onto[i]`, which may be overwritten."""

    def concatenate(self, parts: Sequence[Tensor], axis: int) -> Tensor: ...


class NumpyLayers:
    """Wide layers run in 8 bits where the processor can, with their weights as they were at first use."""

    def __init__(self, arrays: dict[str, np.ndarray]) -> None:
        self._arrays = {name: np.ascontiguousarray(values, np.float32) for name, values in arrays.items()}
        self._packed: dict[str, Packed] = {}

    def linear(self, name: str, rows: np.ndarray, relu: bool = False) -> np.ndarray:
        weight, bias = self._arrays[f"{name}.weight"][: rows.shape[1]], self._arrays[f"{name}.bias"]
        if (
            min(weight.shape) < _NARROWEST_IN_BYTES
            or name.startswith(_ONCE_PER_PEPTIDE)
            or not vector_lanes()
        ):
            return dense(rows, weight, bias, relu)
        if name not in self._packed:
            self._packed[name] = pack(weight, bias)
        return quantised_dense(rows, self._packed[name], relu, vector_lanes())

    def weight(self, name: str) -> np.ndarray:
        return self._arrays[name]

    def gather_sum(self, table: np.ndarray, index: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        return gather_sum(table, index, offsets)

    def gather(
        self, table: np.ndarray, index: np.ndarray, onto: np.ndarray | None = None, relu: bool = False
    ) -> np.ndarray:
        out = np.empty((len(index), table.shape[1]), np.float32) if onto is None else onto
        add_rows(
            table, np.ascontiguousarray(index), onto is not None, np.float32(0 if relu else -np.inf), out
        )
        return out

    def concatenate(self, parts: Sequence[np.ndarray], axis: int) -> np.ndarray:
        return np.concatenate(parts, axis=axis)
