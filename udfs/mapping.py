"""Peptides in, their places in the proteins out."""

from collections.abc import Iterator

import pyarrow as pa
from pyspark import Broadcast

from denovo_spark.mapping.database import Database
from denovo_spark.mapping.locate import locate_peptides
from denovo_spark.mapping.options import MappingOptions

# Each automaton costs one pass over the proteins, and memory in proportion to its peptides.
PEPTIDES_AN_AUTOMATON = 200_000


def locate_batches(
    batches: Iterator[pa.RecordBatch], database: "Broadcast[Database]", options: MappingOptions
) -> Iterator[pa.RecordBatch]:
    """Add the columns of LOCATION_SCHEMA to rows with a distinct `sequence`."""
    for peptides in _gather(batches):
        located = locate_peptides(peptides.column("sequence").to_pylist(), database.value, options)
        names = peptides.column_names + located.column_names
        yield from pa.table(peptides.columns + located.columns, names).to_batches()


def _gather(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.Table]:
    pending: list[pa.RecordBatch] = []
    for batch in batches:
        pending.append(batch)
        if sum(map(len, pending)) >= PEPTIDES_AN_AUTOMATON:
            yield pa.Table.from_batches(pending)
            pending = []
    if pending:
        yield pa.Table.from_batches(pending)
