"""A bound on a path's score that knows the exact mass of its prefix.

A node's mass is less exact than the precursor's, by far in an ion trap. Most paths of a large graph then end
at a wrong or an unlikely mass, and the plain bound cannot tell. This one has a value for each node and each
offset of a prefix's exact mass from that node, in bins. It is the best score of a completion that meets the
precursor.
"""

from typing import NamedTuple

import numpy as np

from denovo_spark.graph.combinations import Combinations
from denovo_spark.graph.edges import Graph
from denovo_spark.graph.types import PathRules
from denovo_spark.jit import kernel, leaf

_BINS, _FINEST_STEP, _COARSEST_STEP = 512, 0.0005, 0.005
# In bins. Each edge is rounded to a bin, and the errors add up.
_ROUNDING = 2
# Even a run with accurate precursors has a few that are far off.
_WORST_PRECURSOR_SCORE = -5.0


class MassBounds(NamedTuple):
    """`score[node, bin]` is valid in the bins `start[node]:end[node]`. With no nodes, it bounds nothing."""

    score: np.ndarray
    start: np.ndarray
    end: np.ndarray
    bins_per_dalton: float


@leaf
def likeliest_mass(rules: PathRules, low: float, high: float) -> tuple[float, float]:
    """The mass that a hypothesis's peptide is likeliest to have, and the spread around it."""
    centre = (low + high) / 2
    return centre * (1 - rules.precursor_shift), centre * rules.precursor_spread


@leaf
def precursor_score(error: float, spread: float) -> float:
    """The log density of Student's t with three degrees of freedom, against its peak."""
    return max(-2 * np.log1p((error / spread) ** 2 / 3), _WORST_PRECURSOR_SCORE) if spread else 0.0


@leaf
def bound_at(bounds: MassBounds, node: int, offset: float) -> float:
    if not len(bounds.start):
        return np.inf
    place = int(offset * bounds.bins_per_dalton + (_BINS // 2 + 0.5))
    return bounds.score[node, place] if bounds.start[node] <= place < bounds.end[node] else -np.inf


@kernel
def no_mass_bounds() -> MassBounds:
    return MassBounds(np.empty((0, _BINS), np.float32), np.empty(0, np.int64), np.empty(0, np.int64), 0.0)


@kernel
def bound_by_mass(
    graph: Graph,
    mass: np.ndarray,
    slack: np.ndarray,
    combinations: Combinations,
    precursor: tuple[float, float, float, float],
) -> MassBounds:
    """`precursor` is the lowest, the highest and the likeliest mass of a path, and the spread."""
    low, high, likeliest, spread = precursor
    last, reach = len(mass) - 1, slack.max() + (high - low) / 2
    step = min(max(reach / (_BINS // 2 - _ROUNDING), _FINEST_STEP), _COARSEST_STEP)
    rounding = _ROUNDING * step
    bounds = MassBounds(
        np.full((last + 1, _BINS), -np.inf, np.float32),
        np.full(last + 1, _BINS),
        np.zeros(last + 1, np.int64),
        1 / step,
    )
    for place in range(_BINS):
        total = mass[last] + (place - _BINS // 2) * step
        if low - rounding <= total <= high + rounding:
            bounds.score[last, place] = precursor_score(max(abs(total - likeliest) - rounding, 0.0), spread)
            bounds.start[last], bounds.end[last] = min(bounds.start[last], place), place + 1
    _fill_backwards(graph, mass, combinations, bounds)
    return bounds


@leaf
def _fill_backwards(graph: Graph, mass: np.ndarray, combinations: Combinations, bounds: MassBounds) -> None:
    for source in range(len(mass) - 2, -1, -1):
        for edge in range(graph.start[source], graph.end[source]):
            target, gain = graph.target[edge], graph.score[edge]
            excess = combinations.mass[graph.combination[edge]] - (mass[target] - mass[source])
            shift = int(np.floor(excess * bounds.bins_per_dalton + 0.5))
            start, end = max(bounds.start[target] - shift, 0), min(bounds.end[target] - shift, _BINS)
            if start >= end:
                continue
            here, there = bounds.score[source, start:end], bounds.score[target, start + shift : end + shift]
            for place in range(np.uint64(end - start)):
                onward = there[place] + gain
                here[place] = onward if onward > here[place] else here[place]
            bounds.start[source] = min(bounds.start[source], start)
            bounds.end[source] = max(bounds.end[source], end)
