"""The mass shifts of each file, from one short pass over a sample of its spectra."""

from collections.abc import Iterable, Iterator, Sequence

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from denovo_spark.pipeline.sequence import conformed_spectra
from denovo_spark.pipeline.source import SpectraInput
from denovo_spark.pipeline.tables import run_tasks
from denovo_spark.recalibration.correct import Calibrations
from denovo_spark.recalibration.estimate import SAMPLE_ORDER, calibrate_samples
from denovo_spark.recalibration.sample import (
    LAST_INDEX,
    SAMPLE_SCHEMA,
    THINNING,
    is_table,
    sample_batches,
    sample_files,
)
from udfs.recalibration import CALIBRATION_SCHEMA, calibration_batches, calibrations_of

# Up to here, the driver is done sooner than a Spark job would be.
_DRIVER_FILES, _DRIVER_SPECTRA = 100, 10_000
_TASKS_A_CORE = 2


def calibrate(spectra: SpectraInput | DataFrame) -> Calibrations:
    """Of files only the sample is parsed, whereas a DataFrame is computed once more for it."""
    if isinstance(spectra, DataFrame):
        index = F.col("index")
        steps = [F.floor(THINNING * F.sqrt(index + further)) for further in (0, 1)]
        sampled = index.isNull() | (index.between(0, LAST_INDEX) & (steps[0] < steps[1]))
        rows = conformed_spectra(spectra).where(sampled)
        return _calibrate_scattered(rows.mapInArrow(sample_batches, from_arrow_schema(SAMPLE_SCHEMA)))
    spark, files = spectra.spectra.sparkSession, spectra.files
    has_tables = any(map(is_table, files))
    is_small = len(files) <= _DRIVER_FILES and spectra.estimate <= _DRIVER_SPECTRA
    if is_small or (len(files) == 1 and not has_tables):
        return calibrate_samples(sample_files(files))
    if has_tables:
        return _calibrate_scattered(run_tasks(spark, _shares(spark, files), sample_files, SAMPLE_SCHEMA))

    def calibrate_share(share: Iterable[str]) -> Iterator[pa.RecordBatch]:
        return calibration_batches(sample_files(share))

    return calibrations_of(
        run_tasks(spark, _shares(spark, files), calibrate_share, CALIBRATION_SCHEMA).toArrow()
    )


def with_corrected_masses(spectra: DataFrame, calibrations: Calibrations) -> DataFrame:
    """For comparing spectra with each other. Sequencing takes the uncorrected ones and the calibrations."""
    rows = [
        {"file": file, "_fragments": each.fragments.applied, "_precursors": each.precursors.applied}
        for file, each in calibrations.items()
        if each.changes_masses
    ]
    if not rows:
        return spectra
    shifts = spectra.sparkSession.createDataFrame(pa.Table.from_pylist(rows))
    fragments, precursors = (
        1 + 1e-6 * F.coalesce(name, F.lit(0.0)) for name in ("_fragments", "_precursors")
    )
    corrected = {
        "mz": F.transform("mz", lambda mz: mz / fragments),
        "precursor_mz": F.col("precursor_mz") / precursors,
        "precursor_mzs": F.transform("precursor_mzs", lambda mz: mz / precursors),
    }
    return spectra.join(F.broadcast(shifts), "file", "left").withColumns(corrected).select(spectra.columns)


def _shares(spark: SparkSession, files: Sequence[str]) -> list[Sequence[str]]:
    count = min(len(files), _TASKS_A_CORE * spark.sparkContext.defaultParallelism)
    return [files[share::count] for share in range(count)]


def _calibrate_scattered(samples: DataFrame) -> Calibrations:
    in_order = samples.repartition("file").sortWithinPartitions(*SAMPLE_ORDER)
    return calibrations_of(
        in_order.mapInArrow(calibration_batches, from_arrow_schema(CALIBRATION_SCHEMA)).toArrow()
    )
