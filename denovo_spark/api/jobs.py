"""The jobs from Python. Each runs the workflow of the command line, on DataFrames or on files.

They run at once. With `output`, a job writes its usual folder. Without, its tables lie in a temporary
folder until Python exits.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Union

import pandas as pd

from denovo_spark import storage
from denovo_spark.api import stated_settings
from denovo_spark.api.dataframes import start_spark
from denovo_spark.api.keywords import Location, search_options
from denovo_spark.errors import UserError
from denovo_spark.formats.exports import EXPORTS
from denovo_spark.settings.declarations import settings_from_keywords
from denovo_spark.settings.registry import load_job

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

    from denovo_spark.workflows.job import Job

# A DataFrame, or whatever the job takes on the command line.
Source = Union["DataFrame", Location, Iterable[Location]]
Summary = dict[str, Any]


class Paired(NamedTuple):
    psms: "DataFrame"
    pairs: "DataFrame"
    summary: Summary


class Mapped(NamedTuple):
    peptides: "DataFrame"
    proteins: "DataFrame"
    summary: Summary
    novel: "DataFrame"
    # Each spectrum's best match; None without `guided`.
    guided: "DataFrame | None"


class Detected(NamedTuple):
    # By file, under the keys of a settings file.
    settings: dict[str, dict[str, Any]]
    findings: pd.DataFrame
    summary: Summary


def run_job(name: str, /, **settings: Any) -> Summary:
    """Run any job, with its flags as keywords, and give what it writes to summary.json."""
    return _run(name, settings).record()


def detect(spectra: Source, **settings: Any) -> Detected:
    """Find each file's activation, tolerances, enzyme and modifications from a sample of its spectra."""
    from denovo_spark.workflows.steps.detection import finding_rows

    summary = _run_for_tables("detect", {"inputs": spectra, **settings}).record()
    by_file = {each["file"]: each["settings"] for each in summary["detection"]["files"]}
    return Detected(by_file, pd.DataFrame(finding_rows(summary)), summary)


def pair(spectra: Source, **settings: Any) -> Paired:
    """Group the scans of each precursor, and sequence each group jointly."""
    return _paired(_run_for_tables("pair", {"inputs": spectra, **settings}))


def mirror(c_term: Source, n_term: Source, **settings: Any) -> Paired:
    """Pair the spectra of mirror digests, such as trypsin and LysargiNase, and sequence each pair jointly."""
    return _paired(_run_for_tables("mirror", {"c_term": c_term, "n_term": n_term, **settings}))


def map_peptides(psms: Source, fasta: Location | Iterable[Location], **settings: Any) -> Mapped:
    """Map de novo peptides to proteins at a stated false discovery rate, as the `fdr` job does."""
    job = _run_for_tables("fdr", {"results": psms, "fasta": fasta, **settings})
    guided = _table(job, "guided") if "guided_spectra" in job.summary["mapping"] else None
    return Mapped(
        _table(job, "peptides"), _table(job, "proteins"), job.record(), _table(job, "novel"), guided
    )


def train(spectra: Source, output: Location, **settings: Any) -> Summary:
    """Learn a model from labelled spectra. Give `output` as `model=` to use it."""
    return run_job("train", inputs=spectra, output=output, **settings)


def evaluate(psms: Source, labels: Source, **settings: Any) -> Summary:
    """Compare PSMs with labelled spectra. Recall and precision are under `metrics`."""
    return run_job("evaluate", results=psms, labels=labels, **settings)


def export(
    psms: Source, output: Location, formats: str | Sequence[str], *, overwrite: bool = False, **settings: Any
) -> list[str]:
    """Write PSMs into a folder in other tools' formats, and give the files.

    Some formats state the search's settings. PSMs from this package bring their own; for others, give them.
    """
    from denovo_spark.pipeline.export import export_psms
    from denovo_spark.pipeline.results import load_results
    from denovo_spark.pipeline.session import require_classic
    from denovo_spark.pipeline.source import locations_of
    from denovo_spark.workflows.steps.frames import with_psm_columns

    formats, folder = [formats] if isinstance(formats, str) else formats, storage.absolute(os.fspath(output))
    for name in formats if not overwrite else ():
        if name in EXPORTS and storage.exists(file := storage.join(folder, EXPORTS[name].file_name)):
            raise UserError(f"{file}: exists; give overwrite=True to replace it")
    spark = require_classic(_session_of([psms]))
    source: Any = psms
    if _is_frame(source):
        table, stated = with_psm_columns(source), stated_settings.settings_of_frame(source)
    else:
        table, stated = load_results(spark, source), stated_settings.settings_of_folders(locations_of(source))
    options, by_file = (search_options(settings), {}) if settings else stated
    return [storage.join(folder, name) for name in export_psms(table, folder, formats, options, by_file)]


def _paired(job: "Job") -> Paired:
    summary = job.record()
    psms = stated_settings.with_search_settings(
        _table(job, "psms"), *stated_settings.settings_of_summary(summary)
    )
    return Paired(psms, _table(job, "pairs"), summary)


def _run_for_tables(name: str, keywords: dict[str, Any]) -> "Job":
    from denovo_spark.pipeline.cluster import is_cluster
    from denovo_spark.pipeline.session import require_classic

    spark = require_classic(_session_of(keywords.values(), keywords.get("master")))
    if not keywords.get("output") and is_cluster(spark):
        raise UserError("on a cluster, give output=, a folder that all machines share")
    return _run(name, keywords, spark)


def _run(name: str, keywords: Mapping[str, Any], spark: "SparkSession | None" = None) -> "Job":
    """A caller that gives the session will read the tables, so it needs no output folder."""
    from denovo_spark.workflows.runner import prepare_job, run_job
    from denovo_spark.workflows.steps.frames import store_psms, store_spectra

    frames = {key: value for key, value in keywords.items() if _is_frame(value)}
    is_unkept = spark is not None and not keywords.get("output")
    stand_ins = dict.fromkeys([*frames, *["output"] * is_unkept], "DataFrame")
    settings = settings_from_keywords(load_job(name).Settings, {**keywords, **stand_ins})
    settings = replace(settings, output="") if is_unkept else settings
    job = prepare_job(
        name, settings, get_spark=lambda: spark or _session_of(frames.values(), settings.master)
    )

    def store_frames() -> None:
        stored: dict[str, Any] = {
            key: ((store_psms if key == "results" else store_spectra)(job, frame, key),)
            for key, frame in frames.items()
        }
        if "results" in frames:
            stated_settings.write_beside(frames["results"], stored["results"][0])
        job.settings = replace(settings, **stored)

    run_job(job, first=store_frames, keep_until_exit=is_unkept)
    if job.failure:
        raise job.failure
    return job


def _table(job: "Job", name: str) -> "DataFrame":
    from denovo_spark.pipeline.tables import read_table

    folder = job.output.location if job.output.is_kept else job.output.staging
    return read_table(job.spark, storage.join(folder, f"{name}.parquet"))


def _is_frame(value: Any) -> bool:
    from pyspark.sql import DataFrame

    return isinstance(value, DataFrame)


def _session_of(values: Iterable[Any], master: str | None = None) -> "SparkSession":
    """That of the DataFrames among them, or the active one, or a new one, which is left running."""
    from pyspark.sql import SparkSession

    own = next((value.sparkSession for value in values if _is_frame(value)), None)
    return own or SparkSession.getActiveSession() or start_spark(master)
