"""The spectra of each file that detection reads, with their whole peak lists.

They are recalibration's sample and the first thousand spectra. Few peptides hold cysteine, so a small file
must be read whole to show its state. The index alone decides, so a file's sample is the same however the file
is split or stored.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from denovo_spark.recalibration.sample import (
    LARGEST_SAMPLE,
    SAMPLED_INDICES,
    has_index,
    keep_indices,
    parts_of_files,
    read_indices,
)
from denovo_spark.spectra.centroid import centroid_profiles

FIRST_SPECTRA = 1000
INDICES = np.union1d(np.arange(FIRST_SPECTRA), SAMPLED_INDICES)

FileSample = tuple[str | None, pa.RecordBatch, np.ndarray]


def sample_spectra(locations: Iterable[str]) -> Iterator[pa.RecordBatch]:
    """The sample of each file. Tables come last, and their rows are in whatever order they were stored."""
    return read_indices(locations, INDICES)


def filter_sample(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The rows of the batches that belong to their file's sample."""
    return keep_indices(batches, INDICES)


def file_samples(batches: Iterable[pa.RecordBatch]) -> Iterator[FileSample]:
    """Each file's centroided sample, and which rows are recalibration's. A file's rows must lie together."""
    for file, parts in parts_of_files(filter_sample(batches)):
        kept, flags, calibrating, others = [], [], 0, 0
        for part in parts:
            flag = has_index(part, SAMPLED_INDICES)
            # Only a table without indices, or with repeated ones, has more than there is room for.
            has_room = np.where(
                flag,
                calibrating + flag.cumsum() <= LARGEST_SAMPLE,
                others + (~flag).cumsum() <= FIRST_SPECTRA,
            )
            calibrating, others = calibrating + int(flag.sum()), others + int((~flag).sum())
            if has_room.any():
                kept.append(centroid_profiles(part if has_room.all() else part.filter(has_room))[0])
                flags.append(flag[has_room])
        yield file, pa.concat_batches(kept), np.concatenate(flags)
