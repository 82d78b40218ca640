"""The last steps of a job that has PSMs: mapping to proteins, if there is a FASTA, and the report."""

import logging
from collections.abc import Callable
from typing import Any, NamedTuple

import pyarrow.parquet as pq
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from denovo_spark import storage
from denovo_spark.formats import parquet
from denovo_spark.formats.delimited import format_rows, header_line
from denovo_spark.mapping.leads import SearchContext
from denovo_spark.mapping.locate import EXACT, GUIDED, TOLERANT
from denovo_spark.mapping.novel_table import NOVEL_SCHEMA, JudgedPeptides
from denovo_spark.mapping.options import MappingOptions, fewest_targets
from denovo_spark.mapping.proteins import fasta_files
from denovo_spark.mapping.store import ProteinStore
from denovo_spark.mapping.storing import store_proteins
from denovo_spark.pipeline import report
from denovo_spark.pipeline.fdr import count_mapped, map_to_proteins
from denovo_spark.pipeline.guided import best_matches, supporting_psms
from denovo_spark.pipeline.novel import find_novel
from denovo_spark.pipeline.protein_scans import read_columns
from denovo_spark.pipeline.source import SpectraInput, is_for_the_driver, map_files
from denovo_spark.pipeline.tables import StoredTable, write_table, write_tsv
from denovo_spark.report.overview import Overview
from denovo_spark.settings.steps import MappingSettings
from denovo_spark.workflows.job import Job
from denovo_spark.workflows.steps.report import MappedTables, write_report

log = logging.getLogger(__name__)


class Mapping(NamedTuple):
    proteins: ProteinStore
    options: MappingOptions


def prepare_mapping(job: Job, settings: MappingSettings) -> Mapping | None:
    """Check the settings and store the proteins. Only a large FASTA starts Spark. None if there is none."""

    def map_items(function: Callable[[Any], Any], items: list[Any], size: int) -> list[Any]:
        return (
            list(map(function, items))
            if is_for_the_driver(size)
            else map_files(job.spark, function, items, size)
        )

    options = settings.mapping_options()
    if not settings.fasta:
        if options != MappingOptions():
            log.warning("nothing is mapped without --fasta, so the settings of the mapping have no effect")
        return None
    return Mapping(
        store_proteins(fasta_files(settings.fasta), job.output.scratch("proteins"), map_items), options
    )


def map_and_report(
    job: Job,
    psms: StoredTable,
    mapping: Mapping | None,
    spectra: DataFrame | SpectraInput | None = None,
    pairs: DataFrame | None = None,
    overview: Overview | None = None,
    context: SearchContext | None = None,
) -> None:
    """Write peptides and proteins if there is a mapping, and report.html. The tables must be stored ones."""
    mapped, notices = None, []
    if mapping:
        mapped = _write_mapping(job, psms, mapping, spectra, context or SearchContext())
        notices = _conclude(job, mapping.options)
    if job.output.is_kept:
        write_report(job, psms, overview or report.take_overview(psms), spectra, pairs, mapped, notices)


def _write_mapping(
    job: Job,
    psms: StoredTable,
    mapping: Mapping,
    spectra: DataFrame | SpectraInput | None,
    context: SearchContext,
) -> MappedTables:
    (store, options), scratch, matches, supporting = mapping, job.output.scratch, None, None
    log.info("Mapping to %s proteins.", f"{store.proteins:,}")
    if options.guided:
        assert spectra is not None
        with job.progress("Matching", job.summary.get("counts", {}).get("in")) as done:
            matches = best_matches(psms, spectra, store, options, context, scratch, done).frame
    mapped = map_to_proteins(psms.frame, store, options, scratch, matches)
    order = F.desc("guided_score" if options.guided else options.order)
    first = (F.col("match") == TOLERANT, "q_value", order, "sequence")
    peptides = _write(job, "peptides", mapped.peptides, *first).frame
    proteins = _write(job, "proteins", mapped.proteins, F.desc("peptides"), "accession").frame
    counts = {"fdr": options.fdr, "sequences": mapped.outcomes, **count_mapped(peptides, proteins, store)}
    if matches is not None:
        supporting = _write(
            job, "guided", supporting_psms(matches, peptides, mapped.threshold), "file", "index"
        )
        counts["guided_spectra"] = sum(batch[0].true_count for batch in read_columns(supporting, "accepted"))
    novel = find_novel(
        mapped.located, supporting, store, mapped.background, options, context, scratch("nearest")
    )
    _write_novel(job, novel)
    job.summary["mapping"] = counts | {"novel": len(novel.rows), "novel_q_value": options.novel_q_value}
    return MappedTables(peptides, proteins, novel)


def _write_novel(job: Job, novel: JudgedPeptides) -> None:
    rows, folder = novel.rows.select(NOVEL_SCHEMA.names), job.output.path("novel.parquet")
    storage.make_folder(folder)
    with storage.open_write(storage.join(folder, "part-00000.parquet")) as stream:
        pq.write_table(rows, stream, compression="zstd")
    parquet.mark_table(folder)
    if job.writes_tsv:
        lines = (format_rows(batch.columns) for batch in rows.to_batches() if len(batch))
        storage.write_bytes(job.output.path("novel.tsv"), header_line(rows.column_names) + b"".join(lines))


def _write(job: Job, name: str, table: DataFrame, *order: Any) -> StoredTable:
    stored = write_table(table, job.output.path(f"{name}.parquet"))
    if job.writes_tsv:
        write_tsv(stored.frame.orderBy(*order), job.output.path(f"{name}.tsv"))
    return stored


def _conclude(job: Job, options: MappingOptions) -> list[str]:
    """Say what the mapping gave. The lines that need attention are given back for the report."""
    counts, rate, notices = job.summary["mapping"], f"{100 * options.fdr:g}% FDR", []
    exact, tolerant = _together(counts.get(EXACT, {}), counts.get(GUIDED, {})), counts.get(TOLERANT, {})
    if exact.get("accepted"):
        job.say(
            f"{exact['accepted']:,} peptides at {rate} ({exact['high_confidence']:,} of high confidence), "
            f"in {counts['proteins']:,} proteins."
        )
        if options.guided:
            job.say(
                f"The guided search gave {counts.get(GUIDED, {}).get('accepted', 0):,} of them, "
                f"and {counts['guided_spectra']:,} spectra support them all."
            )
        groups, accepted = counts["protein_groups"], counts["accepted_protein_groups"]
        job.say(f"{groups:,} protein groups, {accepted:,} of them at {rate}.")
    else:
        notices.append(f"No peptide is accepted at {rate}: {_why_none(exact, options.fdr)}")
    if tolerant.get("accepted"):
        job.say(f"{tolerant['accepted']:,} peptides with substitutions, at {rate} of their own.")
    elif options.min_similarity < 1:
        notices.append(f"No peptide with substitutions is accepted: {_why_none(tolerant, options.fdr)}")
    if counts["novel"]:
        table = "novel.tsv" if job.writes_tsv else "novel.parquet"
        job.say(f"{counts['novel']:,} confident peptides are not in the FASTA; {table} lists them.")
    counts["notices"] = notices
    for notice in notices:
        job.say(notice)
    return notices


def _together(exact: dict[str, Any], guided: dict[str, Any]) -> dict[str, Any]:
    """The two kinds of match share one competition."""
    names = ("targets", "decoys", "accepted", "high_confidence")
    lowest = min(each.get("lowest_q_value") or 1.0 for each in (exact, guided))
    return {name: exact.get(name, 0) + guided.get(name, 0) for name in names} | {"lowest_q_value": lowest}


def _why_none(counts: dict[str, Any], fdr: float) -> str:
    targets, needed = counts.get("targets", 0), fewest_targets(fdr)
    if not targets:
        return "none maps to a target protein, which is too few. Is the FASTA that of the sample?"
    cause = (
        f"too few map to a target ({targets:,}), and (D + 1) / T needs at least {needed:,}"
        if targets < needed
        else f"too few map to a target ({targets:,}) against those that map to a decoy ({counts['decoys']:,})"
    )
    return f"{cause}. The lowest FDR in reach is {counts['lowest_q_value']:.1%}; peptides.tsv lists them all."
