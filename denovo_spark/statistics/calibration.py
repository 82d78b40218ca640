"""From an estimate between 0 and 1 to the rate at which such estimates come true."""

import numpy as np

from denovo_spark.statistics.corpus import Counts

# Finer at both ends, where a small step is a large change in the odds.
_EDGES = np.concatenate(([0.001, 0.003, 0.01, 0.02], np.linspace(0.05, 0.95, 19), [0.98, 0.995]))
# Sums of fractions are kept in whole multiples of this, so that they add up exactly.
QUANTUM = 2.0**-24
_FEWEST = 30
NO_CURVE = np.array([[0.0, 1.0], [0.0, 1.0]])


def quantise(values: np.ndarray) -> np.ndarray:
    return np.rint(values / QUANTUM).astype(np.int64)


def count_outcomes(estimate: np.ndarray, right: np.ndarray, edges: np.ndarray = _EDGES) -> Counts:
    """For each bin of the estimate: the cases, those that were `right`, and the sum of their estimates."""
    counts = np.zeros((3, len(edges) + 1), np.int64)
    for row, values in zip(counts, (np.ones_like(right), right, quantise(estimate)), strict=True):
        np.add.at(row, np.searchsorted(edges, estimate, side="right"), values)
    return dict(zip(("cases", "right", "estimated"), counts, strict=True))


def fit_curve(counts: Counts) -> np.ndarray:
    """[2, point]: estimates and their rates. Bins are pooled until each is well filled and the rate rises."""
    pooled: list[np.ndarray] = []
    for cell in np.column_stack((counts["cases"], counts["right"], counts["estimated"] * QUANTUM)):
        pooled += [cell] if cell[0] else []
        while len(pooled) > 1 and _must_pool(pooled[-2], pooled[-1]):
            pooled.append(pooled.pop() + pooled.pop())
    if len(pooled) > 1 and pooled[-1][0] < _FEWEST:
        pooled.append(pooled.pop() + pooled.pop())
    if len(pooled) < 2:
        return NO_CURVE
    cases, right, estimated = np.transpose(pooled)
    return np.array([estimated / cases, np.maximum.accumulate((right + estimated / cases) / (cases + 1))])


def apply_curve(curve: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    return np.interp(estimate, np.append(0.0, curve[0]), np.append(0.0, curve[1]))


def _must_pool(lower: np.ndarray, upper: np.ndarray) -> bool:
    return bool(lower[0] < _FEWEST or lower[1] / lower[0] >= upper[1] / upper[0])
