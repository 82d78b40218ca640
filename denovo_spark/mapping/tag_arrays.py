"""The arrays that the tag search works on."""

from typing import NamedTuple

import numpy as np

from denovo_spark.mapping.forms import FormArrays

LONGEST_STRETCH = 60
# The lowest bits of a stretch's key. Above them is a hash of its letters, and above that its merit.
DECOY, ENZYME_FIRST, ENZYME_LAST, FITS_PRECURSOR = 1, 2, 4, 8
MERIT_SHIFT = 50
# Two bonds are the same if their masses are this near, in Da.
SAME_BOND = 0.06
BEFORE, AFTER = 0, 1


class Reads(NamedTuple):
    """Read `r` is the letters `offsets[r]:offsets[r + 1]`."""

    offsets: np.ndarray
    letters: np.ndarray
    # The nominal mass of each residue, as it was read.
    nominal: np.ndarray
    # The mass and the nominal mass up to and with each residue, under the fixed modifications alone.
    ladder: np.ndarray
    nominal_ladder: np.ndarray
    # For each read, the sum of residues that its precursor shows, how far off that may be, and its whole Da.
    mass: np.ndarray
    tolerance: np.ndarray
    nominal_mass: np.ndarray


class Tags(NamedTuple):
    """A hash table: the tags `offsets[b]:offsets[b + 1]` are those in bucket `b`."""

    length: int
    offsets: np.ndarray
    code: np.ndarray
    read: np.ndarray
    # In the letters of all the reads.
    start: np.ndarray
    # [tag, side]: the nominal mass of the read's residues BEFORE and AFTER it.
    flank: np.ndarray


class ByMass(NamedTuple):
    """The reads `read[offsets[b]:offsets[b + 1]]` may have a mass in bin `b`. The last bin is empty."""

    offsets: np.ndarray
    read: np.ndarray
    bins_a_dalton: float
    # The combinations of modifications to try, and how many bonds a peptide must share with the read.
    combinations: np.ndarray
    least_bonds: int


class Shifts(NamedTuple):
    """A set of nominal masses for each side of a tag."""

    # [side, word]: a bit for each. The first stands for the least BEFORE a tag, and for the most AFTER it.
    bits: np.ndarray
    # Those two masses.
    first: np.ndarray


class Rules(NamedTuple):
    forms: FormArrays
    # What each isotope error adds to the precursor, and what the smallest of them does.
    isotopes: np.ndarray
    isotope: float
    # [letter, letter]: whether the enzyme cuts between the two.
    cuts: np.ndarray
    # The nominal mass of each letter.
    nominal: np.ndarray
    # The least and the most that modifications add to a peptide, terminal ones included.
    lowest: float
    highest: float
    # What modifications can add to a flank; and that with the precursor's isotope errors and tolerance.
    flank_shifts: Shifts
    precursor_shifts: Shifts
    # [side, 2]: the least and the most that fixed terminal modifications add.
    unmodified: np.ndarray
    # How far a stretch may miss the precursor's mass; 0 if it must fit.
    open_shift: float
    shortest: int
    # Whether a stretch may be like a read by its pairs of neighbours, wherever they stand.
    any_order: bool


class Best(NamedTuple):
    """[read, slot]: the stretches with the highest keys. A key of 0 is an empty slot."""

    key: np.ndarray
    letters: np.ndarray
    length: np.ndarray
    # The first place where each was met: its block's number, and its position in the block.
    block: np.ndarray
    start: np.ndarray


class Text(NamedTuple):
    """One block of proteins."""

    letters: np.ndarray
    # Before each position: the mass, the nominal mass, and the number of walls and of letters without a mass.
    mass: np.ndarray
    nominal: np.ndarray
    breaks: np.ndarray
    # A bit for each nominal mass, which is set where there is a bond; and how many bonds precede each word.
    bond_bits: np.ndarray
    bonds_before: np.ndarray
    block: int
    decoy: bool
