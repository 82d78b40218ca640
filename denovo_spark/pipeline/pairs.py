"""Finding the scans of one precursor. Only keys are joined; peak lists stay where they are."""

from collections.abc import Mapping

import pyarrow as pa
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from denovo_spark.chemistry.masses import PROTON
from denovo_spark.pipeline.join import join_on_mass
from denovo_spark.pipeline.sequence import partition_count
from denovo_spark.spectra.grouping import DEFAULT_SCANS, DEFAULT_SECONDS, PairingRules
from udfs.pairs import MEMBER_COLUMNS, group_run

# About a second of grouping.
LINKS_A_PART = 50_000
_MZ_BINS_PER_UNIT = 200


def find_groups(spectra: DataFrame, rules: PairingRules, links_a_part: int = LINKS_A_PART) -> DataFrame:
    """`file`, `index`, `activation` and `group` of each scan that has a partner.

    Partners share a value of the column `run`, or else a file. `spectra` is read several times.
    """

    def group(links: pa.Table) -> pa.Table:
        return group_run(links, rules.max_group_size)

    parts = with_parts(link_scans(spectra, rules), links_a_part).repartition(
        partition_count(spectra), "run", "part"
    )
    return parts.groupBy("run", "part").applyInArrow(group, MEMBER_COLUMNS)


def with_parts(links: DataFrame, links_a_part: int) -> DataFrame:
    """Number the `part` of each link within its run, so that no scan is in two parts.

    A run is cut only at precursor m/z values that no link spans, so its groups are those of the whole run.
    """
    a_bin, b_bin = (F.floor(F.col(f"{side}_precursor_mz") * _MZ_BINS_PER_UNIT) for side in "ab")
    links = links.withColumns({"low": F.least(a_bin, b_bin), "high": F.greatest(a_bin, b_bin)})
    bins = links.groupBy("run", "low").agg(F.max("high").alias("high"), F.count("*").alias("links"))
    upwards = Window.partitionBy("run").orderBy("low")
    below = upwards.rowsBetween(Window.unboundedPreceding, -1)
    links_below_cut = F.when(F.max("high").over(below) < F.col("low"), F.sum("links").over(below)).otherwise(
        0
    )
    parts = bins.withColumn("below_cut", links_below_cut).select(
        "run", "low", F.floor(F.max("below_cut").over(upwards) / links_a_part).alias("part")
    )
    return links.join(parts, ["run", "low"]).drop("low", "high")


def link_scans(spectra: DataFrame, rules: PairingRules) -> DataFrame:
    """Each two scans of one run with the same charge and mass that are close enough, once."""
    charges = F.when(F.size("charges") > 0, F.col("charges")).otherwise(F.array(*map(F.lit, rules.charges)))
    scans = (
        spectra.where(F.col("problem").isNull())
        .withColumn("run", F.col("run" if "run" in spectra.columns else "file"))
        .withColumn("charge", F.explode(F.array_distinct(charges)))
        .withColumn("mass", (F.col("precursor_mz") - PROTON) * F.col("charge"))
    )
    own = ("file", "index", "scan", "retention_time", "activation", "precursor_mz", "mass")
    a, b = (
        scans.select("run", "charge", *(F.col(name).alias(f"{side}_{name}") for name in own)) for side in "ab"
    )
    distance = _distance(rules)
    return (
        join_on_mass(a, b, rules.tolerance, on=["run", "charge"])
        .where(_in_order() & (distance <= 1))
        .select(
            "run",
            *(f"{side}_{name}" for side in "ab" for name in ("file", "index", "activation", "precursor_mz")),
            distance.alias("distance"),
        )
        .distinct()
    )


def with_groups(spectra: DataFrame, members: DataFrame) -> DataFrame:
    """The spectra with a `group` column, which is null for a scan without a partner."""
    return spectra.join(members.select("file", "index", "group"), ["file", "index"], "left")


def list_pairs(members: DataFrame) -> DataFrame:
    """The pairs table: each two scans of a group. Nothing is scored, so `score` and `q_value` are null."""
    own = ("file", "index", "activation")
    a, b = (members.select("group", *(F.col(name).alias(f"{side}_{name}") for name in own)) for side in "ab")
    kinds = F.array(*(F.coalesce(f"{side}_activation", F.lit("unknown")) for side in "ab"))
    unscored = (F.lit(None).cast("double").alias(name) for name in ("score", "q_value"))
    pair_type = F.array_join(F.array_sort(kinds), "/").alias("type")
    pairs = a.join(b, "group").where(_in_order())
    return pairs.select("a_file", "a_index", "b_file", "b_index", pair_type, *unscored, "group")


def with_file_values(
    spectra: DataFrame, column: str, by_file: Mapping[str, str], otherwise: Column
) -> DataFrame:
    """Set a text column from each row's file."""
    if not by_file:
        return spectra.withColumn(column, otherwise)
    values = spectra.sparkSession.createDataFrame(
        pa.table({"file": [*by_file], "given": [*by_file.values()]})
    )
    joined = spectra.join(F.broadcast(values), "file", "left")
    return joined.withColumn(column, F.coalesce("given", otherwise)).drop("given")


def _in_order() -> Column:
    same_file = F.col("a_file") == F.col("b_file")
    return (F.col("a_file") < F.col("b_file")) | (same_file & (F.col("a_index") < F.col("b_index")))


def _distance(rules: PairingRules) -> Column:
    """How far apart two scans are, as a share of the limit."""

    def apart(name: str) -> Column:
        return F.abs(F.col(f"a_{name}") - F.col(f"b_{name}"))

    def share(amount: Column, limit: float) -> Column:
        return amount / max(limit, 1e-9)

    # Files without scan numbers are taken to list their scans in order.
    seconds, scans = apart("retention_time"), F.coalesce(apart("scan"), apart("index"))
    if rules.max_scans is None:
        limit = DEFAULT_SECONDS if rules.max_seconds is None else rules.max_seconds
        return F.coalesce(share(seconds, limit), share(scans, DEFAULT_SCANS))
    if rules.max_seconds is None:
        return share(scans, rules.max_scans)
    return F.greatest(share(scans, rules.max_scans), share(seconds, rules.max_seconds))
