"""De novo peptides as the arrays and tables that the scans of the proteins look them up in."""

from collections.abc import Sequence

import numpy as np

from denovo_spark.chemistry.masses import MASS_CLUSTER_SPACING, WATER
from denovo_spark.chemistry.tolerance import Tolerance
from denovo_spark.graph.hypotheses import MAX_PEPTIDE_MASS
from denovo_spark.mapping.forms import SIDE_CHAIN, FormArrays
from denovo_spark.mapping.reads import Read
from denovo_spark.mapping.tag_arrays import ByMass, Reads, Rules, Tags
from denovo_spark.mapping.tags import buckets_of
from denovo_spark.spectra.batch import offsets_of, owners_of

# In Da.
_NARROWEST_BIN = 0.02


def read_arrays(reads: Sequence[Read], forms: FormArrays, tolerance: Tolerance) -> Reads:
    peptides = [each.peptide for each in reads]
    offsets = offsets_of(np.array([len(peptide.sequence) for peptide in peptides]))
    letters = np.frombuffer("".join(peptide.sequence for peptide in peptides).encode(), np.uint8).copy()
    masses = np.array([mass for peptide in peptides for mass in peptide.residue_masses])
    plain = forms.fixed[SIDE_CHAIN, letters]
    plain = np.where(plain > 0, plain, masses)
    mass = np.array([each.mass for each in reads], np.float64)
    return Reads(
        offsets,
        letters,
        nominal_masses(masses),
        running_sums(plain, offsets),
        running_sums(nominal_masses(plain), offsets).astype(np.int64),
        mass,
        np.array([tolerance.at(each + WATER) for each in mass]),
        nominal_masses(mass),
    )


def tag_table(reads: Reads, chosen: np.ndarray, length: int, forms: FormArrays, both_ways: bool) -> Tags:
    """The tags of the reads for which `chosen` is true. None spans a gap."""
    offsets, letters, read = reads.offsets, reads.letters, owners_of(reads.offsets)
    unknown, nominal = offsets_of(forms.fixed[SIDE_CHAIN, letters] == 0), offsets_of(reads.nominal)
    start = np.flatnonzero((np.arange(len(letters)) + length <= offsets[read + 1]) & chosen[read])
    start = start[unknown[start] == unknown[start + length]]
    steps = [np.arange(length), np.arange(length)[::-1]][: 1 + both_ways]
    code = np.concatenate(
        [((letters[start[:, None] + each] & 31) << 5 * steps[0][::-1]).sum(1) for each in steps]
    )
    buckets = 1 << max(len(code) * 2, 1 << 14).bit_length()
    bucket = buckets_of(code, buckets)
    order = np.argsort(bucket, kind="stable")
    start = np.tile(start, len(steps))[order]
    owner = read[start]
    flank = np.column_stack(
        (nominal[start] - nominal[offsets[owner]], nominal[offsets[owner + 1]] - nominal[start + length])
    )
    table = offsets_of(np.bincount(bucket, minlength=buckets)).astype(np.int32)
    return Tags(length, table, code[order], owner, start, flank)


def mass_table(reads: Reads, chosen: np.ndarray, least_bonds: int, rules: Rules) -> ByMass:
    """A read is in every bin that its tolerance reaches."""
    read = np.flatnonzero(chosen & (reads.mass <= MAX_PEPTIDE_MASS))
    mass, tolerance = reads.mass[read] - rules.isotope, reads.tolerance[read]
    bins_a_dalton = 1 / max(tolerance.max(initial=0.0) / 4, _NARROWEST_BIN)
    first, last = (
        (np.maximum(mass + side * tolerance, 0) * bins_a_dalton).astype(np.int64) for side in (-1, 1)
    )
    offsets = offsets_of(last - first + 1)
    owner = owners_of(offsets)
    bins = first[owner] + np.arange(len(owner)) - offsets[owner]
    return ByMass(
        offsets_of(np.bincount(bins, minlength=bins.max(initial=0) + 2)).astype(np.int32),
        read[owner[np.argsort(bins, kind="stable")]].astype(np.int32),
        bins_a_dalton,
        np.flatnonzero(rules.forms.counts.sum(axis=1) <= 1),
        least_bonds,
    )


def nominal_masses(masses: np.ndarray) -> np.ndarray:
    """Flanks are compared in whole daltons, which serves every analyser."""
    return np.round(masses / MASS_CLUSTER_SPACING).astype(np.int64)


def running_sums(masses: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Within each list. Whole numbers are added, so that no list's rounding depends on those before it."""
    sums = offsets_of(np.round(masses * 1e6).astype(np.int64))
    return (sums[1:] - np.repeat(sums[offsets[:-1]], np.diff(offsets))) / 1e6
