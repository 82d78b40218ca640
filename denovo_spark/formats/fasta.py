"""Protein sequences."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from denovo_spark.errors import UserError
from denovo_spark.formats.text import read_lines

_DECOY = re.compile(
    r"^(?:\w\w\||generic\|)?(?:decoy|rev|reversed?|xxx|random|shuffled?)[_:|-]|^#+(?:decoy|rev)|^##"
    r"|[_-](?:decoy|reversed)(?:\||$)",
    re.IGNORECASE,
)
# Spaces and numbers lay a sequence out, and dashes and dots align it.
_LAYOUT = re.compile(r"[\s\d.\-\u200b]+")
_NOT_A_RESIDUE = re.compile(r"[^A-Za-z*]")


class Protein(NamedTuple):
    # The header's first word, and the rest of it.
    accession: str
    description: str
    # In upper case. A `*` within it is a stop, which no peptide spans.
    sequence: str
    # Whether its name marks it as a decoy.
    decoy: bool


def read_fasta(location: str) -> list[Protein]:
    """The proteins of a FASTA file, plain or gzip, without any that have no sequence."""
    proteins: list[Protein] = []
    for header, sequence in _entries(location):
        accession, description = [*header.split(maxsplit=1), "", ""][:2]
        if sequence := sequence.upper().strip("*"):
            accession = accession or f"protein_{len(proteins) + 1}"
            proteins.append(Protein(accession, description, sequence, _is_decoy(accession)))
    if not proteins:
        raise UserError(f"{location}: holds no proteins; FASTA has a '>' line before each sequence")
    return proteins


def _is_decoy(accession: str) -> bool:
    # The Rev proteins of retroviruses, such as REV_HV1H2, are targets.
    return bool(_DECOY.search(accession)) and not re.fullmatch(r"REV_(HV|SIV|HTL)\w{1,3}", accession)


def _entries(location: str) -> Iterator[tuple[str, str]]:
    header = None
    parts: list[str] = []
    for number, line in enumerate(read_lines(location), 1):
        line = line.strip()
        if line.startswith(">"):
            if header is not None:
                yield header, "".join(parts)
            header, parts = line[1:].strip(), []
        elif header is None or line.startswith((";", "#")):
            continue
        elif line.isalpha() and line.isascii():
            parts.append(line)
        else:
            # Joining files that lack a last line end puts a header after a sequence.
            residues, joined, next_header = line.partition(">")
            residues = _LAYOUT.sub("", residues)
            if stray := _NOT_A_RESIDUE.search(residues):
                raise UserError(f"{location}: line {number} has {stray[0]!r} in a protein sequence")
            parts.append(residues)
            if joined:
                yield header, "".join(parts)
                header, parts = next_header.strip(), []
    if header is not None:
        yield header, "".join(parts)
