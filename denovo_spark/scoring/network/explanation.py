"""How well a whole candidate explains its spectrum: peaks used twice, internal ions, what is left over."""

from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.masses import CO, PROTON
from denovo_spark.graph.psms import Psms
from denovo_spark.jit import kernel, leaf
from denovo_spark.scoring.network.residues import RESIDUE_CLASSES
from denovo_spark.scoring.network.spectrum_features import SpectrumFeatures
from denovo_spark.spectra.peaks import NO_PEAK, Peaks, find_peak

# A bond's first four ions (y, b and their doubly charged forms) each have a bit for being used elsewhere.
_MAIN_IONS = 4
REUSE_STATES = 2**_MAIN_IONS
INTERNAL_LEVELS = 4
_LONGEST_INTERNAL = 7
_RANK_BANDS = (5, 15, 40, 100)
_BAND = np.searchsorted(_RANK_BANDS, np.arange(_RANK_BANDS[-1]), side="right")
# Peaks are explained by main, other or internal ions. Each kind has two shares of the spectrum's intensity,
# and then a count for each band of ranks.
_PER_KIND = 2 + len(_RANK_BANDS)
_MAIN, _MINOR, _INTERNAL = 0, _PER_KIND, 2 * _PER_KIND
_REUSED, _UNSEEN_BONDS, _UNSEEN_RUNS, _IMMONIUM = (3 * _PER_KIND + column for column in range(4))
EXPLANATION_FEATURES = _IMMONIUM + RESIDUE_CLASSES + 1


class Explanation(NamedTuple):
    # A code for each bond, a code for each residue, and features for each PSM.
    reuse: np.ndarray
    internal: np.ndarray
    features: np.ndarray


class _PeakUses(NamedTuple):
    """For each peak: the last PSM to explain it, with how many main ions, and its shares of the intensity."""

    psm: np.ndarray
    main_uses: np.ndarray
    shares: np.ndarray


@kernel
def explain(
    spectra: SpectrumFeatures, psms: Psms, classes: np.ndarray, cleavage: np.ndarray, matches: np.ndarray
) -> Explanation:
    """`cleavage` has each PSM's bonds in turn, ends included, and indexes `matches`."""
    peaks, views, heights, bias = spectra.peaks, spectra.views, spectra.heights, spectra.accuracy.bias
    out = Explanation(
        np.zeros(len(cleavage), np.int64),
        np.zeros(len(classes), np.int64),
        np.zeros((len(psms.in_view), EXPLANATION_FEATURES), np.float32),
    )
    uses = _PeakUses(np.full(len(peaks.mz), -1, np.int32), np.empty(len(peaks.mz), np.int32), spectra.shares)
    for psm in range(len(psms.in_view)):
        start, end = psms.residue_offsets[psm], psms.residue_offsets[psm + 1]
        view, bonds, features = (psms.in_view[psm], slice(start + psm + 1, end + psm), out.features[psm])
        _assign_fragments(peaks, uses, psm, cleavage[bonds], matches, features)
        _mark_reuse(uses, cleavage[bonds], matches, out.reuse[bonds], features)
        spectrum, scale, masses = views.spectrum[view], 1 + bias[view], psms.mass[start:end]
        _assign_internals(peaks, uses, psm, spectrum, scale, masses, out.internal[start:end], features)
        for residue in range(start, end):
            peak = find_peak(peaks, spectrum, (psms.mass[residue] - CO + PROTON) * scale)
            features[_IMMONIUM + classes[residue]] = 0.0 if peak == NO_PEAK else 0.5 + heights[peak, 1]
    return out


@leaf
def _assign(peaks: Peaks, uses: _PeakUses, psm: int, peak: int, kind: int, features: np.ndarray) -> bool:
    """Credit a peak to a kind of ion, unless this PSM has explained it already."""
    own = np.uint64(peak)
    if uses.psm[own] == psm:
        return False
    uses.psm[own], uses.main_uses[own] = psm, 0
    features[kind] += np.float32(5) * uses.shares[own, 0]
    features[kind + 1] += np.float32(8) * uses.shares[own, 1]
    if peaks.rank[own] < len(_BAND):
        features[np.uint64(kind + 2 + _BAND[np.uint64(peaks.rank[own])])] += np.float32(0.25)
    return True


@leaf
def _assign_fragments(
    peaks: Peaks, uses: _PeakUses, psm: int, cleavages: np.ndarray, matches: np.ndarray, features: np.ndarray
) -> None:
    previous_seen = True
    for cleavage in cleavages:
        seen = False
        for peak in matches[cleavage, :_MAIN_IONS]:
            if peak != NO_PEAK:
                _assign(peaks, uses, psm, peak, _MAIN, features)
                uses.main_uses[peak] += 1
                seen = True
        features[_UNSEEN_BONDS] += 0.3 * (not seen)
        features[_UNSEEN_RUNS] += 0.5 * (not seen and not previous_seen)
        previous_seen = seen
    for cleavage in cleavages:
        for peak in matches[cleavage, _MAIN_IONS:]:
            if peak != NO_PEAK:
                _assign(peaks, uses, psm, peak, _MINOR, features)


@leaf
def _mark_reuse(
    uses: _PeakUses, cleavages: np.ndarray, matches: np.ndarray, reuse: np.ndarray, features: np.ndarray
) -> None:
    for bond, cleavage in enumerate(cleavages):
        for ion, peak in enumerate(matches[cleavage, :_MAIN_IONS]):
            if peak != NO_PEAK and uses.main_uses[peak] > 1:
                reuse[bond] |= 1 << ion
                features[_REUSED] += 0.25


@leaf
def _assign_internals(
    peaks: Peaks,
    uses: _PeakUses,
    psm: int,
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
            if _assign(peaks, uses, psm, peak, _INTERNAL, features):
                codes[first] += INTERNAL_LEVELS * (codes[first] // INTERNAL_LEVELS < most)
                codes[last] += codes[last] % INTERNAL_LEVELS < most
