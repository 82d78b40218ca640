"""Spectrum files as a DataFrame: `load_spectra`, and the data source `spark.read.format("spectra")`."""

import functools
import json
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa
from pyspark import Accumulator
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.datasource import DataSource, DataSourceReader, InputPartition
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import StructType

from denovo_spark.errors import UserError
from denovo_spark.formats.inputs import find_spectrum_files
from denovo_spark.formats.notices import Notice, log_notice
from denovo_spark.formats.pieces import SPLIT_BYTES, plan_tasks, require_spectra, unstriped
from denovo_spark.formats.spectra import Piece, Wanted, read_pieces
from denovo_spark.pipeline.notices import GatheredNotices
from denovo_spark.pipeline.tasks import TaskBatches
from denovo_spark.spectra.schema import SPECTRA_SCHEMA

Inputs = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

# Below this, the driver is done sooner than a Spark job would start.
_DRIVER_BYTES = 128 << 20
_TASKS_A_CORE = 2


@dataclass(frozen=True)
class SpectraInput:
    spark: SparkSession
    files: list[str]
    # The number of spectra: exact for a few small files and for large plain ones.
    estimate: int
    notices: GatheredNotices
    # Counts on with every pass over the spectra.
    rows_read: Accumulator[int]
    # What each partition of `spectra` reads.
    tasks: list[list[Piece]]
    _spectra: TaskBatches | DataFrame

    @functools.cached_property
    def spectra(self) -> DataFrame:
        return self._spectra.frame() if isinstance(self._spectra, TaskBatches) else self._spectra

    @property
    def batches(self) -> TaskBatches | None:
        """`spectra`, with no peak passing through the JVM. None if they were `replaced`."""
        return self._spectra if isinstance(self._spectra, TaskBatches) else None

    def replaced(self, spectra: DataFrame) -> "SpectraInput":
        return replace(self, _spectra=spectra)

    def changed(self, change: Callable[[pa.RecordBatch], pa.RecordBatch]) -> "SpectraInput":
        """With each batch changed as it is read."""
        batches = TaskBatches.of(self._spectra).map(lambda read: map(change, read), SPECTRA_SCHEMA)
        return replace(self, _spectra=batches)

    def pick(self, wanted: Wanted) -> TaskBatches:
        """A few spectra, as the files have them, for much less than a pass over all."""
        return TaskBatches.from_tasks(
            self.spark,
            unstriped(self.tasks),
            lambda pieces: read_pieces(pieces, lambda notice: None, wanted),
            SPECTRA_SCHEMA,
        )

    def report(self) -> dict[str, Any]:
        """Log what the readers found, and give it for the summary. Call it after the spectra were read."""
        return self.notices.report()


def load_spectra(spark: SparkSession, inputs: Inputs, *, strict: bool = False) -> DataFrame:
    """The MS2 spectra of files, folders, globs or URIs, spread over all cores.

    Damage is logged as a warning when an action first meets it.
    """
    return open_spectra(spark, inputs, strict=strict, log_at_once=True).spectra


def open_spectra(
    spark: SparkSession,
    inputs: Inputs,
    *,
    strict: bool = False,
    spread: bool = True,
    split_bytes: int = SPLIT_BYTES,
    log_at_once: bool = False,
) -> SpectraInput:
    """Plan the reading of spectrum files.

    `strict` reads everything once now, so that damage stops a run before its slow part. `spread` shares
    even one gzip file among all cores, each of which unpacks it: right when much work follows.
    """
    context = spark.sparkContext
    notices = GatheredNotices(spark, log_at_once)
    files = find_spectrum_files(locations_of(inputs), notices.add)
    require_spectra(files)
    apply = functools.partial(map_files, spark, size=sum(file.size for file in files))
    tasks, estimate = plan_tasks(files, context.defaultParallelism, split_bytes, spread, apply)
    if strict:
        damage = sorted(set().union(*apply(_damage_in, tasks)))
        if damage:
            others = len({notice.file for notice in damage}) - 1
            raise UserError(str(damage[0]) + (f" ({others} more damaged)" if others else ""))

    rows_read = context.accumulator(0)

    def read(pieces: list[Piece]) -> Iterator[pa.RecordBatch]:
        for batch in read_pieces(pieces, notices.add):
            rows_read.add(len(batch))
            yield batch

    batches = TaskBatches.from_tasks(spark, tasks, read, SPECTRA_SCHEMA)
    locations = [file.location for file in files]
    return SpectraInput(spark, locations, estimate, notices, rows_read, tasks, batches)


def is_for_the_driver(size: int) -> bool:
    return size < _DRIVER_BYTES


def map_files(spark: SparkSession, function: Callable[[Any], Any], items: list[Any], size: int) -> list[Any]:
    """The values of a function that reads, for all the items together, about `size` bytes."""
    if is_for_the_driver(size):
        return [function(item) for item in items]
    # Each task costs a Python worker's round trip, which is more than reading a few megabytes takes.
    tasks = min(len(items), _TASKS_A_CORE * spark.sparkContext.defaultParallelism)
    return spark.sparkContext.parallelize(items, tasks).map(function).collect()


def locations_of(inputs: Inputs) -> list[str]:
    return (
        [os.fspath(inputs)] if isinstance(inputs, str | os.PathLike) else [os.fspath(each) for each in inputs]
    )


def _damage_in(pieces: list[Piece]) -> set[Notice]:
    notices: set[Notice] = set()
    for _ in read_pieces(pieces, notices.add):
        pass
    return {notice for notice in notices if notice.damage}


class SpectraDataSource(DataSource):
    """After `spark.dataSource.register(SpectraDataSource)`: `spark.read.format("spectra").load(path)`.

    Options: `strict` (false), `splitBytes` (64 MiB) and `minPartitions` (the cores of the driver).
    """

    @classmethod
    def name(cls) -> str:
        return "spectra"

    def schema(self) -> StructType:
        return from_arrow_schema(SPECTRA_SCHEMA)

    def reader(self, schema: StructType) -> DataSourceReader:
        if schema.simpleString() != self.schema().simpleString():
            raise UserError("the spectra source has its own schema; select columns after loading")
        return _SpectraReader(dict(self.options))


class _SpectraReader(DataSourceReader):
    def __init__(self, options: dict[str, str]) -> None:
        self._options = {key.lower(): value for key, value in options.items()}

    def partitions(self) -> list[InputPartition]:
        inputs = json.loads(self._options.get("paths", "[]"))
        inputs += [self._options["path"]] if "path" in self._options else []
        files = find_spectrum_files(inputs, log_notice)
        require_spectra(files)
        cores = max(int(self._options.get("minpartitions", os.cpu_count() or 1)), 1)
        plan = plan_tasks(files, cores, int(self._options.get("splitbytes", SPLIT_BYTES)))
        return [InputPartition(pieces) for pieces in plan.tasks]

    def read(self, partition: InputPartition) -> Iterator[pa.RecordBatch]:
        return read_pieces(partition.value, self._notify)

    def _notify(self, notice: Notice) -> None:
        if notice.damage and self._options.get("strict", "false").lower() == "true":
            raise UserError(str(notice))
        log_notice(notice)
