"""Training statistics as aggregations: each partition counts in numba, and Spark sums the cells."""

import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark import Accumulator
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_schema
from pyspark.sql.types import IntegerType, StringType, StructType

from denovo_spark.formats import parquet
from denovo_spark.pipeline.tables import write_table
from denovo_spark.statistics.corpus import Counter, Counts
from udfs.statistics import FOLDS, CountUdf, mark_labelled

# Three quarters of the peptides fit a model, 15% calibrate it, and a tenth only measure it.
FITTING, TUNING, HELD_OUT = range(15), range(15, 18), range(18, FOLDS)
_SAMPLING_STEPS = 1 << 20
_READ_ROWS = 4096


@dataclass(frozen=True)
class SparkCorpus:
    """Usable labelled spectra. The driver only ever holds the totals."""

    spectra: DataFrame
    progress: Accumulator | None = None

    def total(self, counter: Counter) -> Counts:
        # Counting nothing gives the shapes, and compiles the kernels once for all the workers here.
        counts = copy.copy(counter)(to_arrow_schema(self.spectra.schema).empty_table())
        cells = self.spectra.mapInArrow(CountUdf(counter, self.progress), "cell long, count long")
        sums = cells.groupBy("cell").agg(F.sum("count").alias("count")).toArrow()
        ends = np.cumsum([values.size for values in counts.values()])
        flat = np.zeros(ends[-1], np.int64)
        flat[sums["cell"].to_numpy()] = sums["count"].to_numpy()
        return {
            name: part.reshape(values.shape)
            for (name, values), part in zip(counts.items(), np.split(flat, ends[:-1]), strict=True)
        }

    def folds(self, folds: range) -> "SparkCorpus":
        return replace(self, spectra=self.spectra.where(F.col("fold").between(folds[0], folds[-1])))


def with_folds(spectra: DataFrame, seed: int) -> DataFrame:
    """Add `status` and `fold`. A spectrum that cannot be learned from has no fold, and loses its peaks."""
    schema = StructType(list(spectra.schema.fields)).add("status", StringType()).add("fold", IntegerType())
    marked = spectra.mapInArrow(partial(mark_labelled, seed=seed), schema)
    return marked.withColumns(
        {name: F.when(F.col("fold").isNotNull(), F.col(name)) for name in ("mz", "intensity")}
    )


def share_labels(spectra: DataFrame) -> DataFrame:
    """Give a group's one label to its unlabelled scans. A group whose labels differ is dissolved."""
    alone = F.when(F.col("group").isNull(), F.struct("file", "index"))
    group = Window.partitionBy("group", alone)
    agreed = F.min("label").over(group) == F.max("label").over(group)
    return spectra.withColumns(
        {
            "label": F.when(agreed, F.min("label").over(group)).otherwise(F.col("label")),
            "group": F.when(agreed, F.col("group")),
        }
    )


def load_sample(spectra: DataFrame, share: float, seed: int, scratch: str) -> pa.Table:
    """The spectra of about this share of the labels, for a trainer that works in one process."""
    drawn = F.pmod(F.xxhash64("label", F.lit(seed)), F.lit(_SAMPLING_STEPS)) < share * _SAMPLING_STEPS
    write_table(spectra.where(drawn), scratch)
    schema = to_arrow_schema(spectra.schema)
    parts = parquet.table_parts(scratch)
    batches = (batch for part in parts for batch in parquet.read_batches(part.location, schema, _READ_ROWS))
    return pa.Table.from_batches(batches, schema).sort_by([("file", "ascending"), ("index", "ascending")])
