"""The Python interface, for notebooks and scripts. docs/python.md has examples.

What this module offers keeps working from release to release. The other modules are internal.
"""

import dataclasses
import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from denovo_spark.errors import UserError, suggest
from denovo_spark.evaluation.q_values import fill_q_values
from denovo_spark.formats.inputs import find_spectrum_files
from denovo_spark.formats.spectra import read_spectra
from denovo_spark.recalibration.correct import sequence_corrected
from denovo_spark.recalibration.estimate import calibrate_samples
from denovo_spark.recalibration.sample import sample_batches, sample_files
from denovo_spark.search.options import SearchOptions
from denovo_spark.search.sequencer import Sequencer
from denovo_spark.spectra.schema import PSM_SCHEMA, SPECTRA_SCHEMA

# Spark is imported where it is used, so that the functions without it need no JVM and start quickly.
if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

__all__ = [
    "UserError",
    "load_spectra",
    "sequence",
    "sequence_arrays",
    "sequence_file",
    "start_spark",
    "with_q_values",
]

Location = str | os.PathLike[str]


def start_spark(master: str | None = None) -> "SparkSession":
    """A session set up for sequencing, local by default, that knows `spark.read.format("spectra")`."""
    from denovo_spark.pipeline.session import start_session
    from denovo_spark.pipeline.source import SpectraDataSource

    spark = start_session("api", master)
    spark.dataSource.register(SpectraDataSource)
    return spark


def load_spectra(
    spark: "SparkSession", inputs: Location | Iterable[Location], *, strict: bool = False
) -> "DataFrame":
    """The spectra table of files, folders, globs or URIs, spread over all cores."""
    from denovo_spark.pipeline import source

    return source.load_spectra(spark, inputs, strict=strict)


def sequence(
    spectra: "DataFrame", *, model: Location | None = None, recalibrate: bool = True, **settings: Any
) -> "DataFrame":
    """The PSM table of a spectra table. Each action on it sequences again, so write or cache it first.

    To recalibrate, the spectra are read once now; a stream is not recalibrated. `with_q_values` adds those.
    """
    from denovo_spark.pipeline.recalibration import calibrate
    from denovo_spark.pipeline.sequence import sequence_spectra

    options = _options(settings)
    calibrations = calibrate(spectra) if recalibrate and not spectra.isStreaming else {}
    return sequence_spectra(spectra, options, _model_name(model), calibrations=calibrations)


def with_q_values(psms: "DataFrame") -> "DataFrame":
    """The PSM table with its estimated `q_value`. It is read twice, so give one that is stored or cached."""
    from denovo_spark.pipeline.psms import with_estimated_q_values

    if absent := [name for name in ("rank", "peptide", "probability") if name not in psms.columns]:
        raise UserError(f"the PSM table has no column named {', '.join(absent)}")
    return with_estimated_q_values(psms)


def sequence_file(
    location: Location, *, model: Location | None = None, recalibrate: bool = True, **settings: Any
) -> pd.DataFrame:
    """The PSM table of one spectrum file, on one core and without Spark."""
    sequencer = Sequencer(_options(settings), _model_name(model))
    files = find_spectrum_files([os.fspath(location)], lambda notice: None) if recalibrate else []
    return _sequence_batches(sequencer, read_spectra(location), sample_files(file.location for file in files))


def sequence_arrays(
    mz: Sequence[ArrayLike],
    intensity: Sequence[ArrayLike],
    precursor_mz: Sequence[float],
    charge: Sequence[int | None] | None = None,
    *,
    model: Location | None = None,
    recalibrate: bool = True,
    **settings: Any,
) -> pd.DataFrame:
    """The PSM table of spectra in memory, without Spark. Each argument has one entry a spectrum.

    A charge of None or 0 is inferred. The result's `index` is the spectrum's place in the arguments.
    For recalibration and for the q-values, the spectra of a call are one run.
    """
    if np.ndim(precursor_mz) != 1:
        raise UserError("each argument needs one entry a spectrum; put a single spectrum's values in lists")
    charges = [None] * len(precursor_mz) if charge is None else charge
    if not len(mz) == len(intensity) == len(precursor_mz) == len(charges):
        raise UserError("mz, intensity, precursor_mz and charge must have the same number of spectra")
    rows = [
        _spectrum_row(index, *row)
        for index, row in enumerate(zip(mz, intensity, precursor_mz, charges, strict=True))
    ]
    sequencer = Sequencer(_options(settings), _model_name(model))
    spectra = [pa.RecordBatch.from_pylist(rows, SPECTRA_SCHEMA)]
    return _sequence_batches(sequencer, spectra, sample_batches(spectra if recalibrate else ()))


def _sequence_batches(
    sequencer: Sequencer, spectra: Iterable[pa.RecordBatch], samples: Iterable[pa.RecordBatch]
) -> pd.DataFrame:
    calibrations = calibrate_samples(samples)
    psms = (sequence_corrected(sequencer.sequence, batch, calibrations) for batch in spectra)
    return fill_q_values(pa.Table.from_batches(psms, PSM_SCHEMA)).to_pandas()


def _spectrum_row(
    index: int, mz: ArrayLike, intensity: ArrayLike, precursor_mz: float, charge: int | None
) -> dict[str, Any]:
    mz, intensity = np.asarray(mz, np.float64), np.asarray(intensity, np.float32)
    if mz.ndim != 1 or mz.shape != intensity.shape:
        raise UserError(f"spectrum {index}: mz and intensity must be lists of numbers of one length")
    charges = [] if charge is None or np.isnan(charge) else [int(charge)]
    return {
        "index": index,
        "mz": mz,
        "intensity": intensity,
        "precursor_mz": precursor_mz,
        "charges": charges,
    }


def _options(settings: dict[str, Any]) -> SearchOptions:
    known = [field.name for field in dataclasses.fields(SearchOptions)]
    for name in settings.keys() - known:
        raise UserError(f"there is no setting '{name}'; {suggest(name, [*known, 'recalibrate'])}")
    if isinstance(settings.get("deep_model"), os.PathLike):
        settings["deep_model"] = os.fspath(settings["deep_model"])
    return SearchOptions(**settings)


def _model_name(model: Location | None) -> str | None:
    return None if model is None else os.fspath(model)
