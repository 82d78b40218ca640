"""pNovo's error-tolerant mapping: exact seeds, extended under an edit distance.

An edit is a substitution, an insertion, a deletion or a swap of neighbours. A peptide that may have k edits
is cut into k + 1 seeds with one spare residue between them. No edit can touch two seeds, so one of them
is intact in any match: with k = 1, LVNELTEFAK has the seeds LVNE and TEFAK, and the second finds LVENLTEFAK.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from denovo_spark.jit import kernel, leaf
from denovo_spark.mapping.database import WALL, Block
from denovo_spark.mapping.exact import Matches, exact_matches
from denovo_spark.spectra.batch import offsets_of

MAX_EDITS = 5
_TOO_FAR = 100


class _Seeds(NamedTuple):
    """Seed `s` occurs in the peptides `peptide[offsets[s]:offsets[s + 1]]`, at `position` in `letters`."""

    offsets: np.ndarray
    peptide: np.ndarray
    position: np.ndarray
    letter_offsets: np.ndarray
    letters: np.ndarray


def allowed_edits(length: int, min_similarity: float) -> int:
    """Similarity is (length - edits) / length."""
    return min(int(length * (1 - min_similarity) + 1e-9), MAX_EDITS)


def tolerant_matches(
    peptides: Sequence[str], blocks: Iterable[Block], min_similarity: float
) -> Iterator[tuple[Block, Matches]]:
    """All the closest matches of each peptide, after any worse ones that were met first. Some repeat."""
    budget = np.array([allowed_edits(len(peptide), min_similarity) for peptide in peptides], np.int64)
    words, seeds = _cut_seeds(peptides, budget)
    table = np.empty((max(map(len, peptides)) + 1, 2 * MAX_EDITS + 3), np.int64)
    for block, hits in exact_matches(words, blocks):
        text = np.frombuffer(block.searchable(), np.uint8).copy()
        yield block, Matches(*_extend_seeds(seeds, hits, text, budget, table).T)


def describe_edits(found: str, read: str, edits: int) -> list[str]:
    """How a protein's residues became the de novo peptide, as in `3:NE>EN`; positions are the peptide's."""
    script = _edit_script(found, read, 0, edits)
    if script is None:
        raise ValueError(f"{found} is more than {edits} edits from {read}")
    return script


def _edit_script(found: str, read: str, position: int, edits: int) -> list[str] | None:
    while found and read and found[0].replace("I", "L") == read[0]:
        found, read, position = found[1:], read[1:], position + 1
    if not found and not read:
        return []
    swap = [(2, 2)] if found[:2].replace("I", "L") == read[:2][::-1] else []
    for old, new in (*swap, (1, 1), (1, 0), (0, 1)) if edits else ():
        if old <= len(found) and new <= len(read):
            rest = _edit_script(found[old:], read[new:], position + new, edits - 1)
            if rest is not None:
                return [f"{position + 1}:{found[:old]}>{read[:new]}", *rest]
    return None


def _cut_seeds(peptides: Sequence[str], budget: np.ndarray) -> tuple[list[str], _Seeds]:
    letter_offsets = offsets_of(np.array([len(peptide) for peptide in peptides]))
    uses: dict[str, list[tuple[int, int]]] = {}
    for row, (peptide, edits) in enumerate(zip(peptides, budget.tolist(), strict=True)):
        cuts = [(len(peptide) + 1) * piece // (edits + 1) for piece in range(edits + 2)]
        for start, following in pairwise(cuts):
            uses.setdefault(peptide[start : following - 1], []).append((row, letter_offsets[row] + start))
    owner, position = np.array([use for of_word in uses.values() for use in of_word], np.int64).T.copy()
    offsets = offsets_of(np.array([len(of_word) for of_word in uses.values()]))
    letters = np.frombuffer("".join(peptides).encode(), np.uint8).copy()
    return list(uses), _Seeds(offsets, owner, position, letter_offsets, letters)


@kernel
def _extend_seeds(
    seeds: _Seeds, hits: Matches, text: np.ndarray, budget: np.ndarray, table: np.ndarray
) -> np.ndarray:
    """Rows of (peptide, start, end, edits). A match lowers its peptide's budget for all later blocks."""
    found = []
    for hit in range(len(hits.peptide)):
        seed, start, end = hits.peptide[hit], hits.start[hit], hits.end[hit]
        for use in range(seeds.offsets[seed], seeds.offsets[seed + 1]):
            peptide, first = seeds.peptide[use], seeds.position[use]
            last, allowed = first + end - start, budget[peptide]
            after = seeds.letter_offsets[peptide + 1] - last
            right, ahead = _extend(seeds.letters, last, after, text, end, 1, allowed, table)
            if right > allowed:
                continue
            before = first - seeds.letter_offsets[peptide]
            left, back = _extend(
                seeds.letters, first - 1, before, text, start - 1, -1, allowed - right, table
            )
            if left + right <= allowed:
                budget[peptide] = left + right
                found.append((peptide, start - back, end + ahead, left + right))
    rows = np.empty((len(found), 4), np.int64)
    for row in range(len(found)):
        rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3] = found[row]
    return rows


@leaf
def _extend(
    letters: np.ndarray,
    origin: int,
    count: int,
    text: np.ndarray,
    anchor: int,
    step: int,
    budget: int,
    table: np.ndarray,
) -> tuple[int, int]:
    """The fewest edits that turn `count` letters into any stretch of text from the anchor, and its length.

    `table[i, band]` is the distance of i letters from i + band - centre residues of the text.
    """
    centre = budget + 1
    table[0, 0] = table[0, 2 * centre] = _TOO_FAR
    for band in range(1, 2 * centre):
        used = band - centre
        is_open = used == 0 or (used > 0 and _residue(text, anchor + step * (used - 1)) != WALL)
        table[0, band] = (table[0, band - 1] + 1 if used else 0) if is_open else _TOO_FAR
    for i in range(1, count + 1):
        letter, lowest = letters[origin + step * (i - 1)], _TOO_FAR
        table[i, 0] = table[i, 2 * centre] = _TOO_FAR
        for band in range(1, 2 * centre):
            used = i + band - centre
            distance = table[i - 1, band + 1] + 1
            residue = _residue(text, anchor + step * (used - 1)) if used > 0 else WALL
            if residue != WALL:
                distance = min(distance, table[i - 1, band] + (residue != letter), table[i, band - 1] + 1)
                crosses = i > 1 and used > 1 and residue == letters[origin + step * (i - 2)]
                if crosses and _residue(text, anchor + step * (used - 2)) == letter:
                    distance = min(distance, table[i - 2, band] + 1)
            table[i, band] = distance
            lowest = min(lowest, distance)
        if lowest > budget:
            return _TOO_FAR, 0
    # On a tie, a substitution explains more than a peptide that overhangs its match.
    best = centre
    for band in range(1, 2 * centre):
        if table[count, band] < table[count, best]:
            best = band
    return table[count, best], count + best - centre


@leaf
def _residue(text: np.ndarray, position: int) -> int:
    return int(text[position]) if 0 <= position < len(text) else WALL
