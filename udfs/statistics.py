"""Arrow UDFs for training: which spectra can be learned from, and each partition's counts."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from denovo_spark.chemistry.peptide import parse_proforma
from denovo_spark.statistics.corpus import Counter, add_counts, batches_of
from denovo_spark.statistics.labelled import USABLE, label_status
from udfs.sequence import Counter as Progress

FOLDS = 20


def mark_labelled(batches: Iterable[pa.RecordBatch], seed: int) -> Iterator[pa.RecordBatch]:
    """Add `status`, and the `fold` that all the spectra of a peptide share (I = L, modifications apart)."""
    for batch in batches:
        status = label_status(pa.table(batch))
        folds = [
            zlib.crc32(f"{seed} {parse_proforma(label).sequence.replace('I', 'L')}".encode()) % FOLDS
            if reason == USABLE
            else None
            for label, reason in zip(batch["label"].to_pylist(), status, strict=True)
        ]
        yield batch.append_column("status", pa.array(status, pa.string())).append_column(
            "fold", pa.array(folds, pa.int32())
        )


@dataclass(frozen=True)
class CountUdf:
    """Gives the non-zero `count` of each `cell`: a position in the counter's arrays, laid end to end."""

    counter: Counter
    progress: Progress | None = None

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        if counts := add_counts(map(self.counter, self._tables(batches))):
            flat = np.concatenate([values.ravel() for values in counts.values()])
            cells = np.flatnonzero(flat)
            yield pa.record_batch({"cell": cells, "count": flat[cells]})

    def _tables(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
        for batch in batches:
            for table in batches_of(pa.table(batch)):
                yield table
                if self.progress is not None:
                    self.progress.add(len(table))
