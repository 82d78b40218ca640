"""Grouping the scans of one precursor, for the jobs that sequence or learn from such groups."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from denovo_spark.chemistry.tolerance import parse_tolerance
from denovo_spark.cli.inputs import CheckedInputs, InputSettings
from denovo_spark.cli.job import Job
from denovo_spark.cli.settings import setting
from denovo_spark.pipeline.pairs import (
    DEFAULT_SCANS,
    DEFAULT_SECONDS,
    PairingRules,
    find_groups,
    with_file_values,
    with_groups,
)
from denovo_spark.pipeline.tables import store_table
from denovo_spark.search.options import SearchOptions
from denovo_spark.spectra.grouping import parallel_runs


@dataclass(frozen=True, kw_only=True)
class PairingSettings(InputSettings):
    pair_tolerance: str = setting(
        "how far the precursor masses of a group may differ", str(PairingRules.tolerance), metavar="TOLERANCE"
    )
    max_time_distance: float | None = setting(
        f"seconds between the scans of a group (default: {DEFAULT_SECONDS:g}, where scans have times)",
        None,
        metavar="SECONDS",
        within=(0, math.inf),
    )
    max_scan_distance: int | None = setting(
        f"scan numbers between the scans of a group (default: {DEFAULT_SCANS}, where scans have no times)",
        None,
        metavar="N",
        within=(0, math.inf),
    )
    max_group_size: int = setting(
        "the most scans in a group", PairingRules.max_group_size, metavar="N", within=(2, 32)
    )
    parallel: bool = setting("all the files are of one run, so any two may hold partners", False)


class Grouped(NamedTuple):
    # With a `group` column, which is null for a scan without a partner.
    spectra: DataFrame
    members: DataFrame


class Pairing:
    """Make it before Spark starts: it raises for a bad setting."""

    def __init__(
        self,
        settings: PairingSettings,
        inputs: CheckedInputs,
        charges: tuple[int, ...] = SearchOptions.charges,
    ) -> None:
        self._rules = PairingRules(
            tolerance=parse_tolerance(settings.pair_tolerance),
            max_seconds=settings.max_time_distance,
            max_scans=settings.max_scan_distance,
            max_group_size=settings.max_group_size,
            charges=charges,
        )
        self._runs = None if settings.parallel else parallel_runs(inputs.files, inputs.activations)

    def group(
        self, job: Job, spectra: DataFrame, recalibrate: Callable[[DataFrame], DataFrame] | None = None
    ) -> Grouped:
        """The files are parsed once, into a scratch table from which the join reads only its few columns."""
        spectra = store_table(spectra, job.output.scratch("spectra.parquet"))
        compared = recalibrate(spectra) if recalibrate else spectra
        if self._runs is None:
            in_runs = compared.withColumn("run", F.lit(""))
        else:
            in_runs = with_file_values(compared, "run", self._runs, F.col("file"))
        members = store_table(find_groups(in_runs, self._rules), job.output.scratch("members.parquet"))
        return Grouped(with_groups(spectra, members), members)
