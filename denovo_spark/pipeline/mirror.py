"""MirrorFinder on Spark: signatures, candidate pairs from a join on binned mass, and q-values."""

import functools
from collections.abc import Callable, Mapping

import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from denovo_spark.chemistry.tolerance import Tolerance
from denovo_spark.graph.hypotheses import MAX_PEPTIDE_MASS
from denovo_spark.mirror.counts import TRAITS, estimate_priors, pair_q_values
from denovo_spark.mirror.finder import SCORED_SCHEMA, SIGNATURE_SCHEMA, MirrorFinder
from denovo_spark.mirror.types import MIRROR_TYPES
from denovo_spark.pipeline.join import LEFT_MASS, RIGHT_MASS, tile_by_mass
from denovo_spark.pipeline.sequence import partition_count
from denovo_spark.pipeline.tasks import TaskBatches
from udfs.mirror import score_tile, signature_batches
from udfs.sequence import Counter

PAIR_KEY = ("a_file", "a_index", "b_file", "b_index")
# Wide enough that the types share bins, so a signature of A is sent three or four times.
_BIN_WIDTH = 128.0
# About 25 MB of signatures a side.
TILE_ROWS = 50_000
_ERROR_BINS_A_SIDE = 8
# Scores that are the same when rounded down to this have the same q-value.
_SCORE_STEP = 0.01
_Q_VALUE_SCHEMA = pa.schema([("type", pa.string()), ("level", pa.int64()), ("q_value", pa.float64())])


def find_pairs(
    a_spectra: DataFrame,
    b_spectra: DataFrame,
    finder: MirrorFinder,
    fdr: float,
    store: Callable[[str, DataFrame | TaskBatches], DataFrame],
    progress: Counter | None = None,
) -> DataFrame:
    """The accepted pairs. `store` writes a step's table under a name, and gives it read back."""
    sign = functools.partial(signature_batches, finder=finder)
    a, b = (
        store(name, TaskBatches.of(spectra).map(sign, SIGNATURE_SCHEMA))
        for name, spectra in (("a", a_spectra), ("b", b_spectra))
    )
    scored = store("scored", score_candidates(a, b, finder, progress))
    rated = with_pair_q_values(store("pairs", with_pair_scores(scored)), finder.weights.decoy_weight)
    proteases = F.lit(f"{finder.proteases.c_term}/{finder.proteases.n_term}").alias("proteases")
    accepted = rated.where(~F.col("decoy") & (F.col("q_value") <= fdr))
    return store("accepted", accepted.select(*PAIR_KEY, "type", "score", "q_value", "p_value", proteases))


def score_candidates(
    a: DataFrame,
    b: DataFrame,
    finder: MirrorFinder,
    progress: Counter | None = None,
    tile_rows: int = TILE_ROWS,
) -> DataFrame:
    """Target and decoy pairs of two stored tables of signatures.

    The join is a cogroup: a signature travels once for each tile that it is in, never once for each pair.
    """
    tiles = tile_by_mass(
        a.withColumn(LEFT_MASS, F.col("mass")),
        b.withColumn(RIGHT_MASS, F.col("mass")),
        *_windows(finder),
        bin_width=_BIN_WIDTH,
        tile_rows=tile_rows,
    )
    count = partition_count(a)
    left, right = (
        side.repartition(count, *tiles.keys).groupBy(*tiles.keys) for side in (tiles.left, tiles.right)
    )
    return left.cogroup(right).applyInArrow(
        lambda a_tile, b_tile: score_tile(a_tile, b_tile, finder, progress), from_arrow_schema(SCORED_SCHEMA)
    )


def with_pair_scores(scored: DataFrame) -> DataFrame:
    """One row for each two spectra, whose `score` is minus ln p less how rare such a pair is in this run."""
    scored = scored.withColumn(
        "error_bin", F.round(F.col("precursor_error") * _ERROR_BINS_A_SIDE).cast("int")
    )
    score = -F.log("p_value")
    priors = estimate_priors(_count(scored.withColumn("level", F.floor(score)), *TRAITS, "level"))
    for trait, log_shares in priors.log_shares.items():
        score += _looked_up(trait, log_shares)
    pairs = (
        scored.withColumn("score", score)
        .where(F.col("score") >= priors.least_score)
        # This one shuffle also serves the window over each spectrum A.
        .repartition("a_file", "a_index")
        .groupBy(*PAIR_KEY, "decoy")
        .agg(F.max(F.struct("score", "type", "p_value")).alias("best"))
    )
    return penalise_conflicting_flanks(pairs.select(*PAIR_KEY, "decoy", "best.*"))


def flank_of(side: str) -> Column:
    """The residue that a pair's `type` gives its spectrum "a" or "b" beyond the core, or null."""
    flanks = {kind.name: getattr(kind, f"{side}_flank") for kind in MIRROR_TYPES}
    return F.coalesce(*(F.when(F.col("type") == name, flank) for name, flank in flanks.items() if flank))


def penalise_conflicting_flanks(pairs: DataFrame) -> DataFrame:
    """A peptide has one flank. A pair loses as much as its spectra score higher with another."""
    lost = F.lit(0.0)
    for side in "ab":
        spectrum = (f"{side}_file", f"{side}_index")
        best, best_alike = (
            F.max("score").over(Window.partitionBy(*spectrum, *more)) for more in ((), (flank_of(side),))
        )
        lost += best - best_alike
    return pairs.withColumn("score", F.col("score") - lost)


def with_pair_q_values(pairs: DataFrame, decoy_weight: float) -> DataFrame:
    """Add `q_value`, which holds among all the pairs and within the pair's type. They are read twice."""
    pairs = pairs.withColumn("level", F.floor(F.col("score") / _SCORE_STEP))
    counts = _count(pairs, "type", "level")
    rated = pa.Table.from_pandas(counts.assign(q_value=pair_q_values(counts, decoy_weight)), _Q_VALUE_SCHEMA)
    return pairs.join(F.broadcast(pairs.sparkSession.createDataFrame(rated)), ["type", "level"]).drop("level")


def _count(pairs: DataFrame, *keys: str) -> pd.DataFrame:
    kinds = F.count_if(~F.col("decoy")).alias("targets"), F.count_if("decoy").alias("decoys")
    return pairs.groupBy(*keys).agg(*kinds).toArrow().to_pandas()


def _looked_up(name: str, values: Mapping[str | int, float]) -> Column:
    return F.coalesce(*(F.when(F.col(name) == key, value) for key, value in values.items()), F.lit(0.0))


def _windows(finder: MirrorFinder) -> tuple[Tolerance, list[float]]:
    """One window a precursor shift, wide enough for its isotope offsets and decoys. The finder narrows it."""
    offsets, rules = finder.offsets, finder.rules
    beside = offsets.difference - offsets.n_shift - offsets.c_shift
    centre, half = (beside.max() + beside.min()) / 2, (beside.max() - beside.min()) / 2
    both_errors = 2.01 * Tolerance(rules.precursor_ppm, rules.precursor_da).at(MAX_PEPTIDE_MASS)
    shifts = sorted({kind.precursor_shift + float(centre) for kind in finder.proteases.types})
    return Tolerance(da=float(half) + both_errors), shifts
