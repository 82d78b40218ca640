"""From PSMs to peptides and proteins at a stated false discovery rate (DiNovo's TD mapping)."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark import Broadcast
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import StructType

from denovo_spark.formats.fasta import Protein
from denovo_spark.mapping.database import Database, build_database
from denovo_spark.mapping.locate import EXACT, LOCATION_SCHEMA, TOLERANT
from denovo_spark.mapping.options import MappingOptions
from denovo_spark.pipeline.qvalues import with_q_values
from udfs.mapping import locate_batches

PEPTIDE_COLUMNS = (
    *("sequence", "mass", "proteins", "decoy", "q_value", "accepted", "high_confidence", "match"),
    *("similarity", "substitutions", "database_sequence", "peptide", "score", "probability", "spectra"),
)


class Mapped(NamedTuple):
    """`outcomes` counts the distinct sequences: by how they matched, or by why they are left out."""

    peptides: DataFrame
    proteins: DataFrame
    outcomes: dict[str, int]


@contextlib.contextmanager
def map_to_proteins(psms: DataFrame, targets: Sequence[Protein], options: MappingOptions) -> Iterator[Mapped]:
    """Map the rank-1 peptides once. The tables rest on caches, so use them inside the block."""
    database = build_database([p.accession for p in targets], [p.sequence for p in targets])
    with contextlib.ExitStack() as caches:
        shared = psms.sparkSession.sparkContext.broadcast(database)
        caches.callback(shared.unpersist)
        located = _locate(_distinct_peptides(psms), shared, options).persist()
        caches.callback(located.unpersist)
        outcomes = {row[0]: row[1] for row in sorted(located.groupBy("match").count().collect())}
        peptides = _with_error_rates(located, options).persist()
        caches.callback(peptides.unpersist)
        yield Mapped(peptides.select(*PEPTIDE_COLUMNS), _proteins(peptides, targets), outcomes)


def first_ranks(psms: DataFrame) -> DataFrame:
    """Another tool's table may have no ranks."""
    return psms.where(F.coalesce("rank", F.lit(1)) == 1)


def mapping_key(sequence: str) -> Column:
    """The letters by which peptides are told apart and mapped."""
    return F.translate(F.upper(sequence), "IJ", "LL")


def count_mapped(peptides: DataFrame, proteins: DataFrame, targets: Sequence[Protein]) -> dict[str, Any]:
    """Counts and coverage for summary.json. Coverage is by exact matches, and a share of the whole FASTA."""
    accepted = F.col("accepted")
    by_match = peptides.groupBy("match").agg(
        F.count_if(~F.col("decoy")).alias("targets"),
        F.count_if("decoy").alias("decoys"),
        F.count_if(accepted).alias("accepted"),
        F.count_if(accepted & F.col("high_confidence")).alias("high_confidence"),
        F.min(F.when(accepted, F.col("mass"))).alias("lightest_accepted"),
        F.min(F.when(~F.col("decoy"), F.col("q_value"))).alias("lowest_q_value"),
    )
    counts = {row.match: dict(zip(by_match.columns[1:], row[1:], strict=True)) for row in by_match.collect()}
    totals = proteins.agg(
        *(F.count_if(F.col(name) > 0) for name in ("coverage", "high_confidence_coverage")),
        *(F.sum(F.col(name) * F.col("length")) for name in ("coverage", "high_confidence_coverage")),
    )
    found, confident, residues, confident_residues = (round(value or 0) for value in totals.collect()[0])
    all_residues = max(sum(map(_length, targets)), 1)
    return counts | {
        "proteins": found,
        "database_proteins": len(targets),
        "protein_coverage": found / len(targets),
        "high_confidence_protein_coverage": confident / len(targets),
        "residues": residues,
        "residue_coverage": residues / all_residues,
        "high_confidence_residue_coverage": confident_residues / all_residues,
    }


def _distinct_peptides(psms: DataFrame) -> DataFrame:
    score = F.nanvl("score", F.lit(None))
    return (
        first_ranks(psms)
        .where(F.length("sequence") > 0)
        .groupBy(mapping_key("sequence").alias("sequence"))
        .agg(
            F.max(F.struct(score, "peptide"))["peptide"].alias("peptide"),
            F.max(score).alias("score"),
            F.max("probability").alias("probability"),
            F.count("*").alias("spectra"),
            (F.count_if(F.col("ion_coverage") >= 1) > 0).alias("high_confidence"),
        )
    )


def _locate(peptides: DataFrame, database: "Broadcast[Database]", options: MappingOptions) -> DataFrame:
    schema = StructType([*peptides.schema, *from_arrow_schema(LOCATION_SCHEMA)])
    # Every partition scans all the proteins, so there is one a core and no more.
    spread = peptides.repartition(peptides.sparkSession.sparkContext.defaultParallelism, "sequence")
    return spread.mapInArrow(functools.partial(locate_batches, database=database, options=options), schema)


def _with_error_rates(located: DataFrame, options: MappingOptions) -> DataFrame:
    # Matches with edits come about by chance far more often, so they are counted apart.
    matches = (EXACT, TOLERANT) if options.min_similarity < 1 else (EXACT,)
    rated = [with_q_values(located.where(F.col("match") == match), options.order) for match in matches]
    accepted = ~F.col("decoy") & (F.col("q_value") <= options.fdr)
    return functools.reduce(DataFrame.unionByName, rated).withColumn("accepted", accepted)


def _proteins(peptides: DataFrame, targets: Sequence[Protein]) -> DataFrame:
    exact = F.col("match") == EXACT
    covered = (
        peptides.where("accepted")
        .select("sequence", "match", "high_confidence", "spectra", "proteins", F.inline("places"))
        # A peptide may lie in one protein twice.
        .groupBy(
            "protein", "sequence", "match", "high_confidence", "spectra", F.size("proteins").alias("owners")
        )
        .agg(F.flatten(F.collect_list(F.sequence("first", "last"))).alias("residues"))
        .groupBy("protein")
        .agg(
            F.count_if(exact).alias("peptides"),
            F.count_if(exact & (F.col("owners") == 1)).alias("unique_peptides"),
            F.count_if(~exact).alias("tolerant_peptides"),
            F.sum("spectra").alias("spectra"),
            _residues_of(exact).alias("exact"),
            _residues_of(exact & F.col("high_confidence")).alias("confident"),
            _residues_of(F.lit(True)).alias("any"),
        )
    )
    return covered.join(peptides.sparkSession.createDataFrame(_describe(targets)), "protein").select(
        *(
            "accession",
            "description",
            "length",
            "peptides",
            "unique_peptides",
            "tolerant_peptides",
            "spectra",
        ),
        (F.size("exact") / F.col("length")).alias("coverage"),
        (F.size("confident") / F.col("length")).alias("high_confidence_coverage"),
        (F.size("any") / F.col("length")).alias("tolerant_coverage"),
        _as_ranges(F.col("exact")).alias("covered_ranges"),
    )


def _residues_of(peptides: Column) -> Column:
    return F.sort_array(F.array_distinct(F.flatten(F.collect_list(F.when(peptides, F.col("residues"))))))


def _as_ranges(residues: Column) -> Column:
    """[3, 4, 5, 9, 10] becomes [3..5, 9..10]: a spreadsheet would take 3-5 for a date."""
    firsts = F.filter(residues, lambda residue, at: ~F.get(residues, at - 1).eqNullSafe(residue - 1))
    lasts = F.filter(residues, lambda residue, at: ~F.get(residues, at + 1).eqNullSafe(residue + 1))
    return F.zip_with(firsts, lasts, lambda first, last: F.concat_ws("..", first, last))


def _describe(targets: Sequence[Protein]) -> pa.Table:
    return pa.table(
        {
            "protein": pa.array(range(len(targets)), pa.int64()),
            "accession": [protein.accession for protein in targets],
            "description": [protein.description for protein in targets],
            "length": [_length(protein) for protein in targets],
        }
    )


def _length(protein: Protein) -> int:
    return len(protein.sequence) - protein.sequence.count("*")
