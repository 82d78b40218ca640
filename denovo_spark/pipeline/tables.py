"""Tables to and from storage.

Spark's own Parquet reader and writer serve plain local paths. Hadoop reads wildcards in a path, and
PySpark from pip has no connectors for object stores, so other locations go through pyarrow in the tasks.
"""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark import TaskContext
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

from denovo_spark import storage
from denovo_spark.formats import parquet
from denovo_spark.formats.delimited import format_rows, header_line

Task = TypeVar("Task")

_SAFE_FOR_HADOOP = re.compile(r"/[\w/ .,+=@-]*", re.ASCII)
_READ_ROWS = 4096
_ROW_GROUP_BYTES = 32 << 20


def run_tasks(
    spark: SparkSession,
    tasks: Sequence[Task],
    read: Callable[[Task], Iterable[pa.RecordBatch]],
    schema: pa.Schema,
) -> DataFrame:
    """One partition for each task, with the batches that `read` gives for it."""

    def read_numbered(numbers: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in numbers:
            for number in batch.column(0).to_pylist():
                yield from read(tasks[number])

    numbers = spark.range(len(tasks), numPartitions=max(len(tasks), 1))
    # Spark would size the result by this tiny range and broadcast it in joins. An RDD's size is unknown.
    unsized = spark._jsparkSession.createDataFrame(numbers._jdf.toDF().rdd(), numbers._jdf.schema())
    return DataFrame(unsized, spark).mapInArrow(read_numbered, from_arrow_schema(schema))


def write_table(table: DataFrame, location: str) -> None:
    """Write a folder of Parquet files, in place of whatever is there."""
    location = storage.absolute(location)
    storage.remove(location)
    if _SAFE_FOR_HADOOP.fullmatch(location):
        table.write.parquet(f"file://{location}", compression="zstd")
    else:
        schema = to_arrow_schema(table.schema)
        table.mapInArrow(lambda batches: _write_part(batches, location), "rows long").collect()
        if not any(parquet.is_visible(file.location, location) for file in storage.list_files(location)):
            with storage.open_write(storage.join(location, _part_name(0))) as stream:
                pq.write_table(schema.empty_table(), stream)
    parquet.mark_table(location)


def read_table(spark: SparkSession, location: str) -> DataFrame:
    location = storage.absolute(location)
    parts = [part.location for part in parquet.table_parts(location)]
    schema = parquet.read_metadata(parts[0]).schema.to_arrow_schema()
    # Giving the schema saves a Spark job. It also makes every column nullable, as Spark's reader does.
    spark_schema = from_arrow_schema(schema).toNullable()
    if _SAFE_FOR_HADOOP.fullmatch(location) and not storage.name_of(location).startswith(("_", ".")):
        return spark.read.schema(spark_schema).parquet(f"file://{location}")
    schema = to_arrow_schema(spark_schema)
    return run_tasks(spark, parts, lambda part: parquet.read_batches(part, schema, _READ_ROWS), schema)


def store_table(table: DataFrame, location: str) -> DataFrame:
    """Write a table and give it read back, so that later actions do not compute it again."""
    write_table(table, location)
    return read_table(table.sparkSession, location)


def write_tsv(table: DataFrame, location: str) -> None:
    """Write one TSV file, in the table's order."""
    write_text(table, location, header_line(table.columns), lambda batch: format_rows(batch.columns))


def write_text(
    table: DataFrame, location: str, header: bytes, format_batch: Callable[[pa.RecordBatch], bytes]
) -> None:
    """Write one file. The tasks format the rows, and the driver holds one partition's text at a time."""
    with storage.open_write(location) as stream:
        stream.write(header)
        for (text,) in formatted_batches(table, lambda batch: [format_batch(batch)], 1):
            stream.write(text)


def formatted_batches(
    table: DataFrame, format_batch: Callable[[pa.RecordBatch], Sequence[bytes]], outputs: int
) -> Iterator[Sequence[bytes]]:
    """For each batch in order, the text that it gives to each of several outputs."""
    names = [f"text_{number}" for number in range(outputs)]

    def format_batches(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            yield pa.record_batch([pa.array([text], pa.binary()) for text in format_batch(batch)], names)

    texts = table.mapInArrow(format_batches, ", ".join(f"{name} binary" for name in names))
    return texts.toLocalIterator(prefetchPartitions=True)


def _part_name(number: int) -> str:
    return f"part-{number:05d}.parquet"


def _write_part(batches: Iterable[pa.RecordBatch], folder: str) -> Iterator[pa.RecordBatch]:
    """A retried task writes the same name again, so no row is there twice."""
    groups = _row_groups(batches)
    first = next(groups, None)
    context = TaskContext.get()
    if first is None or context is None:
        return
    rows = 0
    with (
        storage.open_write(storage.join(folder, _part_name(context.partitionId()))) as stream,
        pq.ParquetWriter(stream, first.schema, compression="zstd") as writer,
    ):
        for group in itertools.chain([first], groups):
            writer.write_table(group)
            rows += len(group)
    yield pa.record_batch({"rows": [rows]})


def _row_groups(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    pending, size = [], 0
    for batch in batches:
        pending.append(batch)
        size += batch.nbytes
        if size >= _ROW_GROUP_BYTES:
            yield pa.Table.from_batches(pending)
            pending, size = [], 0
    if pending:
        yield pa.Table.from_batches(pending)
