"""Profile spectra to peaks.

Files flag profile mode wrongly or not at all, so the points decide: a profile is sampled in small, even
steps, and the gaps between centroids are irregular. The file's flag only lowers the bar.
"""

import numpy as np
import pyarrow as pa

from denovo_spark.jit import kernel, leaf
from denovo_spark.spectra.batch import flatten_lists, list_array

# In m/z. Ion traps sample every 0.08 or so; isotope peaks are this close only from charge 8.
_WIDEST_STEP = 0.13
_WIDEST_FLAGGED_STEP = 0.3
# The share of points that lie midway between two close neighbours.
_EVEN_SHARE = 0.5
_EVEN_FLAGGED_SHARE = 0.2
_FEWEST_POINTS = 20
# A dip that stays above this share of the lower summit is noise on one peak, not a valley between two.
_VALLEY_DEPTH = 0.85


def centroid_profiles(batch: pa.RecordBatch) -> tuple[pa.RecordBatch, np.ndarray]:
    """The batch with each profile spectrum replaced by its peaks, and which spectra those were."""
    offsets, mz = flatten_lists(batch.column("mz"), np.float64)
    flagged = np.zeros(len(batch), np.bool_)
    if "profile" in batch.schema.names:
        flagged[:] = batch.column("profile").fill_null(False).to_numpy(zero_copy_only=False)
    is_profile = _find_profiles(offsets, mz, flagged)
    if not is_profile.any():
        return batch, is_profile
    intensity_offsets, intensity = flatten_lists(batch.column("intensity"), np.float32)
    if not np.array_equal(offsets, intensity_offsets):
        raise ValueError("each spectrum needs as many intensities as m/z values")
    offsets, mz, intensity = _centroid_batch(offsets, mz, intensity, is_profile)
    replaced = {"mz": list_array(offsets, mz), "intensity": list_array(offsets, intensity)}
    if "profile" in batch.schema.names:
        replaced["profile"] = pa.array(np.zeros(len(batch), np.bool_))
    for name, column in replaced.items():
        field = batch.schema.field(name)
        batch = batch.set_column(batch.schema.get_field_index(name), field, column.cast(field.type))
    return batch, is_profile


@kernel
def _find_profiles(offsets: np.ndarray, mz: np.ndarray, flagged: np.ndarray) -> np.ndarray:
    is_profile = np.zeros(len(flagged), np.bool_)
    for row in range(len(flagged)):
        points = mz[offsets[row] : offsets[row + 1]]
        if len(points) < (3 if flagged[row] else _FEWEST_POINTS):
            continue
        if not _is_sorted(points):
            points = points[np.argsort(points)]
        if flagged[row]:
            is_profile[row] = _even_share(points, _WIDEST_FLAGGED_STEP) > _EVEN_FLAGGED_SHARE
        else:
            is_profile[row] = _even_share(points, _WIDEST_STEP) > _EVEN_SHARE
    return is_profile


@leaf
def _is_sorted(mz: np.ndarray) -> bool:
    at = 1
    while at < len(mz) and mz[at - 1] <= mz[at]:
        at += 1
    return at >= len(mz)


@leaf
def _even_share(mz: np.ndarray, widest_step: float) -> float:
    even = 0
    for at in range(1, len(mz) - 1):
        before, after = mz[at] - mz[at - 1], mz[at + 1] - mz[at]
        even += 0 < before < widest_step and abs(after - before) < 0.25 * before
    return even / len(mz)


@kernel
def _centroid_batch(
    offsets: np.ndarray, mz: np.ndarray, intensity: np.ndarray, is_profile: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    new_offsets, new_mz, new_intensity = np.zeros_like(offsets), np.empty_like(mz), np.empty_like(intensity)
    count = 0
    for row in range(len(is_profile)):
        start, end = offsets[row], offsets[row + 1]
        if is_profile[row]:
            order = np.argsort(mz[start:end]) + start
            count += _pick_peaks(mz[order], intensity[order], new_mz[count:], new_intensity[count:])
        else:
            for at in range(start, end):
                new_mz[count], new_intensity[count] = mz[at], intensity[at]
                count += 1
        new_offsets[row + 1] = count
    return new_offsets, new_mz[:count], new_intensity[:count]


@kernel
def _pick_peaks(mz: np.ndarray, intensity: np.ndarray, peak_mz: np.ndarray, height: np.ndarray) -> int:
    """Walk over each hill to the valley, the zero or the break in sampling that ends it."""
    count = first = 0
    while first < len(mz):
        if not intensity[first] > 0:
            first += 1
            continue
        apex = last = lowest = first
        while last + 1 < len(mz) and intensity[last + 1] > 0 and _is_one_step(mz, last):
            last += 1
            if intensity[lowest] < _VALLEY_DEPTH * min(intensity[apex], intensity[last]):
                last = lowest
                break
            if intensity[last] > intensity[apex]:
                apex = lowest = last
            elif intensity[last] < intensity[lowest]:
                lowest = last
        peak_mz[count], height[count] = _summit(mz, intensity, first, apex, last), intensity[apex]
        count += 1
        first = last + 1
    return count


@leaf
def _is_one_step(mz: np.ndarray, at: int) -> bool:
    """Converters drop the zeros between peaks, which leaves a gap much wider than the steps beside it."""
    gap = mz[at + 1] - mz[at]
    before = mz[at] - mz[at - 1] if at > 0 else np.inf
    after = mz[at + 2] - mz[at + 1] if at + 2 < len(mz) else np.inf
    return gap < _WIDEST_FLAGGED_STEP and gap <= 2.5 * min(before, after)


@leaf
def _summit(mz: np.ndarray, intensity: np.ndarray, first: int, apex: int, last: int) -> float:
    """The centre of the hill's upper part. A point weighs its height above a floor."""
    floor = 0.25 * intensity[apex]
    moment = total = 0.0
    for at in range(first, last + 1):
        weight = max(intensity[at] - floor, 0.0)
        moment += weight * (mz[at] - mz[apex])
        total += weight
    return mz[apex] + moment / total
