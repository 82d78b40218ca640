"""Read peptides from MS/MS spectra, without a database."""

from dataclasses import dataclass

from denovo_spark.cli.inputs import check_inputs
from denovo_spark.cli.job import Job
from denovo_spark.cli.sequencing import Sequencing, SequencingSettings
from denovo_spark.cli.settings import setting


@dataclass(frozen=True, kw_only=True)
class Settings(SequencingSettings):
    inputs: tuple[str, ...] = setting("spectrum files, folders, globs or URIs", positional=True)


def run(settings: Settings, job: Job) -> None:
    inputs = check_inputs(job, settings, settings.inputs)
    sequencing = Sequencing(job, settings)
    sequencing.run(inputs.open(job))
