"""The `evaluate` job."""

import pandas as pd

from denovo_spark import storage
from denovo_spark.errors import UserError
from denovo_spark.evaluation.breakdown import break_down
from denovo_spark.evaluation.metrics import ANY_RANK, area_under, precision_coverage, summarise
from denovo_spark.evaluation.plot import curve_png
from denovo_spark.formats.results import find_result_files
from denovo_spark.pipeline.evaluation import count_by_confidence, tally_first_answers
from denovo_spark.pipeline.labels import split_inputs, with_checked_labels, with_labels
from denovo_spark.pipeline.locate import locate_psms
from denovo_spark.pipeline.results import load_results
from denovo_spark.settings.jobs.evaluate import Settings
from denovo_spark.settings.steps import InputSettings
from denovo_spark.workflows.job import Job
from denovo_spark.workflows.steps.inputs import check_inputs


def run(settings: Settings, job: Job) -> None:
    job.output.protect(find_result_files(settings.results))
    spectrum_inputs, tables = split_inputs(settings.labels)
    inputs = check_inputs(job, InputSettings(output=settings.output), spectrum_inputs)
    source = inputs.open(job, spread=False)
    source = source.replaced(job.keep(source.spectra.drop("mz", "intensity")))
    labels = with_labels(with_checked_labels(source, keep=job.keep), tables, keep=job.keep).spectra
    results = load_results(job.spark, settings.results, source.notices.add)
    psms = job.keep(locate_psms(results, labels, source.notices.add, keep=job.keep))
    counts = count_by_confidence(psms, labels).toArrow().to_pandas()
    job.summary |= source.report()
    if counts.empty:
        raise UserError(f"{settings.labels[0]}: holds no labelled spectra whose precursors fit their labels")
    if not counts["answered"].any() and psms.isEmpty():
        raise UserError(
            f"{settings.results[0]}: none of its results is for a spectrum of {settings.labels[0]}"
        )
    _report(job, counts)
    _report_breakdown(job, tally_first_answers(psms, labels).toArrow().to_pandas())


def _report(job: Job, counts: pd.DataFrame) -> None:
    curve, metrics = precision_coverage(counts), summarise(counts)
    for rule, values in metrics.items():
        values["average_precision"] = area_under(curve, rule)
    spectra, answered = int(counts["spectra"].sum()), int(counts["answered"].sum())
    any_rank = float(counts[ANY_RANK].sum() / spectra)
    job.summary |= {"counts": {"in": spectra, "answered": answered}, "metrics": metrics}
    job.summary["strict_recall_at_any_rank"] = any_rank

    table = pd.DataFrame(metrics).rename_axis("metric")
    storage.write_bytes(job.output.path("metrics.tsv"), table.to_csv(sep="\t", float_format="%.6f").encode())
    storage.write_bytes(job.output.path("curve.tsv"), curve.to_csv(sep="\t", index=False).encode())
    storage.write_bytes(job.output.path("curve.png"), curve_png(curve))
    job.say(f"{spectra:,} labelled spectra, {answered:,} of them answered.")
    job.say(table.rename_axis(None).to_string(float_format="%.3f"))
    if any_rank > metrics["strict"]["peptide_recall"]:
        job.say(f"Strict recall at any rank: {any_rank:.3f}")


def _report_breakdown(job: Job, tally: pd.DataFrame) -> None:
    figures = break_down(tally)
    job.summary |= figures
    for quantity in ("charge", "length"):
        bins = figures[f"strict_recall_by_{quantity}"].items()
        recalls = [f"{name}: {found['recall']:.3f} of {found['spectra']:,}" for name, found in bins]
        if recalls:
            job.say(f"Strict recall by {quantity}. {'; '.join(recalls)}.")
    errors = [
        f"{error:.3f} for {unit}" for unit, error in figures["calibration_error"].items() if error is not None
    ]
    if errors:
        job.say(f"Expected calibration error: {', '.join(errors)}.")
    if (kept := figures["at_suggested_cutoff"])["spectra"]:
        job.say(
            f"Of the {kept['spectra']:,} at an estimated q-value of {kept['q_value']}, "
            f"{kept['wrong_share']:.1%} are wrong."
        )
