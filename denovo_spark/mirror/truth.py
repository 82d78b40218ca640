"""The true pairs of two labelled digests, to measure pairing against."""

from collections import defaultdict
from collections.abc import Sequence

from denovo_spark.chemistry.peptide import parse_proforma
from denovo_spark.mirror.types import Proteases, core_of


def true_pairs(
    a_labels: Sequence[str], b_labels: Sequence[str], proteases: Proteases
) -> set[tuple[int, int, str]]:
    """(row in A, row in B, type) for every two labels that share a core, with I = L."""
    a_peptides, b_peptides = ([parse_proforma(label) for label in side] for side in (a_labels, b_labels))
    pairs: set[tuple[int, int, str]] = set()
    for kind in proteases.types:
        b_rows = defaultdict(list)
        for b, peptide in enumerate(b_peptides):
            b_rows[core_of(peptide, kind.b_flank, "")].append(b)
        for a, peptide in enumerate(a_peptides):
            if core := core_of(peptide, "", kind.a_flank):
                pairs.update((a, b, kind.name) for b in b_rows.get(core, ()))
    return pairs
