"""Exact matches, by Aho-Corasick."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from ahocorasick_rs import BytesAhoCorasick, Implementation

from denovo_spark.mapping.database import Block


class Matches(NamedTuple):
    """Peptide `peptide[i]` is `edits[i]` edits away from `text[start[i]:end[i]]` of one block."""

    peptide: np.ndarray
    start: np.ndarray
    end: np.ndarray
    edits: np.ndarray


def exact_matches(peptides: Sequence[str], blocks: Iterable[Block]) -> Iterator[tuple[Block, Matches]]:
    """Every occurrence in each block, overlapping ones too. Peptides must have L for I."""
    # The library's own choice for a few patterns is a table that takes far more memory a pattern.
    automaton = BytesAhoCorasick(
        [peptide.encode() for peptide in peptides], implementation=Implementation.ContiguousNFA
    )
    for block in blocks:
        found = automaton.find_matches_as_indexes(block.searchable(), overlapping=True)
        peptide, start, end = np.fromiter(chain.from_iterable(found), np.int64).reshape(-1, 3).T.copy()
        yield block, Matches(peptide, start, end, np.zeros(len(found), np.int64))
