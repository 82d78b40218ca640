"""Finding each file's mass shifts and settings, and telling the user of them."""

import functools
import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from pyspark.sql import DataFrame

from denovo_spark import storage
from denovo_spark.detection.causes import likely_causes
from denovo_spark.detection.sample_pass import FileSettings, SamplePass
from denovo_spark.detection.settings import DETECTION_VERSION, DetectionRequest, Finding, RunSettings
from denovo_spark.detection.settings_file import as_keys
from denovo_spark.detection.stated import SdrfFiles, user_settings
from denovo_spark.models.store import load_model
from denovo_spark.pipeline.sample import examine_files, files_of
from denovo_spark.pipeline.source import SpectraInput
from denovo_spark.report.overview import CONFIDENT
from denovo_spark.search.options import SearchOptions
from denovo_spark.search.sequencer import is_model_family
from denovo_spark.settings.steps import ANALYSERS, DetectionSettings
from denovo_spark.workflows.failures import one_line
from denovo_spark.workflows.job import Job
from denovo_spark.workflows.steps.inputs import CheckedInputs
from denovo_spark.workflows.steps.outcome import record_calibrations

_LOGGED_FILES = 10
# Even a raw run, most of whose spectra hold no peptide, has several times this share of confident ones.
_LEAST_CONFIDENT_SHARE = 0.03
_FEWEST_SPECTRA_TO_JUDGE = 20

log = logging.getLogger(__name__)


class Detecting:
    """Make it before Spark starts: it raises for a bad setting or SDRF file."""

    def __init__(self, job: Job, settings: DetectionSettings, inputs: Sequence[CheckedInputs]) -> None:
        self._job, self._options = job, settings.search_options()
        detect = getattr(settings, "detect", True)
        found = [each for checked in inputs for each in checked.sdrf_files if detect]
        self._sdrf = SdrfFiles(settings.sdrf, found, job.warn)
        user = replace(
            user_settings(self._options, [name for name in settings.values() if settings.is_given(name)]),
            activation=inputs[0].only_activation if inputs else None,
            high_resolution=ANALYSERS.get(settings.analyser or ""),
        )
        request = DetectionRequest(
            self._options, getattr(settings, "model", None), settings.recalibrate, user
        )
        activations = {file: name for checked in inputs for file, name in checked.activations.items()}
        self._pass = SamplePass(
            request, detect, {file: RunSettings(activation=name) for file, name in activations.items()}
        )

    def examine(
        self, spectra: DataFrame | SpectraInput, enzymes: Mapping[str, str] | None = None
    ) -> FileSettings:
        """`enzymes` are those of single files, where the user has said which digest each is."""
        by_file = dict(self._pass.user_by_file)
        for file, enzyme in (enzymes or {}).items():
            by_file[file] = replace(by_file.get(file, RunSettings()), enzyme=enzyme)
        sample_pass = replace(self._pass, user_by_file=by_file)
        if self._sdrf:
            sample_pass = self._sdrf.apply(sample_pass, files_of(spectra))
        found = examine_files(spectra, sample_pass)
        if sample_pass.request.recalibrate:
            record_calibrations(self._job, found.calibrations or {})
        if found.detections or found.skipped:
            self._record(found)
        return found

    def _record(self, found: FileSettings) -> None:
        job, detections = self._job, dict(sorted(found.detections.items(), key=lambda item: str(item[0])))
        job.summary["detection"] = detection_summary(found, self._options)
        for file, detection in list(detections.items())[:_LOGGED_FILES]:
            lines = [
                f"  {each.topic}: {each.value} ({each.source}; {each.evidence})"
                for each in detection.findings
            ]
            log.info(
                "Settings of %s:\n%s", one_line(storage.name_of(str(file))), "\n".join(map(one_line, lines))
            )
        if len(detections) > _LOGGED_FILES:
            log.info("summary.json has the settings of all %s files.", f"{len(detections):,}")
        job.warn_all([f"{file}: {warning}" for file, each in detections.items() for warning in each.warnings])
        if taken := Counter(
            _named(finding)
            for each in detections.values()
            for finding in each.findings
            if finding.source == "detected"
        ):
            listed = (
                name if count == len(detections) else f"{name} ({count:,} of {len(detections):,} files)"
                for name, count in taken.items()
            )
            job.say(f"Detected: {'; '.join(listed)}.")


def detection_summary(found: FileSettings, options: SearchOptions) -> dict[str, Any]:
    keys = functools.cache(lambda settings: as_keys(settings, options))
    return {
        "version": DETECTION_VERSION,
        "files": [
            {"file": file, "settings": keys(each.settings), "findings": list(map(asdict, each.findings))}
            for file, each in sorted(found.detections.items(), key=lambda item: str(item[0]))
        ],
        "skipped_files": [{"file": file, "reason": reason} for file, reason in sorted(found.skipped.items())],
    }


def finding_rows(summary: Mapping[str, Any]) -> list[dict[str, str]]:
    """The findings in a job's summary, each with its `file`."""
    files = summary["detection"]["files"]
    return [{"file": each["file"], **finding} for each in files for finding in each["findings"]]


def states_probabilities(model: str | None) -> bool:
    """UniNovo's models state only a lower bound, which is low for right peptides too."""
    return (
        model is None or load_model(f"{model}-hcd" if is_model_family(model) else model).scorer != "uninovo"
    )


def warn_of_poor_files(job: Job, searched: Counter[tuple[str | None, bool]], found: FileSettings) -> None:
    """`searched` is an Overview's."""
    warnings = []
    for file in sorted({file for file, _ in searched}, key=str):
        confident, spectra = searched[file, True], searched[file, True] + searched[file, False]
        if spectra >= _FEWEST_SPECTRA_TO_JUDGE and confident < _LEAST_CONFIDENT_SHARE * spectra:
            warnings.append(
                f"{file}: only {confident:,} of {spectra:,} spectra have a peptide with a probability of "
                f"{CONFIDENT} or more. Likely causes: {'; '.join(likely_causes(found.detections.get(file)))}"
            )
    job.warn_all(warnings)


def _named(finding: Finding) -> str:
    return f"{finding.topic} {finding.value}"
