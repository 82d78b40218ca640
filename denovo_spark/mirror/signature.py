"""MirrorFinder's preprocessing: a spectrum becomes a short list of likely backbone fragments.

Complementary peaks are not stored. They depend on the isotope error, so the scorer works them out per pair.
"""

from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.masses import AMMONIA, CO, ISOTOPE_SPACING, PROTON, RESIDUE_MASS, WATER
from denovo_spark.graph.nodes import HIGH_RESOLUTION_DA
from denovo_spark.jit import kernel, leaf
from denovo_spark.mirror.rules import PairingRules, fragment_tolerance, longest_step, residues_in
from denovo_spark.spectra.batch import SpectrumBatch
from denovo_spark.spectra.peaks import NO_PEAK, Peaks, ascending_order, find_peak, prepare_peaks, tolerance_at

PEAK_LIMIT = 200
PEAKS_PER_WINDOW = 7
WINDOW = 100.0
MAX_FRAGMENTS = 64
# Below this are the immonium ions and others that most peptides share. Only the y1 ions of K and R are kept,
# since they tell the flank.
LIGHTEST_FRAGMENT = 180.0
FLANK_IONS = (RESIDUE_MASS["K"] + WATER, RESIDUE_MASS["R"] + WATER)
TYPICAL_PRECURSOR, TYPICAL_FRAGMENT = 1500.0, 500.0
_LIGHTEST_RESIDUE = 55.0
_LOSSES = (WATER, AMMONIA, CO)

# The columns of a fragment's features.
_RANK, _HEIGHT, _MASS, _SHARE, _PRECURSOR, _IS_FLANK_ION = range(6)
# These have one for a monoisotopic precursor, and one for its next isotope:
_COMPLEMENT, _PAIRS = 6, 8
# These have one for the lighter neighbours, and one for the heavier:
_STEP, _DOUBLE_STEP, _LADDER, _NEIGHBOURS_COMPLEMENT = 10, 12, 14, 16
_FEATURES = 18


class Signatures(NamedTuple):
    """Spectra as kernels take them. An unknown time or fraction is NaN."""

    precursor: np.ndarray
    time: np.ndarray
    fraction: np.ndarray
    offsets: np.ndarray
    # Neutral fragment masses, strongest first, each with the chance that it is a backbone ion.
    mass: np.ndarray
    weight: np.ndarray
    total_weight: np.ndarray


class Fragments(NamedTuple):
    """Signatures that are not yet weighted."""

    offsets: np.ndarray
    mass: np.ndarray
    features: np.ndarray


def pick_fragments(
    batch: SpectrumBatch, spectrum: np.ndarray, charge: np.ndarray, precursor: np.ndarray, rules: PairingRules
) -> Fragments:
    """One list for each given spectrum, with its charge and neutral precursor mass."""
    count = len(batch.precursor_mz)
    peaks = prepare_peaks(
        batch, PEAK_LIMIT, np.full(count, rules.fragment_ppm), np.full(count, rules.fragment_da)
    )
    return _fragments(peaks, spectrum, charge, precursor, rules)


@kernel
def _fragments(
    peaks: Peaks, spectrum: np.ndarray, charge: np.ndarray, precursor: np.ndarray, rules: PairingRules
) -> Fragments:
    offsets = np.zeros(len(spectrum) + 1, np.int64)
    masses = np.empty(len(spectrum) * MAX_FRAGMENTS, np.float32)
    features = np.zeros((len(masses), _FEATURES), np.float32)
    for row in range(len(spectrum)):
        mass, intensity = _collapse_isotopes(peaks, spectrum[row], charge[row])
        _absorb_satellites(peaks, spectrum[row], mass, intensity)
        kept = _denoise(mass, intensity, precursor[row], rules)
        start, end = offsets[row], offsets[row] + len(kept)
        for rank, fragment in enumerate(kept):
            masses[start + rank] = mass[fragment]
        _describe(mass[kept], intensity[kept], precursor[row], rules, features[start:end])
        offsets[row + 1] = end
    return Fragments(offsets, masses[: offsets[-1]], features[: offsets[-1]])


@kernel
def _collapse_isotopes(peaks: Peaks, spectrum: int, precursor_charge: int) -> tuple[np.ndarray, np.ndarray]:
    """The neutral monoisotopic mass and the summed intensity of each cluster, by rising mass."""
    start, end = peaks.offsets[spectrum], peaks.offsets[spectrum + 1]
    mass, intensity = peaks.mz[start:end] - PROTON, peaks.intensity[start:end].astype(np.float64)
    for peak in range(start, end):
        if intensity[peak - start] == 0:
            continue
        charge, member = _cluster_charge(peaks, spectrum, peak, precursor_charge), peak
        mass[peak - start] *= charge
        while peaks.has_isotope[member] & (1 << (charge - 1)):
            following = find_peak(peaks, spectrum, peaks.mz[member] + ISOTOPE_SPACING / charge)
            if following == NO_PEAK or following <= member:
                break
            intensity[peak - start] += intensity[following - start]
            intensity[following - start], member = 0.0, following
    order = ascending_order(mass)
    return mass[order], intensity[order]


@leaf
def _cluster_charge(peaks: Peaks, spectrum: int, peak: int, precursor_charge: int) -> int:
    if peaks.da[spectrum] < HIGH_RESOLUTION_DA:
        for charge in range(min(precursor_charge, 3), 1, -1):
            if peaks.has_isotope[peak] & (1 << (charge - 1)):
                return charge
    return 1


@leaf
def _absorb_satellites(peaks: Peaks, spectrum: int, mass: np.ndarray, intensity: np.ndarray) -> None:
    """Give each fragment the intensity of its other charge states and of its weaker neutral losses."""
    for parent in range(len(mass) - 1, -1, -1):
        own, tolerance = intensity[parent], tolerance_at(peaks, spectrum, mass[parent])
        other = parent - 1
        while own > 0 and other >= 0 and mass[parent] - mass[other] <= CO + tolerance:
            gap = mass[parent] - mass[other]
            is_satellite = gap <= tolerance
            for loss in _LOSSES:
                is_satellite |= abs(gap - loss) <= tolerance and intensity[other] <= 3 * own
            if is_satellite:
                intensity[parent] += intensity[other]
                intensity[other] = 0.0
            other -= 1


@kernel
def _denoise(mass: np.ndarray, intensity: np.ndarray, precursor: float, rules: PairingRules) -> np.ndarray:
    """The strongest fragments of each window, strongest first, without the precursor and its losses."""
    in_window = np.zeros(int(precursor / WINDOW) + 1, np.int64)
    kept, count = np.empty(MAX_FRAGMENTS, np.int64), 0
    for fragment in ascending_order(-intensity):
        if intensity[fragment] == 0 or count == MAX_FRAGMENTS:
            break
        is_telling = mass[fragment] >= LIGHTEST_FRAGMENT or _is_flank_ion(mass[fragment], rules)
        if is_telling and mass[fragment] <= precursor - _LIGHTEST_RESIDUE:
            window = int(mass[fragment] / WINDOW)
            if in_window[window] < PEAKS_PER_WINDOW:
                in_window[window] += 1
                kept[count] = fragment
                count += 1
    return kept[:count]


@leaf
def _is_flank_ion(mass: float, rules: PairingRules) -> bool:
    return min(abs(mass - FLANK_IONS[0]), abs(mass - FLANK_IONS[1])) < fragment_tolerance(rules, mass)


@kernel
def _describe(
    mass: np.ndarray, intensity: np.ndarray, precursor: float, rules: PairingRules, features: np.ndarray
) -> None:
    """A backbone ion tends to be strong, to have its complement, and to lie in a ladder of residue steps."""
    for rank in range(len(mass)):
        features[rank, _RANK] = 1 / np.sqrt(rank + 1)
        features[rank, _HEIGHT] = np.sqrt(np.sqrt(intensity[rank] / intensity[0]))
        features[rank, _MASS] = np.sqrt(mass[rank] / TYPICAL_FRAGMENT)
        features[rank, _SHARE] = mass[rank] / precursor
        features[rank, _PRECURSOR] = np.sqrt(precursor / TYPICAL_PRECURSOR)
        features[rank, _IS_FLANK_ION] = mass[rank] < LIGHTEST_FRAGMENT
    order = ascending_order(mass)
    for isotope in range(2):
        _mark_complements(mass, order, precursor, isotope, rules, features)
    _mark_ladders(mass, order, 0, rules, features)
    _mark_ladders(mass, order[::-1].copy(), 1, rules, features)


@leaf
def _mark_complements(
    mass: np.ndarray,
    order: np.ndarray,
    precursor: float,
    isotope: int,
    rules: PairingRules,
    features: np.ndarray,
) -> None:
    """The height of each fragment's complement, and how many pairs there are, at one isotope error."""
    low, high, pairs = 0, len(order) - 1, 0
    while low < high:
        light, heavy = order[low], order[high]
        excess = mass[light] + mass[heavy] - precursor + isotope * ISOTOPE_SPACING
        if abs(excess) < fragment_tolerance(rules, precursor):
            features[light, _COMPLEMENT + isotope] = features[heavy, _HEIGHT]
            features[heavy, _COMPLEMENT + isotope] = features[light, _HEIGHT]
            pairs += 1
        low, high = low + (excess < 0), high - (excess >= 0)
    for fragment in order:
        features[fragment, _PAIRS + isotope] = np.sqrt(pairs)


@leaf
def _mark_ladders(
    mass: np.ndarray, order: np.ndarray, side: int, rules: PairingRules, features: np.ndarray
) -> None:
    """What lies one or two residues before each fragment, in that order of mass."""
    for place, fragment in enumerate(order):
        for earlier in range(place - 1, -1, -1):
            other = order[earlier]
            gap = abs(mass[fragment] - mass[other])
            if gap > longest_step(rules):
                break
            residues = residues_in(rules, gap)
            if residues == 2:
                _raise(features, fragment, _DOUBLE_STEP + side, features[other, _HEIGHT])
            elif residues == 1:
                _raise(features, fragment, _STEP + side, features[other, _HEIGHT])
                ladder = features[other, _HEIGHT] + features[other, _LADDER + side]
                _raise(features, fragment, _LADDER + side, ladder)
                _raise(features, fragment, _NEIGHBOURS_COMPLEMENT + side, features[other, _COMPLEMENT])


@leaf
def _raise(features: np.ndarray, row: int, column: int, value: float) -> None:
    features[row, column] = max(features[row, column], value)
