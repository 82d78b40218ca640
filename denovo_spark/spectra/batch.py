"""A batch of spectra as flat arrays with offsets, which is Arrow's own list layout."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


class SpectrumBatch(NamedTuple):
    """Spectrum `i` has the peaks `offsets[i]:offsets[i + 1]`, in any order. An absent precursor is NaN."""

    offsets: np.ndarray
    mz: np.ndarray
    intensity: np.ndarray
    precursor_mz: np.ndarray
    charge_offsets: np.ndarray
    charges: np.ndarray
    # The precursor m/z that goes with each entry of `charges`.
    charge_mz: np.ndarray


def spectrum_batch(spectra: pa.RecordBatch | pa.Table) -> SpectrumBatch:
    offsets, mz = flatten_lists(spectra.column("mz"), np.float64)
    intensity_offsets, intensity = flatten_lists(spectra.column("intensity"), np.float32)
    if not np.array_equal(offsets, intensity_offsets):
        raise ValueError("each spectrum needs as many intensities as m/z values")
    precursor_mz = np.array(spectra.column("precursor_mz").to_numpy(zero_copy_only=False), np.float64)
    charge_offsets, charges = flatten_lists(spectra.column("charges"), np.int64)
    counts = np.diff(charge_offsets)
    charge_mz = np.repeat(precursor_mz, counts)
    if "precursor_mzs" in spectra.schema.names:
        own_offsets, own_mz = flatten_lists(spectra.column("precursor_mzs"), np.float64)
        rows = np.flatnonzero(np.diff(own_offsets) == counts)
        charge_mz[take_lists(charge_offsets, rows)[1]] = own_mz[take_lists(own_offsets, rows)[1]]
    return SpectrumBatch(offsets, mz, intensity, precursor_mz, charge_offsets, charges, charge_mz)


def take_spectra(batch: SpectrumBatch, rows: np.ndarray) -> SpectrumBatch:
    offsets, peaks = take_lists(batch.offsets, rows)
    charge_offsets, charges = take_lists(batch.charge_offsets, rows)
    return SpectrumBatch(
        offsets,
        batch.mz[peaks],
        batch.intensity[peaks],
        batch.precursor_mz[rows],
        charge_offsets,
        batch.charges[charges],
        batch.charge_mz[charges],
    )


def flatten_lists(column: pa.Array | pa.ChunkedArray, dtype: type) -> tuple[np.ndarray, np.ndarray]:
    """Offsets and values of a list column; a null list is empty.

    The values are copied, because numba would compile every kernel again for a read-only array.
    """
    lengths = pc.list_value_length(column).fill_null(0).to_numpy()
    return offsets_of(lengths), np.array(pc.list_flatten(column).to_numpy(zero_copy_only=False), dtype)


def list_array(offsets: np.ndarray, values: np.ndarray) -> pa.ListArray:
    return pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), pa.array(values))


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def owners_of(offsets: np.ndarray) -> np.ndarray:
    """For each value, the list that it belongs to."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def take_lists(offsets: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offsets of some lists taken out, and the positions of their values."""
    lengths = offsets[rows + 1] - offsets[rows]
    taken = offsets_of(lengths)
    return taken, np.arange(taken[-1]) + np.repeat(offsets[rows] - taken[:-1], lengths)
