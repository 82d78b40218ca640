"""The networks' operations in PyTorch, and the optimiser that fits them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from denovo_spark.jit import kernel
from denovo_spark.scoring.network.layers import gather_sum

_MOMENTUM = 0.9
_WEIGHT_DECAY = 0.02


class TorchLayers:
    """Trainable views of a model's arrays: a step changes the arrays that the scorer reads."""

    def __init__(self, arrays: dict[str, np.ndarray]) -> None:
        self.tensors = {name: torch.from_numpy(values).requires_grad_() for name, values in arrays.items()}

    def named(self, network: str) -> dict[str, torch.Tensor]:
        return {name: tensor for name, tensor in self.tensors.items() if name.startswith(f"{network}.")}

    def linear(self, name: str, rows: torch.Tensor | np.ndarray, relu: bool = False) -> torch.Tensor:
        out = torch.addmm(self.tensors[f"{name}.bias"], torch.as_tensor(rows), self.tensors[f"{name}.weight"])
        return out.relu_() if relu else out

    def weight(self, name: str) -> torch.Tensor:
        return self.tensors[name]

    def gather_sum(self, table: torch.Tensor, index: np.ndarray, offsets: np.ndarray) -> torch.Tensor:
        return _GatherSum.apply(table, index, offsets)

    def relu(self, rows: torch.Tensor) -> torch.Tensor:
        return rows.relu_()

    def concatenate(self, parts: Sequence[torch.Tensor | np.ndarray], axis: int) -> torch.Tensor:
        return torch.cat([torch.as_tensor(part) for part in parts], dim=axis)


class _GatherSum(torch.autograd.Function):
    """The kernel that sequencing uses, with its gradient."""

    @staticmethod
    def forward(context: Any, table: torch.Tensor, index: np.ndarray, offsets: np.ndarray) -> torch.Tensor:
        context.arguments = (index, offsets, len(table))
        return torch.from_numpy(gather_sum(table.detach().contiguous().numpy(), index, offsets))

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        return (
            torch.from_numpy(_scatter_sum(gradients[0].contiguous().numpy(), *context.arguments)),
            None,
            None,
        )


@kernel
def _scatter_sum(rows: np.ndarray, index: np.ndarray, offsets: np.ndarray, count: int) -> np.ndarray:
    table = np.zeros((count, rows.shape[1]), np.float32)
    for row in range(len(rows)):
        for position in range(offsets[row], offsets[row + 1]):
            target = np.uint64(index[position])
            for column in range(rows.shape[1]):
                table[target, column] += rows[row, column]
    return table


class Optimiser:
    """Orthogonalised momentum (Muon) for the wide matrices and Adam for the rest, with a falling rate.

    PyTorch's own Muon works in bfloat16, which most CPUs emulate slowly.
    """

    def __init__(self, tensors: dict[str, torch.Tensor], rate: float, steps: int) -> None:
        wide = {name for name, each in tensors.items() if name.endswith(".weight") and min(each.shape) >= 8}
        self._matrices = [(tensors[name], torch.zeros_like(tensors[name])) for name in sorted(wide)]
        self._adam = torch.optim.Adam(
            [tensors[name] for name in tensors if name not in wide], betas=(0.9, 0.98)
        )
        self._tensors, self._rate, self._steps, self._taken = list(tensors.values()), rate, steps, 0

    @torch.no_grad()
    def step(self) -> None:
        self._taken += 1
        rate = self._rate * min(self._taken / 20, 1.0, 1.4 * (1.01 - self._taken / self._steps))
        torch.nn.utils.clip_grad_norm_(self._tensors, 5.0)
        self._adam.param_groups[0]["lr"] = rate
        self._adam.step()
        for matrix, momentum in self._matrices:
            assert matrix.grad is not None
            momentum.mul_(_MOMENTUM).add_(matrix.grad)
            direction = _orthogonalise(matrix.grad + _MOMENTUM * momentum)
            matrix.mul_(1 - rate * _WEIGHT_DECAY).sub_(direction, alpha=0.2 * rate * max(matrix.shape) ** 0.5)
        for tensor in self._tensors:
            tensor.grad = None


def _orthogonalise(matrix: torch.Tensor) -> torch.Tensor:
    """Push every singular value towards 1, by five Newton-Schulz steps."""
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonalise(matrix.T).T
    result = matrix / (matrix.norm() + 1e-9)
    for _ in range(5):
        gram = result @ result.T
        result = torch.addmm(
            result, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), result, beta=3.4445
        )
    return result
