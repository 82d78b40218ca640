"""The few spectra of each file that its calibration rests on, cut down to what it needs of them.

The index alone decides which they are, so a file gives the same sample however it is split or stored.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from denovo_spark.formats.inputs import extension_of
from denovo_spark.formats.spectra import Piece, read_pieces
from denovo_spark.formats.text import printable
from denovo_spark.models.choice import ELECTRON_ACTIVATIONS
from denovo_spark.spectra.batch import SpectrumBatch, list_array, spectrum_batch
from denovo_spark.spectra.centroid import centroid_profiles

STRONGEST = 60
# The sample thins out as the square root: 64 of the first 100 spectra, 237 of 1,000, and 1,432 in all.
THINNING, LAST_INDEX = 8, 32_767
_STEPS = np.floor(THINNING * np.sqrt(np.arange(LAST_INDEX + 2)))
_INDICES = np.flatnonzero(np.diff(_STEPS))
LARGEST_SAMPLE = len(_INDICES)

SAMPLE_SCHEMA = pa.schema(
    [
        ("file", pa.string()),
        ("index", pa.int64()),
        ("precursor_mz", pa.float64()),
        # 0 where the spectrum can say nothing of its precursor.
        ("charge", pa.int64()),
        ("high_resolution", pa.bool_()),
        # The m/z of the STRONGEST peaks by rank, and NaN where there are no more.
        ("peaks", pa.list_(pa.float64())),
    ]
)


def is_table(location: str) -> bool:
    """A table's part may hold rows of any files, in any order."""
    return extension_of(location) == ".parquet"


def sample_files(locations: Iterable[str]) -> Iterator[pa.RecordBatch]:
    """No other spectrum of a text file is parsed. Damage is left for the pass that reads them all to tell."""
    indices = frozenset(_INDICES.tolist())
    pieces = [Piece(location) for location in locations]
    texts = [piece for piece in pieces if not is_table(piece.location)]
    wanted = {printable(piece.location): indices for piece in texts}
    yield from sample_batches(read_pieces(texts, lambda notice: None, wanted))
    tables = (piece for piece in pieces if is_table(piece.location))
    yield from sample_batches(read_pieces(tables, lambda notice: None))


def sample_batches(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Rows of SAMPLE_SCHEMA for batches of spectra. One that has no index is always taken."""
    for batch in batches:
        index = batch["index"]
        sampled = pc.or_(index.is_null(), pc.is_in(index, pa.array(_INDICES)))
        batch = batch.filter(pc.and_(sampled, batch["problem"].is_null()))
        if len(batch):
            spectra = spectrum_batch(centroid_profiles(batch)[0])
            peaks = list_array(STRONGEST * np.arange(len(batch) + 1), _strongest_peaks(spectra).ravel())
            columns = [
                batch["file"],
                batch["index"],
                spectra.precursor_mz,
                _charges(spectra, batch["activation"]),
            ]
            yield pa.record_batch([*columns, batch["high_resolution"], peaks], SAMPLE_SCHEMA)


def _charges(spectra: SpectrumBatch, activations: pa.Array) -> np.ndarray:
    """Where the charge is not known, the doubly charged precursors are enough."""
    stated = np.diff(spectra.charge_offsets) == 1
    charge = np.full(len(stated), 2)
    charge[stated] = spectra.charges[spectra.charge_offsets[:-1][stated]]
    # A c and a z ion add up to a hydrogen more than their precursor, which would pass for an isotope.
    charge[[(name or "").lower() in ELECTRON_ACTIVATIONS for name in activations.to_pylist()]] = 0
    return charge


def _strongest_peaks(spectra: SpectrumBatch) -> np.ndarray:
    table = np.full((len(spectra.precursor_mz), STRONGEST), np.nan)
    usable = (spectra.intensity > 0) & (spectra.mz > 0) & np.isfinite(spectra.mz)
    depth, mz = np.where(usable, -spectra.intensity, 0), np.where(usable, spectra.mz, np.nan)
    offsets = spectra.offsets.tolist()
    for row, start in enumerate(offsets[:-1]):
        order = depth[start : offsets[row + 1]].argsort(kind="stable")[:STRONGEST]
        table[row, : len(order)] = mz[start + order]
    return table
