"""The site network is fitted as a conditional random field: the true peptide against every path."""

from typing import NamedTuple

import numpy as np

from denovo_spark.jit import kernel, leaf
from denovo_spark.search.graph import Graph, build_graph, missing_row
from denovo_spark.search.strings import Strings
from denovo_spark.search.types import PathRules, ScoredSites, SiteScores

# Edges that carry less of the probability than this are left out of the gradient.
_NEGLIGIBLE_LOG = -11.0


class Gradient(NamedTuple):
    """Of the summed negative log likelihood. `penalties` is for the two mass-error penalties."""

    scores: SiteScores
    missing: SiteScores
    penalties: np.ndarray


@kernel
def add_path_gradient(
    scored: ScoredSites,
    strings: Strings,
    rules: PathRules,
    hypotheses: np.ndarray,
    truth: np.ndarray,
    prior: np.ndarray,
    tokens: np.ndarray,
    gradient: Gradient,
) -> float:
    """For one spectrum, whose first hypothesis is the right one. NaN if no path spells the peptide."""
    graphs = [build_graph(scored, hypothesis, strings, rules, False, np.inf) for hypothesis in hypotheses]
    true_graph = _true_edges(scored, hypotheses[0], graphs[0], strings, truth, tokens)
    true_backward = _backward(true_graph)
    if true_backward[0] == -np.inf:
        return np.nan
    backwards = [_backward(graph) for graph in graphs]
    bases = prior[hypotheses] + scored.scores.score[scored.sites.offsets[hypotheses]]
    total = -np.inf
    for position in range(len(graphs)):
        total = np.logaddexp(total, bases[position] + backwards[position][0])
    for position, hypothesis in enumerate(hypotheses):
        start = bases[position] - total
        _add_expectation(
            scored, hypothesis, graphs[position], strings, backwards[position], start, 1.0, gradient
        )
    _add_expectation(
        scored, hypotheses[0], true_graph, strings, true_backward, -true_backward[0], -1.0, gradient
    )
    return total - bases[0] - true_backward[0]


@kernel
def _true_edges(
    scored: ScoredSites,
    hypothesis: int,
    graph: Graph,
    strings: Strings,
    prefixes: np.ndarray,
    tokens: np.ndarray,
) -> Graph:
    """The graph with every edge that does not spell the peptide at minus infinity."""
    first, count = scored.sites.offsets[hypothesis], len(graph.bound)
    bond = np.full(count, -1)
    bond[0], bond[-1] = 0, len(tokens)
    for site in range(1, count - 1):
        for position in range(1, len(tokens)):
            if (
                abs(prefixes[position] - scored.sites.mass[first + site])
                <= 1.3 * scored.sites.slack[first + site]
            ):
                bond[site] = position
    score = np.full(len(graph.score), -np.inf, np.float32)
    for source in np.flatnonzero(bond >= 0):
        for edge in range(graph.start[source], graph.end[source]):
            string = graph.string[edge]
            right = bond[graph.target[edge]] - bond[source] == strings.length[string]
            for position in range(strings.length[string]):
                right = right and strings.tokens[string, position] == tokens[bond[source] + position]
            if right:
                score[edge] = graph.score[edge]
    return Graph(graph.start, graph.end, graph.bound, graph.target, graph.string, score)


@kernel
def _backward(graph: Graph) -> np.ndarray:
    """For each site, the log of the summed weight of all paths from it to the end."""
    backward = np.zeros(len(graph.bound))
    for source in range(len(backward) - 2, -1, -1):
        best, total = -np.inf, 0.0
        for edge in range(graph.start[source], graph.end[source]):
            best = max(best, graph.score[edge] + backward[graph.target[edge]])
        for edge in range(graph.start[source], graph.end[source]):
            below = graph.score[edge] + backward[graph.target[edge]] - best
            if below > _NEGLIGIBLE_LOG:
                total += np.exp(below)
        backward[source] = best + np.log(total)
    return backward


@kernel
def _add_expectation(
    scored: ScoredSites,
    hypothesis: int,
    graph: Graph,
    strings: Strings,
    backward: np.ndarray,
    start: float,
    sign: float,
    gradient: Gradient,
) -> None:
    """Let the graph's probability flow from its start, and count what each edge uses."""
    flow = np.zeros(len(backward))
    flow[0] = np.exp(start + backward[0])
    first = scored.sites.offsets[hypothesis]
    gradient.scores.score[first] += sign * flow[0]
    for source in range(len(flow) - 1):
        if flow[source] > 0:
            base = np.log(flow[source]) - backward[source]
            for edge in range(graph.start[source], graph.end[source]):
                log_share = base + graph.score[edge] + backward[graph.target[edge]]
                if log_share > _NEGLIGIBLE_LOG:
                    share = np.exp(log_share)
                    flow[graph.target[edge]] += share
                    _count_edge(scored, hypothesis, graph, strings, source, edge, sign * share, gradient)


@leaf
def _count_edge(
    scored: ScoredSites,
    hypothesis: int,
    graph: Graph,
    strings: Strings,
    source: int,
    edge: int,
    weight: float,
    gradient: Gradient,
) -> None:
    sites, first, string = scored.sites, scored.sites.offsets[hypothesis], graph.string[edge]
    source, target, token = first + source, first + graph.target[edge], strings.tokens[string, 0]
    gradient.scores.right[source, token] += weight
    for position in range(1, strings.length[string]):
        following = strings.tokens[string, position]
        # As in the graph: the first missing site is placed from the source, the second from the target.
        mass = sites.mass[source] + strings.token_mass[token]
        if position > 1:
            mass = sites.mass[target] - strings.token_mass[following]
        row = missing_row(scored.missing_offsets, hypothesis, mass)
        gradient.missing.score[row] += weight
        gradient.missing.left[row, token] += weight
        gradient.missing.right[row, following] += weight
        token = following
    gradient.scores.score[target] += weight
    gradient.scores.left[target, token] += weight
    span, tolerance = sites.mass[target] - sites.mass[source], max(sites.slack[source], sites.slack[target])
    error = abs(strings.mass[string] - span) / tolerance
    gradient.penalties[0] -= weight * error
    gradient.penalties[1] -= weight * error**2
