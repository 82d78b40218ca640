"""One set of nodes for each hypothesis, from the proposals of all its views."""

import numpy as np

from denovo_spark.graph.nodes import Proposals
from denovo_spark.graph.types import Hypotheses, Nodes, Views
from denovo_spark.jit import kernel
from denovo_spark.spectra.batch import offsets_of
from denovo_spark.spectra.peaks import NO_PEAK, ascending_order

# Two proposals are one node if their masses differ by less than this share of the smaller slack.
_SAME_NODE = 0.6
_END_CLEARANCE = 30.0
# Two nodes that are closer than a glycine cannot both be right, unless they are one node.
_RIVAL_REACH, _SAME_MASS = 56.0, 0.1
# What is left of a node's merit beside a rival that is sure, and the rivals' merit that counts as none.
_LEAST_SHARE, _NO_RIVALS = 0.1, 0.3


def merge_nodes(
    hypotheses: Hypotheses,
    views: Views,
    proposals: Proposals,
    merit: np.ndarray,
    limits: np.ndarray,
    least_chance: float = 0.0,
) -> Nodes:
    """Keep the `limits[h]` best nodes of each hypothesis, and add its two ends.

    `merit` is not negative, such as a probability. A node that two views propose has the sum of both.
    With `least_chance`, merits are probabilities, and nodes are chosen by their chance beside their rivals.
    """
    owner = views.hypothesis[proposals.in_view]
    order = np.argsort(owner, kind="stable")
    offsets = offsets_of(np.bincount(owner, minlength=len(hypotheses.mass)))
    on_core = proposals._replace(mass=proposals.mass - views.shift[proposals.in_view])
    merit, limits = np.asarray(merit, np.float64), limits.astype(np.int64)
    return _merge(hypotheses, on_core, merit, order, offsets, limits, float(least_chance))


@kernel
def _merge(
    hypotheses: Hypotheses,
    proposals: Proposals,
    merit: np.ndarray,
    order: np.ndarray,
    offsets: np.ndarray,
    limits: np.ndarray,
    least_chance: float,
) -> Nodes:
    capacity = limits.sum() + 2 * len(limits)
    node_offsets = np.zeros(len(limits) + 1, np.int64)
    mass, slack, peaks = np.zeros(capacity), np.zeros(capacity), np.full((capacity, 2), NO_PEAK, np.int32)
    merits = np.ones(capacity)
    for hypothesis in range(len(limits)):
        rows = order[offsets[hypothesis] : offsets[hypothesis + 1]]
        rows = rows[_best(merit[rows], 2 * limits[hypothesis])]
        rows, merged_merit = _cluster(proposals, merit, rows[ascending_order(proposals.mass[rows])])
        node = node_offsets[hypothesis] + 1
        chance = _beside_rivals(proposals.mass[rows], merged_merit) if least_chance else merged_merit
        for place in _best(chance, limits[hypothesis]):
            row = rows[place]
            is_inner = _END_CLEARANCE < proposals.mass[row] < hypotheses.mass[hypothesis] - _END_CLEARANCE
            if is_inner and chance[place] >= least_chance:
                mass[node], slack[node] = proposals.mass[row], proposals.slack[row]
                peaks[node, 0], peaks[node, 1] = proposals.peaks[row, 0], proposals.peaks[row, 1]
                merits[node] = merged_merit[place]
                node += 1
        mass[node] = hypotheses.mass[hypothesis]
        slack[node] = (hypotheses.high[hypothesis] - hypotheses.low[hypothesis]) / 2
        node_offsets[hypothesis + 1] = node + 1
    count = node_offsets[-1]
    return Nodes(node_offsets, mass[:count], slack[:count], peaks[:count], merits[:count])


@kernel
def _beside_rivals(mass: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """A weak node matters where it fills a gap, and hardly at all next to a likely one."""
    chance, low, high = np.empty(len(mass)), 0, 0
    for node in range(len(mass)):
        while mass[low] < mass[node] - _RIVAL_REACH:
            low += 1
        while high < len(mass) and mass[high] < mass[node] + _RIVAL_REACH:
            high += 1
        likeliest = total = 0.0
        for other in range(np.uint64(low), np.uint64(high)):
            rival = probability[other] * (abs(mass[other] - mass[node]) > _SAME_MASS)
            likeliest, total = max(likeliest, rival), total + rival
        chance[node] = probability[node] * (1 + _LEAST_SHARE - min(likeliest, 1.0)) / (_NO_RIVALS + total)
    return chance


@kernel
def _best(merit: np.ndarray, limit: int) -> np.ndarray:
    """The places of highest merit, in their given order."""
    keep = np.ones(len(merit), np.bool_)
    if len(merit) > limit:
        for place in ascending_order(merit)[: len(merit) - limit]:
            keep[place] = False
    return np.flatnonzero(keep)


@kernel
def _cluster(proposals: Proposals, merit: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One row for each run of near masses, with the run's merit. `rows` rise in mass."""
    leaders, merged = np.empty(len(rows), np.int64), np.empty(len(rows))
    count = 0
    for row in rows:
        leader = leaders[count - 1] if count else row
        reach = _SAME_NODE * min(proposals.slack[row], proposals.slack[leader])
        if count == 0 or proposals.mass[row] - proposals.mass[leader] > reach:
            leaders[count], merged[count] = row, merit[row]
            count += 1
            continue
        if proposals.in_view[row] == proposals.in_view[leader]:
            merged[count - 1] = max(merged[count - 1], merit[row])
        else:
            merged[count - 1] += merit[row]
        if (merit[row] + 1e-9) / proposals.slack[row] > (merit[leader] + 1e-9) / proposals.slack[leader]:
            leaders[count - 1] = row
    return leaders[:count], merged[:count]
