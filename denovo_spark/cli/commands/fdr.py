"""Map de novo peptides, ours or another tool's, to proteins at a stated false discovery rate."""

from dataclasses import dataclass

from pyspark.sql import functions as F

from denovo_spark.cli.job import Job
from denovo_spark.cli.mapping import MappingSettings, map_and_report, prepare_mapping
from denovo_spark.cli.settings import setting
from denovo_spark.errors import UserError
from denovo_spark.formats.results import find_result_files
from denovo_spark.pipeline.results import load_results
from denovo_spark.pipeline.tables import read_table, write_table


@dataclass(frozen=True, kw_only=True)
class Settings(MappingSettings):
    results: tuple[str, ...] = setting(
        "output folders, or tables of PSMs: Parquet, mzTab, TSV or CSV", positional=True, metavar="RESULTS"
    )


def run(settings: Settings, job: Job) -> None:
    if not settings.fasta:
        raise UserError("--fasta is required: the proteins to map the peptides to")
    job.output.protect(find_result_files(settings.results))
    mapping = prepare_mapping(settings)
    # Text is parsed once, however often the mapping and the report read it.
    write_table(load_results(job.spark, settings.results), job.output.scratch("psms.parquet"))
    psms = read_table(job.spark, job.output.scratch("psms.parquet"))
    first = psms.where(F.coalesce("rank", F.lit(1)) == 1)
    spectra, answered, scored = first.agg(F.count("*"), F.count("peptide"), F.count("score")).collect()[0]
    named = ", ".join(settings.results)
    if not answered:
        raise UserError(f"{named}: holds no peptides")
    if settings.order == "score" and not scored:
        raise UserError(f"{named}: has no score column, so --order score cannot be used; use --order mass")
    skipped = {"no_peptide": spectra - answered} if answered < spectra else {}
    job.summary["counts"] = {"in": spectra, "skipped": spectra - answered, "skipped_by_reason": skipped}
    map_and_report(job, psms, mapping)
    mapped = job.summary["mapping"]["sequences"]
    job.summary["counts"]["out"] = mapped.get("exact", 0) + mapped.get("tolerant", 0)
