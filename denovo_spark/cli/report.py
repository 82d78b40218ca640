"""Writing report.html."""

import dataclasses
from collections.abc import Collection, Sequence
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame

from denovo_spark import __version__, storage
from denovo_spark.chemistry.tolerance import parse_tolerance
from denovo_spark.cli.job import Job
from denovo_spark.models.store import load_model, shipped_models
from denovo_spark.pipeline import report, small_report
from denovo_spark.pipeline.report import Record
from denovo_spark.pipeline.source import SpectraInput
from denovo_spark.report.annotate import IonRules, ion_rules
from denovo_spark.report.page import render_page
from denovo_spark.search.sequencer import is_model_family

REPORT_FILE = "report.html"
_MOST_NOTICES = 10
_MOST_SHIFTS = 10


def write_report(
    job: Job,
    psms: DataFrame,
    spectra: DataFrame | SpectraInput | None = None,
    pairs: DataFrame | None = None,
    *,
    peptides: DataFrame | None = None,
    figures: Record | None = None,
    notices: Sequence[str] = (),
) -> None:
    """The tables must be stored ones. `peptides`, `figures` and `notices` come from the mapping."""
    best = report.best_peptides(psms, peptides)
    if spectra is not None:
        report.add_plots(best, spectra, _rules_for(job, best))
    parts = {
        "histograms": report.histograms(psms),
        "pairs": None if pairs is None else report.pair_counts(pairs),
        "mapped": figures,
        "peptides": best,
    }
    _write_page(job, parts, notices)


def write_small_report(job: Job, psms: pa.Table, source: SpectraInput) -> None:
    """The same page, without Spark."""
    first = small_report.first_ranks(psms)
    best = small_report.best_peptides(first)
    small_report.add_plots(best, source.files, _rules_for(job, best))
    histograms = small_report.histograms(first)
    _write_page(job, {"histograms": histograms, "pairs": None, "mapped": None, "peptides": best}, ())


def ion_rules_by_model(job: Job, names: Collection[str | None] | None = None) -> dict[str | None, IonRules]:
    """A model that the job did not run itself, and that is not shipped, gets b and y ions."""
    given, own = getattr(job.settings, "fragment_tolerance", None), getattr(job.settings, "model", None)
    tolerance = parse_tolerance(given) if given else None
    sources = [name for name in shipped_models() if names is None or name in names]
    sources += [own] if own and not is_model_family(own) else []
    rules: dict[str | None, IonRules] = {None: IonRules(tolerance=tolerance) if tolerance else IonRules()}
    rules.update((model.name, ion_rules(model, tolerance)) for model in map(load_model, sources))
    return rules


def _rules_for(job: Job, best: list[Record]) -> dict[str | None, IonRules]:
    return ion_rules_by_model(job, {record["psm"]["model"] for record in best})


def _write_page(job: Job, parts: Record, notices: Sequence[str]) -> None:
    warnings = [*job.summary.get("warnings", ())][:_MOST_NOTICES]
    if damaged := job.summary.get("damaged_files"):
        warnings.append(f"Damaged files, read only in part: {len(damaged):,}. summary.json names them.")
    page = {
        "job": job.name,
        "version": __version__,
        "started": job.record()["started"],
        "settings": {name: _shown(value) for name, value in dataclasses.asdict(job.settings).items()},
        "notices": [*warnings, *notices],
        "cutoff": job.summary.get("suggested_cutoff"),
        "recalibration": _shifts(job.summary.get("recalibration")),
        "mapping": job.summary.get("mapping"),
        **parts,
    }
    storage.write_bytes(job.output.path(REPORT_FILE), render_page(page))


def _shifts(recalibration: Record | None) -> Record | None:
    """The files that were corrected most come first."""
    if not recalibration or not recalibration["files"]:
        return None
    files = sorted(
        recalibration["files"],
        key=lambda file: -max(abs(file[kind]["applied_ppm"]) for kind in ("fragments", "precursors")),
    )
    shown = [file | {"file": storage.name_of(str(file["file"]))} for file in files[:_MOST_SHIFTS]]
    return {"corrected": recalibration["corrected_files"], "count": len(files), "files": shown}


def _shown(value: Any) -> str:
    return ", ".join(map(str, value)) if isinstance(value, tuple) else "" if value is None else str(value)
