"""PSMs against labels, summed into a table small enough for the driver."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from denovo_spark.evaluation.breakdown import ANSWER_COLUMNS, TALLY_KEYS, TALLY_SUMS
from denovo_spark.evaluation.metrics import ANY_RANK, COUNTS
from udfs.evaluation import match_labels, tally_labels


def count_by_confidence(psms: DataFrame, spectra: DataFrame) -> DataFrame:
    """COUNTS of each labelled spectrum's first peptide, summed by its `confidence` to four digits.

    That is its probability, or its score if it has none. A spectrum without a PSM counts as unanswered.
    """
    keys = ["file", "index"]
    confidence = F.nanvl(F.coalesce("probability", "score"), F.lit(None))
    answers = psms.select(*keys, "rank", "peptide", confidence.alias("confidence"))
    labels = spectra.where(F.col("label").isNotNull()).select(*keys, "label")
    columns = ", ".join(f"{name} long" for name in COUNTS)
    matched = (
        labels.join(answers, keys, "left")
        .fillna({"rank": 1})
        .mapInPandas(match_labels, f"file string, index long, rank int, confidence double, {columns}")
    )
    # Some tools give a spectrum several rows of rank 1.
    counts = F.struct("confidence", *COUNTS)
    first = F.max_by(counts, F.struct(-F.col("rank"), "confidence", F.xxhash64(*COUNTS))).alias("first")
    per_spectrum = matched.groupBy(*keys).agg(first, F.max("strict_peptides").alias(ANY_RANK))
    rounded = F.format_string("%.3e", "first.confidence").try_cast("double")
    return (
        per_spectrum.select("first.*", ANY_RANK, rounded.alias("rounded"))
        .groupBy(F.col("rounded").alias("confidence"))
        .agg(*(F.sum(name).alias(name) for name in (*COUNTS, ANY_RANK)))
    )


def tally_first_answers(psms: DataFrame, spectra: DataFrame) -> DataFrame:
    """The tallies of `evaluation.breakdown`, for each labelled spectrum's first peptide."""
    keys = ["file", "index"]
    merit = F.struct(
        -F.coalesce("rank", F.lit(1)), F.nanvl(F.coalesce("probability", "score"), F.lit(None)), "peptide"
    )
    first = psms.groupBy(*keys).agg(F.max_by(F.struct(*ANSWER_COLUMNS), merit).alias("first"))
    return (
        spectra.where(F.col("label").isNotNull())
        .join(first, keys, "left")
        .select("label", "precursor_mz", "first.*")
        .mapInPandas(tally_labels, "quantity string, bin string, count long, right long, stated double")
        .groupBy(*TALLY_KEYS)
        .agg(*(F.sum(name).alias(name) for name in TALLY_SUMS))
    )
