"""New candidates, made by rewriting a few residues of the best one with others of the same mass.

The search's list is spent on combinations of a long peptide's doubts, and reaches no further than three
residues between two nodes. An edit changes one stretch alone, to as many as four residues, and two edits in a
row can make it five. Edits are chosen by their path score and by the ranker's doubt of what they replace.

Two kinds are made however sure the ranker is: a modified residue against plain ones of the same mass, such as
acetyl-K against GL, and a modification against the other sites that could carry it.
"""

from typing import NamedTuple

import numpy as np

from denovo_spark.graph.combinations import Combinations, combinations_near
from denovo_spark.graph.edit_lists import (
    LONGEST_PEPTIDE,
    Edits,
    Original,
    best_bond,
    bond_ceilings,
    extend_hash,
    offer,
    write_edits,
)
from denovo_spark.graph.mass_bounds import likeliest_mass, precursor_score
from denovo_spark.graph.types import GAP, NO_TOKEN, Candidates, Hypotheses, PathRules, ScoredNodes
from denovo_spark.jit import kernel, leaf

_MOST_RIVAL_FORMS = 16
_ISOBARIC, _SAME_MASS = 0.002, 1e-5
_LONGEST_STRETCH, _HEAVIEST_FOUR = 5, 520.0
# The least doubt of a stretch that is edited at all, and of one that is tried as four residues.
_LEAST_DOUBT, _LEAST_DOUBT_OF_FOUR = -3.5, -1.0
# The weight of an edit's path score, beside the doubt.
_PATH_WEIGHT = 0.5


class EditRequest(NamedTuple):
    # For each group: the candidate to edit or -1. For each residue: the log probability that it is wrong.
    best: np.ndarray
    doubt: np.ndarray
    # For each group: how many edits it gets, beyond the rivals of its modifications.
    limits: np.ndarray


class _Setting(NamedTuple):
    scored: ScoredNodes
    combinations: Combinations
    rules: PathRules
    original: Original
    # The lowest, the highest and the likeliest mass of the peptide, and the spread.
    precursor: tuple[float, float, float, float]


class _Stretch(NamedTuple):
    start: int
    end: int
    # An edit's priority is this, and its weighted path score.
    base: float
    # The old scores of the bonds at its two ends.
    ends: float


@kernel
def edit_peptides(
    hypotheses: Hypotheses,
    scored: ScoredNodes,
    combinations: Combinations,
    rules: PathRules,
    candidates: Candidates,
    known: Candidates,
    request: EditRequest,
) -> Candidates:
    """Make peptides that are not among the `known` ones of their group. Their scores are left at 0."""
    capacity = (request.limits + _MOST_RIVAL_FORMS * (request.best >= 0)).sum()
    room = capacity * (np.diff(candidates.residue_offsets).max() + _LONGEST_STRETCH)
    offsets, residue_offsets = np.zeros(len(request.best) + 1, np.int64), np.zeros(capacity + 1, np.int64)
    token, mass, node = np.empty(room, np.int64), np.empty(room), np.empty(room, np.int64)
    out = Candidates(offsets, np.empty(capacity, np.int64), np.zeros(0), residue_offsets, token, mass, node)
    new, count = np.empty(LONGEST_PEPTIDE, np.int64), 0
    for group, best in enumerate(request.best):
        start, end = candidates.residue_offsets[max(best, 0)], candidates.residue_offsets[best + 1]
        if best >= 0 and candidates.token[start:end].min() != GAP:
            hypothesis = candidates.hypothesis[best]
            original = _original(scored, hypothesis, candidates.token[start:end], candidates.mass[start:end])
            low, high = hypotheses.low[hypothesis], hypotheses.high[hypothesis]
            setting = _Setting(
                scored, combinations, rules, original, (low, high, *likeliest_mass(rules, low, high))
            )
            rivals = _no_edits(_MOST_RIVAL_FORMS, known, group, np.zeros(0, np.int64))
            _offer_isobaric_forms(setting, rivals, new)
            _offer_other_sites(setting, rivals, new)
            count = write_edits(scored, rules, original, combinations.token_mass, rivals, out, count)
            if request.limits[group]:
                edits = _no_edits(request.limits[group], known, group, rivals.hashes[:_MOST_RIVAL_FORMS])
                doubt, ceilings = request.doubt[start:end], bond_ceilings(scored, original)
                bonds = _old_bonds(setting)
                # The short edits come first, since they set a bar that few of the long ones reach.
                for as_four in (False, True):
                    _offer_stretches(setting, doubt, bonds, ceilings, as_four, edits, new)
                count = write_edits(scored, rules, original, combinations.token_mass, edits, out, count)
        offsets[group + 1] = count
    used, kept = residue_offsets[count], residue_offsets[: count + 1]
    return Candidates(
        offsets, out.hypothesis[:count], np.zeros(count), kept, token[:used], mass[:used], node[:used]
    )


@kernel
def _original(scored: ScoredNodes, hypothesis: int, token: np.ndarray, mass: np.ndarray) -> Original:
    prefix = np.zeros(len(mass) + 1)
    for place in range(len(mass)):
        prefix[place + 1] = prefix[place] + mass[place]
    node, last = scored.nodes.offsets[hypothesis], scored.nodes.offsets[hypothesis + 1] - 1
    first_node = np.empty(int(prefix[-1]) + 4, np.int64)
    for whole in range(len(first_node)):
        while node < last and scored.nodes.mass[node] < whole:
            node += 1
        first_node[whole] = node
    return Original(hypothesis, token, prefix, first_node)


@kernel
def _no_edits(limit: int, known: Candidates, group: int, more_hashes: np.ndarray) -> Edits:
    first, end = known.group_offsets[group], known.group_offsets[group + 1]
    hashes = np.zeros(limit + end - first + len(more_hashes), np.int64)
    for place in range(end - first):
        start, stop = known.residue_offsets[first + place], known.residue_offsets[first + place + 1]
        hashes[limit + place] = extend_hash(0, known.token[start:stop])
    for place in range(len(more_hashes)):
        hashes[limit + end - first + place] = more_hashes[place]
    tokens = np.empty((limit, LONGEST_PEPTIDE), np.int64)
    return Edits(np.full(limit, -np.inf), np.zeros(limit, np.int64), tokens, hashes, np.zeros(1, np.int64))


@leaf
def _stretch_score(setting: _Setting, start: int, end: int, new: np.ndarray) -> float:
    """The path score of `new` in place of the residues `start:end`. Minus infinity if it may not be there."""
    scored, combinations, rules, original, _ = setting
    mass, left, score = original.prefix[start], original.token[start - 1] if start else NO_TOKEN, 0.0
    for token in new:
        if not (combinations.may_start if left == NO_TOKEN else combinations.may_follow)[token]:
            return -np.inf
        score += best_bond(scored, rules, original, mass, left, token)[0]
        score -= rules.modification_penalty * combinations.variable_count[token]
        mass, left = mass + combinations.token_mass[token], token
    right = original.token[end] if end < len(original.token) else NO_TOKEN
    return score + best_bond(scored, rules, original, mass, left, right)[0]


@leaf
def _precursor_fit(setting: _Setting, mass_change: float) -> float:
    (low, high, likeliest, spread), total = setting.precursor, setting.original.prefix[-1] + mass_change
    return precursor_score(total - likeliest, spread) if low <= total <= high else -np.inf


@leaf
def _offer_rival(setting: _Setting, edits: Edits, start: int, end: int, new: np.ndarray) -> None:
    old, change = setting.original.token, setting.original.prefix[start] - setting.original.prefix[end]
    for token in new:
        change += setting.combinations.token_mass[token]
    gain = _stretch_score(setting, start, end, new) - _stretch_score(setting, start, end, old[start:end])
    offer(edits, old, start, end, new, gain + _precursor_fit(setting, change))


@leaf
def _offer_isobaric_forms(setting: _Setting, edits: Edits, new: np.ndarray) -> None:
    combinations, old, prefix = setting.combinations, setting.original.token, setting.original.prefix
    for start in range(len(old)):
        if combinations.variable_count[old[start]]:
            mass = combinations.token_mass[old[start]]
            first, end = combinations_near(combinations, mass, _ISOBARIC)
            for combination in range(first, end):
                if abs(combinations.mass[combination] - mass) < _ISOBARIC:
                    length = _spell(combinations, combination, new, 0)
                    _offer_rival(setting, edits, start, start + 1, new[:length])
    for token in range(len(combinations.token_mass)):
        for start in range(len(old) if combinations.variable_count[token] else 0):
            for end in range(start + 1, min(start + 3, len(old)) + 1):
                if abs(prefix[end] - prefix[start] - combinations.token_mass[token]) < _ISOBARIC:
                    new[0] = token
                    _offer_rival(setting, edits, start, end, new[:1])


@leaf
def _offer_other_sites(setting: _Setting, edits: Edits, new: np.ndarray) -> None:
    combinations, old = setting.combinations, setting.original.token
    mass, letter, modified = combinations.token_mass, combinations.letter, combinations.variable_count
    for site in range(len(old)):
        for bare in range(len(mass) if modified[old[site]] else 0):
            if letter[bare] != letter[old[site]] or modified[bare] >= modified[old[site]]:
                continue
            for other in range(len(old)):
                wanted = mass[old[other]] + mass[old[site]] - mass[bare]
                for token in range(len(mass) if other != site else 0):
                    if letter[token] == letter[old[other]] and abs(mass[token] - wanted) < _ISOBARIC:
                        start, end = min(site, other), max(site, other) + 1
                        for place in range(start, end):
                            new[place] = bare if place == site else token if place == other else old[place]
                        _offer_rival(setting, edits, start, end, new[start:end])


@leaf
def _spell(combinations: Combinations, combination: int, new: np.ndarray, start: int) -> int:
    """Write a combination's tokens to `new` from `start` on, and give their end."""
    for place in range(combinations.length[combination]):
        new[start + place] = combinations.tokens[combination, place]
    return int(start + combinations.length[combination])


@kernel
def _old_bonds(setting: _Setting) -> np.ndarray:
    scored, _, rules, original, _ = setting
    old, scores = original.token, np.empty(len(original.prefix))
    for bond, mass in enumerate(original.prefix):
        left, right = old[bond - 1] if bond else NO_TOKEN, old[bond] if bond < len(old) else NO_TOKEN
        scores[bond] = best_bond(scored, rules, original, mass, left, right)[0]
    return scores


@leaf
def _offer_stretches(
    setting: _Setting,
    doubt: np.ndarray,
    bonds: np.ndarray,
    ceilings: np.ndarray,
    as_four: bool,
    edits: Edits,
    new: np.ndarray,
) -> None:
    combinations, old, prefix = setting.combinations, setting.original.token, setting.original.prefix
    old_fit = _precursor_fit(setting, 0.0)
    for start in range(len(old)):
        least, old_score = 0.0, bonds[start] + old_fit
        for end in range(start + 1, min(start + _LONGEST_STRETCH, len(old)) + 1):
            least, mass = min(least, doubt[end - 1]), prefix[end] - prefix[start]
            if least < _LEAST_DOUBT or (as_four and (least < _LEAST_DOUBT_OF_FOUR or mass > _HEAVIEST_FOUR)):
                break
            old_score += (
                bonds[end] - setting.rules.modification_penalty * combinations.variable_count[old[end - 1]]
            )
            # The search chose the old residues, so the bonds at the two ends seldom score more with new ones.
            stretch = _Stretch(start, end, least - _PATH_WEIGHT * old_score, bonds[start] + bonds[end])
            for head in range(len(combinations.token_mass) if as_four else 1):
                _offer_fillings(setting, stretch, head if as_four else NO_TOKEN, ceilings, edits, new)


@leaf
def _offer_fillings(
    setting: _Setting, stretch: _Stretch, head: int, ceilings: np.ndarray, edits: Edits, new: np.ndarray
) -> None:
    """Offer each combination that fits the stretch; or, after a `head`, each combination of three."""
    scored, combinations, _, original, (low, high, _, _) = setting
    (start, end, base, ends), old, prefix = stretch, original.token, original.prefix
    # The new residues must keep the peptide within its precursor's window, and the later bonds at their ions.
    slack = scored.nodes.slack[scored.nodes.offsets[original.hypothesis] + 1] + 0.01
    below, above = max(low - prefix[-1], -slack), min(high - prefix[-1], slack)
    new[0], has_head = head, head != NO_TOKEN
    at = prefix[start] + (combinations.token_mass[head] if has_head else 0.0)
    first, stop = combinations_near(
        combinations, max(prefix[end] - at + (below + above) / 2, 0.0), (above - below) / 2
    )
    mass = fit = 0.0
    ends += ceilings[int(at)] if has_head and stop > first else 0.0
    for combination in range(np.uint64(first), np.uint64(stop)):
        if combinations.mass[combination] > mass + _SAME_MASS:
            mass = combinations.mass[combination]
            fit = _precursor_fit(setting, at + mass - prefix[end])
        ceiling = ends + fit + _inner_ceiling(combinations, combination, at, ceilings)
        if base + _PATH_WEIGHT * ceiling <= edits.priority[edits.worst[0]]:
            continue
        tokens = new[: _spell(combinations, combination, new, int(has_head))]
        # An edit that keeps the first or the last residue is one of a shorter stretch.
        if (len(tokens) == 4) == has_head and tokens[0] != old[start] and tokens[-1] != old[end - 1]:
            score = _stretch_score(setting, start, end, tokens) + fit
            offer(edits, old, start, end, tokens, base + _PATH_WEIGHT * score)


@leaf
def _inner_ceiling(combinations: Combinations, combination: int, mass: float, ceilings: np.ndarray) -> float:
    total, row = 0.0, np.uint64(combination)
    for place in range(np.uint64(combinations.length[row] - 1)):
        mass += combinations.token_mass[np.uint64(combinations.tokens[row, place])]
        total += ceilings[np.uint64(np.int64(mass))]
    return total
