"""Samples of spectra in, each file's calibration and settings out."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from denovo_spark.detection.acquisition import cast_votes, leading_pool, settle_acquisition
from denovo_spark.detection.candidates import CANDIDATES
from denovo_spark.detection.choice import MODEL_SETTINGS
from denovo_spark.detection.counting import count_peptides
from denovo_spark.detection.evidence import Observed, Stated
from denovo_spark.detection.outcome import conclude, too_few_spectra
from denovo_spark.detection.pool import Sample
from denovo_spark.detection.sample import FileSample, file_samples, filter_sample, sample_spectra
from denovo_spark.detection.search import search_settings
from denovo_spark.detection.settings import Detection, DetectionRequest, RunSettings
from denovo_spark.detection.tolerances import FRAGMENTS, PRECURSORS, measure_errors
from denovo_spark.detection.trials import Trials, model_for, run_trials
from denovo_spark.models.store import Model, load_model
from denovo_spark.recalibration.correct import scale_masses
from denovo_spark.recalibration.estimate import Calibration, calibrate_file, left_alone
from denovo_spark.recalibration.sample import cut_down
from denovo_spark.search.sequencer import GROUP_COLUMNS, is_model_family

__all__ = ["DetectionRequest", "detect_runs", "detect_samples", "filter_sample", "sample_spectra"]

NOT_RECALIBRATED = left_alone("off")

_FEWEST_SPECTRA, _FEWEST_PEAKS = 8, 10
# Files are detected together until their samples have this many spectra, which bounds the memory.
_SPECTRA_AT_ONCE = 6000
# A trial sequences each spectrum alone, and must not see its label.
_UNUSED_COLUMNS = ("label", *GROUP_COLUMNS)

FileResult = tuple[str | None, Calibration, Detection]


def detect_runs(spectra: Iterable[pa.RecordBatch], request: DetectionRequest) -> Iterator[FileResult]:
    """The batches hold each file's sample (see `sample`), with a file's rows together and in index order.

    A file's result depends on its own rows and on the request alone. A file without a sound row has none.
    """
    return detect_samples(file_samples(spectra), request)


def detect_samples(samples: Iterable[FileSample], request: DetectionRequest) -> Iterator[FileResult]:
    defaults, model = RunSettings.of(request.options), _own_model(request.model)
    procedures, size = [], 0
    for file, rows, calibrating in samples:
        stated = Stated(request.user, request.sdrf.get(file, RunSettings()), defaults, model)
        rows = rows.drop_columns([name for name in _UNUSED_COLUMNS if name in rows.schema.names])
        strongest = cut_down(rows)
        calibration = (
            calibrate_file(strongest.filter(calibrating)) if request.recalibrate else NOT_RECALIBRATED
        )
        procedures.append(
            _detect_file(file, calibration, _corrected_sample(rows, strongest, calibration), stated)
        )
        if (size := size + len(rows)) >= _SPECTRA_AT_ONCE:
            yield from run_trials(procedures, request.options)
            procedures, size = [], 0
    yield from run_trials(procedures, request.options)


def _own_model(model: str | Model | None) -> Model | None:
    if model is None or (isinstance(model, str) and is_model_family(model)):
        return None
    return load_model(model) if isinstance(model, str) else model


def _detect_file(
    file: str | None, calibration: Calibration, sample: Sample, stated: Stated
) -> Trials[FileResult]:
    if len(sample.peaks) < _FEWEST_SPECTRA:
        return file, calibration, too_few_spectra(stated, len(sample.peaks))
    observed = yield from _observe(sample, stated)
    detection, model = conclude(stated, observed), model_for(observed.searched.choice.settings)
    settings = replace(detection.settings.over(stated.defaults), **MODEL_SETTINGS[model])
    counts = yield from count_peptides(sample, np.flatnonzero(observed.votes.may_need(model)), settings)
    return file, calibration, replace(detection, run_counts=counts if counts.peptides else None)


def _corrected_sample(spectra: pa.RecordBatch, strongest: pa.RecordBatch, calibration: Calibration) -> Sample:
    """Without the spectra that can tell nothing."""
    fragments, precursors = (1 / (1 + 1e-6 * shift.applied) for shift in calibration)
    if calibration.changes_masses:
        spectra = scale_masses(spectra, *(np.full(len(spectra), each) for each in (fragments, precursors)))
    peaks = strongest["peaks"].flatten().to_numpy().reshape(len(spectra), -1) * fragments
    precursor_mz, charge = strongest["precursor_mz"].to_numpy() * precursors, strongest["charge"].to_numpy()
    usable = (
        np.isfinite(precursor_mz) & (precursor_mz > 0) & (charge >= 0) & (peaks[:, _FEWEST_PEAKS - 1] > 0)
    )
    sample = Sample(spectra, peaks, precursor_mz, np.where(charge == 0, 2, charge))
    return sample if usable.all() else sample.take(np.flatnonzero(usable))


def _observe(sample: Sample, stated: Stated) -> Trials[Observed]:
    """Trials start from the stated settings but are free to leave them, which shows where those are wrong."""
    votes = cast_votes(sample.spectra)
    pool, start, models = yield from leading_pool(sample, votes, stated.settings.over(stated.defaults))
    searched = yield from search_settings(pool, start, models)
    choice, errors = searched.choice, {}
    for topic in (FRAGMENTS, PRECURSORS):
        errors[topic] = yield from measure_errors(pool, choice, topic)
    with_ions = (pool.signs(choice.settings).ions > 0).sum(axis=0).tolist()
    return Observed(
        votes,
        (yield from settle_acquisition(sample, votes, choice)),
        searched,
        errors,
        (yield from pool.answers(choice.settings, pool.first_rows)),
        int(pool.is_good.sum()),
        dict(zip(CANDIDATES, with_ions, strict=True)),
    )
