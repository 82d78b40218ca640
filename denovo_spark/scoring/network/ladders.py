"""A finalist's whole ion ladder: for each bond, its sequence context and what the spectrum shows of it.

A *channel* is one kind of fragment that a bond can give: a terminal ion, or an internal ion that starts or
ends there. There is one row for each bond of each reading, both ends included.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.ions import IonArrays, IonType, ion_arrays
from denovo_spark.chemistry.masses import AMMONIA, CO, ISOTOPE_SPACING, PROTON, WATER
from denovo_spark.jit import kernel, leaf
from denovo_spark.scoring.network.scene import Accuracy
from denovo_spark.scoring.network.site_features import PLACE_FEATURES, describe_place
from denovo_spark.search.readings import Readings
from denovo_spark.search.sites import ion_mz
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
_HEIGHT, _CLOSENESS, _FRESH, _SUSPECT = (part * CHANNELS for part in range(4))
_ERROR = _SUSPECT + TERMINAL_CHANNELS
_LOCAL_RANK, _SHARED, _INTENSITY = (_ERROR + part * _MAIN_IONS for part in (1, 2, 3))
EVIDENCE_FEATURES = _INTENSITY + _MAIN_IONS


class Ladders(NamedTuple):
    # [bond, EVIDENCE_FEATURES]. The first CHANNELS are heights: 0 if absent, about 1 for a tall peak.
    evidence: np.ndarray
    place: np.ndarray
    # [reading]: the share of the spectrum's intensity, and of its root, that terminal and all ions explain.
    explained: np.ndarray


class _Work(NamedTuple):
    """For each peak: its height, the last reading to claim it, and how many main ions of that reading did."""

    height: np.ndarray
    claimant: np.ndarray
    main_uses: np.ndarray
    # [peak, 2]: its share of the spectrum's intensity, and of the root of it.
    share: np.ndarray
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
def describe_ladders(
    peaks: Peaks,
    spectrum: np.ndarray,
    charge: np.ndarray,
    accuracy: Accuracy,
    readings: Readings,
    ions: IonArrays,
) -> Ladders:
    """`spectrum`, `charge` and `accuracy` have one value a view."""
    count, rows = len(readings.in_view), len(readings.mass) + len(readings.in_view)
    out = Ladders(
        np.zeros((rows, EVIDENCE_FEATURES), np.float32),
        np.zeros((rows, PLACE_FEATURES), np.float32),
        np.zeros((count, 4), np.float32),
    )
    work, prefixes = _start_work(peaks, rows), np.zeros(rows)
    for reading in range(count):
        view, start = readings.in_view[reading], readings.residue_offsets[reading]
        first, end = start + reading, readings.residue_offsets[reading + 1] + reading + 1
        for row in range(first + 1, end):
            prefixes[row] = prefixes[row - 1] + readings.mass[row - reading - 1]
        for row in range(first, end):
            describe_place(peaks, spectrum[view], prefixes[row], prefixes[end - 1], True, out.place[row])
        seen = _Seen(reading, spectrum[view], 1 + accuracy.bias[view], accuracy.spread[view], first, end)
        _match_terminal_ions(peaks, work, seen, charge[view], prefixes, ions, out)
        _match_internal_ions(peaks, work, seen, prefixes, out)
    return out


class _Seen(NamedTuple):
    """One reading in its spectrum. Its bonds are the rows `first:end`."""

    reading: int
    spectrum: int
    scale: float
    spread: float
    first: int
    end: int


@kernel
def _start_work(peaks: Peaks, rows: int) -> _Work:
    count = len(peaks.mz)
    work = _Work(
        np.empty(count, np.float32),
        np.full(count, -1),
        np.zeros(count, np.int64),
        np.empty((count, 2), np.float32),
        np.full((rows, _MAIN_IONS), NO_PEAK),
    )
    for spectrum in range(len(peaks.offsets) - 1):
        start, end = peaks.offsets[spectrum], peaks.offsets[spectrum + 1]
        floor, total, root_total = np.float32(1.0), np.float32(1e-9), np.float32(1e-9)
        for peak in range(start, end):
            share = min(peaks.intensity[peak], np.float32(2)) * np.float32(
                0.1 if peaks.is_isotope[peak] else 1
            )
            work.share[peak, 0], work.share[peak, 1] = share, np.sqrt(share)
            floor = min(floor, peaks.intensity[peak])
            total, root_total = total + share, root_total + np.sqrt(share)
        # Heights run from the weakest peak to the third strongest, whatever the instrument's range.
        log_floor = max(np.log(floor), np.float32(-7.0))
        for peak in range(start, end):
            above = max(np.log(peaks.intensity[peak]) - log_floor, 0.0)
            work.height[peak] = 0.2 + min(above / max(-log_floor, 1.5), 1.6)
            work.share[peak, 0] /= total
            work.share[peak, 1] /= root_total
    return work


@leaf
def _claim(work: _Work, reading: int, peak: int, column: int, explained: np.ndarray) -> bool:
    if work.claimant[peak] == reading:
        return False
    work.claimant[peak], work.main_uses[peak] = reading, 0
    explained[reading, column] += 4 * work.share[peak, 0]
    explained[reading, column + 1] += 6 * work.share[peak, 1]
    return True


@leaf
def _record(
    work: _Work, seen: _Seen, peak: int, error: float, fresh: bool, channel: int, row: np.ndarray
) -> None:
    if work.height[peak] * (1 + fresh) > row[_HEIGHT + channel] + row[_FRESH + channel]:
        row[_HEIGHT + channel] = work.height[peak]
        row[_CLOSENESS + channel] = 1 / (1 + (error / (1.5 * seen.spread)) ** 2)
        row[_FRESH + channel] = work.height[peak] * fresh


@leaf
def _match_terminal_ions(
    peaks: Peaks, work: _Work, seen: _Seen, charge: int, prefixes: np.ndarray, ions: IonArrays, out: Ladders
) -> None:
    """The likelier ion claims a peak first. At the first bond, a C-terminal ion is the precursor."""
    total = prefixes[seen.end - 1]
    for ion in range(TERMINAL_CHANNELS):
        if ions.charge[ion] > charge:
            continue
        for bond in range(seen.first + ions.n_terminal[ion], seen.end - 1):
            mz = ion_mz(ions, ion, prefixes[bond], total) * seen.scale
            peak = find_peak(peaks, seen.spectrum, mz)
            if peak == NO_PEAK:
                continue
            row, error = out.evidence[bond], (peaks.mz[peak] - mz) / tolerance_at(peaks, seen.spectrum, mz)
            _record(work, seen, peak, error, _claim(work, seen.reading, peak, 0, out.explained), ion, row)
            envelope = peaks.has_isotope[peak]
            other_charge = envelope != 0 and not envelope >> (min(ions.charge[ion], 3) - 1) & 1
            row[_SUSPECT + ion] = (peaks.is_isotope[peak] != 0) - 0.5 * other_charge
            if ion < _MAIN_IONS:
                work.main_peaks[bond, ion] = peak
                work.main_uses[peak] += 1
                row[_ERROR + ion] = 2 * error
                row[_LOCAL_RANK + ion] = 1 / np.sqrt(1 + peaks.local_rank[peak])
                row[_INTENSITY + ion] = np.sqrt(min(peaks.intensity[peak], 4.0))
    for bond in range(seen.first, seen.end):
        for ion in range(_MAIN_IONS):
            peak = work.main_peaks[bond, ion]
            out.evidence[bond, _SHARED + ion] = peak != NO_PEAK and work.main_uses[peak] > 1


@leaf
def _match_internal_ions(peaks: Peaks, work: _Work, seen: _Seen, prefixes: np.ndarray, out: Ladders) -> None:
    for kind in range(len(_INTERNALS)):
        length, loss, channel = int(_INTERNALS[kind, 0]), _INTERNALS[kind, 1], int(_INTERNALS[kind, 2])
        # A longer piece that reaches an end is a terminal ion.
        inset = length > 1
        for bond in range(seen.first + inset, seen.end - length - inset):
            mz = (prefixes[bond + length] - prefixes[bond] + PROTON - loss) * seen.scale
            peak = find_peak(peaks, seen.spectrum, mz)
            if peak == NO_PEAK or peaks.is_isotope[peak]:
                continue
            error = (peaks.mz[peak] - mz) / tolerance_at(peaks, seen.spectrum, mz)
            fresh, starting = _claim(work, seen.reading, peak, 2, out.explained), TERMINAL_CHANNELS + channel
            _record(work, seen, peak, error, fresh, starting, out.evidence[bond])
            _record(
                work, seen, peak, error, fresh, starting + _INTERNAL_CHANNELS, out.evidence[bond + length]
            )
