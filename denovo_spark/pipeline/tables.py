"""Tables to and from storage.

Spark's own Parquet reader and writer serve DataFrames at plain local paths. Hadoop reads wildcards in a
path, and PySpark from pip has no connectors for object stores, so other locations go through pyarrow in the
tasks. So do rows that are in a Python worker already, and all writing on a cluster, where Spark would
silently lose what an executor wrote to a disk of its own.
"""

import contextlib
import functools
import itertools
import re
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

from denovo_spark import storage
from denovo_spark.errors import UserError
from denovo_spark.formats import parquet
from denovo_spark.formats.delimited import format_lines, format_rows, header_line
from denovo_spark.formats.sorted_lines import LINE, merged_text, write_blocks
from denovo_spark.pipeline.cluster import NOT_SHARED, is_cluster
from denovo_spark.pipeline.tasks import Result, Task, TaskBatches, shares_of

PARTS_PREFIX = ".parts-"
_SAFE_FOR_HADOOP = re.compile(r"/[\w/ .,+=@-]*", re.ASCII)
_READ_ROWS = 4096
# Of Parquet. To read less in a task would take less time than to start it.
_BYTES_A_READ = 2 << 20
_PARALLEL_MOVES = 8


@dataclass(frozen=True)
class StoredTable:
    """A Parquet table, to be read by Spark or by the Python workers themselves."""

    spark: SparkSession
    location: str

    @functools.cached_property
    def frame(self) -> DataFrame:
        return read_table(self.spark, self.location)

    def batches(self, schema: pa.Schema) -> TaskBatches:
        """A column that the table lacks is null."""

        def read(parts: Sequence[str]) -> Iterator[pa.RecordBatch]:
            for part in parts:
                yield from parquet.read_batches(part, schema, _READ_ROWS)

        most = sum(part.size for part in self._parts) // _BYTES_A_READ + 1
        shares = shares_of(self.spark, [part.location for part in self._parts], most)
        return TaskBatches.from_tasks(self.spark, shares, read, schema)

    def write_sorted_tsv(self, schema: pa.Schema, order: Sequence[str], location: str) -> None:
        """The tasks format and sort their own lines, and the driver merges them. Nothing is shuffled."""
        lines = pa.schema([*map(schema.field, order), (LINE, pa.large_binary())])

        def with_lines(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for batch in batches:
                yield pa.record_batch([*batch.select(order).columns, format_lines(batch.columns)], lines)

        with (
            _written_by_tasks(self.batches(schema).map(with_lines, lines), location, write_blocks) as parts,
            storage.open_write(location) as stream,
        ):
            for text in itertools.chain([header_line(schema.names)], merged_text(parts)):
                stream.write(text)

    @functools.cached_property
    def _parts(self) -> list[storage.StoredFile]:
        return parquet.table_parts(self.location)


def run_tasks(
    spark: SparkSession,
    tasks: Sequence[Task],
    read: Callable[[Task], Iterable[pa.RecordBatch]],
    schema: pa.Schema,
) -> DataFrame:
    """One partition for each task, with the batches that `read` gives for it."""
    return TaskBatches.from_tasks(spark, tasks, read, schema).frame()


def with_schema(table: DataFrame, schema: pa.Schema) -> DataFrame:
    """The schema's columns, in its types. One that the table lacks is null."""
    present = set(table.columns)
    return table.select(
        [
            (F.col(field.name) if field.name in present else F.lit(None))
            .cast(field.dataType)
            .alias(field.name)
            for field in from_arrow_schema(schema)
        ]
    )


def write_table(table: DataFrame | TaskBatches, location: str) -> StoredTable:
    """Write a folder of Parquet files, in place of whatever is there."""
    location = storage.absolute(location)
    storage.remove(location)
    batches = TaskBatches.of(table)
    spark = batches.spark
    if isinstance(table, DataFrame) and _SAFE_FOR_HADOOP.fullmatch(location) and not is_cluster(spark):
        table.write.parquet(f"file://{location}", compression="zstd")
    else:
        with _written_by_tasks(batches, location, _write_parquet) as parts:
            names = [storage.join(location, _part_name(number)) for number in range(len(parts))]
            with ThreadPoolExecutor(_PARALLEL_MOVES) as pool:
                list(pool.map(storage.move, parts, names))
        if not parts:
            with storage.open_write(storage.join(location, _part_name(0))) as stream:
                pq.write_table(batches.schema.empty_table(), stream)
    parquet.mark_table(location)
    return StoredTable(spark, location)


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
    return write_table(table, location).frame


def write_tsv(table: DataFrame, location: str) -> None:
    """Write one TSV file, in the table's order. The tasks format the rows."""
    with (
        formatted_batches(table, lambda batch: [format_rows(batch.columns)], 1, location) as texts,
        storage.open_write(location) as stream,
    ):
        stream.write(header_line(table.columns))
        for (text,) in texts:
            stream.write(text)


@contextlib.contextmanager
def formatted_batches(
    table: DataFrame, format_batch: Callable[[pa.RecordBatch], Sequence[bytes]], outputs: int, beside: str
) -> Iterator[Iterator[Sequence[bytes]]]:
    """For each batch in order, the text that it gives to each of several outputs.

    The text travels in files beside that location, since the driver's JVM would hold a partition's whole.
    """
    schema = pa.schema([(f"text_{number}", pa.binary()) for number in range(outputs)])

    def write(batches: Iterable[pa.RecordBatch], stream: BinaryIO) -> None:
        options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        with pa.ipc.new_stream(stream, schema, options=options) as writer:
            for batch in batches:
                writer.write_batch(pa.record_batch([[text] for text in format_batch(batch)], schema))

    def read(parts: Iterable[str]) -> Iterator[Sequence[bytes]]:
        for part in parts:
            with storage.open_read(part) as stream:
                for batch in pa.ipc.open_stream(stream):
                    yield [column[0].as_py() for column in batch.columns]
            storage.remove(part)

    with _written_by_tasks(TaskBatches.of(table), beside, write) as parts:
        yield read(parts)


@contextlib.contextmanager
def _written_by_tasks(
    table: TaskBatches, beside: str, write: Callable[[Iterable[pa.RecordBatch], BinaryIO], Result]
) -> Iterator[dict[str, Result]]:
    """A temporary file for each partition that has rows, in order, with what `write` gave for it.

    Every attempt at a task writes a file of its own, and only those count that Spark took for the result.
    """
    folder = f"{storage.absolute(beside).rpartition('/')[0]}/{PARTS_PREFIX}{uuid.uuid4().hex[:12]}"

    def write_partition(batches: Iterable[pa.RecordBatch]) -> tuple[str, Result] | None:
        batches = filter(len, batches)
        if (first := next(batches, None)) is None:
            return None
        with storage.open_write(part := storage.join(folder, uuid.uuid4().hex)) as stream:
            return part, write(itertools.chain([first], batches), stream)

    storage.make_folder(folder)
    try:
        parts = dict(filter(None, table.gather(write_partition)))
        if not {location for location, _ in storage.entries(folder)}.issuperset(parts):
            raise UserError(f"{beside}: the driver cannot see what an executor wrote there; {NOT_SHARED}")
        yield parts
    finally:
        with contextlib.suppress(UserError):
            storage.remove(folder)


def _part_name(number: int) -> str:
    return f"part-{number:05d}.parquet"


def _write_parquet(batches: Iterable[pa.RecordBatch], stream: BinaryIO) -> None:
    groups = parquet.row_groups(batches)
    first = next(groups)
    with pq.ParquetWriter(stream, first.schema, compression="zstd") as writer:
        for group in itertools.chain([first], groups):
            writer.write_table(group)
