"""Target-decoy q-values, with no window over all rows.

The distinct values are cut into ranges. Running counts are taken within each range, and the driver adds
what the better ranges hold: a few numbers a range. The running minimum goes the other way, likewise.
"""

from itertools import accumulate

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

_RANGES_A_CORE = 2
_MOST_RANGES = 256


def with_q_values(rows: DataFrame, value: str) -> DataFrame:
    """Add `q_value`: the lowest (D + 1) / T, at most 1, of any threshold on `value` that keeps the row.

    Higher values are better, equal ones are kept or dropped together, and null or NaN is worst. The
    rows need a boolean `decoy`. They are read several times, so give them from Parquet or a cache.
    """
    worst = F.lit(float("-inf"))
    rows = rows.withColumn("level", F.coalesce(F.nanvl(F.col(value).cast("double"), worst), worst))
    levels = (
        rows.groupBy("level")
        .agg(F.count_if(~F.col("decoy")).alias("targets"), F.count_if("decoy").alias("decoys"))
        .transform(_with_ranges)
    )
    q_values = _running_minimum(_running_fdr(levels))
    return rows.join(q_values, "level").drop("level")


def _with_ranges(levels: DataFrame) -> DataFrame:
    """Number the ranges from the best, 0, down."""
    count = min(_RANGES_A_CORE * levels.sparkSession.sparkContext.defaultParallelism, _MOST_RANGES)
    bounds = levels.approxQuantile("level", [cut / count for cut in range(1, count)], 0.1 / count)
    above = F.filter(F.lit(bounds).cast("array<double>"), lambda bound: bound > F.col("level"))
    return levels.withColumn("range", F.size(above))


def _running_fdr(levels: DataFrame) -> DataFrame:
    totals = sorted(levels.groupBy("range").sum("targets", "decoys").collect())
    ranges = [row[0] for row in totals]
    downwards = Window.partitionBy("range").orderBy(F.desc("level"))
    targets, decoys = (
        F.sum(name).over(downwards)
        + _by_range(ranges, list(accumulate((row[at] for row in totals), initial=0)))
        for at, name in ((1, "targets"), (2, "decoys"))
    )
    return levels.select(
        "level", "range", F.least(F.try_divide(decoys + 1, targets), F.lit(1.0)).alias("fdr")
    )


def _running_minimum(levels: DataFrame) -> DataFrame:
    minima = sorted(levels.groupBy("range").min("fdr").collect(), reverse=True)
    below = _by_range(
        [row[0] for row in minima], list(accumulate((row[1] for row in minima), min, initial=1.0))
    )
    upwards = Window.partitionBy("range").orderBy("level")
    return levels.select("level", F.least(F.min("fdr").over(upwards), below).alias("q_value"))


def _by_range(ranges: list[int], values: list[float]) -> Column:
    """Each range's value, as a column. Values beyond the last range are ignored."""
    known = dict(zip(ranges, values, strict=False))
    table = [float(known.get(number, 0)) for number in range(max(ranges, default=0) + 1)]
    return F.get(F.lit(table), F.col("range"))
