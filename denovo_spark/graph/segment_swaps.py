"""New candidates, made by replacing one segment of the best candidate with that of another.

A long peptide has several doubtful segments, and a short list cannot hold every combination of them. If the
best is ALPEGGK and another is LAPENK, the two differ at AL/LA and at GG/N, which gives LAPEGGK and ALPENK.
"""

import numpy as np

from denovo_spark.graph.best_paths import HASH_FACTOR
from denovo_spark.graph.types import Candidates, Hypotheses
from denovo_spark.jit import kernel, leaf


@kernel
def swap_segments(
    hypotheses: Hypotheses, candidates: Candidates, order: np.ndarray, limits: np.ndarray, tolerance: float
) -> Candidates:
    """Make up to `limits[g]` peptides that group `g` does not have yet. Their scores are left at 0.

    `order` lists each group's candidates best first. Two bonds count as the same one if their prefix masses
    are within `tolerance`.
    """
    capacity = limits.sum()
    residue_capacity = 2 * capacity * np.diff(candidates.residue_offsets).max()
    new = Candidates(
        np.zeros(len(limits) + 1, np.int64),
        np.empty(capacity, np.int64),
        np.zeros(capacity),
        np.zeros(capacity + 1, np.int64),
        np.empty(residue_capacity, np.int64),
        np.empty(residue_capacity),
        np.empty(residue_capacity, np.int64),
    )
    hashes = np.empty(np.diff(candidates.group_offsets).max() + limits.max(), np.int64)
    for group in range(len(limits)):
        alternatives = order[candidates.group_offsets[group] : candidates.group_offsets[group + 1]]
        made = (
            _swap_in_group(hypotheses, candidates, alternatives, limits[group], tolerance, hashes, new, group)
            if limits[group]
            else 0
        )
        new.group_offsets[group + 1] = new.group_offsets[group] + made
    count = new.group_offsets[-1]
    end = new.residue_offsets[count]
    return Candidates(
        new.group_offsets,
        new.hypothesis[:count],
        new.score[:count],
        new.residue_offsets[: count + 1],
        new.token[:end],
        new.mass[:end],
        new.node[:end],
    )


@leaf
def _swap_in_group(
    hypotheses: Hypotheses,
    old: Candidates,
    alternatives: np.ndarray,
    limit: int,
    tolerance: float,
    hashes: np.ndarray,
    new: Candidates,
    group: int,
) -> int:
    for place, alternative in enumerate(alternatives):
        hashes[place] = _sequence_hash(old, alternative)
    made, offsets = 0, old.residue_offsets
    for alternative in alternatives[1:]:
        best, hypothesis = alternatives[0], old.hypothesis[alternatives[0]]
        own, other = offsets[best], offsets[alternative]
        while (
            old.hypothesis[alternative] == hypothesis
            and own < offsets[best + 1]
            and other < offsets[alternative + 1]
        ):
            own_end, other_end = _next_common_bond(
                old.mass, own, offsets[best + 1], other, offsets[alternative + 1], tolerance
            )
            if own_end - own != 1 or other_end - other != 1 or old.token[own] != old.token[other]:
                row = new.group_offsets[group] + made
                at = _copy(old, offsets[best], own, new, new.residue_offsets[row])
                at = _copy(old, own_end, offsets[best + 1], new, _copy(old, other, other_end, new, at))
                new.hypothesis[row], new.residue_offsets[row + 1] = hypothesis, at
                if _is_new_and_fits(hypotheses, new, row, hashes[: len(alternatives) + made + 1]):
                    made += 1
                    if made == limit:
                        return made
            own, other = own_end, other_end
    return made


@leaf
def _next_common_bond(
    mass: np.ndarray, own: int, own_end: int, other: int, other_end: int, tolerance: float
) -> tuple[int, int]:
    lead, own, other = mass[own] - mass[other], own + 1, other + 1
    while own < own_end and other < other_end:
        if abs(lead) <= tolerance:
            return own, other
        if lead < 0:
            lead, own = lead + mass[own], own + 1
        else:
            lead, other = lead - mass[other], other + 1
    return own_end, other_end


@leaf
def _copy(old: Candidates, start: int, end: int, new: Candidates, at: int) -> int:
    for residue in range(start, end):
        new.token[at], new.mass[at], new.node[at] = old.token[residue], old.mass[residue], old.node[residue]
        at += 1
    return at


@leaf
def _sequence_hash(candidates: Candidates, candidate: int) -> int:
    sequence_hash = 0
    for residue in range(candidates.residue_offsets[candidate], candidates.residue_offsets[candidate + 1]):
        sequence_hash = (
            sequence_hash * HASH_FACTOR
            + candidates.token[residue]
            + 2
            + (int(candidates.mass[residue]) << 12)
        )
    return sequence_hash


@leaf
def _is_new_and_fits(hypotheses: Hypotheses, new: Candidates, row: int, hashes: np.ndarray) -> bool:
    """Also writes the peptide's sequence hash to the last place of `hashes`."""
    total, hashes[-1] = 0.0, _sequence_hash(new, row)
    for residue in range(new.residue_offsets[row], new.residue_offsets[row + 1]):
        total += new.mass[residue]
    fits = hypotheses.low[new.hypothesis[row]] <= total <= hypotheses.high[new.hypothesis[row]]
    for sequence_hash in hashes[:-1]:
        fits &= sequence_hash != hashes[-1]
    return fits
