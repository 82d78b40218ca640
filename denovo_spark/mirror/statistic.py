"""What two spectra have in common at the mass differences of a mirror type, as features for a network.

DiNovo builds the histogram of all fragment mass differences, and reads two bins of it. Only those two are
worked out here, by look-up. Take A = PEPTIDEK and B = KPEPTIDE, and the bond PEP|TIDE:

    A has b3 = PEP,        or its complement y5 = TIDEK
    B has b4 = PEP + K,    or its complement y4 = TIDE

Each fragment of B is folded to the lighter of itself and its complement. If that is the N-terminal piece,
A has it 128 Da lower; if the C-terminal piece, 128 Da higher. Either may appear in A as its complement,
which makes four look-ups. Bonds of the N-terminal half thus meet one expected difference, and the rest the
other. A decoy pair, whose precursors do not fit, is read in the same way, so it shares its ends as often.
"""

from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.masses import MASS_CLUSTER_SPACING, WATER
from denovo_spark.graph.hypotheses import MAX_PEPTIDE_MASS
from denovo_spark.jit import kernel, leaf
from denovo_spark.mirror.rules import Offsets, PairingRules, fitted_masses, fragment_tolerance, residues_in
from denovo_spark.mirror.signature import (
    FLANK_IONS,
    MAX_FRAGMENTS,
    TYPICAL_FRAGMENT,
    TYPICAL_PRECURSOR,
    Signatures,
)

# Fragment masses fall in clusters, so a table with one slot a cluster holds nearly all of a signature.
_SLOTS_PER_DALTON = 1 / MASS_CLUSTER_SPACING
# A power of two, so that a mask keeps any mass within the table.
_SLOTS = 1 << int(MAX_PEPTIDE_MASS).bit_length()
_EMPTY = -1e6
# The odds of a match between two sure fragments, against chance.
_MATCH_ODDS = 160.0

# The columns of a pair's features. These have one for each half of the peptide:
_GAIN, _BEST_GAIN, _CLEAVAGES = 0, 2, 4
# These have one for each of the two spectra:
_MATCHED, _UNMATCHED, _MATCHED_RANKS, _UNMATCHED_HEAVY, _MATCHED_SHARE = 6, 8, 10, 12, 14
# This has one for each end of the peptide:
_AT_END = 16
_UNMOVED, _SHARED, _ERROR, _REPEATED, _STEPS, _LADDER, _WIDEST_GAP, _OPEN_MASS = range(18, 26)
_OWN_FLANK, _OTHER_FLANK, _MASS = range(26, 29)
_FEATURES = 29


class _Workspace(NamedTuple):
    # The fragments of A by nominal mass.
    mass: np.ndarray
    weight: np.ndarray
    rank: np.ndarray
    # By spectrum and rank.
    is_matched: np.ndarray
    # The matches of one pair, in order of A's prefix mass.
    prefix: np.ndarray
    gain: np.ndarray
    half: np.ndarray
    # The mass that residue steps explain on the way to each cleavage.
    ladder: np.ndarray


@kernel
def describe_pairs(
    a: Signatures,
    b: Signatures,
    a_row: np.ndarray,
    b_row: np.ndarray,
    offset: np.ndarray,
    offsets: Offsets,
    rules: PairingRules,
) -> np.ndarray:
    features, room = np.zeros((len(a_row), _FEATURES), np.float32), 4 * MAX_FRAGMENTS + 2
    space = _Workspace(
        np.full(_SLOTS, _EMPTY, np.float32),
        np.zeros(_SLOTS, np.float32),
        np.zeros(_SLOTS, np.uint8),
        np.zeros((2, MAX_FRAGMENTS), np.bool_),
        np.zeros(room),
        np.zeros(room),
        np.zeros(room, np.int64),
        np.zeros(room),
    )
    for pair in range(len(a_row)):
        row, other, out = a_row[pair], b_row[pair], features[pair]
        a_mass, b_mass = fitted_masses(offsets, offset[pair], a.precursor[row], b.precursor[other])
        shifts = offsets.n_shift[offset[pair]], offsets.c_shift[offset[pair]]
        _load(space, a, row)
        matches = _match(space, b, other, a_mass, b_mass, shifts, rules, out)
        cleavages = _merge_matches(space, matches, out)
        _describe_ladder(space, cleavages, a_mass - WATER - shifts[1], rules, out)
        _describe_spectrum(space, 0, a, row, out)
        _describe_spectrum(space, 1, b, other, out)
        for ion in FLANK_IONS:
            if abs(space.mass[_slot(ion)] - ion) < 0.5:
                out[_OWN_FLANK if abs(ion - WATER - shifts[1]) < 0.5 else _OTHER_FLANK] += space.weight[
                    _slot(ion)
                ]
        out[_MASS] = np.log(a_mass / TYPICAL_PRECURSOR)
        for fragment in range(a.offsets[row], a.offsets[row + 1]):
            space.mass[_slot(a.mass[fragment])] = _EMPTY
    return features


@leaf
def _slot(mass: float) -> np.uint64:
    return np.uint64(int(mass * _SLOTS_PER_DALTON + 0.5) & (_SLOTS - 1))


@leaf
def _load(space: _Workspace, a: Signatures, row: int) -> None:
    # Weakest first, so that the stronger of two fragments keeps their slot.
    for fragment in range(a.offsets[row + 1] - 1, a.offsets[row] - 1, -1):
        slot = _slot(a.mass[fragment])
        space.mass[slot], space.weight[slot] = a.mass[fragment], a.weight[fragment]
        space.rank[slot] = fragment - a.offsets[row]


@leaf
def _match(
    space: _Workspace,
    b: Signatures,
    row: int,
    a_mass: float,
    b_mass: float,
    shifts: tuple[float, float],
    rules: PairingRules,
    out: np.ndarray,
) -> int:
    """Record the matches of B with the loaded spectrum, and give their number."""
    count = 0
    for fragment in range(b.offsets[row], b.offsets[row + 1]):
        seen, weight, before = b.mass[fragment], b.weight[fragment], count
        light = min(seen, b_mass - seen)
        for half in range(2):
            piece = light + shifts[half]
            for is_far in range(2):
                wanted = a_mass - piece if is_far else piece
                slot = _slot(wanted)
                error, tolerance = (
                    abs(space.mass[slot] - wanted),
                    fragment_tolerance(rules, max(seen, wanted)),
                )
                if error >= tolerance:
                    continue
                # Light pieces have few possible masses, so unrelated peptides often share them.
                rarity = min(max(min(light, piece) / TYPICAL_FRAGMENT, 0.1), 1.5) ** 2
                misfit = (error / tolerance) ** 2
                gain = np.log(1 + _MATCH_ODDS * weight * space.weight[slot] * rarity / (1 + 4 * misfit))
                is_y = half != is_far
                _insert(space, count, a_mass - space.mass[slot] if is_y else space.mass[slot], gain, half)
                count += 1
                space.is_matched[0, space.rank[slot]] = space.is_matched[1, fragment - b.offsets[row]] = True
                out[_ERROR] += gain * misfit
                # Any peak that the two share gives a match at a difference of 0.
                out[_UNMOVED] += gain * (abs(wanted - seen) < 0.5)
        if count == before and abs(space.mass[_slot(seen)] - seen) < fragment_tolerance(rules, seen):
            out[_SHARED] += np.sqrt(weight * space.weight[_slot(seen)]) * min(seen / TYPICAL_FRAGMENT, 1.5)
    return count


@leaf
def _insert(space: _Workspace, place: int, prefix: float, gain: float, half: int) -> None:
    while place and space.prefix[place - 1] > prefix:
        space.prefix[place], space.gain[place] = space.prefix[place - 1], space.gain[place - 1]
        space.half[place] = space.half[place - 1]
        place -= 1
    space.prefix[place], space.gain[place], space.half[place] = prefix, gain, half


@leaf
def _merge_matches(space: _Workspace, matches: int, out: np.ndarray) -> int:
    """Keep the best match of each cleavage, and give the number of cleavages."""
    count = 0
    for match in range(matches):
        out[_GAIN + space.half[match]] += space.gain[match]
        if count and space.prefix[match] - space.prefix[count - 1] < 0.5:
            out[_REPEATED] += 1
            if space.gain[match] <= space.gain[count - 1]:
                continue
            count -= 1
        space.prefix[count], space.gain[count] = space.prefix[match], space.gain[match]
        space.half[count] = space.half[match]
        count += 1
    for cleavage in range(count):
        out[_BEST_GAIN + space.half[cleavage]] += space.gain[cleavage]
        out[_CLEAVAGES + space.half[cleavage]] += 1
    return count


@leaf
def _describe_ladder(
    space: _Workspace, count: int, core: float, rules: PairingRules, out: np.ndarray
) -> None:
    """How much of the core the shared cleavages spell out, from one end to the other."""
    space.prefix[count], last = core, 0.0
    for cleavage in range(count + 1):
        prefix, is_step = space.prefix[cleavage], False
        explained = _explained(rules, prefix)
        for earlier in range(cleavage):
            gap = prefix - space.prefix[earlier]
            explained = max(explained, space.ladder[earlier] + _explained(rules, gap))
            is_step |= residues_in(rules, gap) == 1
        space.ladder[cleavage] = explained
        out[_STEPS] += is_step
        if cleavage < count:
            out[_AT_END] = max(out[_AT_END], residues_in(rules, prefix) > 0)
            out[_AT_END + 1] = max(out[_AT_END + 1], residues_in(rules, core - prefix) > 0)
        if cleavage == count or space.gain[cleavage] > 1:
            out[_WIDEST_GAP], last = max(out[_WIDEST_GAP], (prefix - last) / core), prefix
    out[_LADDER] = space.ladder[count] / core
    out[_OPEN_MASS] = (core - space.ladder[count]) / TYPICAL_PRECURSOR


@leaf
def _explained(rules: PairingRules, gap: float) -> float:
    residues = residues_in(rules, gap)
    return gap * (1.0 if residues == 1 else 0.6 if residues else 0.0)


@leaf
def _describe_spectrum(space: _Workspace, side: int, spectra: Signatures, row: int, out: np.ndarray) -> None:
    """How much of one spectrum the other explains. This also clears its marks for the next pair."""
    matched = ranks = heavy = 0.0
    for rank in range(spectra.offsets[row + 1] - spectra.offsets[row]):
        fragment = spectra.offsets[row] + rank
        weight = spectra.weight[fragment]
        if space.is_matched[side, rank]:
            matched, ranks = matched + weight, ranks + 1 / (rank + 3)
            space.is_matched[side, rank] = False
        else:
            heavy += weight * weight * (spectra.mass[fragment] > TYPICAL_FRAGMENT)
    out[_MATCHED + side], out[_UNMATCHED + side] = matched, spectra.total_weight[row] - matched
    out[_MATCHED_RANKS + side], out[_UNMATCHED_HEAVY + side] = ranks, heavy
    out[_MATCHED_SHARE + side] = matched / (spectra.total_weight[row] + 1)
