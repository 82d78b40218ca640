"""Arrow batches that are made in Spark's Python workers, and pass through the JVM only where they must."""

import math
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

Task = TypeVar("Task")
Result = TypeVar("Result")
Transform = Callable[[Iterator[pa.RecordBatch]], Iterable[pa.RecordBatch]]

# Spark sizes a task's output by its input, and would broadcast a table that grows from one number a task.
# So each task gets a range that counts as 32 MiB, and keeps its first number.
_NUMBERS_A_TASK = 1 << 22
# Each task costs a round trip to a Python worker, which is more than reading a few megabytes takes.
_TASKS_A_CORE = 2
_RESULT_SCHEMA = pa.schema([("result", pa.binary())])


@dataclass(frozen=True)
class TaskBatches:
    """A table that is computed anew for each use. All its steps run in one Python worker a partition."""

    spark: SparkSession
    # A table, or a count of tasks, each of which starts from one row with its number.
    origin: DataFrame | int
    transform: Transform
    schema: pa.Schema

    @classmethod
    def of(cls, table: "DataFrame | TaskBatches") -> "TaskBatches":
        if isinstance(table, TaskBatches):
            return table
        return cls(table.sparkSession, table, iter, to_arrow_schema(table.schema))

    @classmethod
    def from_tasks(
        cls,
        spark: SparkSession,
        tasks: Sequence[Task],
        read: Callable[[Task], Iterable[pa.RecordBatch]],
        schema: pa.Schema,
    ) -> "TaskBatches":
        """One partition for each task, with the batches that `read` gives for it."""

        def read_numbered(numbers: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for batch in numbers:
                for number in batch.column(0).to_pylist():
                    yield from read(tasks[number])

        return cls(spark, len(tasks), read_numbered, schema)

    def map(self, function: Transform, schema: pa.Schema) -> "TaskBatches":
        earlier = self.transform
        return replace(self, transform=lambda batches: function(iter(earlier(batches))), schema=schema)

    def frame(self) -> DataFrame:
        origin, transform = self.origin, self.transform
        if isinstance(origin, int):
            numbers = self.spark.range(origin * _NUMBERS_A_TASK, numPartitions=max(origin, 1))
            firsts = numbers.where(f"id % {_NUMBERS_A_TASK} = 0")
            origin = firsts.selectExpr(f"id div {_NUMBERS_A_TASK} AS task")
        return origin.mapInArrow(lambda batches: iter(transform(batches)), from_arrow_schema(self.schema))

    def gather(self, summarise: Callable[[Iterator[pa.RecordBatch]], Result]) -> list[Result]:
        """One small value for each partition, in order, on the driver."""
        origin, transform = self.origin, self.transform

        def run_numbered(numbers: Iterable[int]) -> list[Result]:
            return [summarise(iter(transform(iter([pa.record_batch({"task": list(numbers)})]))))]

        def pack(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            yield pa.record_batch([[pickle.dumps(summarise(batches))]], _RESULT_SCHEMA)

        if isinstance(origin, int):
            # There is no query to plan, and Spark SQL takes seconds to load.
            numbers = self.spark.sparkContext.parallelize(range(origin), max(origin, 1))
            return numbers.mapPartitions(run_numbered).collect()
        return [pickle.loads(packed) for (packed,) in self.map(pack, _RESULT_SCHEMA).frame().collect()]


def shares_of(spark: SparkSession, items: Sequence[Task], most: float = math.inf) -> list[Sequence[Task]]:
    """The items dealt among a few tasks for each core."""
    count = int(min(len(items), _TASKS_A_CORE * spark.sparkContext.defaultParallelism, most))
    return [items[share::count] for share in range(count)]
