"""The `detect` job."""

import shlex

import pyarrow as pa

from denovo_spark import storage
from denovo_spark.detection.settings_file import SETTINGS_FILE, settings_files
from denovo_spark.errors import UserError
from denovo_spark.formats.delimited import format_rows, header_line
from denovo_spark.settings.jobs.detect import Settings
from denovo_spark.workflows.job import Job
from denovo_spark.workflows.steps.detection import Detecting, finding_rows
from denovo_spark.workflows.steps.inputs import check_inputs

FINDING_COLUMNS = ("file", "topic", "value", "source", "evidence")


def run(settings: Settings, job: Job) -> None:
    inputs = check_inputs(job, settings, settings.inputs)
    detecting = Detecting(job, settings, [inputs])
    source = inputs.open(job)
    found = detecting.examine(source)
    job.add_notices(source.report())
    if not found.detections:
        raise UserError(f"{inputs.files[0]}: no file holds a spectrum to detect settings from")

    files = settings_files(found.detections, settings.search_options())
    for name, text in files.items():
        storage.write_bytes(job.output.path(name), text.encode())
    findings = finding_rows(job.summary)
    columns = [pa.array([finding[name] for finding in findings], pa.string()) for name in FINDING_COLUMNS]
    storage.write_bytes(job.output.path("findings.tsv"), header_line(FINDING_COLUMNS) + format_rows(columns))
    job.summary["counts"] = {"files": len(found.detections), "skipped_files": len(found.skipped)}
    if len(files) > 1:
        job.say(
            f"The files are of {len(files) - 1:,} kinds: settings-1.toml and the others name their files."
        )
    job.say(f"Use the settings with: --config {shlex.quote(storage.join(settings.output, SETTINGS_FILE))}")
