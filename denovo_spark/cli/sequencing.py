"""What every sequencing job does: check and warm up, sequence, then count, export, map and report."""

import logging
import threading
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from denovo_spark.chemistry.peptide import parse_proforma
from denovo_spark.cli.inputs import InputSettings
from denovo_spark.cli.job import Job
from denovo_spark.cli.mapping import MappingSettings, map_and_report, prepare_mapping
from denovo_spark.cli.search_settings import SearchSettings
from denovo_spark.cli.settings import setting
from denovo_spark.errors import UserError
from denovo_spark.pipeline.export import EXPORT_FORMATS, export_psms
from denovo_spark.pipeline.sequence import sequence_spectra
from denovo_spark.pipeline.source import SpectraInput
from denovo_spark.pipeline.tables import store_table, write_tsv
from denovo_spark.search.sequencer import Sequencer
from denovo_spark.simulation.spectra import simulate_spectra
from denovo_spark.spectra.schema import SEQUENCED

PSM_TABLE = "psms.parquet"
CONFIDENT = 0.9
# The spectrum itself was usable.
_SEARCHED = {SEQUENCED, "no_peptide", "low_quality"}
_SECONDS_BEFORE_NOTICE = 5.0

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class SequencingSettings(MappingSettings, SearchSettings, InputSettings):
    export: tuple[str, ...] = setting(
        f"also write any of {', '.join(EXPORT_FORMATS)}", (), metavar="FORMAT,...", choices=EXPORT_FORMATS
    )


class Sequencing:
    """Make it before Spark starts: it raises for a bad setting, model or FASTA file."""

    def __init__(self, job: Job, settings: SequencingSettings) -> None:
        self.job, self.settings = job, settings
        self.options = settings.search_options()
        self._mapping = prepare_mapping(settings)
        _warm_up(Sequencer(self.options, settings.model))

    def sequence(self, spectra: DataFrame, total: int | None, location: str | None = None) -> DataFrame:
        """Sequence into a table, by default the job's psms.parquet, and give that table read back."""
        location = location or self.job.output.path(PSM_TABLE)
        with self.job.progress("Sequencing", total) as done:
            return store_table(sequence_spectra(spectra, self.options, self.settings.model, done), location)

    def finish(
        self,
        psms: DataFrame,
        sources: Sequence[SpectraInput],
        spectra: DataFrame,
        pairs: DataFrame | None = None,
    ) -> None:
        """Write all that follows from `psms`, which is the job's psms.parquet read back."""
        job = self.job
        for source in sources:
            for name, found in source.report().items():
                job.summary.setdefault(name, []).extend(found)
        self._count(psms)
        write_tsv(psms.orderBy("file", "index", "rank"), job.output.path("psms.tsv"))
        export_psms(psms, job.output.staging, self.settings.export, self.options)
        map_and_report(job, psms, self._mapping, spectra, pairs)

    def _count(self, psms: DataFrame) -> None:
        first, confident = F.col("rank") == 1, F.col("probability") >= CONFIDENT
        counts = (
            F.count("*").alias("rows"),
            F.count_if(first).alias("spectra"),
            F.count_if(first & confident),
        )
        statuses, models, rows, sure = Counter[str](), Counter[str](), 0, 0
        for status, model, psm_count, spectra, sure_count in (
            psms.groupBy("status", "model").agg(*counts).collect()
        ):
            statuses[status] += spectra
            rows, sure = rows + psm_count, sure + sure_count
            if status in _SEARCHED and model:
                models[model] += spectra
        if not statuses.keys() & _SEARCHED:
            raise UserError(f"none of the {statuses.total():,} spectra is usable: {_listed(statuses)}")
        total, sequenced = statuses.total(), statuses.pop(SEQUENCED, 0)
        self.job.summary |= {
            "model": ",".join(sorted(models)),
            "spectra_by_model": dict(models.most_common()),
            "counts": {
                "in": total,
                "sequenced": sequenced,
                "skipped": statuses.total(),
                "skipped_by_reason": dict(statuses.most_common()),
                "out": rows,
            },
        }
        log.info("Spectra by model: %s.", _listed(models))
        if not sequenced:
            log.warning("no spectrum gave a peptide; check the tolerances, charges and modifications")
        reasons = f" ({_listed(statuses)})" if statuses else ""
        self.job.say(f"{total:,} spectra: {sequenced:,} sequenced, {statuses.total():,} skipped{reasons}.")
        self.job.say(f"{sure:,} have a peptide with a probability of {CONFIDENT} or more.")
        if damaged := self.job.summary.get("damaged_files"):
            self.job.say(f"Damaged files, read only in part: {len(damaged):,}. summary.json names them.")


def _listed(counts: Counter[str]) -> str:
    return ", ".join(
        f"{count:,} {name}" for name, count in sorted(counts.items(), key=lambda item: (-item[1], item[0]))
    )


def _warm_up(sequencer: Sequencer) -> None:
    """Compile the kernels here, or every worker on this machine would compile them at the same time."""
    peptides = [parse_proforma(text) for text in ("SAGEK", "LVNELTEFAK", "YLYEAR")]
    spectra = simulate_spectra(peptides, [2] * len(peptides), "hcd", np.random.default_rng(0))
    unstated = spectra.schema.get_field_index("activation")
    spectra = spectra.set_column(unstated, "activation", pa.nulls(len(peptides), pa.string()))
    notice = threading.Timer(_SECONDS_BEFORE_NOTICE, log.info, ["Compiling kernels, once for this machine."])
    notice.start()
    try:
        sequencer.sequence(spectra)
    finally:
        notice.cancel()
