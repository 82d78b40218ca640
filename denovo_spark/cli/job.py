"""What a job's `run` is given: Spark, its output folder, progress, and the record of the run."""

import contextlib
import dataclasses
import functools
import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from pyspark import Accumulator
from pyspark.sql import SparkSession

from denovo_spark import __version__
from denovo_spark.cli.output import OutputFolder
from denovo_spark.cli.progress import show_progress
from denovo_spark.cli.settings import JobSettings
from denovo_spark.errors import UserError
from denovo_spark.pipeline.cluster import check_executors, is_cluster
from denovo_spark.pipeline.session import start_session
from udfs.progress import LiveCount

SUMMARY_FORMAT_VERSION = 1


class Job:
    """One run. Its files are published, and summary.json written, only if `run` returns."""

    def __init__(
        self, name: str, settings: JobSettings, output: OutputFolder, parent: "Job | None" = None
    ) -> None:
        """A job that is part of another runs on its parent's Spark."""
        self._parent = parent
        self.name = name
        self.settings = settings
        self.output = output
        # JSON values for summary.json.
        self.summary: dict[str, Any] = {}
        self.closing_lines: list[str] = []
        # Raised once the results are in place and the closing lines are printed.
        self.failure: UserError | None = None
        self._started_at = datetime.now(UTC)
        self._clock = time.monotonic()
        self._own_session: SparkSession | None = None

    @functools.cached_property
    def spark(self) -> SparkSession:
        """Starts on first use, so check what can be checked before asking for it."""
        if self._parent:
            return self._parent.spark
        if active := SparkSession.getActiveSession():
            return active
        self._own_session = start_session(self.name, self.settings.master, verbose=self.settings.verbose)
        if is_cluster(self._own_session):
            check_executors(self._own_session, self.output.witness)
        return self._own_session

    @contextlib.contextmanager
    def progress(self, title: str, total: int | None = None, unit: str = "spectra") -> Iterator[Accumulator]:
        """Show an accumulator, to which tasks add what they have done, while the block runs."""
        with tempfile.NamedTemporaryFile(prefix="denovo-spark-progress-") as journal:
            done, journalled = self.spark.sparkContext.accumulator(0, LiveCount(journal.name)), 0

            def count() -> int:
                nonlocal journalled
                journalled += sum(map(int, journal.read().split()))
                return max(done.value, journalled)

            with show_progress(title, count, total, unit):
                yield done

    def say(self, line: str) -> None:
        """Add a line to the closing summary, which is printed once the results are in place."""
        self.closing_lines.append(line)

    def record(self) -> dict[str, Any]:
        """The contents of summary.json."""
        return {
            "format_version": SUMMARY_FORMAT_VERSION,
            "version": __version__,
            "job": self.name,
            "started": self._started_at.isoformat(timespec="seconds"),
            "seconds": round(time.monotonic() - self._clock, 1),
            "settings": dataclasses.asdict(self.settings),
            **self.summary,
        }

    def stop_spark(self) -> None:
        if self._own_session is not None:
            session, self._own_session = self._own_session, None
            # After a failure the JVM may be gone, and the first error is the one to report.
            with contextlib.suppress(Exception):
                session.stop()
