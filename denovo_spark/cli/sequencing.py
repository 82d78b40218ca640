"""What every sequencing job does: check, recalibrate, sequence, then count, export, map and report."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame

from denovo_spark import storage
from denovo_spark.cli.inputs import InputSettings
from denovo_spark.cli.job import Job
from denovo_spark.cli.mapping import MappingSettings, map_and_report, prepare_mapping
from denovo_spark.cli.outcome import record_calibrations, record_psms
from denovo_spark.cli.report import write_small_report
from denovo_spark.cli.search_settings import SearchSettings
from denovo_spark.cli.settings import setting
from denovo_spark.cli.warm_up import warm_up
from denovo_spark.evaluation.q_values import fill_q_values
from denovo_spark.formats.delimited import format_rows, header_line
from denovo_spark.formats.parquet import mark_table
from denovo_spark.formats.pieces import SAMPLED_FILES
from denovo_spark.pipeline.export import EXPORT_FORMATS, export_psms
from denovo_spark.pipeline.psms import tally_psms, with_estimated_q_values
from denovo_spark.pipeline.recalibration import calibrate, with_corrected_masses
from denovo_spark.pipeline.report import CONFIDENT as CONFIDENT
from denovo_spark.pipeline.sequence import sequence_spectra
from denovo_spark.pipeline.source import SpectraInput
from denovo_spark.pipeline.tables import read_table, store_table, write_tsv
from denovo_spark.recalibration.correct import Calibrations

PSM_TABLE = "psms.parquet"
# So few PSMs are finished on the driver, in less time than one of the ten queries for it would take.
SMALL_RUN = 10_000
_ORDER = ("file", "index", "rank")


@dataclass(frozen=True, kw_only=True)
class SequencingSettings(MappingSettings, SearchSettings, InputSettings):
    recalibrate: bool = setting("find each file's systematic mass error, and take it off", True)
    export: tuple[str, ...] = setting(
        f"also write any of {', '.join(EXPORT_FORMATS)}", (), metavar="FORMAT,...", choices=EXPORT_FORMATS
    )


class Sequencing:
    """Make it before Spark starts: it raises for a bad setting, model or FASTA file.

    The q-values are of all the rows together, or of those that agree in the columns `q_values_within`.
    """

    def __init__(self, job: Job, settings: SequencingSettings, q_values_within: Sequence[str] = ()) -> None:
        self.job, self.settings = job, settings
        self.options = settings.search_options()
        self._q_values_within = q_values_within
        self._calibrations: Calibrations | None = None if settings.recalibrate else {}
        self._mapping = prepare_mapping(settings)
        warm_up(self.options, settings.model)

    def run(self, source: SpectraInput) -> None:
        """`sequence` and `finish`, for spectra that are each sequenced alone."""
        # With more files, the estimate has not seen them all.
        if source.estimate * self.options.top > SMALL_RUN or len(source.files) > SAMPLED_FILES:
            self.finish(self.sequence(source, source.estimate), [source], source)
            return
        calibrations = self._calibrate(source)
        with self.job.progress("Sequencing", source.estimate) as done:
            psms = _collected(sequence_spectra(source, self.options, self.settings.model, done, calibrations))
        self._finish_small(fill_q_values(psms).sort_by([(name, "ascending") for name in _ORDER]), source)

    def recalibrate(self, spectra: DataFrame) -> DataFrame:
        """The spectra with their masses corrected, for pairing. Give `sequence` the uncorrected ones."""
        return with_corrected_masses(spectra, self._calibrate(spectra))

    def sequence(
        self, spectra: DataFrame | SpectraInput, total: int | None, location: str | None = None
    ) -> DataFrame:
        """Sequence into a table, by default the job's psms.parquet, and give that table read back."""
        return self.store(self.read_peptides(spectra, total), location)

    def read_peptides(self, spectra: DataFrame | SpectraInput, total: int | None) -> DataFrame:
        """The PSMs without q-values, in a scratch table."""
        calibrations = self._calibrate(spectra)
        with self.job.progress("Sequencing", total) as done:
            psms = sequence_spectra(spectra, self.options, self.settings.model, done, calibrations)
            return store_table(psms, self.job.output.scratch("sequenced.parquet"))

    def store(self, psms: DataFrame, location: str | None = None) -> DataFrame:
        """Write stored PSMs again with their q-values, by default as the job's psms.parquet."""
        rated = with_estimated_q_values(psms, self._q_values_within)
        return store_table(rated, location or self.job.output.path(PSM_TABLE))

    def finish(
        self,
        psms: DataFrame,
        sources: Sequence[SpectraInput],
        spectra: DataFrame | SpectraInput,
        pairs: DataFrame | None = None,
    ) -> None:
        """Write all that follows from `psms`, which is the job's psms.parquet read back."""
        job = self.job
        self._record(psms, sources)
        write_tsv(psms.orderBy(*_ORDER), job.output.path("psms.tsv"))
        export_psms(psms, job.output.staging, self.settings.export, self.options)
        map_and_report(job, psms, self._mapping, spectra, pairs)

    def _finish_small(self, psms: pa.Table, source: SpectraInput) -> None:
        job, table = self.job, self.job.output.path(PSM_TABLE)
        self._record(psms, [source])
        with storage.open_write(storage.join(table, "part-00000.parquet")) as stream:
            pq.write_table(psms, stream, compression="zstd")
        mark_table(table)
        lines = [format_rows(batch.columns) for batch in psms.to_batches()]
        storage.write_bytes(job.output.path("psms.tsv"), b"".join([header_line(psms.column_names), *lines]))
        if self.settings.export:
            export_psms(read_table(job.spark, table), job.output.staging, self.settings.export, self.options)
        if self._mapping:
            map_and_report(job, read_table(job.spark, table), self._mapping, source)
        else:
            write_small_report(job, psms, source)

    def _calibrate(self, spectra: DataFrame | SpectraInput) -> Calibrations:
        """The first spectra that are given decide."""
        if self._calibrations is None:
            self._calibrations = calibrate(spectra)
            record_calibrations(self.job, self._calibrations)
        return self._calibrations

    def _record(self, psms: DataFrame | pa.Table, sources: Sequence[SpectraInput]) -> None:
        for source in sources:
            for name, found in source.report().items():
                self.job.summary.setdefault(name, []).extend(found)
        record_psms(self.job, tally_psms(psms))


def _collected(table: DataFrame) -> pa.Table:
    """In a thread, since `toArrow` answers Ctrl-C by waiting for the job to end."""
    pool = ThreadPoolExecutor(1)
    try:
        return pool.submit(table.toArrow).result()
    finally:
        pool.shutdown(wait=False)
