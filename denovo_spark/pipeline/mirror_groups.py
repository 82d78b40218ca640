"""From accepted mirror pairs to groups to sequence, and from their results to an answer for each spectrum."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from denovo_spark.pipeline.mirror import PAIR_KEY, flank_of

_SPECTRUM = ["file", "index"]
# A pair's peptide gives way to another that the spectrum gives alone, if that is this much more probable.
_OVERRULING_RATIO = 4.0


def with_groups(pairs: DataFrame) -> DataFrame:
    """Name a `group` for each pair that is the best of one of its spectra; null for the others.

    Two sets of n spectra of one abundant peptide make n * n pairs, but at most 2n groups.
    """
    best = (
        pairs.select(F.inline(_both_sides()), F.struct("score", *PAIR_KEY).alias("pair"))
        .groupBy(*_SPECTRUM)
        .agg(F.max("pair").alias("pair"))
        .select(*(f"pair.{name}" for name in PAIR_KEY))
        .distinct()
        .withColumn("group", F.lower(F.hex(F.xxhash64(*PAIR_KEY))))
    )
    return pairs.join(best, list(PAIR_KEY), "left").withColumn("group", F.concat("type", F.lit("-"), "group"))


def alone_and_in_groups(spectra: DataFrame, pairs: DataFrame) -> DataFrame:
    """Each spectrum once with a null `group`, and once more for each of its groups, with its flanks."""
    nothing = F.lit(None).cast("string")
    alone = F.array(F.struct(*(nothing.alias(name) for name in ("group", "n_flank", "c_flank"))))
    memberships = (
        pairs.where(F.col("group").isNotNull())
        .select("group", F.inline(_both_sides()))
        .groupBy(*_SPECTRUM)
        .agg(F.collect_list(F.struct("group", "n_flank", "c_flank")).alias("memberships"))
    )
    appearances = F.coalesce(F.concat(alone, "memberships"), alone)
    return spectra.join(memberships, _SPECTRUM, "left").select(*spectra.columns, F.inline(appearances))


def choose_psms(psms: DataFrame) -> DataFrame:
    """Keep the PSMs of one of each spectrum's appearances in `alone_and_in_groups`.

    Of several pairs, that with the most probable peptide wins. It is then checked against the spectrum alone.
    """
    first = psms.where((F.col("rank") == 1) & F.col("peptide").isNotNull())
    answer, in_pair = F.struct("probability", "score", "group", "peptide"), F.col("group").isNotNull()
    rivals = first.groupBy(*_SPECTRUM).agg(
        F.max(F.when(in_pair, answer)).alias("paired"), F.max(F.when(~in_pair, answer)).alias("alone")
    )
    overruled = (F.col("alone.peptide") != F.col("paired.peptide")) & (
        F.col("alone.probability") > _OVERRULING_RATIO * F.col("paired.probability")
    )
    chosen = rivals.select(
        *_SPECTRUM, F.when(overruled, None).otherwise(F.col("paired.group")).alias("chosen")
    )
    return (
        psms.join(chosen, _SPECTRUM, "left")
        .where(F.col("group").eqNullSafe(F.col("chosen")))
        # A group that no peptide fits comes back as its members alone, which are here already.
        .dropDuplicates([*_SPECTRUM, "rank"])
        .select(*psms.columns)
    )


def with_confirmation(pairs: DataFrame, psms: DataFrame) -> DataFrame:
    """A pair is `confirmed` if its spectra ended with one core, and with the flanks of its type."""
    first, joined = psms.where(F.col("rank") == 1), pairs
    for side in "ab":
        columns = (F.col(name).alias(f"{side}_{name}") for name in (*_SPECTRUM, "peptide"))
        joined = joined.join(first.select(*columns), [f"{side}_{name}" for name in _SPECTRUM], "left")
    # Each peptide gets the other's flank, which makes both the same text. A null flank adds nothing.
    agree = F.concat_ws("", flank_of("b"), "a_peptide") == F.concat_ws("", "b_peptide", flank_of("a"))
    is_read = F.col("a_peptide").isNotNull() & F.col("b_peptide").isNotNull()
    return joined.select(*pairs.columns, (is_read & agree).alias("confirmed"))


def _both_sides() -> Column:
    def member(side: str, n_flank: Column, c_flank: Column) -> Column:
        keys = (F.col(f"{side}_{name}").alias(name) for name in _SPECTRUM)
        return F.struct(*keys, n_flank.alias("n_flank"), c_flank.alias("c_flank"))

    nothing = F.lit(None).cast("string")
    return F.array(member("a", nothing, flank_of("a")), member("b", flank_of("b"), nothing))
