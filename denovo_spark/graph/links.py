"""The first pass over a spectrum graph: the best score of each link, and of any path through each node.

An edge's score is the sum of parts that are looked up. Take the combination GAS from node i to node j. The
*head* of i for G scores G leaving i, and the missing node after G. The *tail* of j for S scores the missing
node before S, and S arriving at j. Each also points to the row of missing-node scores in which A is looked
up.
"""

from typing import NamedTuple

import numpy as np

from denovo_spark.graph.combinations import Combinations, combinations_near, has_composition
from denovo_spark.graph.nodes import missing_row
from denovo_spark.graph.types import PathRules, ScoredNodes
from denovo_spark.jit import kernel, leaf

# A gap weighs from two glycines to about seven residues.
_LIGHTEST_GAP = 113.5
_HEAVIEST_GAP = 800.0
# Up to this mass, few combinations have three residues.
_NEAR = 245.0
_ONE = np.uint64(1)


class _Ends(NamedTuple):
    """The heads or the tails of a graph's edges, as [node, column].

    There are two columns for each token: the second is for combinations with a missing node beside it.
    """

    score: np.ndarray
    # Where the missing node's scores start in `middle`. Row 0 is all zeros, for shorter combinations.
    row: np.ndarray
    middle: np.ndarray


class _Links(NamedTuple):
    """Pairs of nodes that may have edges. Those of node `i` are `offsets[i]:offsets[i + 1]`."""

    offsets: np.ndarray
    target: np.ndarray
    first_combination: np.ndarray
    end_combination: np.ndarray
    may_be_gap: np.ndarray
    best: np.ndarray


class GraphBounds(NamedTuple):
    mass: np.ndarray
    slack: np.ndarray
    gap_score: np.ndarray
    heads: _Ends
    tails: _Ends
    links: _Links
    # For each node, the best score from the first node to it, and from it to the last.
    arrival: np.ndarray
    bound: np.ndarray


@kernel
def bound_graph(
    scored: ScoredNodes, hypothesis: int, combinations: Combinations, rules: PathRules, with_gaps: bool
) -> GraphBounds:
    first, end = scored.nodes.offsets[hypothesis], scored.nodes.offsets[hypothesis + 1]
    count, mass, slack = end - first, scored.nodes.mass[first:end], scored.nodes.slack[first:end]
    missing_rows = scored.missing_offsets[hypothesis + 1] - scored.missing_offsets[hypothesis]
    heads = _empty_ends(count, missing_rows, combinations)
    tails = _empty_ends(count, missing_rows, combinations)
    _fill_ends(scored, hypothesis, combinations, rules, heads, tails)
    capacity = count * (count - 1) // 2 + 1
    links = _Links(
        np.zeros(count + 1, np.int64),
        np.empty(capacity, np.uint32),
        np.empty(capacity, np.uint32),
        np.empty(capacity, np.uint32),
        np.empty(capacity, np.bool_),
        np.empty(capacity, np.float32),
    )
    _link_nodes(mass, slack, scored.nodes.merit[first:end], rules.least_merit, combinations, with_gaps, links)
    gap_score = scored.scores.score[first:end] + np.float32(rules.gap_score)
    bounds = GraphBounds(
        mass, slack, gap_score, heads, tails, links, np.full(count, -np.inf), np.zeros(count)
    )
    _find_bounds(bounds, combinations, rules)
    return bounds


@kernel
def _empty_ends(count: int, missing_rows: int, combinations: Combinations) -> _Ends:
    tokens = len(combinations.token_mass)
    return _Ends(
        np.empty((count, 2 * tokens), np.float32),
        np.zeros((count, 2 * tokens), np.uint32),
        np.zeros((missing_rows + 1) * tokens, np.float32),
    )


@leaf
def _fill_ends(
    scored: ScoredNodes,
    hypothesis: int,
    combinations: Combinations,
    rules: PathRules,
    heads: _Ends,
    tails: _Ends,
) -> None:
    scores, missing, offsets = scored.scores, scored.missing, scored.missing_offsets
    first, tokens = scored.nodes.offsets[hypothesis], np.uint64(len(combinations.token_mass))
    first_row, penalty = np.uint64(offsets[hypothesis]), np.float32(rules.modification_penalty)
    # Unsigned, so that numba leaves out its test for negative indices.
    for step in range(first_row, np.uint64(offsets[hypothesis + 1])):
        for token in range(tokens):
            cell = (step - first_row + _ONE) * tokens + token
            heads.middle[cell] = missing.right[step, token] - penalty * combinations.variable_count[token]
            tails.middle[cell] = missing.left[step, token]
    for place in range(np.uint64(len(heads.score))):
        node, allowed = np.uint64(first) + place, combinations.may_follow if place else combinations.may_start
        mass, own = scored.nodes.mass[node], scores.score[node]
        for token in range(tokens):
            cost, longer = penalty * combinations.variable_count[token], tokens + token
            row = np.uint64(missing_row(offsets, hypothesis, mass + combinations.token_mass[token]))
            leaving = scores.right[node, token] - cost if allowed[token] else np.float32(-np.inf)
            heads.score[place, token] = leaving
            heads.score[place, longer] = leaving + missing.score[row] + missing.left[row, token]
            heads.row[place, longer] = (row - first_row + _ONE) * tokens
            row = np.uint64(missing_row(offsets, hypothesis, mass - combinations.token_mass[token]))
            tails.score[place, token] = arriving = scores.left[node, token] + own
            tails.score[place, longer] = arriving + missing.score[row] + missing.right[row, token] - cost
            tails.row[place, longer] = (row - first_row + _ONE) * tokens


@leaf
def _link_nodes(
    mass: np.ndarray,
    slack: np.ndarray,
    merit: np.ndarray,
    least_merit: float,
    combinations: Combinations,
    with_gaps: bool,
    links: _Links,
) -> None:
    reach, link = max(combinations.mass[-1] + 3.0, _HEAVIEST_GAP if with_gaps else 0.0), np.uint64(0)
    for source in range(np.uint64(len(mass))):
        for target in range(source + _ONE, np.uint64(len(mass))):
            span, tolerance = mass[target] - mass[source], max(slack[source], slack[target])
            if span > reach:
                break
            low, high = combinations_near(combinations, span, tolerance)
            gap = with_gaps and _may_be_gap(combinations, span, tolerance)
            links.target[link], links.may_be_gap[link] = target, gap
            links.first_combination[link], links.end_combination[link] = low, high
            is_worthwhile = (span < _NEAR) | (merit[source] * merit[target] >= least_merit)
            link += np.uint64(((high > low) | gap) & is_worthwhile)
        links.offsets[source + _ONE] = link


@leaf
def combination_score(
    bounds: GraphBounds,
    combinations: Combinations,
    rules: PathRules,
    source: int | np.uint64,
    target: int,
    combination: int,
) -> np.float32:
    heads, tails = bounds.heads, bounds.tails
    head = combinations.head[combination]
    tail = combinations.tail[combination]
    middle = combinations.middle[combination]
    span = bounds.mass[target] - bounds.mass[source]
    tolerance = max(bounds.slack[source], bounds.slack[target])
    error = np.float32(abs(combinations.mass[combination] - span) * (1 / tolerance))
    penalty = error * (np.float32(rules.error_penalty) + error * np.float32(rules.squared_error_penalty))
    score = heads.score[source, head] + heads.middle[heads.row[source, head] + middle]
    score += tails.score[target, tail] + tails.middle[tails.row[target, tail] + middle]
    return score - (penalty if error <= 1 else np.float32(np.inf))


@leaf
def _find_bounds(bounds: GraphBounds, combinations: Combinations, rules: PathRules) -> None:
    links, last = bounds.links, len(bounds.mass) - 1
    for source in range(last - 1, -1, -1):
        bound = -np.inf
        for link in range(np.uint64(links.offsets[source]), np.uint64(links.offsets[source + 1])):
            target = links.target[link]
            best = bounds.gap_score[target] if links.may_be_gap[link] else np.float32(-np.inf)
            for combination in range(
                np.uint64(links.first_combination[link]), np.uint64(links.end_combination[link])
            ):
                score = combination_score(bounds, combinations, rules, np.uint64(source), target, combination)
                best = score if score > best else best
            links.best[link], bound = best, max(bound, best + bounds.bound[target])
        bounds.bound[source] = bound
    bounds.arrival[0] = 0.0
    for source in range(last):
        for link in range(np.uint64(links.offsets[source]), np.uint64(links.offsets[source + 1])):
            target = links.target[link]
            bounds.arrival[target] = max(bounds.arrival[target], bounds.arrival[source] + links.best[link])


@leaf
def _may_be_gap(combinations: Combinations, span: float, tolerance: float) -> bool:
    return _LIGHTEST_GAP < span < _HEAVIEST_GAP and has_composition(
        combinations, span - tolerance, span + tolerance
    )
