"""The k best peptides of one graph.

Sites are visited by rising mass. Each holds its `width` best distinct prefixes, and offers them to
the sites that its edges reach. With width 2 and the edges

    0 -G-> 57 (score 3)      57 -A-> 128 (2)      0 -Q-> 128 (4)      0 -AG-> 128 (1)

site 128 is offered Q (4), AG (1) and then GA (5), and keeps GA and Q. An offer is dropped early if even
the best completion from its site leaves it under a floor. That alone gives the exact k best. Two rules
look at a path's past (peaks used twice, and its exact mass), and for those this is a beam search.
"""

from typing import NamedTuple

import numpy as np

from denovo_spark.jit import kernel, leaf
from denovo_spark.search.graph import Graph
from denovo_spark.search.strings import Strings, is_spellable
from denovo_spark.search.types import GAP
from denovo_spark.spectra.peaks import NO_PEAK

_HASH_FACTOR = 6364136223846793005


class Course(NamedTuple):
    """What a path through one graph must keep to."""

    mass: np.ndarray
    slack: np.ndarray
    # [site, word]: a bit for each later site that shares a peak with it.
    conflicts: np.ndarray
    bound: np.ndarray
    low: float
    high: float
    conflict_penalty: float
    max_gaps: int


class Beams(NamedTuple):
    """Prefixes in slots. Site `i` owns the slots from `i * width`; `order[i]` lists them best first."""

    size: np.ndarray
    order: np.ndarray
    score: np.ndarray
    mass: np.ndarray
    spelling: np.ndarray
    gaps: np.ndarray
    parent: np.ndarray
    edge: np.ndarray
    conflicts: np.ndarray


@kernel
def find_conflicts(peaks: np.ndarray) -> np.ndarray:
    """Two sites conflict if the best peak of either is also evidence for the other."""
    count = len(peaks)
    conflicts = np.zeros((count, (count + 63) // 64), np.int64)
    for site in range(count):
        best, second = peaks[site, 0], peaks[site, 1]
        for later in range(site + 1, count):
            if (best != NO_PEAK and best in (peaks[later, 0], peaks[later, 1])) or (
                second != NO_PEAK and second == peaks[later, 0]
            ):
                conflicts[site, later >> 6] |= 1 << (later & 63)
    return conflicts


@kernel
def run_beams(graph: Graph, course: Course, strings: Strings, width: int, floor: float) -> Beams:
    """The finished paths are those of the last site."""
    count = len(course.mass)
    slots = count * width
    beams = Beams(
        np.zeros(count, np.int64),
        np.empty((count, width), np.int32),
        np.empty(slots),
        np.empty(slots),
        np.empty(slots, np.int64),
        np.empty(slots, np.int8),
        np.empty(slots, np.int32),
        np.empty(slots, np.int32),
        np.empty((slots, course.conflicts.shape[1]), np.int64),
    )
    beams.size[0], beams.order[0, 0], beams.parent[0] = 1, 0, -1
    beams.score[0] = beams.mass[0] = beams.spelling[0] = beams.gaps[0] = 0
    for source in range(count - 1):
        if beams.size[source]:
            _inherit_conflicts(beams, course, source)
            best = beams.score[beams.order[source, 0]]
            for edge in range(graph.start[source], graph.end[source]):
                needed = _entry_score(beams, course, graph.target[edge], floor) - graph.score[edge]
                if best > needed:
                    _extend(beams, graph, course, strings, source, edge, floor)
    return beams


@leaf
def _entry_score(beams: Beams, course: Course, site: int, floor: float) -> float:
    """What a prefix must beat to be kept at a site."""
    if course.bound[site] == -np.inf:
        return np.inf
    width = beams.order.shape[1]
    return (
        beams.score[beams.order[site, width - 1]] if beams.size[site] == width else floor - course.bound[site]
    )


@leaf
def _inherit_conflicts(beams: Beams, course: Course, site: int) -> None:
    for position in range(beams.size[site]):
        slot = beams.order[site, position]
        for word in range(course.conflicts.shape[1]):
            earlier = beams.conflicts[beams.parent[slot], word] if site else 0
            beams.conflicts[slot, word] = earlier | course.conflicts[site, word]


@leaf
def _extend(
    beams: Beams, graph: Graph, course: Course, strings: Strings, source: int, edge: int, floor: float
) -> None:
    target, string = graph.target[edge], graph.string[edge]
    for position in range(beams.size[source]):
        parent = beams.order[source, position]
        score, needed = beams.score[parent] + graph.score[edge], _entry_score(beams, course, target, floor)
        if score <= needed:
            return
        if beams.conflicts[parent, target >> 6] >> (target & 63) & 1:
            score -= course.conflict_penalty
        gaps, spelling = beams.gaps[parent] + (string == GAP), beams.spelling[parent]
        if string == GAP:
            mass = _mass_after_gap(course, target)
            spelling = spelling * _HASH_FACTOR - target
        else:
            mass = beams.mass[parent] + strings.mass[string]
            for letter in range(strings.length[string]):
                spelling = spelling * _HASH_FACTOR + strings.tokens[string, letter] + 1
        if score > needed and gaps <= course.max_gaps and _on_course(course, strings, target, mass, gaps):
            slot = _make_room(beams, target, score, spelling)
            if slot >= 0:
                beams.score[slot], beams.mass[slot], beams.spelling[slot] = score, mass, spelling
                beams.gaps[slot], beams.parent[slot], beams.edge[slot] = gaps, parent, edge


@leaf
def _mass_after_gap(course: Course, site: int) -> float:
    return (course.low + course.high) / 2 if site == len(course.mass) - 1 else course.mass[site]


@leaf
def _on_course(course: Course, strings: Strings, site: int, mass: float, gaps: int) -> bool:
    """Whether a prefix of this exact mass is still at its site, and can still meet the precursor."""
    if site == len(course.mass) - 1:
        return course.low <= mass <= course.high
    if abs(mass - course.mass[site]) > course.slack[site] + (course.high - course.low) / 2:
        return False
    return gaps < course.max_gaps or is_spellable(strings, course.low - mass, course.high - mass)


@leaf
def _make_room(beams: Beams, site: int, score: float, spelling: int) -> int:
    """The slot for a new prefix, put in order; -1 if the same prefix is already there and no worse."""
    size, width = beams.size[site], beams.order.shape[1]
    slot = -1
    for held in range(site * width, site * width + size):
        if beams.spelling[held] == spelling:
            slot = held
    if slot >= 0:
        if beams.score[slot] >= score:
            return -1
        position = size - 1
        while beams.order[site, position] != slot:
            position -= 1
    elif size < width:
        slot, position = site * width + size, size
        beams.size[site] += 1
    else:
        slot, position = beams.order[site, width - 1], width - 1
    while position > 0 and beams.score[beams.order[site, position - 1]] < score:
        beams.order[site, position] = beams.order[site, position - 1]
        position -= 1
    beams.order[site, position] = slot
    return slot
