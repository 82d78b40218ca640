"""The estimated q-values of a PSM table, and the counts that a job reports of it."""

from collections.abc import Sequence

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from denovo_spark.evaluation.q_values import ERROR_UNITS, LEVELS, SUGGESTED_Q_VALUE
from denovo_spark.pipeline.report import CONFIDENT

_TALLY_KEYS = ["status", "model", "first", "confident", "suggested"]


def with_estimated_q_values(psms: DataFrame, within: Sequence[str] = ()) -> DataFrame:
    """What `evaluation.q_values` computes, among the rows that agree in the columns `within`.

    The rows are read twice, so give them from Parquet or a cache. Only their counts by level are sorted.
    """
    probability = F.nanvl("probability", F.lit(None))
    counted = (F.col("rank") == 1) & F.col("peptide").isNotNull() & probability.isNotNull()
    chance = F.when(counted, F.least(F.greatest(probability, F.lit(0.0)), F.lit(1.0)))
    level = F.floor(F.sqrt(F.sqrt(chance)) * LEVELS).alias("_level")
    levels = (
        psms.where(counted)
        .groupBy(*within, level)
        .agg(F.sum(F.floor((1 - chance) * ERROR_UNITS)).alias("errors"), F.count("*").alias("peptides"))
    )
    downwards = Window.partitionBy(*within).orderBy(F.desc("_level"))
    q_value = F.sum("errors").over(downwards) / F.sum("peptides").over(downwards) / ERROR_UNITS
    q_values = levels.select(*within, "_level", q_value.alias("q_value"))
    joined = psms.drop("q_value").select("*", level)
    joined = joined.join(q_values if within else F.broadcast(q_values), [*within, "_level"], "left")
    return joined.select(*dict.fromkeys([*psms.columns, "q_value"]))


def tally_psms(psms: DataFrame | pa.Table) -> pd.DataFrame:
    """`rows` and their `lowest` probability, by status, model, and `first`, `confident` and `suggested`."""
    if isinstance(psms, pa.Table):
        rows = psms.select(["status", "model", "rank", "probability", "q_value"]).to_pandas()
        rows = rows.assign(
            first=rows["rank"] == 1,
            confident=rows["probability"] >= CONFIDENT,
            suggested=rows["q_value"] <= SUGGESTED_Q_VALUE,
        )
        by_keys = rows.fillna({"model": ""}).groupby(_TALLY_KEYS)["probability"]
        return by_keys.agg(rows="size", lowest="min").reset_index()
    marked = psms.withColumns(
        {
            "first": F.col("rank") == 1,
            "confident": F.nanvl("probability", F.lit(None)) >= CONFIDENT,
            "suggested": F.col("q_value") <= SUGGESTED_Q_VALUE,
        }
    ).fillna({"model": "", "confident": False, "suggested": False})
    counts = marked.groupBy(_TALLY_KEYS).agg(F.count("*").alias("rows"), F.min("probability").alias("lowest"))
    return counts.toArrow().to_pandas()
