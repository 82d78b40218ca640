"""A top candidate's whole ion ladder: for each bond, its sequence context and what the spectrum shows of it.

A *channel* is one kind of fragment that a bond can give: a terminal ion, or an internal ion that starts or
ends there. There is one row for each bond of each PSM, both ends included.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.ions import IonArrays, IonType, ion_arrays
from denovo_spark.chemistry.masses import AMMONIA, CO, ISOTOPE_SPACING, PROTON, WATER
from denovo_spark.graph.nodes import ion_mz
from denovo_spark.graph.psms import Psms
from denovo_spark.jit import kernel, leaf
from denovo_spark.scoring.network.bond_features import PLACE_FEATURES, describe_place
from denovo_spark.scoring.network.spectrum_features import SpectrumFeatures
from denovo_spark.spectra.peaks import NO_PEAK, Peaks, find_peak, tolerance_at

_MAIN_IONS, _LEARNED_IONS, TERMINAL_CHANNELS = 4, 12, 20
# (residues, loss, channel) of each internal ion. Those that share a channel show the tallest among them.
_INTERNALS = np.array(
    [
        *((1, CO, 0), (1, 0, 1)),
        *((2, 0, 2), (2, CO, 3), (2, WATER, 4), (2, AMMONIA, 4)),
        *((3, 0, 5), (3, CO, 6), (3, WATER, 6), (3, AMMONIA, 6)),
        *((4, 0, 7), (5, 0, 8), (6, 0, 9), (7, 0, 9), (8, 0, 9)),
    ]
)
_INTERNAL_CHANNELS = 10
CHANNELS = TERMINAL_CHANNELS + 2 * _INTERNAL_CHANNELS
# Where each part of a row of evidence starts.
_HEIGHT, _CLOSENESS, _UNASSIGNED, _SUSPECT = (part * CHANNELS for part in range(4))
_ERROR = _SUSPECT + TERMINAL_CHANNELS
_LOCAL_RANK, _SHARED, _INTENSITY = (_ERROR + part * _MAIN_IONS for part in (1, 2, 3))
EVIDENCE_FEATURES = _INTENSITY + _MAIN_IONS


class Ladders(NamedTuple):
    # [bond, EVIDENCE_FEATURES]. The first CHANNELS are heights: 0 if absent, about 1 for a tall peak.
    evidence: np.ndarray
    place: np.ndarray
    # [PSM]: the share of the spectrum's intensity, and of its root, that terminal and all ions explain.
    explained: np.ndarray


class _PeakUses(NamedTuple):
    """For each peak: its height, the last PSM that it was assigned to, and to how many main ions."""

    height: np.ndarray
    last_psm: np.ndarray
    main_uses: np.ndarray
    shares: np.ndarray
    # [bond, _MAIN_IONS]
    main_peaks: np.ndarray


def ladder_ions(ion_types: Sequence[IonType]) -> IonArrays:
    """A model's likeliest ions, then the main ions' second isotopes and the rarer multiply charged ones."""
    main, learned = ion_types[:_MAIN_IONS], list(ion_types[:_LEARNED_IONS])
    # No fragment has this charge, so the channel stays empty.
    learned += [replace(main[0], charge=99)] * (_LEARNED_IONS - len(learned))
    isotopes = [replace(ion, offset=ion.offset + ISOTOPE_SPACING) for ion in main]
    losses = [
        replace(ion, offset=ion.offset - loss)
        for ion, loss in ((main[2], AMMONIA), (main[3], AMMONIA), (main[3], WATER))
    ]
    return ion_arrays([*learned, *isotopes, *losses, replace(main[3], charge=3)])


@kernel
def describe_ladders(spectra: SpectrumFeatures, psms: Psms, ions: IonArrays, losses: np.ndarray) -> Ladders:
    """`losses` are as in Bonds."""
    peaks, accuracy = spectra.peaks, spectra.accuracy
    spectrum, charge = spectra.views.spectrum, spectra.views.charge
    count, rows = len(psms.in_view), len(psms.mass) + len(psms.in_view)
    out = Ladders(
        np.zeros((rows, EVIDENCE_FEATURES), np.float32),
        np.zeros((rows, PLACE_FEATURES), np.float32),
        np.zeros((count, 4), np.float32),
    )
    uses, prefixes = _unused_peaks(spectra, rows), np.zeros(rows)
    for psm in range(count):
        view, start = psms.in_view[psm], psms.residue_offsets[psm]
        first, end = start + psm, psms.residue_offsets[psm + 1] + psm + 1
        for row in range(first + 1, end):
            prefixes[row] = prefixes[row - 1] + psms.mass[row - psm - 1]
        for row in range(first, end):
            describe_place(peaks, spectrum[view], prefixes[row], prefixes[end - 1], True, out.place[row])
        match = _Psm(psm, spectrum[view], 1 + accuracy.bias[view], accuracy.spread[view], first, end)
        _match_terminal_ions(peaks, uses, match, charge[view], prefixes, ions, losses, out)
        _match_internal_ions(peaks, uses, match, prefixes, out)
    return out


class _Psm(NamedTuple):
    """One PSM in its spectrum. Its bonds are the rows `first:end`."""

    psm: int
    spectrum: int
    scale: float
    spread: float
    first: int
    end: int


@kernel
def _unused_peaks(spectra: SpectrumFeatures, rows: int) -> _PeakUses:
    offsets, log_intensity = spectra.peaks.offsets, spectra.log_intensity
    height = np.empty(len(log_intensity), np.float32)
    for spectrum in range(len(offsets) - 1):
        start, end = np.uint64(offsets[spectrum]), np.uint64(offsets[spectrum + 1])
        # Heights run from the weakest peak to the third strongest, whatever the instrument's range.
        floor = np.float32(0)
        for peak in range(start, end):
            floor = min(floor, log_intensity[peak])
        floor = max(floor, np.float32(-7))
        scale = np.float32(1) / max(-floor, np.float32(1.5))
        for peak in range(start, end):
            height[peak] = 0.2 + min(max(log_intensity[peak] - floor, 0.0) * scale, 1.6)
    last_psm, main_uses = np.full(len(height), -1, np.int32), np.empty(len(height), np.int32)
    return _PeakUses(height, last_psm, main_uses, spectra.shares, np.full((rows, _MAIN_IONS), NO_PEAK))


@leaf
def _assign(uses: _PeakUses, psm: int, peak: int, column: int, explained: np.ndarray) -> bool:
    if uses.last_psm[peak] == psm:
        return False
    uses.last_psm[peak], uses.main_uses[peak] = psm, 0
    explained[psm, column] += 4 * uses.shares[peak, 0]
    explained[psm, column + 1] += 6 * uses.shares[peak, 1]
    return True


@leaf
def _record(
    uses: _PeakUses, match: _Psm, peak: int, error: float, unassigned: bool, channel: int, row: np.ndarray
) -> None:
    if uses.height[peak] * (1 + unassigned) > row[_HEIGHT + channel] + row[_UNASSIGNED + channel]:
        row[_HEIGHT + channel] = uses.height[peak]
        row[_CLOSENESS + channel] = 1 / (1 + (error / (1.5 * match.spread)) ** 2)
        row[_UNASSIGNED + channel] = uses.height[peak] * unassigned


@leaf
def _match_terminal_ions(
    peaks: Peaks,
    uses: _PeakUses,
    match: _Psm,
    charge: int,
    prefixes: np.ndarray,
    ions: IonArrays,
    losses: np.ndarray,
    out: Ladders,
) -> None:
    """A peak goes to the likeliest ion that fits it. At the first bond, a C-terminal ion is the precursor."""
    total = prefixes[match.end - 1]
    for ion in range(TERMINAL_CHANNELS):
        if ions.charge[ion] > charge:
            continue
        for bond in range(match.first + ions.n_terminal[ion], match.end - 1):
            mz = ion_mz(ions, ion, prefixes[bond], total) * match.scale
            peak, only_lighter = find_peak(peaks, match.spectrum, mz), False
            loss = losses[bond, 1 if ions.n_terminal[ion] else 0] / ions.charge[ion] if len(losses) else 0.0
            if loss:
                lighter = find_peak(peaks, match.spectrum, mz - loss)
                only_lighter = peak == NO_PEAK
                # The stronger of the two stands for the ion, and the weaker is explained as well.
                if lighter != NO_PEAK and (only_lighter or peaks.rank[lighter] < peaks.rank[peak]):
                    peak, lighter, mz = lighter, peak, mz - loss
                if lighter != NO_PEAK:
                    _assign(uses, match.psm, lighter, 0, out.explained)
            if peak == NO_PEAK:
                continue
            row, error = out.evidence[bond], (peaks.mz[peak] - mz) / tolerance_at(peaks, match.spectrum, mz)
            _record(uses, match, peak, error, _assign(uses, match.psm, peak, 0, out.explained), ion, row)
            envelope = peaks.has_isotope[peak]
            other_charge = envelope != 0 and not envelope >> (min(ions.charge[ion], 3) - 1) & 1
            row[_SUSPECT + ion] = (peaks.is_isotope[peak] != 0) - 0.5 * other_charge + 0.5 * only_lighter
            if ion < _MAIN_IONS:
                uses.main_peaks[bond, ion] = peak
                uses.main_uses[peak] += 1
                row[_ERROR + ion] = 2 * error
                row[_LOCAL_RANK + ion] = 1 / np.sqrt(1 + peaks.local_rank[peak])
                row[_INTENSITY + ion] = np.sqrt(min(peaks.intensity[peak], 4.0))
    for bond in range(match.first, match.end):
        for ion in range(_MAIN_IONS):
            peak = uses.main_peaks[bond, ion]
            out.evidence[bond, _SHARED + ion] = peak != NO_PEAK and uses.main_uses[peak] > 1


@leaf
def _match_internal_ions(
    peaks: Peaks, uses: _PeakUses, match: _Psm, prefixes: np.ndarray, out: Ladders
) -> None:
    for kind in range(len(_INTERNALS)):
        length, loss, channel = int(_INTERNALS[kind, 0]), _INTERNALS[kind, 1], int(_INTERNALS[kind, 2])
        # A longer piece that reaches an end is a terminal ion.
        inset = length > 1
        for bond in range(match.first + inset, match.end - length - inset):
            mz = (prefixes[bond + length] - prefixes[bond] + PROTON - loss) * match.scale
            peak = find_peak(peaks, match.spectrum, mz)
            if peak == NO_PEAK or peaks.is_isotope[peak]:
                continue
            error = (peaks.mz[peak] - mz) / tolerance_at(peaks, match.spectrum, mz)
            unassigned = _assign(uses, match.psm, peak, 2, out.explained)
            starting = TERMINAL_CHANNELS + channel
            _record(uses, match, peak, error, unassigned, starting, out.evidence[bond])
            _record(
                uses,
                match,
                peak,
                error,
                unassigned,
                starting + _INTERNAL_CHANNELS,
                out.evidence[bond + length],
            )
