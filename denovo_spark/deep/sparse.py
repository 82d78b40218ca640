"""Products with a sparse matrix, which is how the network gathers, pools and convolves over a graph."""

from typing import Any

import numpy as np
import torch

from denovo_spark.deep.types import Links
from denovo_spark.jit import kernel


def links(source: np.ndarray, target: np.ndarray, weight: np.ndarray | None = None) -> Links:
    weight = np.ones(len(source), np.float32) if weight is None else weight.astype(np.float32, copy=False)
    return Links(source.astype(np.int32, copy=False), target.astype(np.int32, copy=False), weight)


def spread(table: torch.Tensor, along: Links, rows: int) -> torch.Tensor:
    """A float32 result of so many rows. On a CPU, a kernel does it several times faster than PyTorch."""
    if table.device.type == "cpu":
        return _Spread.apply(table.float(), along, rows)
    return spread_anywhere(table.float(), along, rows)


def spread_anywhere(table: torch.Tensor, along: Links, rows: int) -> torch.Tensor:
    source, target, weight = (torch.as_tensor(column, device=table.device) for column in along)
    return table.new_zeros((rows, table.shape[1])).index_add_(0, target, table[source] * weight[:, None])


class _Spread(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, table: torch.Tensor, along: Links, rows: int) -> torch.Tensor:
        context.way_back = (along.target, along.source, along.weight, len(table))
        return torch.from_numpy(_spread(table.detach().contiguous().numpy(), *along, rows))

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        return torch.from_numpy(_spread(gradients[0].contiguous().numpy(), *context.way_back)), None, None


@kernel
def _spread(
    table: np.ndarray, source: np.ndarray, target: np.ndarray, weight: np.ndarray, rows: int
) -> np.ndarray:
    result = np.zeros((rows, table.shape[1]), np.float32)
    for link in range(len(source)):
        # Unsigned indices spare the check for negative ones, which would keep the loop from vectorising.
        given, taken, factor = np.uint64(source[link]), np.uint64(target[link]), weight[link]
        for column in range(np.uint64(table.shape[1])):
            result[taken, column] += factor * table[given, column]
    return result
