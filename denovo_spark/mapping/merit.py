"""The kernels that check a stretch against a precursor, rate it against a read, and keep the best."""

from denovo_spark.jit import leaf
from denovo_spark.mapping.database import WALL
from denovo_spark.mapping.forms import FIRST, LAST, FormArrays
from denovo_spark.mapping.tag_arrays import (
    DECOY,
    ENZYME_FIRST,
    ENZYME_LAST,
    FITS_PRECURSOR,
    LONGEST_STRETCH,
    MERIT_SHIFT,
    SAME_BOND,
    Best,
    Reads,
    Rules,
    Text,
)

_HASH_MASK = (1 << MERIT_SHIFT) - 2 * FITS_PRECURSOR


@leaf
def fits_precursor(
    text: Text, start: int, end: int, modified: bool, mass: float, tolerance: float, rules: Rules
) -> bool:
    forms = rules.forms
    ends = forms.fixed[FIRST, text.letters[start]] + forms.fixed[LAST, text.letters[end - 1]]
    missing = mass - (text.mass[end] - text.mass[start]) - ends
    for combination in range(len(forms.shift)):
        left = missing - forms.shift[combination]
        if left < rules.isotopes[0] - tolerance:
            break
        if left <= rules.isotopes[-1] + tolerance and (forms.shift[combination] != 0 or not modified):
            for isotope in rules.isotopes:
                if abs(left - isotope) <= tolerance and has_sites(text, start, end, combination, forms):
                    return True
    return False


@leaf
def has_sites(text: Text, start: int, end: int, combination: int, forms: FormArrays) -> bool:
    for kind in range(len(forms.site)):
        wanted = forms.counts[combination, kind]
        if wanted > 0:
            site = forms.site[kind]
            for at in range(end - 1 if site == LAST else start, start + 1 if site == FIRST else end):
                wanted -= int(forms.carries[kind, text.letters[at]])
            if wanted > 0:
                return False
    return True


@leaf
def starts_peptide(text: Text, start: int, rules: Rules) -> bool:
    """A protein may have lost its first residue. Whether that is M is not asked, as a decoy's seldom is."""
    letters = text.letters
    return rules.cuts[letters[start - 1], letters[start]] or letters[max(start - 2, 0)] == WALL


@leaf
def stretch_key(text: Text, start: int, end: int, fits: bool, read: int, reads: Reads, rules: Rules) -> int:
    letters = text.letters
    first, last = starts_peptide(text, start, rules), rules.cuts[letters[end - 1], letters[end]]
    shared = _shared_bonds(text, start, end, read, reads)
    if rules.any_order:
        shared = max(shared, _shared_pairs(text, start, end, read, reads) - 1)
    # 2 for each bond that the read has too, and -1 for any other.
    merit = 2 * LONGEST_STRETCH + 3 * shared - (end - start - 1) + 2 * first + 2 * last + 4 * fits
    hashed = 0
    for at in range(start, end):
        hashed = (hashed + letters[at]) * 1_099_511_628_211
    flags = DECOY * text.decoy + ENZYME_FIRST * first + ENZYME_LAST * last + FITS_PRECURSOR * fits
    return merit << MERIT_SHIFT | hashed >> 10 & _HASH_MASK | flags


@leaf
def _shared_bonds(text: Text, start: int, end: int, read: int, reads: Reads) -> int:
    """The bonds that the read has too, by the mass before or after them."""
    first, last = reads.offsets[read], reads.offsets[read + 1] - 1
    shift = reads.ladder[last] - (text.mass[end] - text.mass[start])
    shared, by_prefix, by_suffix = 0, first, first
    for bond in range(start + 1, end):
        prefix = text.mass[bond] - text.mass[start]
        while by_prefix < last and reads.ladder[by_prefix] < prefix - SAME_BOND:
            by_prefix += 1
        while by_suffix < last and reads.ladder[by_suffix] < prefix + shift - SAME_BOND:
            by_suffix += 1
        shared += (by_prefix < last and reads.ladder[by_prefix] <= prefix + SAME_BOND) or (
            by_suffix < last and reads.ladder[by_suffix] <= prefix + shift + SAME_BOND
        )
    return min(shared, last - first)


@leaf
def _shared_pairs(text: Text, start: int, end: int, read: int, reads: Reads) -> int:
    """The pairs of neighbours that the read has too, anywhere and either way round."""
    first, shared, used = reads.offsets[read], 0, 0
    for bond in range(start + 1, end):
        left, right = text.letters[bond - 1], text.letters[bond]
        for at in range(min(reads.offsets[read + 1] - first, LONGEST_STRETCH) - 1):
            one, other = reads.letters[first + at], reads.letters[first + at + 1]
            if not used >> at & 1 and (one == left and other == right or one == right and other == left):
                shared, used = shared + 1, used | 1 << at
                break
    return shared


@leaf
def keep_stretch(text: Text, start: int, end: int, key: int, read: int, best: Best) -> None:
    worst = 0
    for slot in range(best.key.shape[1]):
        if best.key[read, slot] == key:
            return
        if best.key[read, slot] < best.key[read, worst]:
            worst = slot
    if key > best.key[read, worst]:
        best.key[read, worst], best.length[read, worst] = key, end - start
        best.block[read, worst], best.start[read, worst] = text.block, start
        for at in range(start, end):
            best.letters[read, worst, at - start] = text.letters[at]
