"""From the keywords of a Python call to the search's options, and to the pass over each file's sample."""

import dataclasses
import logging
import os
from collections.abc import Callable, Iterable
from typing import Any

from denovo_spark.detection.sample_pass import FileSettings, SamplePass
from denovo_spark.detection.settings import DetectionRequest
from denovo_spark.detection.stated import SdrfFiles, user_settings
from denovo_spark.errors import UserError, suggest
from denovo_spark.search.options import SearchOptions

Location = str | os.PathLike[str]

# Detection and the sequencer fill these in.
_NOT_SETTINGS = ("run_counts", "joint")

log = logging.getLogger(__name__)


def search_options(settings: dict[str, Any]) -> SearchOptions:
    known = [field.name for field in dataclasses.fields(SearchOptions) if field.name not in _NOT_SETTINGS]
    for name in settings.keys() - known:
        raise UserError(
            f"there is no setting '{name}'; {suggest(name, [*known, 'recalibrate', 'detect', 'sdrf'])}"
        )
    if isinstance(settings.get("deep_model"), os.PathLike):
        settings["deep_model"] = os.fspath(settings["deep_model"])
    return SearchOptions(**settings)


def model_name(model: Location | None) -> str | None:
    return None if model is None else os.fspath(model)


def sample_pass(
    settings: dict[str, Any],
    model: Location | None,
    recalibrate: bool,
    detect: bool,
    sdrf: Location | None = None,
    files: Callable[[], Iterable[str]] = tuple,
) -> SamplePass:
    options = search_options(settings)
    request = DetectionRequest(options, model_name(model), recalibrate, user_settings(options, settings))
    if sdrf is None:
        return SamplePass(request, detect)
    return SdrfFiles([os.fspath(sdrf)], (), log.warning).apply(SamplePass(request, detect), files())


def log_findings(files: FileSettings) -> None:
    for file, detection in files.detections.items():
        name = file or "the spectra"
        for each in detection.findings:
            log.info("%s: %s: %s (%s; %s)", name, each.topic, each.value, each.source, each.evidence)
        for warning in detection.warnings:
            log.warning("%s: %s", name, warning)
