"""Proteins as blocks of text, each with a decoy twin of the same layout."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from denovo_spark.errors import UserError
from denovo_spark.jit import kernel

DECOY_PREFIX = "DECOY_"
MAX_RESIDUES = 500_000_000
# Stands between proteins, and for a stop codon: no match may cross it.
WALL = ord("*")
# The matches of one block are held at once, so this bounds a worker's memory.
_BLOCK_RESIDUES = 200_000
_I_AS_L = bytes.maketrans(b"I", b"L")


class Block(NamedTuple):
    """Some proteins, with a wall before and after each. Protein `first_protein + i` is at `starts[i]`."""

    first_protein: int
    starts: np.ndarray
    text: bytes
    decoy: bool = False

    def searchable(self) -> bytes:
        return self.text.translate(_I_AS_L)


class Database(NamedTuple):
    """The targets alone. Decoys are made block by block, so they take no room in a broadcast."""

    accessions: list[str]
    blocks: list[Block]

    def with_decoys(self, kind: str) -> Iterator[Block]:
        for block in self.blocks:
            yield block
            text = np.frombuffer(block.text, np.uint8).copy()
            _scramble(text, kind == "shuffle", block.first_protein)
            yield block._replace(text=text.tobytes(), decoy=True)


def build_database(accessions: Sequence[str], sequences: Sequence[str]) -> Database:
    """Sequences are upper-case letters, with `*` where a protein is broken."""
    residues = sum(map(len, sequences))
    if residues > MAX_RESIDUES:
        raise UserError(f"the FASTA files hold {residues:,} residues, and the limit is {MAX_RESIDUES:,}")
    blocks, first, size = [], 0, 0
    for protein, sequence in enumerate(sequences, start=1):
        size += len(sequence)
        if size >= _BLOCK_RESIDUES or protein == len(sequences):
            blocks.append(_make_block(first, sequences[first:protein]))
            first, size = protein, 0
    return Database(list(accessions), blocks)


def _make_block(first_protein: int, sequences: Sequence[str]) -> Block:
    starts = np.cumsum([1, *(len(sequence) + 1 for sequence in sequences[:-1])])
    return Block(first_protein, starts, f"*{'*'.join(sequences)}*".encode("ascii", "replace"))


@kernel
def _scramble(text: np.ndarray, shuffle: bool, seed: int) -> None:
    """Reverse or shuffle each stretch between two walls, in place."""
    np.random.seed(seed)
    start = 0
    for end in range(len(text)):
        if text[end] != WALL:
            continue
        for step in range(end - start if shuffle else (end - start) // 2):
            here = start + step
            there = np.random.randint(here, end) if shuffle else end - 1 - step
            text[here], text[there] = text[there], text[here]
        start = end + 1
