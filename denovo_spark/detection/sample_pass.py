"""The one pass over a sample of each file that recalibration and detection share, and what it gives."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from denovo_spark.detection.apply import Detections, FileSequencer
from denovo_spark.detection.detect import detect_samples
from denovo_spark.detection.sample import INDICES, file_samples
from denovo_spark.detection.settings import Detection, DetectionRequest, Finding, RunSettings
from denovo_spark.models.store import Model
from denovo_spark.recalibration.correct import Calibrations
from denovo_spark.recalibration.estimate import Calibration, calibrate_in_order
from denovo_spark.recalibration.sample import SAMPLED_INDICES, sample_batches
from denovo_spark.search.options import SearchOptions
from denovo_spark.spectra.overrides import overridden


@dataclass(frozen=True)
class FileSettings:
    """All that differs from file to file in a job, by the column `file`."""

    # None leaves the columns of the shifts null.
    calibrations: Calibrations | None = field(default_factory=dict)
    detections: Detections = field(default_factory=dict)
    # The status that all the spectra of a file get in place of a peptide.
    skipped: Mapping[str | None, str] = field(default_factory=dict)

    def options_by_file(self, options: SearchOptions) -> dict[str, SearchOptions]:
        distinct = {each.settings for each in self.detections.values()}
        by_settings = {settings: settings.search_options(options) for settings in distinct}
        return {file: by_settings[each.settings] for file, each in self.detections.items() if file}

    def for_tasks(self) -> "FileSettings":
        """Without what sequencing does not need."""
        return FileSettings(
            self.calibrations
            and {file: each for file, each in self.calibrations.items() if each.changes_masses},
            {
                file: replace(each, findings=(), warnings=(), doubts=())
                for file, each in self.detections.items()
            },
            self.skipped,
        )

    def sequencer(
        self, options: SearchOptions, model: str | Model | None
    ) -> Callable[[pa.RecordBatch], pa.RecordBatch]:
        sequence = FileSequencer(options, model, self.detections, self.calibrations).sequence
        return lambda spectra: sequence(overridden(spectra, "problem", self.skipped))


@dataclass(frozen=True)
class SamplePass:
    request: DetectionRequest
    detect: bool = True
    # What the user has set for single files: an input's activation, a digest's enzyme.
    user_by_file: Mapping[str, RunSettings] = field(default_factory=dict)
    skipped: Mapping[str | None, str] = field(default_factory=dict)

    @property
    def needs_sample(self) -> bool:
        return self.detect or self.request.recalibrate

    @property
    def indices(self) -> np.ndarray:
        """Those of the spectra that it needs of each file."""
        return INDICES if self.detect else SAMPLED_INDICES

    def examine(self, samples: Iterable[pa.RecordBatch]) -> FileSettings:
        """The batches hold whole samples of some files, each file's rows together and in index order."""
        files = (each for each in file_samples(samples) if each[0] not in self.skipped)
        if not self.detect:
            return FileSettings(dict(calibrate_in_order(sample_batches(rows for _, rows, _ in files))))
        found = [
            result
            for user, alike in itertools.groupby(files, lambda each: self._user(each[0]))
            for result in detect_samples(alike, replace(self.request, user=user))
        ]
        return FileSettings(
            {file: calibration for file, calibration, _ in found if self.request.recalibrate},
            {file: detection for file, _, detection in found},
        )

    def conclude(self, parts: Iterable[FileSettings]) -> FileSettings:
        """From what `examine` gave for each share of the files. An SDRF file holds for the others too."""
        calibrations: dict[str | None, Calibration] = {}
        detections = {file: self._as_stated(file) for file in self.request.sdrf}
        for part in parts:
            calibrations.update(part.calibrations or {})
            detections.update(part.detections)
        return FileSettings(calibrations, detections, self.skipped)

    def _user(self, file: str | None) -> RunSettings:
        return self.user_by_file.get(file or "", RunSettings()).over(self.request.user)

    def _as_stated(self, file: str | None) -> Detection:
        user, sdrf = self._user(file), self.request.sdrf[file]
        findings = (
            Finding(name.replace("_", " "), _as_text(value), "sdrf", "the spectra were not looked at")
            for name, value in sdrf.stated().items()
            if name not in user.stated()
        )
        return Detection(user.over(sdrf), tuple(findings))


def _as_text(value: object) -> str:
    return (", ".join(value) or "none") if isinstance(value, tuple) else str(value)
