"""The spectrum graph of one hypothesis: sites joined by strings of residues, or by gaps.

There are some twenty thousand edges, and few lie on a good path. So a *survey* first keeps only the best
score of each link between two sites, which gives the best path through every link. Edges are then written
out for the links that can matter.

An edge's score is looked up in parts. For the string GAS from site i to site j, i's *head* for G has G
leaving i and the missing site after it, j's *tail* for S has the missing site before it and S arriving at j,
and each names the row of missing-site scores in which A is looked up.
"""

from typing import NamedTuple

import numpy as np

from denovo_spark.jit import kernel, leaf
from denovo_spark.search.strings import Strings, is_spellable, strings_near
from denovo_spark.search.types import GAP, MISSING_STEP, PathRules, ScoredSites

# From two glycines to about seven residues.
_LIGHTEST_GAP = 113.5
_HEAVIEST_GAP = 800.0
# Up to here, few strings have three residues.
_NEAR = 245.0
# Scores are added in float32.
_TIE = 1e-4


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


class _Ends(NamedTuple):
    """The heads or the tails: [site, outer token, and again for strings that have a missing site there]."""

    score: np.ndarray
    # Where the missing site's scores start in `middle`. Those from 0 are all 0, for the shorter strings.
    row: np.ndarray
    middle: np.ndarray


class _Links(NamedTuple):
    """Pairs of sites that may have edges. Those of site `i` are `offsets[i]:offsets[i + 1]`."""

    offsets: np.ndarray
    target: np.ndarray
    first_string: np.ndarray
    end_string: np.ndarray
    may_be_gap: np.ndarray
    best: np.ndarray


class Survey(NamedTuple):
    mass: np.ndarray
    slack: np.ndarray
    gap_score: np.ndarray
    heads: _Ends
    tails: _Ends
    links: _Links
    # For each site, the best score from the first site to it, and from it to the last.
    arrival: np.ndarray
    bound: np.ndarray


@kernel
def build_graph(
    scored: ScoredSites, hypothesis: int, strings: Strings, rules: PathRules, with_gaps: bool, margin: float
) -> Graph:
    return draw_edges(survey_graph(scored, hypothesis, strings, rules, with_gaps), strings, rules, margin)


@kernel
def survey_graph(
    scored: ScoredSites, hypothesis: int, strings: Strings, rules: PathRules, with_gaps: bool
) -> Survey:
    first, end = scored.sites.offsets[hypothesis], scored.sites.offsets[hypothesis + 1]
    count, mass, slack = end - first, scored.sites.mass[first:end], scored.sites.slack[first:end]
    missing_rows = scored.missing_offsets[hypothesis + 1] - scored.missing_offsets[hypothesis]
    heads, tails = _empty_ends(count, missing_rows, strings), _empty_ends(count, missing_rows, strings)
    _fill_ends(scored, hypothesis, strings, rules, heads, tails)
    room = count * (count - 1) // 2 + 1
    links = _Links(
        np.zeros(count + 1, np.int64),
        np.empty(room, np.uint32),
        np.empty(room, np.uint32),
        np.empty(room, np.uint32),
        np.empty(room, np.bool_),
        np.empty(room, np.float32),
    )
    _link_sites(mass, slack, scored.sites.merit[first:end], rules.least_merit, strings, with_gaps, links)
    gap_score = scored.scores.score[first:end] + np.float32(rules.gap_score)
    survey = Survey(mass, slack, gap_score, heads, tails, links, np.full(count, -np.inf), np.zeros(count))
    _find_bounds(survey, strings, rules)
    return survey


@kernel
def draw_edges(survey: Survey, strings: Strings, rules: PathRules, margin: float) -> Graph:
    """An edge is left out if the best path through it falls more than `margin` short of the best of all."""
    floor = survey.bound[0] - margin - _TIE
    count, room = len(survey.mass), _count_room(survey, floor)
    graph = Graph(
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
        survey.bound,
        np.empty(room, np.int32),
        np.empty(room, np.int32),
        np.empty(room, np.float32),
    )
    _write_edges(survey, strings, rules, floor, graph)
    return graph


@leaf
def missing_row(missing_offsets: np.ndarray, hypothesis: int, mass: float) -> int:
    row = missing_offsets[hypothesis] + int(max(mass, 0.0) * (1 / MISSING_STEP))
    return min(row, missing_offsets[hypothesis + 1] - 1)


@kernel
def _empty_ends(count: int, missing_rows: int, strings: Strings) -> _Ends:
    tokens = len(strings.token_mass)
    return _Ends(
        np.empty((count, 2 * tokens), np.float32),
        np.zeros((count, 2 * tokens), np.uint32),
        np.zeros((missing_rows + 1) * tokens, np.float32),
    )


@leaf
def _fill_ends(
    scored: ScoredSites, hypothesis: int, strings: Strings, rules: PathRules, heads: _Ends, tails: _Ends
) -> None:
    scores, missing, offsets = scored.scores, scored.missing, scored.missing_offsets
    first, tokens, penalty = (
        scored.sites.offsets[hypothesis],
        len(strings.token_mass),
        rules.modification_penalty,
    )
    for row in range(offsets[hypothesis], offsets[hypothesis + 1]):
        for token in range(tokens):
            cell = (row - offsets[hypothesis] + 1) * tokens + token
            heads.middle[cell] = missing.right[row, token] - penalty * strings.variable_count[token]
            tails.middle[cell] = missing.left[row, token]
    for place in range(len(heads.score)):
        site, allowed = first + place, strings.may_follow if place else strings.may_start
        for token in range(tokens):
            cost, longer = penalty * strings.variable_count[token], tokens + token
            row = missing_row(offsets, hypothesis, scored.sites.mass[site] + strings.token_mass[token])
            heads.score[place, token] = leaving = (
                scores.right[site, token] - cost if allowed[token] else -np.inf
            )
            heads.score[place, longer] = leaving + missing.score[row] + missing.left[row, token]
            heads.row[place, longer] = (row - offsets[hypothesis] + 1) * tokens
            row = missing_row(offsets, hypothesis, scored.sites.mass[site] - strings.token_mass[token])
            tails.score[place, token] = arriving = scores.left[site, token] + scores.score[site]
            tails.score[place, longer] = arriving + missing.score[row] + missing.right[row, token] - cost
            tails.row[place, longer] = (row - offsets[hypothesis] + 1) * tokens


@leaf
def _link_sites(
    mass: np.ndarray,
    slack: np.ndarray,
    merit: np.ndarray,
    least_merit: float,
    strings: Strings,
    with_gaps: bool,
    links: _Links,
) -> None:
    reach, link = max(strings.mass[-1] + 3.0, _HEAVIEST_GAP if with_gaps else 0.0), np.uint64(0)
    for source in range(len(mass)):
        for target in range(np.uint64(source + 1), np.uint64(len(mass))):
            span, tolerance = mass[target] - mass[source], max(slack[source], slack[target])
            if span > reach:
                break
            low, high = strings_near(strings, span, tolerance)
            gap = with_gaps and _may_be_gap(strings, span, tolerance)
            links.target[link], links.may_be_gap[link] = target, gap
            links.first_string[link], links.end_string[link] = low, high
            is_worthwhile = (span < _NEAR) | (merit[source] * merit[target] >= least_merit)
            link += np.uint64(((high > low) | gap) & is_worthwhile)
        links.offsets[source + 1] = link


@leaf
def _string_score(
    survey: Survey, strings: Strings, rules: PathRules, source: int | np.uint64, target: int, string: int
) -> np.float32:
    heads, tails = survey.heads, survey.tails
    head, tail, middle = strings.head[string], strings.tail[string], strings.middle[string]
    span, tolerance = (
        survey.mass[target] - survey.mass[source],
        max(survey.slack[source], survey.slack[target]),
    )
    error = np.float32(abs(strings.mass[string] - span) * (1 / tolerance))
    penalty = error * (np.float32(rules.error_penalty) + error * np.float32(rules.squared_error_penalty))
    score = heads.score[source, head] + heads.middle[heads.row[source, head] + middle]
    score += tails.score[target, tail] + tails.middle[tails.row[target, tail] + middle]
    return score - (penalty if error <= 1 else np.float32(np.inf))


@leaf
def _find_bounds(survey: Survey, strings: Strings, rules: PathRules) -> None:
    links, last = survey.links, len(survey.mass) - 1
    for source in range(last - 1, -1, -1):
        bound = -np.inf
        for link in range(np.uint64(links.offsets[source]), np.uint64(links.offsets[source + 1])):
            target = links.target[link]
            best = survey.gap_score[target] if links.may_be_gap[link] else np.float32(-np.inf)
            for string in range(np.uint64(links.first_string[link]), np.uint64(links.end_string[link])):
                score = _string_score(survey, strings, rules, np.uint64(source), target, string)
                best = score if score > best else best
            links.best[link], bound = best, max(bound, best + survey.bound[target])
        survey.bound[source] = bound
    survey.arrival[0] = 0.0
    for source in range(last):
        for link in range(np.uint64(links.offsets[source]), np.uint64(links.offsets[source + 1])):
            target = links.target[link]
            survey.arrival[target] = max(survey.arrival[target], survey.arrival[source] + links.best[link])


@leaf
def _count_room(survey: Survey, floor: float) -> int:
    links, room = survey.links, np.int64(1)
    for source in range(len(survey.mass)):
        for link in range(links.offsets[source], _links_end(survey, source, floor)):
            if survey.arrival[source] + links.best[link] + survey.bound[links.target[link]] > floor:
                room += np.int64(links.end_string[link]) - np.int64(links.first_string[link]) + 1
    return int(room)


@leaf
def _links_end(survey: Survey, site: int, floor: float) -> int:
    """0, for no links at all, if every path through the site is under the floor."""
    return survey.links.offsets[site + 1] if survey.arrival[site] + survey.bound[site] > floor else 0


@leaf
def _write_edges(survey: Survey, strings: Strings, rules: PathRules, floor: float, graph: Graph) -> None:
    links, edge = survey.links, 0
    for source in range(len(survey.mass)):
        graph.start[source] = edge
        for link in range(links.offsets[source], _links_end(survey, source, floor)):
            target = links.target[link]
            if not survey.arrival[source] + links.best[link] + survey.bound[target] > floor:
                continue
            end = np.int64(links.end_string[link])
            for string in range(np.int64(links.first_string[link]), end + links.may_be_gap[link]):
                is_gap = string == end
                score = (
                    survey.gap_score[target]
                    if is_gap
                    else _string_score(survey, strings, rules, source, target, string)
                )
                graph.target[edge], graph.string[edge], graph.score[edge] = (
                    target,
                    GAP if is_gap else string,
                    score,
                )
                edge += survey.arrival[source] + score + survey.bound[target] > floor
        graph.end[source] = edge


@leaf
def _may_be_gap(strings: Strings, span: float, tolerance: float) -> bool:
    return _LIGHTEST_GAP < span < _HEAVIEST_GAP and is_spellable(strings, span - tolerance, span + tolerance)
