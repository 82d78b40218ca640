"""From de novo PSMs and their spectra to each spectrum's best match among the targets and decoys."""

import functools
from collections.abc import Callable
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from denovo_spark.chemistry.masses import PROTON
from denovo_spark.formats import parquet
from denovo_spark.guided.combination import fit_combination
from denovo_spark.guided.matcher import MERIT_MARGIN, SCORED_SCHEMA, STRETCHES_A_SPECTRUM
from denovo_spark.guided.winners import WINNER_SCHEMA, merge_examples, sample_examples, winners
from denovo_spark.mapping.leads import SearchContext
from denovo_spark.mapping.options import MappingOptions
from denovo_spark.mapping.reads import READ_SCHEMA
from denovo_spark.mapping.store import ProteinStore
from denovo_spark.mapping.stretches import StretchSearch
from denovo_spark.models.store import load_model
from denovo_spark.pipeline.pairs import with_file_values
from denovo_spark.pipeline.protein_scans import find_leads, parts_of, read_parts
from denovo_spark.pipeline.sequence import conformed_spectra
from denovo_spark.pipeline.source import SpectraInput, map_files
from denovo_spark.pipeline.tables import StoredTable, write_table
from denovo_spark.pipeline.tasks import TaskBatches, shares_of
from denovo_spark.recalibration.correct import Calibrations
from denovo_spark.search.sequencer import is_model_family
from denovo_spark.spectra.schema import PSM_SCHEMA
from udfs.guided import MatchUdf
from udfs.sequence import Counter

GUIDED_TABLE = "guided.parquet"
_RANKS_USED = 5
_RANKED_READS = READ_SCHEMA.append(PSM_SCHEMA.field("rank"))


def best_matches(
    psms: StoredTable,
    spectra: DataFrame | SpectraInput,
    proteins: ProteinStore,
    options: MappingOptions,
    context: SearchContext,
    scratch: Callable[[str], str],
    progress: Counter | None = None,
) -> StoredTable:
    """A table of WINNER_SCHEMA. `scratch` gives the location for a name."""
    context, spark = _with_networks(context), psms.spark
    search = StretchSearch(
        proteins.residues, options.min_length, STRETCHES_A_SPECTRUM, options.decoys, margin=MERIT_MARGIN
    )
    count = sum(parquet.read_metadata(part).num_rows for part in parts_of(psms))
    leads = find_leads(psms, _RANKED_READS, _answers, count, proteins, search, context, scratch("leads"))
    if isinstance(spectra, SpectraInput):
        batches = spectra.batches or TaskBatches.of(spectra.spectra)
    else:
        batches = TaskBatches.of(conformed_spectra(spectra))
    scored = write_table(
        batches.map(MatchUdf(context, search, leads, progress).batches, SCORED_SCHEMA),
        scratch("scored.parquet"),
    )
    size = sum(part.size for part in parquet.table_parts(scored.location))
    samples = map_files(
        spark,
        lambda parts: sample_examples(read_parts(parts, SCORED_SCHEMA)),
        shares_of(spark, parts_of(scored)),
        size,
    )
    choose = functools.partial(winners, combination=fit_combination(merge_examples(samples)))
    return write_table(scored.batches(SCORED_SCHEMA).map(choose, WINNER_SCHEMA), scratch("winners.parquet"))


def with_precursors(psms: DataFrame, spectra: DataFrame, calibrations: Calibrations) -> DataFrame:
    """What another tool's table lacks of each precursor and of its file's mass shifts."""
    own = spectra.select("file", "index", F.col("precursor_mz").alias("spectrum_mz"))
    # A table that states isotope errors has the precursor as it was measured. Another may have corrected it.
    precursor_mz = F.coalesce(F.when(F.isnull("isotope_error"), F.col("spectrum_mz")), "precursor_mz")
    filled = psms.join(own, ["file", "index"], "left").withColumns(
        {
            "precursor_mz": precursor_mz,
            "charge": F.coalesce(
                "charge", F.round(F.try_divide("peptide_mass", precursor_mz - PROTON)).try_cast("int")
            ),
        }
    )
    for name, kind in (("fragment_shift_ppm", 0), ("precursor_shift_ppm", 1)):
        shifts = {file: str(each[kind].applied) for file, each in calibrations.items() if file}
        filled = with_file_values(filled, "shift", shifts, F.lit(None))
        filled = filled.withColumn(name, F.coalesce(name, F.col("shift").cast("double"))).drop("shift")
    return filled.select(psms.columns)


def supporting_psms(matches: DataFrame, peptides: DataFrame, threshold: float | None) -> DataFrame:
    """Each best match with its peptide's verdict. It is accepted if it alone would have got that accepted."""
    verdicts = peptides.where(F.col("guided_score").isNotNull()).select(
        "sequence", "proteins", "decoy", F.col("q_value").alias("peptide_q_value"), "accepted"
    )
    passes = F.lit(False) if threshold is None else F.col("guided_score") >= threshold
    joined = matches.join(verdicts, "sequence").withColumn("accepted", F.col("accepted") & passes)
    return joined.select(*matches.columns, *verdicts.columns[1:])


def _answers(psms: pa.RecordBatch) -> pa.RecordBatch:
    is_used = pc.less_equal(psms["rank"].fill_null(1), _RANKS_USED)
    return psms.filter(pc.and_(psms["peptide"].is_valid(), is_used))


def _with_networks(context: SearchContext) -> SearchContext:
    """Only a network model can score any peptide, so the shipped ones stand in for another kind."""
    model = context.model
    if isinstance(model, str):
        model = None if is_model_family(model) else load_model(model)
    options = replace(context.options, deep=False, deep_model=None, set_accuracy=None, candidates=None)
    return replace(context, options=options, model=model if model and model.scorer == "network" else None)
