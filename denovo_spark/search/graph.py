"""The spectrum graph of one hypothesis: sites joined by strings of residues, or by gaps."""

from typing import NamedTuple

import numpy as np

from denovo_spark.jit import kernel, leaf
from denovo_spark.search.strings import Strings, is_spellable, strings_near
from denovo_spark.search.types import GAP, MISSING_STEP, PathRules, ScoredSites, Sites

# From two glycines to about seven residues.
_LIGHTEST_GAP = 113.5
_HEAVIEST_GAP = 800.0


class Graph(NamedTuple):
    """Sites count from the hypothesis's first. Site `i` has the edges `offsets[i]:offsets[i + 1]`."""

    offsets: np.ndarray
    target: np.ndarray
    # Index into Strings, or GAP.
    string: np.ndarray
    # All that a path gains by the edge, its target's score included.
    score: np.ndarray
    # The mass error as a share of the edge's tolerance.
    error: np.ndarray


@kernel
def build_graph(
    scored: ScoredSites, hypothesis: int, strings: Strings, rules: PathRules, with_gaps: bool
) -> Graph:
    first, end = scored.sites.offsets[hypothesis], scored.sites.offsets[hypothesis + 1]
    room = _most_edges(scored.sites, first, end, strings, with_gaps)
    graph = Graph(
        np.zeros(end - first + 1, np.int64),
        np.empty(room, np.int32),
        np.empty(room, np.int32),
        np.empty(room, np.float32),
        np.empty(room, np.float32),
    )
    # Nothing that the start cannot reach gets edges.
    reached = np.zeros(end - first, np.bool_)
    reached[0] = True
    reach, count = _longest_edge(strings, with_gaps), 0
    for source in range(first, end):
        for target in range(source + 1, end if reached[source - first] else 0):
            if scored.sites.mass[target] - scored.sites.mass[source] > reach:
                break
            before = count
            count = _add_strings(scored, hypothesis, source, target, strings, rules, graph, count)
            if with_gaps:
                count = _add_gap(scored, first, source, target, strings, rules, graph, count)
            reached[target - first] |= count > before
        graph.offsets[source - first + 1] = count
    return graph


@kernel
def best_completions(graph: Graph) -> np.ndarray:
    """For each site, the best score from there to the end; minus infinity where there is no way."""
    bound = np.full(len(graph.offsets) - 1, -np.inf)
    bound[-1] = 0.0
    for source in range(len(bound) - 2, -1, -1):
        best = -np.inf
        for edge in range(graph.offsets[source], graph.offsets[source + 1]):
            best = max(best, graph.score[edge] + bound[graph.target[edge]])
        bound[source] = best
    return bound


@leaf
def missing_row(missing_offsets: np.ndarray, hypothesis: int, mass: float) -> int:
    return min(missing_offsets[hypothesis] + int(mass / MISSING_STEP), missing_offsets[hypothesis + 1] - 1)


@leaf
def _longest_edge(strings: Strings, with_gaps: bool) -> float:
    return max(strings.mass[-1] + 3.0, _HEAVIEST_GAP if with_gaps else 0.0)


@leaf
def _most_edges(sites: Sites, first: int, end: int, strings: Strings, with_gaps: bool) -> int:
    reach, count = _longest_edge(strings, with_gaps), 0
    for source in range(first, end):
        for target in range(source + 1, end):
            span = sites.mass[target] - sites.mass[source]
            if span > reach:
                break
            low, high = strings_near(strings, span, max(sites.slack[source], sites.slack[target]))
            count += high - low + with_gaps
    return count


@leaf
def _add_strings(
    scored: ScoredSites,
    hypothesis: int,
    source: int,
    target: int,
    strings: Strings,
    rules: PathRules,
    graph: Graph,
    count: int,
) -> int:
    sites, scores, missing = scored.sites, scored.scores, scored.missing
    first = sites.offsets[hypothesis]
    span, tolerance = sites.mass[target] - sites.mass[source], max(sites.slack[source], sites.slack[target])
    low, high = strings_near(strings, span, tolerance)
    for string in range(low, high):
        error = abs(strings.mass[string] - span) / tolerance
        if not error <= 1 or not (strings.may_start[string] if source == first else strings.may_follow[string]):
            continue
        token, mass = strings.tokens[string, 0], sites.mass[source]
        score = scores.right[source, token]
        for position in range(1, strings.length[string]):
            mass += strings.token_mass[token]
            row, following = missing_row(scored.missing_offsets, hypothesis, mass), strings.tokens[string, position]
            score += missing.score[row] + missing.left[row, token] + missing.right[row, following]
            token = following
        penalty = error * (rules.error_penalty + error * rules.squared_error_penalty)
        penalty += rules.modification_penalty * strings.variable_count[string]
        graph.target[count], graph.string[count], graph.error[count] = target - first, string, error
        graph.score[count] = score + scores.left[target, token] + scores.score[target] - penalty
        count += 1
    return count


@leaf
def _add_gap(
    scored: ScoredSites,
    first: int,
    source: int,
    target: int,
    strings: Strings,
    rules: PathRules,
    graph: Graph,
    count: int,
) -> int:
    sites = scored.sites
    span, tolerance = sites.mass[target] - sites.mass[source], max(sites.slack[source], sites.slack[target])
    if not (_LIGHTEST_GAP < span < _HEAVIEST_GAP and is_spellable(strings, span - tolerance, span + tolerance)):
        return count
    graph.target[count], graph.string[count], graph.error[count] = target - first, GAP, 0.0
    graph.score[count] = scored.scores.score[target] + rules.gap_score
    return count + 1
