"""An index of fragments, which rules out most candidate pairs without comparing them one by one.

The spectra of B are taken in blocks of neighbouring mass. For each bin of fragment mass, the index has one
byte for each spectrum of the block: the strength of its fragment there, or 0.

                        B0  B1  B2  …
    bin of 451.24        0  12   0
    bin of 451.25        3  12   0

A fragment of A says where its mirror would lie (see `statistic`). Adding up those rows scores A against the
whole block at once. The sums are integers, so a pair's score does not depend on what else is in its block.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from denovo_spark.graph.hypotheses import MAX_PEPTIDE_MASS
from denovo_spark.jit import kernel, leaf
from denovo_spark.mirror.rules import (
    Offsets,
    PairingRules,
    fitted_masses,
    fragment_tolerance,
    precursor_tolerance,
)
from denovo_spark.mirror.signature import TYPICAL_FRAGMENT, TYPICAL_PRECURSOR, Signatures

BLOCK = 64
EVIDENCE = 7
# The weights that shortlist every candidate.
EVERY_CANDIDATE = np.zeros(EVIDENCE)
# 128 products of two strengths must fit 16 bits.
_STRONGEST = 22
_LEAST_WEIGHT = 0.03
# Most errors are well within the tolerance, and a bin's own width adds to the reach.
_REACH = 0.5


class Shortlist(NamedTuple):
    a_row: np.ndarray
    b_row: np.ndarray
    offset: np.ndarray
    # What is left of the precursors' difference, as a share of their two tolerances: -1 to 1.
    precursor_error: np.ndarray
    evidence: np.ndarray
    # How many were tried, shortlisted or not.
    candidates: int


class _Queries(NamedTuple):
    """The fragments of A that are worth a look-up."""

    offsets: np.ndarray
    mass: np.ndarray
    strength: np.ndarray


class _Index(NamedTuple):
    bins_per_dalton: float
    # Bins without a fragment share the first row, which is empty.
    row_of_bin: np.ndarray
    strengths: np.ndarray


def shortlists(
    a: Signatures, b: Signatures, offsets: Offsets, rules: PairingRules, weights: np.ndarray
) -> Iterator[Shortlist]:
    """One for each block of B. Both sides must be in order of precursor mass."""
    bins_per_dalton = 1 / max(fragment_tolerance(rules, TYPICAL_FRAGMENT), 0.002)
    row_of_bin = np.zeros(int(MAX_PEPTIDE_MASS * bins_per_dalton), np.int32)
    queries = _queries(a)
    for first in range(0, len(b.precursor), BLOCK):
        end = min(first + BLOCK, len(b.precursor))
        index, filled = _index_block(b, first, end, rules, bins_per_dalton, row_of_bin)
        found, candidates = _search_block(a, queries, b, first, end, index, offsets, rules, weights)
        row_of_bin[filled] = 0
        a_row, b_row, offset = found[:, :3].T.astype(np.int64, order="C")
        yield Shortlist(a_row, b_row, offset, found[:, 3], found[:, 4:], candidates)


def _queries(a: Signatures) -> _Queries:
    kept = np.flatnonzero(a.weight >= _LEAST_WEIGHT)
    folded = np.minimum(a.mass, np.repeat(a.precursor, np.diff(a.offsets)) - a.mass)[kept]
    # Light pieces have few possible masses, so unrelated peptides often share them.
    rarity = np.clip(folded / (1.2 * TYPICAL_FRAGMENT), 0, 1)
    strength = np.rint(_STRONGEST * rarity * np.sqrt(a.weight[kept])).astype(np.uint16)
    return _Queries(np.searchsorted(kept, a.offsets), a.mass[kept], strength)


@kernel
def _index_block(
    b: Signatures, first: int, end: int, rules: PairingRules, bins_per_dalton: float, row_of_bin: np.ndarray
) -> tuple[_Index, np.ndarray]:
    """The index, and the bins that it has filled in."""
    filled = [0]
    for fragment in range(b.offsets[first], b.offsets[end]):
        for mass_bin in _bins_of(b, fragment, rules, bins_per_dalton, len(row_of_bin)):
            if not row_of_bin[mass_bin]:
                row_of_bin[mass_bin] = len(filled)
                filled.append(mass_bin)
    strengths = np.zeros((len(filled), BLOCK), np.uint8)
    for spectrum in range(first, end):
        for fragment in range(b.offsets[spectrum], b.offsets[spectrum + 1]):
            strength = int(_STRONGEST * np.sqrt(b.weight[fragment]) + 0.5)
            for mass_bin in _bins_of(b, fragment, rules, bins_per_dalton, len(row_of_bin)):
                cell = row_of_bin[mass_bin], spectrum - first
                strengths[cell] = max(strengths[cell], strength)
    return _Index(bins_per_dalton, row_of_bin, strengths), np.array(filled)


@leaf
def _bins_of(b: Signatures, fragment: int, rules: PairingRules, bins_per_dalton: float, bins: int) -> range:
    """The first and the last bin stay empty, for masses that are out of range."""
    mass = b.mass[fragment]
    reach = _REACH * fragment_tolerance(rules, mass)
    low, high = int((mass - reach) * bins_per_dalton), int((mass + reach) * bins_per_dalton)
    return range(max(low, 1), min(high + 1, bins - 1) if b.weight[fragment] >= _LEAST_WEIGHT else 0)


@kernel
def _search_block(
    a: Signatures,
    queries: _Queries,
    b: Signatures,
    first: int,
    end: int,
    index: _Index,
    offsets: Offsets,
    rules: PairingRules,
    weights: np.ndarray,
) -> tuple[np.ndarray, int]:
    """Rows of (a, b, offset, precursor error, evidence…), and the number of candidates."""
    found, candidates, sums = [], 0, np.zeros((2, BLOCK), np.uint16)
    for offset, difference in enumerate(offsets.difference):
        lightest, heaviest = b.precursor[first] + difference, b.precursor[end - 1] + difference
        widest = 2.1 * precursor_tolerance(rules, max(heaviest, b.precursor[end - 1]))
        nearest = first
        for row in range(np.searchsorted(a.precursor, lightest - widest), len(a.precursor)):
            centre, own_reach = a.precursor[row] - difference, precursor_tolerance(rules, a.precursor[row])
            while nearest < end and b.precursor[nearest] < centre - widest:
                nearest += 1
            if nearest == end:
                break
            is_summed = False
            for other in range(nearest, end):
                error = centre - b.precursor[other]
                if error < -widest:
                    break
                reach = own_reach + precursor_tolerance(rules, b.precursor[other])
                if abs(error) > reach or _are_too_far_apart(a, row, b, other, rules):
                    continue
                if not is_summed:
                    _sum_matches(queries, row, a.precursor[row], offsets, offset, index, sums)
                    is_summed = True
                candidates += 1
                evidence = _evidence(sums, other - first, a, row, b, other)
                score = 0.0
                for term in range(EVIDENCE):
                    score += weights[term] * evidence[term]
                if score >= 0:
                    found.append((float(row), float(other), float(offset), error / reach, *evidence))
    return np.array(found) if found else np.empty((0, 4 + EVIDENCE)), candidates


@leaf
def _are_too_far_apart(a: Signatures, row: int, b: Signatures, other: int, rules: PairingRules) -> bool:
    """An unknown time or fraction is NaN, and so never too far."""
    return (abs(a.time[row] - b.time[other]) > rules.time_window) | (
        abs(a.fraction[row] - b.fraction[other]) > rules.fraction_window
    )


@leaf
def _sum_matches(
    queries: _Queries,
    row: int,
    precursor: float,
    offsets: Offsets,
    offset: int,
    index: _Index,
    sums: np.ndarray,
) -> None:
    """For each half of the peptide and each spectrum of the block, the summed products of the strengths."""
    n_shift, c_shift = offsets.n_shift[offset], offsets.c_shift[offset]
    a_mass, b_mass = fitted_masses(offsets, offset, precursor, precursor - offsets.difference[offset])
    for spectrum in range(BLOCK):
        sums[0, spectrum] = sums[1, spectrum] = 0
    for query in range(np.uint64(queries.offsets[row]), np.uint64(queries.offsets[row + 1])):
        light, strength = min(queries.mass[query], a_mass - queries.mass[query]), queries.strength[query]
        n_light, n_heavy = _row_at(index, light - n_shift), _row_at(index, b_mass - light + n_shift)
        c_light, c_heavy = _row_at(index, light - c_shift), _row_at(index, b_mass - light + c_shift)
        for spectrum in range(BLOCK):
            sums[0, spectrum] += strength * (
                index.strengths[n_light, spectrum] + index.strengths[n_heavy, spectrum]
            )
            sums[1, spectrum] += strength * (
                index.strengths[c_light, spectrum] + index.strengths[c_heavy, spectrum]
            )


@leaf
def _row_at(index: _Index, mass: float) -> np.uint64:
    # A negative mass wraps round to a large number.
    mass_bin = min(np.uint64(int(mass * index.bins_per_dalton)), np.uint64(len(index.row_of_bin) - 1))
    return np.uint64(index.row_of_bin[mass_bin])


@leaf
def _evidence(
    sums: np.ndarray, lane: int, a: Signatures, row: int, b: Signatures, other: int
) -> tuple[float, ...]:
    """The matches of the weaker and the stronger half, and what leads one to expect matches by chance."""
    weaker = min(sums[0, lane], sums[1, lane]) / _STRONGEST**2
    stronger = max(sums[0, lane], sums[1, lane]) / _STRONGEST**2
    size, weight = a.precursor[row] / TYPICAL_PRECURSOR, a.total_weight[row] + b.total_weight[other]
    return 1.0, np.sqrt(weaker), np.sqrt(stronger), weaker + stronger, size, weight, weight * size
