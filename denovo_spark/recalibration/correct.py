"""Sequencing with each file's shifts taken off, and results that still speak of the file's own masses."""

from collections.abc import Callable, Mapping

import numpy as np
import pyarrow as pa

from denovo_spark.recalibration.estimate import Calibration
from denovo_spark.spectra.batch import flatten_lists

Calibrations = Mapping[str | None, Calibration]


def sequence_corrected(
    sequence: Callable[[pa.RecordBatch], pa.RecordBatch], spectra: pa.RecordBatch, calibrations: Calibrations
) -> pa.RecordBatch:
    """`sequence` is a Sequencer's. A file without a calibration is left as it is."""
    fragment_ppm, precursor_ppm = _shifts(spectra["file"], calibrations)
    corrected = spectra
    if fragment_ppm.any() or precursor_ppm.any():
        corrected = scale_masses(spectra, 1 / (1 + 1e-6 * fragment_ppm), 1 / (1 + 1e-6 * precursor_ppm))
    psms = sequence(corrected)
    row = np.cumsum(psms["rank"].to_numpy() == 1) - 1
    columns = {"fragment_shift_ppm": fragment_ppm[row], "precursor_shift_ppm": precursor_ppm[row]}
    if precursor_ppm.any():
        columns |= _as_in_file(psms, spectra["precursor_mz"].take(row), precursor_ppm[row])
    return _with_columns(psms, columns)


def scale_masses(spectra: pa.RecordBatch, fragments: np.ndarray, precursors: np.ndarray) -> pa.RecordBatch:
    """Multiply the m/z values by one factor of each kind for each spectrum."""
    precursor_mz = spectra["precursor_mz"]
    columns = {"precursor_mz": _like(precursor_mz, precursor_mz.to_numpy(False) * precursors)}
    for name, factors in (("mz", fragments), ("precursor_mzs", precursors)):
        offsets, values = flatten_lists(spectra[name], np.float64)
        values *= np.repeat(factors, np.diff(offsets))
        columns[name] = pa.ListArray.from_arrays(
            offsets.astype(np.int32), values, mask=spectra[name].is_null()
        )
    return _with_columns(spectra, columns)


def _shifts(files: pa.Array, calibrations: Calibrations) -> np.ndarray:
    encoded = files.dictionary_encode(null_encoding="encode")
    found = (calibrations.get(file) for file in encoded.dictionary.to_pylist())
    by_file = [[shift.applied for shift in each] if each else [0.0, 0.0] for each in found]
    return np.reshape(by_file, (-1, 2))[encoded.indices.to_numpy()].T


def _as_in_file(psms: pa.RecordBatch, stated: pa.Array, ppm: np.ndarray) -> dict[str, pa.Array]:
    searched, error, mass, charge = (
        psms[name].to_numpy(False) for name in ("precursor_mz", "mass_error_ppm", "peptide_mass", "charge")
    )
    restored = searched * (1 + 1e-6 * ppm)
    # Of a spectrum with several precursors, a peptide may have been found for another than the first.
    is_other = np.abs(restored - stated.to_numpy(False)) > 1e-6
    precursor_mz = np.where(is_other, restored.round(7), stated.to_numpy(False))
    return {
        "precursor_mz": _like(psms["precursor_mz"], np.where(ppm == 0, searched, precursor_mz)),
        "mass_error_ppm": _like(psms["mass_error_ppm"], error + ppm * searched * charge / mass),
    }


def _like(column: pa.Array, values: np.ndarray) -> pa.Array:
    """Null where the column is."""
    return pa.array(values, mask=column.is_null().to_numpy(False))


def _with_columns(batch: pa.RecordBatch, columns: Mapping[str, pa.Array | np.ndarray]) -> pa.RecordBatch:
    return pa.record_batch([columns.get(name, batch[name]) for name in batch.schema.names], batch.schema)
