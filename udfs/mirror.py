"""Spectra to signatures, and one tile of signatures to scored pairs."""

from collections.abc import Iterator

import pyarrow as pa

from denovo_spark.mirror.finder import MirrorFinder
from udfs.sequence import Counter


def signature_batches(batches: Iterator[pa.RecordBatch], finder: MirrorFinder) -> Iterator[pa.RecordBatch]:
    return map(finder.signatures, batches)


def score_tile(a: pa.Table, b: pa.Table, finder: MirrorFinder, progress: Counter | None) -> pa.Table:
    pairs, candidates = finder.score(a, b)
    if progress is not None:
        progress.add(candidates)
    return pairs
