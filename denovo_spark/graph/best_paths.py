"""The k best peptides of one graph, by a best-first search.

A *step* is a prefix and one edge from its last node. Its priority is the score of the best whole path that
starts so. Steps are taken by falling priority, so whole peptides come out best first, and the search stops at
the k-th. A prefix has one step waiting at a time: that of its best edge not yet tried.

Two rules look at a path's past: peaks that are used twice, and its exact mass. A step that they make worse
waits again, under its lower priority. A node keeps at most k distinct prefixes, which bounds the work.
Without those two rules that loses none of the k best.
"""

from typing import NamedTuple

import numpy as np

from denovo_spark.graph.combinations import Combinations, has_composition
from denovo_spark.graph.edges import Graph
from denovo_spark.graph.heap import Heap, heapify, move_highest_last, push
from denovo_spark.graph.mass_bounds import MassBounds, bound_at, precursor_score
from denovo_spark.graph.types import GAP
from denovo_spark.jit import kernel, leaf
from denovo_spark.spectra.peaks import NO_PEAK

# A sequence hash is a polynomial in this odd number, which wraps around at 64 bits.
HASH_FACTOR = 6364136223846793005
# A waiting step is one integer: its prefix, the place of its edge, and a last bit if it has waited before.
_PREFIX_SHIFT, _PLACE_MASK = 32, 2**31 - 1
# Of equal paths, that with the earlier edges comes first. For the scorers that give all the orders of some
# residues one score, that puts the lighter residue first, which is right more often than not.
_TIE_BREAK = 1e-11
_FINISHED, _OUT_OF_STEPS, _OUT_OF_ROOM = range(3)


class PathConstraints(NamedTuple):
    """The masses and limits that a path through one graph must respect."""

    mass: np.ndarray
    slack: np.ndarray
    # As `Nodes.peaks`.
    peaks: np.ndarray
    low: float
    high: float
    conflict_penalty: float
    max_gaps: int
    # The likeliest mass of the whole path, and the spread around it in Da. A spread of 0 prefers no mass.
    likeliest: float
    spread: float
    # How far under the best whole path the others may be.
    margin: float


class Prefixes(NamedTuple):
    """Node `i` has `size[i]` prefixes, from row `i * width`. Those of the last node are best first."""

    size: np.ndarray
    score: np.ndarray
    mass: np.ndarray
    sequence_hash: np.ndarray
    gaps: np.ndarray
    parent: np.ndarray
    edge: np.ndarray
    # [prefix, word]: a bit for each later node that shares a peak with one of its own.
    conflicts: np.ndarray


class _Search(NamedTuple):
    graph: Graph
    constraints: PathConstraints
    by_mass: MassBounds
    combinations: Combinations
    width: int
    prefixes: Prefixes
    steps: Heap
    # Each node's edges are sorted only as far as they are asked for: from `sorted_from` up, the best last.
    edges: Heap
    sorted_from: np.ndarray
    node_conflicts: np.ndarray


@kernel
def find_best_paths(
    graph: Graph,
    constraints: PathConstraints,
    by_mass: MassBounds,
    combinations: Combinations,
    width: int,
    floor: float,
    most_steps: float,
    narrow: np.int64,
) -> tuple[Prefixes, bool]:
    """The whole paths are the prefixes of the last node: at most `width`, all above the floor.

    Also gives whether `most_steps` were enough. If not, the search goes on with only the `narrow` best
    prefixes of each node, and with 0 it ends.
    """
    count, edge_count = len(constraints.mass), len(graph.target)
    rows, words = count * width, (count + 63) // 64
    room = 2 * rows + 3
    while True:
        prefixes = Prefixes(
            np.zeros(count, np.int64),
            np.empty(rows),
            np.empty(rows),
            np.empty(rows, np.int64),
            np.empty(rows, np.int8),
            np.empty(rows, np.int32),
            np.empty(rows, np.int32),
            np.empty((rows, words), np.int64),
        )
        search = _Search(
            graph,
            constraints,
            by_mass,
            combinations,
            width,
            prefixes,
            Heap(np.empty(room), np.empty(room, np.int64)),
            Heap(np.empty(edge_count), np.empty(edge_count, np.int64)),
            np.empty(count, np.int64),
            np.zeros((count, words), np.int64),
        )
        outcome = _run(search, floor, most_steps, int(narrow))
        if outcome != _OUT_OF_ROOM:
            return prefixes, outcome == _FINISHED
        room *= 8


@leaf
def _run(search: _Search, floor: float, most_steps: float, narrow: int) -> int:
    graph, constraints, _, _, width, prefixes, steps = search[:7]
    last = len(constraints.mass) - 1
    prefixes.parent[0] = -1
    prefixes.score[0] = prefixes.mass[0] = prefixes.sequence_hash[0] = prefixes.gaps[0] = 0
    _add_prefix(search, 0, 0)
    waiting = _offer_step(search, 0, 0, 0, graph.end[0] - 1, floor)
    while waiting and prefixes.size[last] < width and steps.key[0] > floor:
        most_steps -= 1
        kept = width if most_steps >= 0 else min(narrow, width)
        if not kept or waiting + 2 > len(steps.key):
            return _OUT_OF_ROOM if kept else _OUT_OF_STEPS
        move_highest_last(steps, 0, waiting)
        waiting -= 1
        priority, step = steps.key[waiting], steps.item[waiting]
        parent, place, has_waited = step >> _PREFIX_SHIFT, step >> 1 & _PLACE_MASK, step & 1
        if kept < width and parent % width >= kept:
            continue
        if not has_waited:
            source = graph.target[prefixes.edge[parent]] if parent else 0
            waiting = _offer_step(search, waiting, parent, source, place - 1, floor)
        edge = search.edges.item[place]
        node = int(np.int64(graph.target[edge]))
        row = node * width + prefixes.size[node]
        has_room = node == last or prefixes.size[node] < kept
        own = _write_prefix(search, parent, edge, row) if has_room else -np.inf
        if not own > floor:
            continue
        if own < priority and not has_waited and waiting and own < steps.key[0]:
            push(steps, waiting, own, step | 1)
            waiting += 1
        elif not _is_known(prefixes, node * width, row):
            _add_prefix(search, node, row)
            if node == last:
                floor = max(floor, own - constraints.margin)
            else:
                waiting = _offer_step(search, waiting, row, node, graph.end[node] - 1, floor)
    return _FINISHED if most_steps >= 0 else _OUT_OF_STEPS


@leaf
def _offer_step(search: _Search, waiting: int, prefix: int, node: int, place: int, floor: float) -> int:
    """Let the prefix wait with the edge at this place of its node's order. Gives the new number of steps."""
    if place < search.graph.start[node]:
        return waiting
    if place < search.sorted_from[node]:
        move_highest_last(search.edges, search.graph.start[node], place + 1)
        search.sorted_from[node] = place
    priority = search.prefixes.score[prefix] + search.edges.key[place]
    if not priority > floor:
        return waiting
    push(search.steps, waiting, priority, prefix << _PREFIX_SHIFT | place << 1)
    return waiting + 1


@leaf
def _write_prefix(search: _Search, parent: int, edge: int, row: int) -> float:
    """Write the longer prefix to a free row, and give its priority: minus infinity if it breaks a rule."""
    graph, constraints, by_mass, combinations, _, prefixes = search[:6]
    node, combination = graph.target[edge], graph.combination[edge]
    is_last = node == len(constraints.mass) - 1
    score = prefixes.score[parent] + graph.score[edge]
    if prefixes.conflicts[parent, node >> 6] >> (node & 63) & 1:
        score -= constraints.conflict_penalty
    gaps, sequence_hash = prefixes.gaps[parent] + (combination == GAP), prefixes.sequence_hash[parent]
    if combination == GAP:
        mass = (constraints.low + constraints.high) / 2 if is_last else constraints.mass[node]
        sequence_hash = sequence_hash * HASH_FACTOR - node
    else:
        mass = prefixes.mass[parent] + combinations.mass[combination]
        for letter in range(combinations.length[combination]):
            sequence_hash = sequence_hash * HASH_FACTOR + combinations.tokens[combination, letter] + 1
    if gaps > constraints.max_gaps or not _meets_constraints(constraints, combinations, node, mass, gaps):
        return -np.inf
    if is_last:
        score += precursor_score(mass - constraints.likeliest, constraints.spread)
    prefixes.score[row], prefixes.mass[row], prefixes.sequence_hash[row] = score, mass, sequence_hash
    prefixes.gaps[row], prefixes.parent[row], prefixes.edge[row] = gaps, parent, edge
    if is_last:
        return score
    return score + min(graph.bound[node], bound_at(by_mass, node, mass - constraints.mass[node]))


@leaf
def _meets_constraints(
    constraints: PathConstraints, combinations: Combinations, node: int, mass: float, gaps: int
) -> bool:
    """Whether a prefix of this exact mass is still at its node, and can still meet the precursor."""
    if node == len(constraints.mass) - 1:
        return constraints.low <= mass <= constraints.high
    if (
        abs(mass - constraints.mass[node])
        > constraints.slack[node] + (constraints.high - constraints.low) / 2
    ):
        return False
    return gaps < constraints.max_gaps or has_composition(
        combinations, constraints.low - mass, constraints.high - mass
    )


@leaf
def _is_known(prefixes: Prefixes, first: int, row: int) -> bool:
    known = False
    for earlier in range(np.uint64(first), np.uint64(row)):
        known |= prefixes.sequence_hash[earlier] == prefixes.sequence_hash[row]
    return known


@leaf
def _add_prefix(search: _Search, node: int, row: int) -> None:
    prefixes = search.prefixes
    if not prefixes.size[node]:
        _open_node(search, node)
    prefixes.size[node] += 1
    for word in range(prefixes.conflicts.shape[1]):
        earlier = prefixes.conflicts[prefixes.parent[row], word] if node else 0
        prefixes.conflicts[row, word] = earlier | search.node_conflicts[node, word]


@leaf
def _open_node(search: _Search, node: int) -> None:
    """Most nodes are never reached, so a node's edges and conflicts are prepared only when it is."""
    graph, edges, peaks = search.graph, search.edges, search.constraints.peaks
    for edge in range(np.uint64(graph.start[node]), np.uint64(graph.end[node])):
        edges.key[edge] = graph.score[edge] + graph.bound[graph.target[edge]] - _TIE_BREAK * edge
        edges.item[edge] = edge
    heapify(edges, graph.start[node], graph.end[node])
    search.sorted_from[node] = graph.end[node]
    # Two nodes conflict if the best peak of either is also evidence for the other.
    best, second = peaks[node, 0], peaks[node, 1]
    for later in range(node + 1, len(peaks)):
        if (best != NO_PEAK and best in (peaks[later, 0], peaks[later, 1])) or (
            second != NO_PEAK and second == peaks[later, 0]
        ):
            search.node_conflicts[node, later >> 6] |= 1 << (later & 63)
