"""The last steps of a job that has PSMs: mapping to proteins, if there is a FASTA, and the report."""

import dataclasses
import logging
from dataclasses import dataclass
from typing import Any, NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from denovo_spark import storage
from denovo_spark.cli.job import Job
from denovo_spark.cli.report import REPORT_FILE as REPORT_FILE
from denovo_spark.cli.report import ion_rules_by_model as ion_rules_by_model
from denovo_spark.cli.report import write_report
from denovo_spark.cli.settings import JobSettings, setting
from denovo_spark.errors import UserError
from denovo_spark.formats.fasta import Protein, read_fasta
from denovo_spark.formats.inputs import FASTA_NAME, expand_inputs
from denovo_spark.mapping.locate import EXACT, TOLERANT
from denovo_spark.mapping.options import DECOY_KINDS, ORDERS, MappingOptions, fewest_targets
from denovo_spark.pipeline import report
from denovo_spark.pipeline.fdr import count_mapped, map_to_proteins
from denovo_spark.pipeline.source import SpectraInput
from denovo_spark.pipeline.tables import store_table, write_tsv

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class MappingSettings(JobSettings):
    fasta: tuple[str, ...] = setting(
        "proteins to map the peptides to, at a stated FDR", (), metavar="FILE", path=True, spread=True
    )
    fdr: float = setting("the false discovery rate of mapped peptides", MappingOptions.fdr, metavar="RATE")
    order: str = setting("the threshold that is set to reach it", MappingOptions.order, choices=ORDERS)
    decoys: str = setting("how decoy proteins are made", MappingOptions.decoys, choices=DECOY_KINDS)
    min_length: int = setting("shorter peptides are not mapped", MappingOptions.min_length, metavar="N")
    min_similarity: float = setting(
        "below 1, as in 0.85, also map peptides with substitutions, at an FDR of their own",
        MappingOptions.min_similarity,
        metavar="RATIO",
    )

    def mapping_options(self) -> MappingOptions:
        """A bad one raises UserError."""
        names = (field.name for field in dataclasses.fields(MappingOptions))
        return MappingOptions(**{name: getattr(self, name) for name in names})


class Mapping(NamedTuple):
    targets: list[Protein]
    options: MappingOptions


def prepare_mapping(settings: MappingSettings) -> Mapping | None:
    """Check the settings and read the proteins, which needs no Spark. None if there is no FASTA."""
    options = settings.mapping_options()
    if not settings.fasta:
        if options != MappingOptions():
            log.warning("nothing is mapped without --fasta, so the settings of the mapping have no effect")
        return None
    # A protein that two files hold would make every one of its peptides shared.
    proteins = dict.fromkeys(protein for file in fasta_files(settings.fasta) for protein in read_fasta(file))
    targets = [protein for protein in proteins if not protein.decoy]
    if not targets:
        raise UserError(f"{', '.join(settings.fasta)}: every protein is named as a decoy; give the targets")
    if decoys := len(proteins) - len(targets):
        log.info("Left out %s decoys of the FASTA: each target gets a decoy of its own.", f"{decoys:,}")
    return Mapping(targets, options)


def map_and_report(
    job: Job,
    psms: DataFrame,
    mapping: Mapping | None,
    spectra: DataFrame | SpectraInput | None = None,
    pairs: DataFrame | None = None,
) -> None:
    """Write peptides and proteins if there is a mapping, and report.html. The tables must be stored ones."""
    if not mapping:
        write_report(job, psms, spectra, pairs)
        return
    peptides, proteins = _write_mapping(job, psms, mapping)
    figures, notices = report.mapping_figures(peptides, proteins), _conclude(job, mapping.options)
    write_report(job, psms, spectra, pairs, peptides=peptides, figures=figures, notices=notices)


def fasta_files(patterns: tuple[str, ...]) -> list[str]:
    files = []
    for location in expand_inputs(patterns):
        if not storage.is_folder(location):
            files.append(location)
        elif found := [
            file.location for file in storage.list_files(location) if FASTA_NAME.search(file.location)
        ]:
            files += sorted(found)
        else:
            raise UserError(f"{location}: this folder holds no FASTA file")
    return files


def _write_mapping(job: Job, psms: DataFrame, mapping: Mapping) -> tuple[DataFrame, DataFrame]:
    log.info("Mapping to %s proteins.", f"{len(mapping.targets):,}")
    with map_to_proteins(psms, *mapping) as mapped:
        peptides = _write(
            job, "peptides", mapped.peptides, "match", "q_value", F.desc(mapping.options.order), "sequence"
        )
        proteins = _write(job, "proteins", mapped.proteins, F.desc("peptides"), "accession")
    counts = count_mapped(peptides, proteins, mapping.targets)
    job.summary["mapping"] = {"fdr": mapping.options.fdr, "sequences": mapped.outcomes, **counts}
    return peptides, proteins


def _write(job: Job, name: str, table: DataFrame, *order: Any) -> DataFrame:
    stored = store_table(table, job.output.path(f"{name}.parquet"))
    write_tsv(stored.orderBy(*order), job.output.path(f"{name}.tsv"))
    return stored


def _conclude(job: Job, options: MappingOptions) -> list[str]:
    """Say what the mapping gave. The lines that need attention are given back for the report."""
    counts, rate, notices = job.summary["mapping"], f"{100 * options.fdr:g}% FDR", []
    exact, tolerant = counts.get(EXACT, {}), counts.get(TOLERANT, {})
    if exact.get("accepted"):
        job.say(
            f"{exact['accepted']:,} peptides at {rate} ({exact['high_confidence']:,} of high confidence), "
            f"in {counts['proteins']:,} proteins."
        )
    else:
        notices.append(f"No peptide is accepted at {rate}: {_why_none(exact, options.fdr)}")
    if tolerant.get("accepted"):
        job.say(f"{tolerant['accepted']:,} peptides with substitutions, at {rate} of their own.")
    elif options.min_similarity < 1:
        notices.append(f"No peptide with substitutions is accepted: {_why_none(tolerant, options.fdr)}")
    counts["notices"] = notices
    for notice in notices:
        job.say(notice)
    return notices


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
