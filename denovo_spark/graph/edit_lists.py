"""The best edits of one peptide so far, each of which replaces a stretch of its residues."""

from typing import NamedTuple

import numpy as np

from denovo_spark.graph.best_paths import HASH_FACTOR
from denovo_spark.graph.nodes import missing_row
from denovo_spark.graph.types import (
    MISSING_NODE,
    MISSING_STEP,
    NO_TOKEN,
    Candidates,
    NodeScores,
    PathRules,
    ScoredNodes,
)
from denovo_spark.jit import kernel, leaf

# The heaviest peptide that is searched, made of the lightest residues that a modification may leave.
LONGEST_PEPTIDE = 280
# Few edits have the residues that suit a bond best, so a ceiling counts only this share of what those add.
_BEST_RESIDUES = 0.5


class Original(NamedTuple):
    """The peptide that is edited, in its graph."""

    hypothesis: int
    token: np.ndarray
    # For each bond, both ends included: the mass before it.
    prefix: np.ndarray
    # For each whole number of daltons, the graph's first node at that mass or above.
    first_node: np.ndarray


class Edits(NamedTuple):
    """Whole peptides, in no order. An empty row has a priority of minus infinity."""

    priority: np.ndarray
    length: np.ndarray
    token: np.ndarray
    # One hash for each row, and then those of the candidates that the group has already.
    hashes: np.ndarray
    # The row with the lowest priority, as an array of one.
    worst: np.ndarray


@leaf
def extend_hash(sequence_hash: int, tokens: np.ndarray) -> int:
    for token in tokens:
        sequence_hash = sequence_hash * HASH_FACTOR + token + 2
    return sequence_hash


@leaf
def offer(edits: Edits, old: np.ndarray, start: int, end: int, new: np.ndarray, priority: float) -> None:
    """Keep the peptide that has `new` in place of `old[start:end]`, if it is unknown and beats the worst."""
    row, length = edits.worst[0], len(old) - (end - start) + len(new)
    if not priority > edits.priority[row] or length > LONGEST_PEPTIDE:
        return
    sequence_hash = extend_hash(extend_hash(extend_hash(0, old[:start]), new), old[end:])
    for known in edits.hashes:
        if known == sequence_hash:
            return
    edits.priority[row], edits.length[row], edits.hashes[row] = priority, length, sequence_hash
    for place in range(length):
        is_new = start <= place < start + len(new)
        at = place if place < start else place - length + len(old)
        edits.token[row, place] = new[place - start] if is_new else old[at]
    for other in range(len(edits.priority)):
        if edits.priority[other] < edits.priority[edits.worst[0]]:
            edits.worst[0] = other


@leaf
def best_bond(
    scored: ScoredNodes, rules: PathRules, original: Original, mass: float, left: int, right: int
) -> tuple[float, int]:
    """The score of a bond between two tokens, and the node (or MISSING_NODE) that gives it."""
    nodes, scores, missing = scored.nodes, scored.scores, scored.missing
    first, last = nodes.offsets[original.hypothesis], nodes.offsets[original.hypothesis + 1] - 1
    if left == NO_TOKEN:
        return scores.right[first, right], first
    if right == NO_TOKEN:
        return scores.left[last, left], last
    row = missing_row(scored.missing_offsets, original.hypothesis, mass)
    best, best_node = (
        float(missing.score[row] + missing.left[row, left] + missing.right[row, right]),
        MISSING_NODE,
    )
    node = original.first_node[max(int(mass) - 1, 0)]
    while node < last and nodes.mass[node] < mass + 1:
        error = abs(nodes.mass[node] - mass) / nodes.slack[node]
        if error < 1 and node > first:
            score = scores.score[node] + scores.left[node, left] + scores.right[node, right]
            penalty = error * (rules.error_penalty + error * rules.squared_error_penalty)
            if score - penalty > best:
                best, best_node = score - penalty, node
        node += 1
    return best, best_node


@kernel
def bond_ceilings(scored: ScoredNodes, original: Original) -> np.ndarray:
    """For each whole number of daltons: about the most that a bond there can score, whatever its residues."""
    nodes, hypothesis, step = scored.nodes, original.hypothesis, int(MISSING_STEP)
    ceilings = np.empty(len(original.first_node), np.float32)
    for start in range(0, len(ceilings), step):
        row = missing_row(scored.missing_offsets, hypothesis, start + 1.0)
        ceilings[start : start + step] = _ceiling(scored.missing, row)
    for node in range(nodes.offsets[hypothesis] + 1, nodes.offsets[hypothesis + 1] - 1):
        ceiling, mass, slack = _ceiling(scored.scores, node), nodes.mass[node], min(nodes.slack[node], 1.0)
        for whole in range(int(mass - slack), min(int(mass + slack) + 1, len(ceilings))):
            ceilings[whole] = max(ceilings[whole], ceiling)
    return ceilings


@leaf
def _ceiling(scores: NodeScores, row: int) -> float:
    left = right = np.float32(-np.inf)
    for token in range(scores.left.shape[1]):
        left, right = max(left, scores.left[row, token]), max(right, scores.right[row, token])
    return scores.score[row] + _BEST_RESIDUES * (left + right)


@leaf
def write_edits(
    scored: ScoredNodes,
    rules: PathRules,
    original: Original,
    token_mass: np.ndarray,
    edits: Edits,
    out: Candidates,
    count: int,
) -> int:
    """Append the edits to the `count` candidates of `out`, and give the new count."""
    for row in range(len(edits.priority)):
        if edits.priority[row] == -np.inf:
            continue
        at, mass, length = out.residue_offsets[count], 0.0, edits.length[row]
        for place in range(length):
            token = edits.token[row, place]
            after = edits.token[row, place + 1] if place + 1 < length else NO_TOKEN
            mass += token_mass[token]
            out.token[at + place], out.mass[at + place] = token, token_mass[token]
            out.node[at + place] = best_bond(scored, rules, original, mass, token, after)[1]
        out.hypothesis[count], out.residue_offsets[count + 1] = original.hypothesis, at + length
        count += 1
    return count
