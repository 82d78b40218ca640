"""New candidates from old: the best one, with one stretch taken from a rival.

A long peptide has several doubtful stretches, and a short list cannot hold every combination. If the best
is ALPEGGK and a rival is LAPENK, the two part at AL/LA and at GG/N, which gives LAPEGGK and ALPENK.
"""

import numpy as np

from denovo_spark.jit import kernel, leaf
from denovo_spark.search.types import Candidates, Hypotheses
from denovo_spark.spectra.batch import offsets_of, owners_of, take_lists

_HASH_FACTOR = 6364136223846793005


def take_candidates(candidates: Candidates, chosen: np.ndarray, group: np.ndarray) -> Candidates:
    """`group` has one value a candidate, and must not fall along `chosen`."""
    offsets, residues = take_lists(candidates.residue_offsets, chosen)
    return Candidates(
        offsets_of(np.bincount(group[chosen], minlength=len(candidates.group_offsets) - 1)),
        candidates.hypothesis[chosen],
        candidates.score[chosen],
        offsets,
        *(column[residues] for column in candidates[4:]),
    )


def join_candidates(first: Candidates, second: Candidates) -> tuple[Candidates, np.ndarray]:
    """Each group's candidates of both, and where each stood in the two laid end to end."""
    group = np.concatenate((owners_of(first.group_offsets), owners_of(second.group_offsets)))
    offsets = np.concatenate((first.residue_offsets[:-1], second.residue_offsets + len(first.token)))
    both = Candidates(*map(np.concatenate, zip(first, second, strict=True)))._replace(
        group_offsets=first.group_offsets, residue_offsets=offsets
    )
    order = np.argsort(group, kind="stable")
    return take_candidates(both, order, group), order


@kernel
def graft(
    hypotheses: Hypotheses, candidates: Candidates, order: np.ndarray, limits: np.ndarray, tolerance: float
) -> Candidates:
    """Up to `limits[g]` peptides that group `g` does not have yet. Their scores are left at 0.

    `order` lists each group's candidates best first. Two bonds within `tolerance` of each other are one.
    """
    room = limits.sum()
    residue_room = 2 * room * np.diff(candidates.residue_offsets).max()
    new = Candidates(
        np.zeros(len(limits) + 1, np.int64),
        np.empty(room, np.int64),
        np.zeros(room),
        np.zeros(room + 1, np.int64),
        np.empty(residue_room, np.int64),
        np.empty(residue_room),
        np.empty(residue_room, np.int64),
    )
    spellings = np.empty(np.diff(candidates.group_offsets).max() + limits.max(), np.int64)
    for group in range(len(limits)):
        rivals = order[candidates.group_offsets[group] : candidates.group_offsets[group + 1]]
        made = (
            _graft_group(hypotheses, candidates, rivals, limits[group], tolerance, spellings, new, group)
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
        new.site[:end],
    )


@leaf
def _graft_group(
    hypotheses: Hypotheses,
    old: Candidates,
    rivals: np.ndarray,
    limit: int,
    tolerance: float,
    spellings: np.ndarray,
    new: Candidates,
    group: int,
) -> int:
    for place, rival in enumerate(rivals):
        spellings[place] = _spelling(old, rival)
    made, offsets = 0, old.residue_offsets
    for rival in rivals[1:]:
        best, hypothesis = rivals[0], old.hypothesis[rivals[0]]
        own, other = offsets[best], offsets[rival]
        while old.hypothesis[rival] == hypothesis and own < offsets[best + 1] and other < offsets[rival + 1]:
            own_end, other_end = _next_common_bond(
                old.mass, own, offsets[best + 1], other, offsets[rival + 1], tolerance
            )
            if own_end - own != 1 or other_end - other != 1 or old.token[own] != old.token[other]:
                row = new.group_offsets[group] + made
                at = _copy(old, offsets[best], own, new, new.residue_offsets[row])
                at = _copy(old, own_end, offsets[best + 1], new, _copy(old, other, other_end, new, at))
                new.hypothesis[row], new.residue_offsets[row + 1] = hypothesis, at
                if _is_new_and_fits(hypotheses, new, row, spellings[: len(rivals) + made + 1]):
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
        new.token[at], new.mass[at], new.site[at] = old.token[residue], old.mass[residue], old.site[residue]
        at += 1
    return at


@leaf
def _spelling(candidates: Candidates, candidate: int) -> int:
    spelling = 0
    for residue in range(candidates.residue_offsets[candidate], candidates.residue_offsets[candidate + 1]):
        spelling = (
            spelling * _HASH_FACTOR + candidates.token[residue] + 2 + (int(candidates.mass[residue]) << 12)
        )
    return spelling


@leaf
def _is_new_and_fits(hypotheses: Hypotheses, new: Candidates, row: int, spellings: np.ndarray) -> bool:
    """Notes the peptide's spelling in the last place of `spellings`."""
    total, spellings[-1] = 0.0, _spelling(new, row)
    for residue in range(new.residue_offsets[row], new.residue_offsets[row + 1]):
        total += new.mass[residue]
    fits = hypotheses.low[new.hypothesis[row]] <= total <= hypotheses.high[new.hypothesis[row]]
    for spelling in spellings[:-1]:
        fits &= spelling != spellings[-1]
    return fits
