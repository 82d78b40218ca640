"""The kernels that look further for an unsure read, which may have no tag with a right flank.

With an enzyme, every peptide of the digest that fits the precursor is compared with the read, since a few
right bonds then suffice, in a row or not. Without one, a longer tag counts wherever it stands in the stretch,
and in either direction. A peptide without a basic end gives ladders of internal ions, which are read in the
wrong place or backwards: MKLTAEWLW as WEATLKMLW.
"""

import numpy as np

from denovo_spark.jit import kernel, leaf
from denovo_spark.mapping.forms import FIRST, LAST
from denovo_spark.mapping.merit import has_sites, keep_stretch, starts_peptide, stretch_key
from denovo_spark.mapping.tag_arrays import LONGEST_STRETCH, Best, ByMass, Reads, Rules, Tags, Text
from denovo_spark.mapping.tags import bucket_of, extend, next_code

_MISSED_CLEAVAGES = 2


@kernel
def scan_digest(text: Text, table: ByMass, reads: Reads, rules: Rules, best: Best) -> None:
    """Put the enzyme's peptides of one block among the best of each read whose precursor they fit."""
    letters = text.letters
    ends, count = np.empty(len(letters) + 1, np.int64), 0
    for at in range(1, len(letters)):
        ends[count] = at
        count += rules.cuts[letters[at - 1], letters[at]]
    _scan_digest(text, ends[:count], table, reads, rules, best)


@leaf
def _scan_digest(text: Text, cuts: np.ndarray, table: ByMass, reads: Reads, rules: Rules, best: Best) -> None:
    for cut in range(len(cuts) - 1):
        # The second start is that of a protein which has lost its first residue.
        for start in range(cuts[cut], min(cuts[cut] + 2, cuts[cut + 1])):
            if starts_peptide(text, start, rules):
                for end in cuts[cut + 1 : cut + 2 + _MISSED_CLEAVAGES]:
                    is_whole = text.breaks[start] == text.breaks[end]
                    if is_whole and rules.shortest <= end - start <= LONGEST_STRETCH:
                        _compare_by_mass(text, start, end, table, reads, rules, best)


@leaf
def _compare_by_mass(
    text: Text, start: int, end: int, table: ByMass, reads: Reads, rules: Rules, best: Best
) -> None:
    forms, bins = rules.forms, len(table.offsets) - 1
    plain = text.mass[end] - text.mass[start]
    plain += forms.fixed[FIRST, text.letters[start]] + forms.fixed[LAST, text.letters[end - 1]]
    for combination in table.combinations:
        mass = plain + forms.shift[combination]
        at = min(max(int(mass * table.bins_a_dalton), 0), bins - 1)
        first, last = table.offsets[at], table.offsets[at + 1]
        if first < last and has_sites(text, start, end, combination, forms):
            for read in table.read[first:last]:
                fits = abs(reads.mass[read] - rules.isotope - mass) <= reads.tolerance[read]
                if fits and _nominal_bonds(text, start, read, reads) >= table.least_bonds:
                    key = stretch_key(text, start, end, True, read, reads, rules)
                    keep_stretch(text, start, end, key, read, best)


@leaf
def _nominal_bonds(text: Text, start: int, read: int, reads: Reads) -> int:
    """How many of a read's bonds the text has from this start on, in whole daltons."""
    shared, origin, last = 0, text.nominal[start], 64 * len(text.bond_bits) - 1
    for at in range(reads.offsets[read], reads.offsets[read + 1] - 1):
        mass = np.uint64(min(max(origin + reads.nominal_ladder[at], 0), last))
        shared += text.bond_bits[mass >> np.uint64(6)] >> (mass & np.uint64(63)) & np.uint64(1) != 0
    return shared


@kernel
def scan_free_tags(text: Text, tags: Tags, reads: Reads, rules: Rules, best: Best) -> None:
    """As `scan_block`, but any stretch that holds a tag and fits the precursor counts."""
    _scan_free_tags(text, tags, reads, rules, best)


@leaf
def _scan_free_tags(text: Text, tags: Tags, reads: Reads, rules: Rules, best: Best) -> None:
    code = 0
    for end in range(1, len(text.letters)):
        code = next_code(code, text.letters[end - 1], tags.length)
        bucket = bucket_of(code, len(tags.offsets) - 1)
        for tag in range(tags.offsets[bucket], tags.offsets[bucket + 1]):
            if tags.code[tag] == code:
                read, start = tags.read[tag], end - tags.length
                heaviest = reads.mass[read] + reads.tolerance[read] - rules.isotopes[0] - rules.lowest
                while (
                    text.breaks[start] == text.breaks[end] and text.mass[end] - text.mass[start] <= heaviest
                ):
                    extend(text, start, end, 1, False, False, read, reads, rules, best)
                    start -= 1
