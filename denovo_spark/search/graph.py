"""The spectrum graph of one hypothesis: sites joined by strings of residues, or by gaps.

There are some ten thousand edges, so an edge's score is split into two looked-up halves. For the string
GAS from site i to site j, i's *head* holds G leaving i and the missing site between G and A, and j's
*tail* holds the missing site between A and S, and S arriving at j.
"""

from typing import NamedTuple

import numpy as np

from denovo_spark.jit import kernel, leaf
from denovo_spark.search.strings import Strings, is_spellable, strings_near
from denovo_spark.search.types import GAP, MISSING_STEP, PathRules, ScoredSites

# From two glycines to about seven residues.
_LIGHTEST_GAP = 113.5
_HEAVIEST_GAP = 800.0
_FIRST_ROOM = 1 << 14


class Graph(NamedTuple):
    """Sites count from the hypothesis's first. Site `i` has the edges `start[i]:end[i]`."""

    start: np.ndarray
    end: np.ndarray
    # For each site, the best score from there to the last; minus infinity where there is no way.
    bound: np.ndarray
    target: np.ndarray
    # Index into Strings, or GAP.
    string: np.ndarray
    # All that a path gains by the edge, its target's score included.
    score: np.ndarray


@kernel
def build_graph(
    scored: ScoredSites, hypothesis: int, strings: Strings, rules: PathRules, with_gaps: bool, margin: float
) -> Graph:
    """An edge is left out if it falls more than `margin` short of the best way on from its source."""
    count = scored.sites.offsets[hypothesis + 1] - scored.sites.offsets[hypothesis]
    size = len(strings.token_mass) * (strings.inner_count + 1)
    head, tails = np.empty(size, np.float32), np.empty((count, size), np.float32)
    room = _FIRST_ROOM
    while True:
        graph = Graph(
            np.zeros(count, np.int64),
            np.zeros(count, np.int64),
            np.zeros(count),
            np.empty(room, np.int32),
            np.empty(room, np.int32),
            np.empty(room, np.float32),
        )
        if _join_sites(scored, hypothesis, strings, rules, with_gaps, margin, head, tails, graph):
            return graph
        room *= 4


@leaf
def missing_row(missing_offsets: np.ndarray, hypothesis: int, mass: float) -> int:
    row = missing_offsets[hypothesis] + int(max(mass, 0.0) * (1 / MISSING_STEP))
    return min(row, missing_offsets[hypothesis + 1] - 1)


@leaf
def _join_sites(
    scored: ScoredSites,
    hypothesis: int,
    strings: Strings,
    rules: PathRules,
    with_gaps: bool,
    margin: float,
    head: np.ndarray,
    tails: np.ndarray,
    graph: Graph,
) -> bool:
    """From the last site back, so that every target's bound is known. False if the edges need more room."""
    first, count = scored.sites.offsets[hypothesis], len(graph.bound)
    mass, slack = scored.sites.mass[first : first + count], scored.sites.slack[first : first + count]
    reach, edge = max(strings.mass[-1] + 3.0, _HEAVIEST_GAP if with_gaps else 0.0), 0
    for source in range(count - 2, -1, -1):
        _fill_tail(scored, hypothesis, first + source + 1, strings, rules, tails[source + 1])
        _fill_head(scored, hypothesis, first + source, strings, rules, head)
        graph.start[source], best = edge, -np.inf
        for target in range(source + 1, count):
            span, tolerance = mass[target] - mass[source], max(slack[source], slack[target])
            if span > reach:
                break
            onward = graph.bound[target]
            if onward == -np.inf:
                continue
            low, high = strings_near(strings, span, tolerance)
            if edge + high - low >= len(graph.score):
                return False
            for string in range(np.uint64(low), np.uint64(high)):
                error = abs(strings.mass[string] - span) * (1 / tolerance)
                penalty = error * (rules.error_penalty + error * rules.squared_error_penalty)
                score = head[strings.head[string]] + tails[target, strings.tail[string]] - penalty
                if error <= 1 and score + onward > best - margin:
                    graph.target[edge], graph.string[edge], graph.score[edge] = target, string, score
                    best, edge = max(best, score + onward), edge + 1
            if with_gaps and _may_be_gap(strings, span, tolerance):
                score = scored.scores.score[first + target] + rules.gap_score
                graph.target[edge], graph.string[edge], graph.score[edge] = target, GAP, score
                best, edge = max(best, score + onward), edge + 1
        graph.end[source], graph.bound[source] = edge, best
    return True


@leaf
def _fill_head(
    scored: ScoredSites, hypothesis: int, site: int, strings: Strings, rules: PathRules, head: np.ndarray
) -> None:
    missing, inner = scored.missing, strings.inner_count
    allowed = strings.may_start if site == scored.sites.offsets[hypothesis] else strings.may_follow
    for token in range(len(strings.token_mass)):
        leaving = (
            scored.scores.right[site, token] - rules.modification_penalty * strings.variable_count[token]
        )
        row = missing_row(
            scored.missing_offsets, hypothesis, scored.sites.mass[site] + strings.token_mass[token]
        )
        cells, following = head[token * (inner + 1) :], missing.right[row]
        cells[inner] = leaving if allowed[token] else -np.inf
        base = cells[inner] + missing.score[row] + missing.left[row, token]
        for second in range(inner):
            cells[second] = (
                base
                + following[second]
                - np.float32(rules.modification_penalty) * strings.variable_count[second]
            )


@leaf
def _fill_tail(
    scored: ScoredSites, hypothesis: int, site: int, strings: Strings, rules: PathRules, tail: np.ndarray
) -> None:
    missing, inner = scored.missing, strings.inner_count
    for token in range(len(strings.token_mass)):
        row = missing_row(
            scored.missing_offsets, hypothesis, scored.sites.mass[site] - strings.token_mass[token]
        )
        cells, preceding = tail[token * (inner + 1) :], missing.left[row]
        cells[inner] = scored.scores.left[site, token] + scored.scores.score[site]
        base = cells[inner] + missing.score[row] + missing.right[row, token]
        base -= np.float32(rules.modification_penalty) * strings.variable_count[token]
        for second in range(inner):
            cells[second] = base + preceding[second]


@leaf
def _may_be_gap(strings: Strings, span: float, tolerance: float) -> bool:
    return _LIGHTEST_GAP < span < _HEAVIEST_GAP and is_spellable(strings, span - tolerance, span + tolerance)
