"""Each file's mass shifts and settings, from one short pass over a sample of its spectra."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from denovo_spark.detection.sample import file_samples
from denovo_spark.detection.sample_pass import FileSettings, SamplePass
from denovo_spark.detection.settings import DetectionRequest
from denovo_spark.formats.text import printable
from denovo_spark.pipeline.sequence import conformed_spectra, partition_count, portable
from denovo_spark.pipeline.source import SpectraInput
from denovo_spark.pipeline.tasks import TaskBatches, shares_of
from denovo_spark.recalibration.correct import Calibrations
from denovo_spark.recalibration.estimate import SAMPLE_ORDER
from denovo_spark.recalibration.sample import is_table, read_indices
from denovo_spark.spectra.schema import SPECTRA_SCHEMA
from udfs.detection import examine_samples


def examine_files(spectra: SpectraInput | DataFrame, sample_pass: SamplePass) -> FileSettings:
    """Of files only the sample is parsed, whereas a DataFrame is computed once more for it."""
    request = sample_pass.request
    options, model = portable(request.options, request.model)
    sample_pass = replace(sample_pass, request=replace(request, options=options, model=model))
    if not sample_pass.needs_sample:
        return sample_pass.conclude(())
    return sample_pass.conclude(
        _samples(spectra, sample_pass).gather(functools.partial(examine_samples, sample_pass))
    )


def calibrate(spectra: SpectraInput | DataFrame) -> Calibrations:
    return examine_files(spectra, SamplePass(DetectionRequest(), detect=False)).calibrations or {}


def files_of(spectra: SpectraInput | DataFrame) -> list[str]:
    """The values of the column `file`."""
    if isinstance(spectra, SpectraInput):
        if not any(map(is_table, spectra.files)):
            return [printable(file) for file in spectra.files]
        spectra = spectra.spectra
    return sorted(file for (file,) in conformed_spectra(spectra).select("file").distinct().collect() if file)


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


def _samples(spectra: SpectraInput | DataFrame, sample_pass: SamplePass) -> TaskBatches:
    """Each file's sample lies whole in one partition, in order."""
    indices = sample_pass.indices
    if isinstance(spectra, SpectraInput):
        spark = spectra.spark
        shares = shares_of(spark, spectra.files)
        # Every core gets a task, so that all the workers start now, and not one after another.
        shares += [()] * (spark.sparkContext.defaultParallelism - len(shares))
        samples = TaskBatches.from_tasks(
            spark,
            shares,
            functools.partial(read_indices, indices=indices),
            SPECTRA_SCHEMA,
        )
        return _by_file(samples.frame()) if any(map(is_table, spectra.files)) else samples
    # As text, because each literal would be a call to the JVM.
    sampled = f"problem IS NULL AND (index IS NULL OR index IN ({', '.join(map(str, indices))}))"
    rows = conformed_spectra(spectra).where(sampled)
    if "index" not in spectra.columns:
        # Every row is then in the sample, so each partition passes on only those that may be used.
        in_order = TaskBatches.of(rows.sortWithinPartitions(*SAMPLE_ORDER))
        rows = in_order.map(_first_rows, in_order.schema).frame()
    return _by_file(rows)


def _by_file(samples: DataFrame) -> TaskBatches:
    in_order = samples.repartition(partition_count(samples), "file").sortWithinPartitions(*SAMPLE_ORDER)
    return TaskBatches.of(in_order)


def _first_rows(samples: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    return (rows for _, rows, _ in file_samples(samples))
