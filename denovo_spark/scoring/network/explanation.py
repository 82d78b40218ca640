"""How well a whole candidate explains its spectrum: peaks used twice, internal ions, what is left over."""

from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.masses import CO, PROTON
from denovo_spark.jit import kernel, leaf
from denovo_spark.scoring.network.residues import RESIDUE_CLASSES
from denovo_spark.search.readings import Readings
from denovo_spark.search.types import Views
from denovo_spark.spectra.peaks import NO_PEAK, Peaks, find_peak

# A bond's first four ions (y, b and their doubly charged forms) each have a bit for being used elsewhere.
_MAIN_IONS = 4
REUSE_STATES = 2**_MAIN_IONS
INTERNAL_LEVELS = 4
_LONGEST_INTERNAL = 7
_RANK_BANDS = (5, 15, 40, 100)
# Explained by main ions, by other ions, by internal ions: a weight each, then a count for each rank band.
_PER_KIND = 2 + len(_RANK_BANDS)
_MAIN, _MINOR, _INTERNAL = 0, _PER_KIND, 2 * _PER_KIND
_REUSED, _UNSEEN_BONDS, _UNSEEN_RUNS, _IMMONIUM = (3 * _PER_KIND + column for column in range(4))
EXPLANATION_FEATURES = _IMMONIUM + RESIDUE_CLASSES + 1


class Explanation(NamedTuple):
    # A code for each bond, a code for each residue, and features for each reading.
    reuse: np.ndarray
    internal: np.ndarray
    features: np.ndarray


class _Ledger(NamedTuple):
    """For each peak: the last reading to explain it, how many of its main ions did, and its worth."""

    reading: np.ndarray
    main_uses: np.ndarray
    share: np.ndarray
    root_share: np.ndarray


@kernel
def explain(
    peaks: Peaks,
    heights: np.ndarray,
    views: Views,
    bias: np.ndarray,
    readings: Readings,
    classes: np.ndarray,
    site: np.ndarray,
    matches: np.ndarray,
) -> Explanation:
    """`site` has each reading's bonds in turn, ends included, and indexes `matches`."""
    out = Explanation(
        np.zeros(len(site), np.int64),
        np.zeros(len(classes), np.int64),
        np.zeros((len(readings.in_view), EXPLANATION_FEATURES), np.float32),
    )
    ledger = _open_ledger(peaks)
    for reading in range(len(readings.in_view)):
        start, end = readings.residue_offsets[reading], readings.residue_offsets[reading + 1]
        view, bonds, features = (
            readings.in_view[reading],
            slice(start + reading + 1, end + reading),
            out.features[reading],
        )
        _claim_fragments(peaks, ledger, reading, site[bonds], matches, features)
        _mark_reuse(ledger, site[bonds], matches, out.reuse[bonds], features)
        spectrum, scale, masses = views.spectrum[view], 1 + bias[view], readings.mass[start:end]
        _claim_internals(peaks, ledger, reading, spectrum, scale, masses, out.internal[start:end], features)
        for residue in range(start, end):
            peak = find_peak(peaks, spectrum, (readings.mass[residue] - CO + PROTON) * scale)
            features[_IMMONIUM + classes[residue]] = 0.0 if peak == NO_PEAK else 0.5 + heights[peak, 1]
    return out


@kernel
def _open_ledger(peaks: Peaks) -> _Ledger:
    count = len(peaks.mz)
    ledger = _Ledger(np.full(count, -1), np.zeros(count, np.int64), np.zeros(count), np.zeros(count))
    for spectrum in range(len(peaks.offsets) - 1):
        total = root_total = 1e-9
        for peak in range(peaks.offsets[spectrum], peaks.offsets[spectrum + 1]):
            ledger.share[peak] = min(peaks.intensity[peak], 2.0) * (0.1 if peaks.is_isotope[peak] else 1.0)
            total += ledger.share[peak]
            root_total += np.sqrt(ledger.share[peak])
        for peak in range(peaks.offsets[spectrum], peaks.offsets[spectrum + 1]):
            ledger.root_share[peak] = np.sqrt(ledger.share[peak]) / root_total
            ledger.share[peak] /= total
    return ledger


@leaf
def _claim(peaks: Peaks, ledger: _Ledger, reading: int, peak: int, kind: int, features: np.ndarray) -> bool:
    """Credit a peak to a kind of ion, unless this reading has explained it already."""
    if ledger.reading[peak] == reading:
        return False
    ledger.reading[peak], ledger.main_uses[peak] = reading, 0
    features[kind] += 5 * ledger.share[peak]
    features[kind + 1] += 8 * ledger.root_share[peak]
    for band, limit in enumerate(_RANK_BANDS):
        if peaks.rank[peak] < limit:
            features[kind + 2 + band] += 0.25
            break
    return True


@leaf
def _claim_fragments(
    peaks: Peaks, ledger: _Ledger, reading: int, sites: np.ndarray, matches: np.ndarray, features: np.ndarray
) -> None:
    previous_seen = True
    for site in sites:
        seen = False
        for peak in matches[site, :_MAIN_IONS]:
            if peak != NO_PEAK:
                _claim(peaks, ledger, reading, peak, _MAIN, features)
                ledger.main_uses[peak] += 1
                seen = True
        features[_UNSEEN_BONDS] += 0.3 * (not seen)
        features[_UNSEEN_RUNS] += 0.5 * (not seen and not previous_seen)
        previous_seen = seen
    for site in sites:
        for peak in matches[site, _MAIN_IONS:]:
            if peak != NO_PEAK:
                _claim(peaks, ledger, reading, peak, _MINOR, features)


@leaf
def _mark_reuse(
    ledger: _Ledger, sites: np.ndarray, matches: np.ndarray, reuse: np.ndarray, features: np.ndarray
) -> None:
    for bond, site in enumerate(sites):
        for ion, peak in enumerate(matches[site, :_MAIN_IONS]):
            if peak != NO_PEAK and ledger.main_uses[peak] > 1:
                reuse[bond] |= 1 << ion
                features[_REUSED] += 0.25


@leaf
def _claim_internals(
    peaks: Peaks,
    ledger: _Ledger,
    reading: int,
    spectrum: int,
    scale: float,
    masses: np.ndarray,
    codes: np.ndarray,
    features: np.ndarray,
) -> None:
    """A residue's code counts the otherwise unexplained internal ions that start, and that end, with it."""
    most = INTERNAL_LEVELS - 1
    for first in range(1, len(masses) - 2):
        mz = masses[first] + PROTON
        for last in range(first + 1, min(first + _LONGEST_INTERNAL, len(masses) - 1)):
            mz += masses[last]
            peak = find_peak(peaks, spectrum, mz * scale)
            if peak == NO_PEAK or peaks.is_isotope[peak]:
                continue
            if _claim(peaks, ledger, reading, peak, _INTERNAL, features):
                codes[first] += INTERNAL_LEVELS * (codes[first] // INTERNAL_LEVELS < most)
                codes[last] += codes[last] % INTERNAL_LEVELS < most
