"""Peak preparation: sort once, mark isotopes, keep the strongest, and index them by m/z."""

from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.masses import ISOTOPE_SPACING
from denovo_spark.jit import kernel, leaf
from denovo_spark.spectra.batch import SpectrumBatch

MAX_MZ = 12_000.0
MAX_ISOTOPE_CHARGE = 3
NO_PEAK = -1
_NEIGHBOURHOOD = 50.0
_FEW_VALUES = 2000
# Each dalton has this many cells, which are the bits of one integer.
_CELLS = 32


class Peaks(NamedTuple):
    """The kept peaks of a batch, in m/z order within each spectrum."""

    offsets: np.ndarray
    mz: np.ndarray
    # Relative to the third strongest peak, since the strongest is often the unbroken precursor.
    intensity: np.ndarray
    # 0 for the strongest of the spectrum, and of the peaks within 50 Da.
    rank: np.ndarray
    local_rank: np.ndarray
    # Bit z - 1 is set if the peak has a next isotope at charge z, or is one.
    has_isotope: np.ndarray
    is_isotope: np.ndarray
    # first_peak[bin_offsets[s] + k] is the first peak of spectrum s at m/z k or above.
    bin_offsets: np.ndarray
    first_peak: np.ndarray
    # For the same bins: the cells in which `find_peak` may find a peak. Most searches end here.
    near_peak: np.ndarray
    # The fragment tolerance of each spectrum: the wider of the two.
    ppm: np.ndarray
    da: np.ndarray


@leaf
def tolerance_at(peaks: Peaks, spectrum: int, mz: float) -> float:
    return max(peaks.da[spectrum], peaks.ppm[spectrum] * 1e-6 * mz)


@leaf
def first_peak_from(peaks: Peaks, spectrum: int, mz: float) -> int:
    """The first peak at or above an m/z; the end of the spectrum if there is none."""
    end = peaks.offsets[spectrum + 1]
    if not mz < peaks.bin_offsets[spectrum + 1] - peaks.bin_offsets[spectrum]:
        return end
    peak = peaks.first_peak[peaks.bin_offsets[spectrum] + int(max(mz, 0.0))]
    while peak < end and peaks.mz[peak] < mz:
        peak += 1
    return peak


@leaf
def find_peak(peaks: Peaks, spectrum: int, mz: float) -> int:
    """The strongest peak within the fragment tolerance of an m/z, or NO_PEAK."""
    cell, own = np.uint64(np.int64(mz * _CELLS)), np.uint64(spectrum)
    whole = np.uint64(peaks.bin_offsets[own]) + cell // np.uint64(_CELLS)
    if whole >= np.uint64(peaks.bin_offsets[own + np.uint64(1)]):
        return NO_PEAK
    if not np.uint64(peaks.near_peak[whole]) >> cell % np.uint64(_CELLS) & np.uint64(1):
        return NO_PEAK
    tolerance = tolerance_at(peaks, spectrum, mz)
    peak, best = first_peak_from(peaks, spectrum, mz - tolerance), NO_PEAK
    while peak < peaks.offsets[spectrum + 1] and peaks.mz[peak] <= mz + tolerance:
        if best == NO_PEAK or peaks.rank[peak] < peaks.rank[best]:
            best = peak
        peak += 1
    return best


@kernel
def prepare_peaks(batch: SpectrumBatch, limit: int, ppm: np.ndarray, da: np.ndarray) -> Peaks:
    """Keep the `limit` strongest peaks of each spectrum. `ppm` and `da` have one value a spectrum."""
    count = len(batch.offsets) - 1
    room = min(len(batch.mz), count * limit)
    offsets = np.zeros(count + 1, np.int64)
    mz, intensity = np.empty(room), np.empty(room, np.float32)
    rank = np.empty(room, np.int32)
    has_isotope, is_isotope = np.empty(room, np.uint8), np.empty(room, np.uint8)
    for spectrum in range(count):
        start, end = batch.offsets[spectrum], batch.offsets[spectrum + 1]
        all_mz, all_intensity = _usable_peaks(batch.mz[start:end], batch.intensity[start:end])
        all_has, all_is = _mark_isotopes(all_mz, all_intensity, ppm[spectrum], da[spectrum])
        all_rank, reference = _rank_peaks(all_intensity)
        kept = offsets[spectrum]
        for peak in range(len(all_mz)):
            if all_rank[peak] < limit:
                mz[kept], rank[kept] = all_mz[peak], all_rank[peak]
                intensity[kept] = min(max(all_intensity[peak] / reference, 1e-6), 1e3)
                has_isotope[kept], is_isotope[kept] = all_has[peak], all_is[peak]
                kept += 1
        offsets[spectrum + 1] = kept
    kept = offsets[count]
    bin_offsets, first_peak, near_peak = _index_by_mz(offsets, mz, ppm, da)
    return Peaks(
        offsets,
        mz[:kept],
        intensity[:kept],
        rank[:kept],
        _local_ranks(offsets, mz, rank),
        has_isotope[:kept],
        is_isotope[:kept],
        bin_offsets,
        first_peak,
        near_peak,
        ppm,
        da,
    )


@kernel
def ascending_order(values: np.ndarray) -> np.ndarray:
    """A stable argsort of float64, compiled once for all its callers."""
    count = len(values)
    if not 0 < count <= _FEW_VALUES or not values.min() > 0:
        return np.argsort(values, kind="mergesort")
    # The bits of a positive number grow with its logarithm, so they spread masses and intensities over bins.
    bits = values.view(np.int64)
    least, ends = bits.min(), np.zeros(2 * count + 2, np.int64)
    scale, place = 2 * count / (bits.max() - least + 1), np.empty(count, np.uint64)
    for row in range(count):
        place[row] = np.int64((bits[row] - least) * scale)
        ends[place[row] + np.uint64(1)] += 1
    for one in range(np.uint64(1), np.uint64(len(ends))):
        ends[one] += ends[one - np.uint64(1)]
    order = np.empty(count, np.int64)
    for row in range(count):
        order[np.uint64(ends[place[row]])] = row
        ends[place[row]] += 1
    for end in range(1, count):
        row, at = order[end], end
        while at and values[np.uint64(order[at - 1])] > values[np.uint64(row)]:
            order[at], at = order[at - 1], at - 1
        order[at] = row
    return order


@kernel
def _usable_peaks(mz: np.ndarray, intensity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    kept_mz, kept_intensity = np.empty(len(mz)), np.empty(len(mz))
    count, in_order = 0, True
    for peak in range(len(mz)):
        if 0 < mz[peak] < MAX_MZ and 0 < intensity[peak] < np.inf:
            in_order = in_order and (count == 0 or kept_mz[count - 1] <= mz[peak])
            kept_mz[count], kept_intensity[count] = mz[peak], intensity[peak]
            count += 1
    if in_order:
        return kept_mz[:count], kept_intensity[:count]
    order = ascending_order(kept_mz[:count])
    return kept_mz[order], kept_intensity[order]


@kernel
def _rank_peaks(intensity: np.ndarray) -> tuple[np.ndarray, float]:
    count = len(intensity)
    order = ascending_order(intensity)
    rank = np.empty(count, np.int32)
    for position in range(count):
        rank[order[position]] = count - 1 - position
    return rank, intensity[order[max(count - 3, 0)]] if count else 1.0


@kernel
def _mark_isotopes(
    mz: np.ndarray, intensity: np.ndarray, ppm: float, da: float
) -> tuple[np.ndarray, np.ndarray]:
    has_isotope, is_isotope = np.zeros(len(mz), np.uint8), np.zeros(len(mz), np.uint8)
    for charge in range(1, MAX_ISOTOPE_CHARGE + 1):
        step, first = ISOTOPE_SPACING / charge, 0
        for peak in range(len(mz)):
            tolerance = min(max(da, ppm * 1e-6 * mz[peak]), 0.3 * step)
            while first < len(mz) and mz[first] < mz[peak] + step - tolerance:
                first += 1
            # Averagine's second isotope is about mass / 1800 of the first; isolation can skew that widely.
            tallest = intensity[peak] * (0.7 + mz[peak] * charge / 700)
            for partner in range(first, min(first + 8, len(mz))):
                if mz[partner] > mz[peak] + step + tolerance:
                    break
                if intensity[partner] <= tallest:
                    has_isotope[peak] |= 1 << (charge - 1)
                    is_isotope[partner] |= 1 << (charge - 1)
    return has_isotope, is_isotope


@kernel
def _local_ranks(offsets: np.ndarray, mz: np.ndarray, rank: np.ndarray) -> np.ndarray:
    local_rank = np.zeros(offsets[-1], np.int32)
    for spectrum in range(len(offsets) - 1):
        low = high = offsets[spectrum]
        for peak in range(offsets[spectrum], offsets[spectrum + 1]):
            while mz[low] < mz[peak] - _NEIGHBOURHOOD:
                low += 1
            while high < offsets[spectrum + 1] and mz[high] <= mz[peak] + _NEIGHBOURHOOD:
                high += 1
            stronger = 0
            for other in rank[low:high]:
                stronger += other < rank[peak]
            local_rank[peak] = stronger
    return local_rank


@kernel
def _index_by_mz(
    offsets: np.ndarray, mz: np.ndarray, ppm: np.ndarray, da: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    bin_offsets = np.zeros(len(offsets), np.int64)
    for spectrum in range(len(offsets) - 1):
        start, end = offsets[spectrum], offsets[spectrum + 1]
        bins = _near_cells(mz[end - 1], ppm[spectrum], da[spectrum])[1] // _CELLS + 1 if end > start else 0
        bin_offsets[spectrum + 1] = bin_offsets[spectrum] + bins
    first_peak, near_peak = np.empty(bin_offsets[-1], np.int32), np.zeros(bin_offsets[-1], np.uint32)
    for spectrum in range(len(offsets) - 1):
        filled = first_bin = bin_offsets[spectrum]
        for peak in range(offsets[spectrum], offsets[spectrum + 1]):
            first_peak[filled : first_bin + int(mz[peak]) + 1] = peak
            filled = first_bin + int(mz[peak]) + 1
            low, high = _near_cells(mz[peak], ppm[spectrum], da[spectrum])
            for whole in range(low // _CELLS, high // _CELLS + 1):
                start, end = max(low - whole * _CELLS, 0), min(high + 1 - whole * _CELLS, _CELLS)
                near_peak[first_bin + whole] |= (1 << end) - (1 << start)
        first_peak[filled : bin_offsets[spectrum + 1]] = offsets[spectrum + 1]
    return bin_offsets, first_peak, near_peak


@leaf
def _near_cells(mz: float, ppm: float, da: float) -> tuple[int, int]:
    """The first and the last cell with an m/z that has this peak within its tolerance."""
    reach = min(max(da, mz * ppm / max(1e6 - ppm, 1.0)), MAX_MZ) + 1e-6
    return int(max(mz - reach, 0.0) * _CELLS), int((mz + reach) * _CELLS)
