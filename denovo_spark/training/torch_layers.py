"""The networks' operations in PyTorch, and the optimiser that fits them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from denovo_spark.jit import kernel
from denovo_spark.scoring.network.dense import dense
from denovo_spark.scoring.network.row_sums import add_rows, gather_sum

_MOMENTUM = 0.9
_WEIGHT_DECAY = 0.02


class TorchLayers:
    """Trainable views of a model's arrays: a step changes the arrays that the scorer reads."""

    def __init__(self, arrays: dict[str, np.ndarray]) -> None:
        self.tensors = {name: torch.from_numpy(values).requires_grad_() for name, values in arrays.items()}

    def named(self, *networks: str) -> dict[str, torch.Tensor]:
        return {name: tensor for name, tensor in self.tensors.items() if name.partition(".")[0] in networks}

    def linear(self, name: str, rows: torch.Tensor | np.ndarray, relu: bool = False) -> torch.Tensor:
        weight, bias = self.tensors[f"{name}.weight"][: rows.shape[1]], self.tensors[f"{name}.bias"]
        return _Linear.apply(torch.as_tensor(rows), weight, bias, relu)

    def weight(self, name: str) -> torch.Tensor:
        return self.tensors[name]

    def gather_sum(self, table: torch.Tensor, index: np.ndarray, offsets: np.ndarray) -> torch.Tensor:
        return _GatherSum.apply(table, index, offsets)

    def gather(
        self, table: torch.Tensor, index: np.ndarray, onto: torch.Tensor | None = None, relu: bool = False
    ) -> torch.Tensor:
        return _Gather.apply(table, np.ascontiguousarray(index), onto, relu)

    def concatenate(self, parts: Sequence[torch.Tensor | np.ndarray], axis: int) -> torch.Tensor:
        return torch.cat([torch.as_tensor(part) for part in parts], dim=axis)


class _Linear(torch.autograd.Function):
    """These functions are the kernels that sequencing uses, with their gradients."""

    @staticmethod
    def forward(
        context: Any, rows: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor, relu: bool
    ) -> torch.Tensor:
        out = torch.from_numpy(
            dense(rows.detach().numpy(), weight.detach().numpy(), bias.detach().numpy(), relu)
        )
        context.save_for_backward(rows, weight, out if relu else None)
        return out

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        (rows, weight, out), gradient, of_rows = context.saved_tensors, gradients[0], None
        if out is not None:
            gradient = torch.ops.aten.threshold_backward(gradient, out, 0)
        if context.needs_input_grad[0]:
            of_rows = torch.from_numpy(
                dense(gradient.numpy(), weight.detach().numpy().T, np.zeros(len(weight)), False)
            )
        return of_rows, rows.T @ gradient, gradient.sum(0), None


class _GatherSum(torch.autograd.Function):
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


class _Gather(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, table: torch.Tensor, index: np.ndarray, onto: torch.Tensor | None, relu: bool
    ) -> torch.Tensor:
        out = torch.zeros(len(index), table.shape[1]) if onto is None else onto.detach().clone()
        add_rows(
            table.detach().contiguous().numpy(), index, True, np.float32(0 if relu else -np.inf), out.numpy()
        )
        context.arguments = (index.ravel(), np.arange(0, index.size + 1, index.shape[1]), len(table))
        context.save_for_backward(out if relu else None)
        return out

    @staticmethod
    def backward(
        context: Any, *gradients: torch.Tensor
    ) -> tuple[torch.Tensor, None, torch.Tensor | None, None]:
        (out,), gradient = context.saved_tensors, gradients[0]
        if out is not None:
            gradient = torch.ops.aten.threshold_backward(gradient, out, 0)
        table = torch.from_numpy(_scatter_sum(gradient.contiguous().numpy(), *context.arguments))
        return table, None, gradient if context.needs_input_grad[2] else None, None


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
            if matrix.grad is None:
                continue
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
