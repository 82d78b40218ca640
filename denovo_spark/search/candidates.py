"""The best peptides of each group, over all its hypotheses."""

from typing import NamedTuple

import numpy as np

from denovo_spark.jit import kernel, leaf
from denovo_spark.search.beam import Beams, Course, find_conflicts, run_beams
from denovo_spark.search.graph import Graph, draw_edges, survey_graph
from denovo_spark.search.hypotheses import MAX_PEPTIDE_MASS
from denovo_spark.search.strings import Strings
from denovo_spark.search.types import (
    GAP,
    MISSING_SITE,
    NO_TOKEN,
    Candidates,
    Hypotheses,
    PathRules,
    Problem,
    ScoredSites,
)
from denovo_spark.spectra.batch import offsets_of, take_lists

# Most of a search's time goes to poor paths, so it first looks only this close to the best bound.
_FIRST_DEPTH = 5.0


class _Paths(NamedTuple):
    """Finished paths, best first within a hypothesis. Path `p` has the residues `start[p]:end[p]`."""

    hypothesis: np.ndarray
    score: np.ndarray
    spelling: np.ndarray
    start: np.ndarray
    end: np.ndarray
    token: np.ndarray
    mass: np.ndarray
    site: np.ndarray


def find_candidates(
    problem: Problem,
    scored: ScoredSites,
    strings: Strings,
    rules: PathRules,
    count: int | np.ndarray,
    max_gaps: int = 0,
) -> Candidates:
    """`count` is the length of every list, or of each group's."""
    hypotheses, groups = problem.hypotheses, len(problem.members.group_offsets) - 1
    counts = np.broadcast_to(count, groups).astype(np.int64)
    longest = int(min(hypotheses.high.max(initial=0.0), MAX_PEPTIDE_MASS) / problem.tokens.mass.min()) + 2
    paths = _search(
        hypotheses,
        with_end_rules(problem, scored, rules),
        strings,
        rules,
        counts[hypotheses.group],
        max_gaps,
        longest,
    )
    group = hypotheses.group[paths.hypothesis]
    order = np.lexsort((-paths.score, group))
    # Two hypotheses can spell one peptide, such as two charges in a group; the better one stands.
    by_spelling = order[np.lexsort((paths.spelling[order], group[order]))]
    repeated = np.zeros(len(order), np.bool_)
    repeated[by_spelling[1:]] = (np.diff(paths.spelling[by_spelling]) == 0) & (
        np.diff(group[by_spelling]) == 0
    )
    order = order[~repeated[order]]
    order = order[np.arange(len(order)) - np.searchsorted(group[order], group[order]) < counts[group[order]]]
    bounds = np.column_stack((paths.start, paths.end)).ravel()
    residue_offsets, residues = take_lists(bounds, 2 * order)
    return Candidates(
        offsets_of(np.bincount(group[order], minlength=groups)),
        paths.hypothesis[order],
        paths.score[order],
        residue_offsets,
        paths.token[residues],
        paths.mass[residues],
        paths.site[residues],
    )


def end_scores(problem: Problem, rules: PathRules) -> tuple[np.ndarray, np.ndarray]:
    """[hypothesis, token]: what a core gains by starting, and by ending, with a token."""
    members, spectrum = problem.members, problem.views.spectrum
    starts = problem.hypotheses.view_offsets[:-1]

    def in_any_view(flags: np.ndarray) -> np.ndarray:
        return np.logical_or.reduceat(flags[spectrum], starts)

    flanked = members.n_flank != NO_TOKEN
    first = rules.enzyme_bonus * in_any_view(members.favoured_first & ~flanked[:, None])
    last = rules.enzyme_bonus * in_any_view(members.favoured_last & (members.c_flank == NO_TOKEN)[:, None])
    # A core that follows a flank cannot carry an N-terminal modification.
    first[in_any_view(flanked)[:, None] & ~problem.tokens.may_follow] = -np.inf
    return first, last


def with_end_rules(problem: Problem, scored: ScoredSites, rules: PathRules) -> ScoredSites:
    first, last = end_scores(problem, rules)
    left, right = scored.scores.left.copy(), scored.scores.right.copy()
    right[scored.sites.offsets[:-1]] += first
    left[scored.sites.offsets[1:] - 1] += last
    return scored._replace(scores=scored.scores._replace(left=left, right=right))


@kernel
def _search(
    hypotheses: Hypotheses,
    scored: ScoredSites,
    strings: Strings,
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
        first = scored.sites.offsets[hypothesis]
        base = hypotheses.prior[hypothesis] + scored.scores.score[first]
        beams, graph = _search_graph(
            hypotheses, hypothesis, scored, strings, rules, widths[hypothesis], max_gaps, best - base
        )
        if beams.size[-1]:
            best = max(best, base + beams.score[beams.order[-1, 0]])
        for slot in beams.order[-1, : beams.size[-1]]:
            paths.hypothesis[count], paths.score[count] = hypothesis, base + beams.score[slot]
            _spell(beams, slot, graph, strings, first, paths, count)
            count += 1
    return _Paths(
        paths.hypothesis[:count],
        paths.score[:count],
        paths.spelling[:count],
        paths.start[:count],
        paths.end[:count],
        paths.token,
        paths.mass,
        paths.site,
    )


@kernel
def _search_graph(
    hypotheses: Hypotheses,
    hypothesis: int,
    scored: ScoredSites,
    strings: Strings,
    rules: PathRules,
    width: int,
    max_gaps: int,
    rival: float,
) -> tuple[Beams, Graph]:
    """Look ever deeper below the best bound, until the beam is full or the margin is used up."""
    first, end = scored.sites.offsets[hypothesis], scored.sites.offsets[hypothesis + 1]
    survey = survey_graph(scored, hypothesis, strings, rules, max_gaps > 0)
    course = Course(
        survey.mass,
        survey.slack,
        find_conflicts(scored.sites.peaks[first:end]),
        survey.bound,
        hypotheses.low[hypothesis],
        hypotheses.high[hypothesis],
        float(rules.conflict_penalty),
        max_gaps,
    )
    depth, best, top = _FIRST_DEPTH, rival, survey.bound[0]
    while True:
        # The bound knows nothing of conflicts or exact masses, so every real path can be far below it.
        floor = max(top - depth, best - rules.margin)
        graph = draw_edges(survey, strings, rules, top - floor)
        beams = run_beams(graph, course, strings, width, floor)
        if beams.size[-1]:
            best = max(best, beams.score[beams.order[-1, 0]])
        if beams.size[-1] == width or floor <= best - rules.margin or floor == -np.inf:
            return beams, graph
        is_costly = graph.end[-1] > rules.edge_budget * width
        if is_costly and best > -np.inf:
            return beams, graph
        depth = 1.5 * depth if depth < 20 * _FIRST_DEPTH and not is_costly else np.inf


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
def _spell(
    beams: Beams, slot: int, graph: Graph, strings: Strings, first: int, paths: _Paths, path: int
) -> None:
    """Write a path's residues backwards from the end of its row."""
    paths.spelling[path] = beams.spelling[slot]
    at = paths.end[path]
    while beams.parent[slot] >= 0:
        edge, parent = beams.edge[slot], beams.parent[slot]
        string, site = graph.string[edge], first + graph.target[edge]
        if string == GAP:
            at -= 1
            paths.token[at], paths.mass[at], paths.site[at] = GAP, beams.mass[slot] - beams.mass[parent], site
        else:
            for position in range(strings.length[string] - 1, -1, -1):
                at -= 1
                token = strings.tokens[string, position]
                paths.token[at], paths.mass[at], paths.site[at] = token, strings.token_mass[token], site
                site = MISSING_SITE
        slot = parent
    paths.start[path] = at
