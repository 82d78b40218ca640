"""The best peptides of each group, over all its hypotheses."""

from typing import NamedTuple

import numpy as np

from denovo_spark.graph.best_paths import PathConstraints, Prefixes, find_best_paths
from denovo_spark.graph.combinations import Combinations
from denovo_spark.graph.edges import Graph, list_edges
from denovo_spark.graph.hypotheses import MAX_PEPTIDE_MASS
from denovo_spark.graph.links import bound_graph
from denovo_spark.graph.lists import positions_in_runs
from denovo_spark.graph.mass_bounds import bound_by_mass, likeliest_mass, no_mass_bounds
from denovo_spark.graph.types import (
    GAP,
    MISSING_NODE,
    Candidates,
    Hypotheses,
    PathRules,
    Problem,
    ScoredNodes,
)
from denovo_spark.jit import kernel, leaf
from denovo_spark.spectra.batch import offsets_of, take_lists

# At first only the edges of paths this close to the best bound are listed. A bound by mass pays for each.
_FIRST_DEPTH, _FIRST_DEPTH_BY_MASS, _LAST_DEPTH = 10.0, 5.0, 100.0
# A search that takes more steps than this for each peptide starts again, with a bound by mass.
_PLAIN_STEPS = 25.0
# Where the best bounds are those of paths that use their peaks twice, even that search runs out of steps.
# Each node then keeps only this many prefixes.
# As NumPy integers, because numba would compile the search anew for each literal.
_NARROW, _GIVE_UP = np.int64(3), np.int64(0)


class _Paths(NamedTuple):
    """Finished paths, best first within a hypothesis. Path `p` has the residues `start[p]:end[p]`."""

    hypothesis: np.ndarray
    score: np.ndarray
    sequence_hash: np.ndarray
    start: np.ndarray
    end: np.ndarray
    token: np.ndarray
    mass: np.ndarray
    node: np.ndarray


def find_candidates(
    problem: Problem,
    scored: ScoredNodes,
    combinations: Combinations,
    rules: PathRules,
    count: int | np.ndarray,
    max_gaps: int = 0,
) -> Candidates:
    """`count` is the length of every list, or of each group's."""
    hypotheses, groups = problem.hypotheses, len(problem.members.group_offsets) - 1
    counts = np.broadcast_to(count, groups).astype(np.int64)
    longest = int(min(hypotheses.high.max(initial=0.0), MAX_PEPTIDE_MASS) / problem.tokens.mass.min()) + 2
    paths = _search(hypotheses, scored, combinations, rules, counts[hypotheses.group], max_gaps, longest)
    group = hypotheses.group[paths.hypothesis]
    order = np.lexsort((-paths.score, group))
    # Two hypotheses can give the same peptide, such as two charges in a group. The better one is kept.
    by_hash = order[np.lexsort((paths.sequence_hash[order], group[order]))]
    repeated = np.zeros(len(order), np.bool_)
    repeated[by_hash[1:]] = (np.diff(paths.sequence_hash[by_hash]) == 0) & (np.diff(group[by_hash]) == 0)
    order = order[~repeated[order]]
    order = order[positions_in_runs(group[order]) < counts[group[order]]]
    bounds = np.column_stack((paths.start, paths.end)).ravel()
    residue_offsets, residues = take_lists(bounds, 2 * order)
    return Candidates(
        offsets_of(np.bincount(group[order], minlength=groups)),
        paths.hypothesis[order],
        paths.score[order],
        residue_offsets,
        paths.token[residues],
        paths.mass[residues],
        paths.node[residues],
    )


@kernel
def _search(
    hypotheses: Hypotheses,
    scored: ScoredNodes,
    combinations: Combinations,
    rules: PathRules,
    widths: np.ndarray,
    max_gaps: int,
    longest: int,
) -> _Paths:
    paths = _empty_paths(widths.sum(), longest)
    count, best = 0, -np.inf
    for hypothesis in range(len(hypotheses.mass)):
        if hypothesis and hypotheses.group[hypothesis] != hypotheses.group[hypothesis - 1]:
            best = -np.inf
        first = scored.nodes.offsets[hypothesis]
        base = hypotheses.prior[hypothesis] + scored.scores.score[first]
        width = widths[hypothesis]
        prefixes, graph = _search_graph(
            hypotheses, hypothesis, scored, combinations, rules, width, max_gaps, best - base
        )
        whole = len(prefixes.score) - width
        for row in range(whole, whole + prefixes.size[-1]):
            paths.hypothesis[count], paths.score[count] = hypothesis, base + prefixes.score[row]
            best = max(best, paths.score[count])
            _write_residues(prefixes, row, graph, combinations, first, paths, count)
            count += 1
    return _Paths(
        paths.hypothesis[:count],
        paths.score[:count],
        paths.sequence_hash[:count],
        paths.start[:count],
        paths.end[:count],
        paths.token,
        paths.mass,
        paths.node,
    )


@kernel
def _search_graph(
    hypotheses: Hypotheses,
    hypothesis: int,
    scored: ScoredNodes,
    combinations: Combinations,
    rules: PathRules,
    width: int,
    max_gaps: int,
    best_elsewhere: float,
) -> tuple[Prefixes, Graph]:
    """Lower the score floor step by step, until the list is full or the floor reaches the margin."""
    first, end = scored.nodes.offsets[hypothesis], scored.nodes.offsets[hypothesis + 1]
    bounds = bound_graph(scored, hypothesis, combinations, rules, max_gaps > 0)
    low, high = hypotheses.low[hypothesis], hypotheses.high[hypothesis]
    likeliest, spread = likeliest_mass(rules, low, high)
    constraints = PathConstraints(
        bounds.mass,
        bounds.slack,
        scored.nodes.peaks[first:end],
        low,
        high,
        float(rules.conflict_penalty),
        max_gaps,
        likeliest,
        spread,
        float(rules.margin),
    )
    best, top, precursor = best_elsewhere, bounds.bound[0], (low, high, likeliest, spread)
    depth = min(_FIRST_DEPTH_BY_MASS if rules.bounds_by_mass else _FIRST_DEPTH, rules.margin + 1)
    plain_steps = np.inf if max_gaps else 0.0 if rules.bounds_by_mass else _PLAIN_STEPS * width
    steps = rules.step_budget * (width + len(bounds.mass))
    while True:
        # The bound ignores conflicts and exact masses, so every real path can be far below it.
        floor = max(top - depth, best - rules.margin)
        graph = list_edges(bounds, combinations, rules, top - floor)
        prefixes, finished = find_best_paths(
            graph, constraints, no_mass_bounds(), combinations, width, floor, plain_steps, _GIVE_UP
        )
        if not finished:
            plain_steps = 0.0
            by_mass = bound_by_mass(graph, bounds.mass, bounds.slack, combinations, precursor)
            prefixes, finished = find_best_paths(
                graph, constraints, by_mass, combinations, width, floor, steps, _NARROW
            )
            steps = steps if finished else 0.0
        if prefixes.size[-1]:
            best = max(best, prefixes.score[-width])
        if prefixes.size[-1] == width or floor <= best - rules.margin or floor == -np.inf:
            return prefixes, graph
        is_costly = graph.end[-1] > rules.edge_budget * width
        if (is_costly or not finished) and best > -np.inf:
            return prefixes, graph
        depth = 1.5 * depth if depth < _LAST_DEPTH and not is_costly else np.inf


@kernel
def _empty_paths(count: int, longest: int) -> _Paths:
    return _Paths(
        np.empty(count, np.int64),
        np.empty(count),
        np.empty(count, np.int64),
        np.empty(count, np.int64),
        np.arange(longest, (count + 1) * longest, longest),
        np.empty(count * longest, np.int64),
        np.empty(count * longest),
        np.empty(count * longest, np.int64),
    )


@leaf
def _write_residues(
    prefixes: Prefixes,
    row: int,
    graph: Graph,
    combinations: Combinations,
    first: int,
    paths: _Paths,
    path: int,
) -> None:
    """Write a path's residues backwards from the end of its room."""
    paths.sequence_hash[path] = prefixes.sequence_hash[row]
    at = paths.end[path]
    while prefixes.parent[row] >= 0:
        edge, parent = prefixes.edge[row], prefixes.parent[row]
        combination, node = graph.combination[edge], first + graph.target[edge]
        if combination == GAP:
            at -= 1
            paths.token[at], paths.node[at] = GAP, node
            paths.mass[at] = prefixes.mass[row] - prefixes.mass[parent]
        else:
            for position in range(combinations.length[combination] - 1, -1, -1):
                at -= 1
                token = combinations.tokens[combination, position]
                paths.token[at], paths.mass[at], paths.node[at] = token, combinations.token_mass[token], node
                node = MISSING_NODE
        row = parent
    paths.start[path] = at
