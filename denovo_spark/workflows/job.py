"""What a job's `run` is given: Spark, its output folder, progress, and the record of the run."""

import contextlib
import functools
import logging
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from pyspark import Accumulator, StorageLevel
from pyspark.sql import DataFrame, SparkSession

from denovo_spark import __version__
from denovo_spark.errors import UserError
from denovo_spark.pipeline.cluster import check_executors, is_cluster
from denovo_spark.pipeline.session import require_classic, start_session
from denovo_spark.pipeline.tables import store_table
from denovo_spark.settings.declarations import JobSettings
from denovo_spark.workflows.failures import one_line
from denovo_spark.workflows.output import OutputFolder
from udfs.progress import LiveCount

SUMMARY_FORMAT_VERSION = 1
_LOGGED_WARNINGS = 20
_SHORT_JOB_BYTES = 8 << 20
# Their spectra stay in the Python workers, however many there are.
_LIGHT_JOBS = ("sequence", "detect", "reanalyze")

# Given a title, a function that counts the work done, the total if it is known, and the unit.
ShowProgress = Callable[[str, Callable[[], int], int | None, str], contextlib.AbstractContextManager[None]]

log = logging.getLogger(__name__)


class Job:
    """One run. Its files are published, and summary.json written, only if `run` returns."""

    def __init__(
        self,
        name: str,
        settings: JobSettings,
        output: OutputFolder,
        show_progress: ShowProgress | None = None,
        get_spark: Callable[[], SparkSession] | None = None,
    ) -> None:
        """Without `get_spark`, it takes the active session or starts one of its own."""
        self.show_progress = show_progress or (lambda *_: contextlib.nullcontext())
        self._get_spark = get_spark
        self.name = name
        self.settings = settings
        self.output = output
        # JSON values for summary.json.
        self.summary: dict[str, Any] = {}
        self.closing_lines: list[str] = []
        # Raised once the results are in place and the closing lines are shown.
        self.failure: UserError | None = None
        # Of the spectrum files, once they are checked.
        self.input_bytes = 0
        self._started_at = datetime.now(UTC)
        self._clock = time.monotonic()
        self._own_session: SparkSession | None = None

    @functools.cached_property
    def spark(self) -> SparkSession:
        """Starts on first use, so check what can be checked before asking for it."""
        if given := self._get_spark() if self._get_spark else SparkSession.getActiveSession():
            return require_classic(given)
        light = self.name in _LIGHT_JOBS or 0 < self.input_bytes < _SHORT_JOB_BYTES
        self._own_session = start_session(
            self.name, self.settings.master, verbose=self.settings.verbose, light=light
        )
        if is_cluster(self._own_session):
            check_executors(self._own_session, self.output.witness)
        return self._own_session

    @property
    def writes_tsv(self) -> bool:
        return self.output.is_kept and getattr(self.settings, "tsv", True)

    def keep(self, table: DataFrame) -> DataFrame:
        """The table computed once, now, and kept where the loss of an executor does not take it."""
        if not is_cluster(self.spark):
            return table.localCheckpoint()
        if self.output.is_kept:
            return store_table(table, self.output.scratch(f"kept-{uuid.uuid4().hex[:12]}.parquet"))
        # There is no folder that the machines share, so two executors hold each partition.
        return table.localCheckpoint(storageLevel=StorageLevel.DISK_ONLY_2)

    def part(self, settings: JobSettings, output: OutputFolder) -> "Job":
        """A job with results of its own, on this one's Spark."""
        return Job(self.name, settings, output, self.show_progress, lambda: self.spark)

    @contextlib.contextmanager
    def progress(self, title: str, total: int | None = None, unit: str = "spectra") -> Iterator[Accumulator]:
        """Show an accumulator, to which tasks add what they have done, while the block runs."""
        with tempfile.NamedTemporaryFile(prefix="denovo-spark-progress-") as journal:
            done, journalled = self.spark.sparkContext.accumulator(0, LiveCount(journal.name)), 0

            def count() -> int:
                nonlocal journalled
                journalled += sum(map(int, journal.read().split()))
                return max(done.value, journalled)

            with self.show_progress(title, count, total, unit):
                yield done

    def say(self, line: str) -> None:
        """Add a line to the closing summary, which is shown once the results are in place."""
        self.closing_lines.append(line)

    def warn(self, warning: str) -> None:
        self.warn_all([warning])

    def warn_all(self, warnings: Sequence[str]) -> None:
        """Log the first few now, and keep all for summary.json and the report."""
        for warning in warnings[:_LOGGED_WARNINGS]:
            log.warning("%s", one_line(warning))
        if len(warnings) > _LOGGED_WARNINGS:
            log.warning("summary.json has %s more such warnings", f"{len(warnings) - _LOGGED_WARNINGS:,}")
        self.add_notices({"warnings": list(warnings)})

    def add_notices(self, notices: Mapping[str, list[Any]]) -> None:
        """Add to the lists of summary.json, as a SpectraInput's report does."""
        for name, found in notices.items():
            self.summary.setdefault(name, []).extend(found)

    def record(self) -> dict[str, Any]:
        """The contents of summary.json."""
        return {
            "format_version": SUMMARY_FORMAT_VERSION,
            "version": __version__,
            "job": self.name,
            "started": self._started_at.isoformat(timespec="seconds"),
            "seconds": round(time.monotonic() - self._clock, 1),
            "settings": self.settings.values(),
            **self.summary,
        }

    def start_spark(self) -> SparkSession:
        return self.spark

    def stop_spark(self) -> None:
        if self._own_session is not None:
            session, self._own_session = self._own_session, None
            # After a failure the JVM may be gone, and the first error is the one to report.
            with contextlib.suppress(Exception):
                session.stop()
