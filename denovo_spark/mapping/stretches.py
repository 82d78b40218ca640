"""For each spectrum, the stretches of proteins that are most like its de novo peptide."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.enzymes import ENZYMES, parse_enzyme
from denovo_spark.chemistry.masses import ISOTOPE_SPACING
from denovo_spark.chemistry.tolerance import parse_tolerance
from denovo_spark.graph.hypotheses import MAX_PEPTIDE_MASS
from denovo_spark.mapping.database import WALL, Proteins
from denovo_spark.mapping.forms import FIRST, LAST, SIDE_CHAIN, FormArrays, Forms
from denovo_spark.mapping.read_index import mass_table, nominal_masses, read_arrays, tag_table
from denovo_spark.mapping.reads import Read
from denovo_spark.mapping.tag_arrays import (
    LONGEST_STRETCH,
    MERIT_SHIFT,
    Best,
    ByMass,
    Reads,
    Rules,
    Shifts,
    Tags,
)
from denovo_spark.mapping.tags import UNKNOWN_MASS, measure_block, scan_block
from denovo_spark.mapping.unsure import scan_digest, scan_free_tags
from denovo_spark.search.options import SearchOptions

# A tag gets a residue longer above each of these numbers of residues, so that it has about as many places.
_DATABASE_SIZES = (4_000_000, 60_000_000, 900_000_000)
_SHORTEST_TAG = 3
# With more residues, too many of the enzyme's peptides fit each precursor to compare them all.
_LARGEST_DIGESTED = _DATABASE_SIZES[1]
# A read gets free tags if it is less probable than the first, and the digest if less than the second.
_LIKELY_IN_ORDER, _LIKELY_TAGGED = 0.9, 0.5


class Stretch(NamedTuple):
    # Higher is better, and the lowest bits are the flags of `tag_arrays`. It does not depend on the place.
    key: int
    # With L for I.
    sequence: str
    # The first place that has it: the protein's number, and the residue, counted from 1.
    protein: int
    first: int

    @property
    def merit(self) -> int:
        return self.key >> MERIT_SHIFT


@dataclass(frozen=True)
class StretchSearch:
    # Of the whole database.
    residues: int
    min_length: int
    # How many stretches each read keeps.
    kept: int
    # The kind of decoys to search beside the targets, if any.
    decoys: str | None = None
    # How far in Da a stretch may miss the precursor's mass.
    open_shift: float = 0.0
    # A stretch whose merit is further than this under its read's best is dropped.
    margin: float = math.inf

    def run(self, reads: Sequence[Read], options: SearchOptions, proteins: Proteins) -> list[list[Stretch]]:
        """The best of all the proteins are also the best of what any division of them gives."""
        forms = Forms(options.fixed_modifications, options.variable_modifications).arrays
        arrays = read_arrays(reads, forms, parse_tolerance(options.precursor_tolerance))
        blocks = proteins.with_decoys(self.decoys) if self.decoys else proteins.targets()
        rules, slots = self._rules(forms, options), (len(reads), self.kept)
        scans = self._scans(reads, arrays, rules)
        key, length, number, start = np.zeros((4, *slots), np.int64)
        best = Best(key, np.zeros((*slots, LONGEST_STRETCH), np.uint8), length, number, start)
        protein, first = np.zeros((2, *slots), np.int64)
        for count, block in enumerate(blocks, 1):
            text = measure_block(
                np.frombuffer(block.searchable(), np.uint8).copy(), count, block.decoy, rules
            )
            for scan, table in scans:
                scan(text, table, arrays, rules, best)
            new = np.nonzero(number == count)
            within = block.starts.searchsorted(start[new], side="right") - 1
            protein[new], first[new] = block.first_protein + within, start[new] - block.starts[within] + 1
        found: list[list[Stretch]] = [[] for _ in reads]
        merit = key >> MERIT_SHIFT
        used = np.nonzero((key > 0) & (merit >= merit.max(axis=1, keepdims=True) - self.margin))
        texts = best.letters[used].view(f"S{LONGEST_STRETCH}").ravel().tolist()
        columns = (used[0], key[used], length[used], protein[used], first[used])
        for letters, read, own_key, size, *place in zip(
            texts, *(each.tolist() for each in columns), strict=True
        ):
            found[read].append(Stretch(own_key, letters[:size].decode(), *place))
        return [sorted(each, reverse=True) for each in found]

    def best_of(self, found: Iterable[Stretch]) -> list[Stretch]:
        """Of what several parts of a database, or several reads, gave for one spectrum."""
        best = list({each.key: each for each in sorted(found, reverse=True)}.values())[: self.kept]
        return [each for each in best if each.merit >= best[0].merit - self.margin]

    def _scans(
        self, reads: Sequence[Read], arrays: Reads, rules: Rules
    ) -> list[tuple[Callable[..., None], Tags | ByMass]]:
        """Each kernel, with the table in which it finds its reads."""
        usual = _SHORTEST_TAG + sum(self.residues > size for size in _DATABASE_SIZES)
        # A short read takes shorter tags where a substitution in its middle would leave it no whole one.
        is_short = np.diff(arrays.offsets) <= 2 * usual
        lengths = usual - (is_short & (self.open_shift > 0) & (usual == _SHORTEST_TAG + 1))
        scans: list[tuple[Callable[..., None], Tags | ByMass]] = [
            (scan_block, tag_table(arrays, lengths == length, length, rules.forms, False))
            for length in np.unique(lengths).tolist()
        ]
        probability = np.array([each.probability or 0.0 for each in reads])
        if rules.any_order:
            unsure = probability < _LIKELY_IN_ORDER
            scans.append((scan_free_tags, tag_table(arrays, unsure, usual + 1, rules.forms, True)))
        elif not self.open_shift and self.residues <= _LARGEST_DIGESTED:
            scans.append((scan_digest, mass_table(arrays, probability < _LIKELY_TAGGED, usual - 1, rules)))
        return scans

    def _rules(self, forms: FormArrays, options: SearchOptions) -> Rules:
        shifts, ends, residues = forms.shift, forms.fixed[[FIRST, LAST]], forms.fixed[SIDE_CHAIN]
        lowest, highest = shifts[0] + ends.min(axis=1).sum(), shifts[-1] + ends.max(axis=1).sum()
        termini = [np.unique(nominal_masses(end[residues > 0])) for end in ends]
        flanks = [np.add.outer(nominal_masses(shifts), each) for each in termini]
        # The nominal mass of a precursor may be 1 off the sum of those of its residues.
        reach = 1 + int(parse_tolerance(options.precursor_tolerance).at(MAX_PEPTIDE_MASS))
        errors = np.add.outer(options.isotope_errors, np.arange(-reach, reach + 1))
        return Rules(
            forms,
            ISOTOPE_SPACING * np.sort(options.isotope_errors),
            ISOTOPE_SPACING * min(options.isotope_errors, key=abs),
            _cuts(options.enzyme),
            nominal_masses(np.where(residues > 0, residues, UNKNOWN_MASS)),
            lowest,
            highest,
            _as_bits(*flanks),
            _as_bits(*(np.add.outer(each, errors) for each in flanks)),
            np.array([[each[0], each[-1]] for each in termini]),
            self.open_shift,
            self.min_length,
            not self.open_shift and parse_enzyme(options.enzyme) == ENZYMES["none"],
        )


def _as_bits(before: np.ndarray, after: np.ndarray) -> Shifts:
    offsets = (np.unique(before - before.min()), np.unique(after.max() - after))
    bits = np.zeros((2, max(each.max() for each in offsets) // 64 + 1), np.uint64)
    for words, own in zip(bits, offsets, strict=True):
        np.bitwise_or.at(words, own // 64, np.uint64(1) << (own % 64).astype(np.uint64))
    return Shifts(bits, np.array([before.min(), after.max()]))


def _cuts(name: str) -> np.ndarray:
    enzyme, cuts = parse_enzyme(name), np.zeros((256, 256), np.bool_)
    after, before, unless = (
        list(letters.replace("I", "L").encode())
        for letters in (enzyme.cuts_after, enzyme.cuts_before, enzyme.unless_before)
    )
    cuts[after] = True
    cuts[:, unless] = False
    cuts[:, before] = cuts[WALL] = cuts[:, WALL] = True
    return cuts
