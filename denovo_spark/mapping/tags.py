"""The kernels that find stretches of proteins from the tags of de novo peptides.

A *read* is a de novo peptide, and a *tag* a few of its residues in a row. Say the read VLNELTEFAK has the
tag ELTE, with 326 Da before it and 346 Da after it. Where a protein has ELTE, one of those two masses must
end at a bond of the protein, as it does in K.LVNELTEFAK.T. That fixes one end of the stretch, and the
precursor's mass fixes the other. So a read that took the wrong isotope peak still finds its protein.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from denovo_spark.jit import kernel, leaf
from denovo_spark.mapping.database import WALL
from denovo_spark.mapping.forms import SIDE_CHAIN
from denovo_spark.mapping.merit import fits_precursor, keep_stretch, stretch_key
from denovo_spark.mapping.tag_arrays import BEFORE, LONGEST_STRETCH, Best, Reads, Rules, Tags, Text

# The mass that a letter without one is given.
UNKNOWN_MASS = 100
# A stretch may miss the precursor's mass only if so many more residues are in line with the tag.
_BEYOND_THE_TAG = 2
_ONE = np.uint64(1)


@kernel
def buckets_of(codes: np.ndarray, buckets: int) -> np.ndarray:
    return np.array([bucket_of(code, buckets) for code in codes], np.int64)


@leaf
def bucket_of(code: int, buckets: int) -> int:
    return ((code * 0x2545F491) >> 20) & (buckets - 1)


@leaf
def next_code(code: int, letter: int, length: int) -> int:
    """A tag's code has five bits for each letter. No tag has the code of a wall."""
    return (code << 5 | (letter & 31 if letter != WALL else 0)) & (1 << 5 * length) - 1


@kernel
def measure_block(letters: np.ndarray, block: int, decoy: bool, rules: Rules) -> Text:
    masses, size = rules.forms.fixed[SIDE_CHAIN], len(letters) + 1
    mass, nominal, breaks = np.zeros(size), np.zeros(size, np.int64), np.zeros(size, np.int32)
    nominal[0] = 2 * 64
    for at in range(len(letters)):
        own = masses[letters[at]]
        mass[at + 1], breaks[at + 1] = mass[at] + (own if own else UNKNOWN_MASS), breaks[at] + (own == 0)
        nominal[at + 1] = nominal[at] + rules.nominal[letters[at]]
    words = (nominal[-1] >> 6) + 3
    bond_bits, bonds_before = np.zeros(words, np.uint64), np.zeros(words + 1, np.int32)
    for value in nominal:
        bond_bits[value >> 6] |= _ONE << np.uint64(value & 63)
        bonds_before[(value >> 6) + 1] += 1
    for word in range(words):
        bonds_before[word + 1] += bonds_before[word]
    return Text(letters, mass, nominal, breaks, bond_bits, bonds_before, block, decoy)


@kernel
def scan_block(text: Text, tags: Tags, reads: Reads, rules: Rules, best: Best) -> None:
    """Put the stretches of one block of proteins among the best of each read."""
    _scan(text, tags, reads, rules, best, np.empty(len(tags.code), np.int64))


@leaf
def _scan(text: Text, tags: Tags, reads: Reads, rules: Rules, best: Best, passed: np.ndarray) -> None:
    letters, code, buckets = text.letters, 0, len(tags.offsets) - 1
    for end in range(1, len(letters)):
        code = next_code(code, letters[end - 1], tags.length)
        bucket, start = bucket_of(code, buckets), end - tags.length
        first, last = tags.offsets[bucket], tags.offsets[bucket + 1]
        for side in range(2 if first < last else 0):
            near, inwards = (start, 1) if side == BEFORE else (end, -1)
            origin = text.nominal[near] + inwards * rules.flank_shifts.first[side]
            for word in range(rules.flank_shifts.bits.shape[1]):
                wanted, bits = rules.flank_shifts.bits[side, word], text.bond_bits
                # Nearly every tag fails here, so the few that pass are listed before any is followed.
                count = 0
                for tag in range(first, last):
                    passed[count] = tag
                    count += (
                        _bonds_from(bits, origin + 64 * word - inwards * tags.flank[tag, side]) & wanted != 0
                    )
                for each in range(count):
                    tag = passed[each]
                    if tags.code[tag] == code:
                        _anchor(text, start, side, word, tag, tags, reads, rules, best)


@leaf
def _anchor(
    text: Text, start: int, side: int, word: int, tag: int, tags: Tags, reads: Reads, rules: Rules, best: Best
) -> None:
    """Follow the bonds at which a tag's flank ends, or as much nearer to it as modifications may add."""
    end, read = start + tags.length, tags.read[tag]
    near, far, inwards = (start, end, 1) if side == BEFORE else (end, start, -1)
    reach = text.nominal[near] - inwards * tags.flank[tag, side]
    origin = reach + inwards * rules.flank_shifts.first[side] + 64 * word
    found = _bonds_from(text.bond_bits, origin) & rules.flank_shifts.bits[side, word]
    is_open = (
        rules.open_shift > 0
        and _identical(text, start - tags.start[tag], read, reads) >= tags.length + _BEYOND_THE_TAG
    )
    rest = reads.nominal_mass[read] - tags.flank[tag, side]
    if not (is_open or _may_fit(text, near, 1 - side, rest, rules)):
        return
    while found:
        mass = origin + np.int64(trailing_zeros(found))  # type: ignore[call-arg]
        found &= found - _ONE
        at = _position_near(text, mass)
        while text.nominal[at] < mass:
            at += 1
        if inwards * (near - at) >= 0 and 0 < at < len(text.letters):
            modified = not rules.unmodified[side, 0] <= inwards * (mass - reach) <= rules.unmodified[side, 1]
            extend(text, at, far, inwards, modified, is_open, read, reads, rules, best)


@leaf
def _may_fit(text: Text, at: int, side: int, rest: int, rules: Rules) -> bool:
    """Whether the text has a bond about where the rest of the precursor's nominal mass ends, on that side."""
    shifts, inwards = rules.precursor_shifts, 1 if side == BEFORE else -1
    origin, found = text.nominal[at] + inwards * (shifts.first[side] - rest), np.uint64(0)
    for word in range(shifts.bits.shape[1]):
        found |= _bonds_from(text.bond_bits, origin + 64 * word) & shifts.bits[side, word]
    return found != 0


@leaf
def _identical(text: Text, lag: int, read: int, reads: Reads) -> int:
    """How many of a read's letters the text has, that far on."""
    count = 0
    for at in range(max(reads.offsets[read], -lag), min(reads.offsets[read + 1], len(text.letters) - lag)):
        count += reads.letters[at] == text.letters[at + lag]
    return count


@leaf
def _bonds_from(bits: np.ndarray, mass: int) -> np.uint64:
    """The bits of the 64 nominal masses from this one on. The two words at either end are empty."""
    word, bit = np.uint64(min(max(mass >> 6, 0), len(bits) - 2)), np.uint64(mass & 63)
    return bits[word] >> bit | bits[word + _ONE] << _ONE << (np.uint64(63) - bit)


@leaf
def _position_near(text: Text, nominal: int) -> int:
    """A position shortly before the first that has this nominal mass."""
    return text.bonds_before[min(max(nominal >> 6, 0), len(text.bond_bits))]


@leaf
def extend(
    text: Text,
    fixed: int,
    inner: int,
    side: int,
    modified: bool,
    is_open: bool,
    read: int,
    reads: Reads,
    rules: Rules,
    best: Best,
) -> None:
    """From one end, through the tag as far as `inner`, and on to the precursor's mass."""
    reach = reads.tolerance[read] + rules.open_shift * is_open
    lightest = reads.mass[read] - rules.isotopes[-1] - rules.highest - reach
    heaviest = reads.mass[read] - rules.isotopes[0] - rules.lowest + reach
    low, high = (lightest, heaviest) if side > 0 else (-heaviest, -lightest)
    # A nominal mass is within half a percent of the true one.
    at = max(_position_near(text, text.nominal[fixed] + int(low - 0.005 * abs(low)) - 1), 1)
    while at < len(text.letters) and text.mass[at] - text.mass[fixed] <= high:
        start, end = min(at, fixed), max(at, fixed)
        is_near = text.mass[at] - text.mass[fixed] >= low and side * (at - inner) >= 0
        if (
            is_near
            and text.breaks[start] == text.breaks[end]
            and rules.shortest <= end - start <= LONGEST_STRETCH
        ):
            fits = fits_precursor(text, start, end, modified, reads.mass[read], reads.tolerance[read], rules)
            if fits or is_open:
                keep_stretch(
                    text, start, end, stretch_key(text, start, end, fits, read, reads, rules), read, best
                )
        at += 1
