"""Ordering, selecting and joining the lists of a batch, such as the candidates of each group.

All lists lie end to end in flat arrays, and list `i` is the rows `offsets[i]:offsets[i + 1]`.
"""

import numpy as np

from denovo_spark.graph.types import Candidates
from denovo_spark.jit import kernel
from denovo_spark.spectra.batch import offsets_of, take_lists


@kernel
def list_maxima(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """For each value, the largest of its list."""
    maxima = np.empty(len(values))
    for owner in range(len(offsets) - 1):
        start, end = offsets[owner], offsets[owner + 1]
        if end > start:
            maxima[start:end] = values[start:end].max()
    return maxima


@kernel
def list_order(scores: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The places of each list's scores, highest first, and ties in their given order."""
    order = np.arange(len(scores))
    for owner in range(len(offsets) - 1):
        # The lists are short, and come nearly in order.
        for place in range(offsets[owner] + 1, offsets[owner + 1]):
            at = place
            while at > offsets[owner] and scores[order[at - 1]] < scores[place]:
                order[at] = order[at - 1]
                at -= 1
            order[at] = place
    return order


@kernel
def list_best(scores: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The place of the first highest score of each list that has any."""
    best, count = np.empty(len(offsets) - 1, np.int64), 0
    for owner in range(len(offsets) - 1):
        if offsets[owner + 1] > offsets[owner]:
            best[count] = offsets[owner] + scores[offsets[owner] : offsets[owner + 1]].argmax()
            count += 1
    return best[:count]


def list_ranks(scores: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Each score's place in its list: 0 for the highest, and ties in their given order."""
    ranks = np.empty(len(scores), np.int64)
    ranks[list_order(scores, offsets)] = np.arange(len(scores)) - np.repeat(offsets[:-1], np.diff(offsets))
    return ranks


def positions_in_runs(owner: np.ndarray) -> np.ndarray:
    """For sorted owners, how many earlier rows have the same one: [3, 3, 5, 5, 5] gives [0, 1, 0, 1, 2]."""
    return np.arange(len(owner)) - np.searchsorted(owner, owner)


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
    lists = (first.group_offsets, second.group_offsets)
    residues = (first.residue_offsets[first.group_offsets], second.residue_offsets[second.group_offsets])
    joined = Candidates(
        first.group_offsets + second.group_offsets,
        join_lists(first.hypothesis, second.hypothesis, *lists),
        join_lists(first.score, second.score, *lists),
        offsets_of(join_lists(np.diff(first.residue_offsets), np.diff(second.residue_offsets), *lists)),
        *(join_lists(own, other, *residues) for own, other in zip(first[4:], second[4:], strict=True)),
    )
    count = len(first.score)
    return joined, join_lists(np.arange(count), np.arange(count, len(joined.score)), *lists)


@kernel
def join_lists(
    first: np.ndarray, second: np.ndarray, first_offsets: np.ndarray, second_offsets: np.ndarray
) -> np.ndarray:
    """Each list of the first values, followed by the same list of the second."""
    joined = np.empty(len(first) + len(second), first.dtype)
    for owner in range(len(first_offsets) - 1):
        for place in range(np.uint64(first_offsets[owner]), np.uint64(first_offsets[owner + 1])):
            joined[place + np.uint64(second_offsets[owner])] = first[place]
        for place in range(np.uint64(second_offsets[owner]), np.uint64(second_offsets[owner + 1])):
            joined[place + np.uint64(first_offsets[owner + 1])] = second[place]
    return joined
