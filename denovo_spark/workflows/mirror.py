"""The `mirror` job."""

import functools
import logging
from dataclasses import replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from denovo_spark.errors import UserError
from denovo_spark.mapping.options import fewest_targets, require_rate
from denovo_spark.mirror.finder import MirrorFinder
from denovo_spark.mirror.fractions import number_fractions
from denovo_spark.mirror.types import LYS_C_LYS_N, Proteases, proteases_of, require_plain_flanks
from denovo_spark.pipeline.mirror import find_pairs
from denovo_spark.pipeline.mirror_groups import (
    alone_and_in_groups,
    choose_psms,
    with_confirmation,
    with_groups,
)
from denovo_spark.pipeline.pairs import with_file_values
from denovo_spark.pipeline.tables import store_table, write_table
from denovo_spark.pipeline.tasks import TaskBatches
from denovo_spark.search.options import SearchOptions
from denovo_spark.settings.jobs.mirror import Settings
from denovo_spark.workflows.job import Job
from denovo_spark.workflows.steps.inputs import check_inputs
from denovo_spark.workflows.steps.sequencing import Sequencing

log = logging.getLogger(__name__)


def run(settings: Settings, job: Job) -> None:
    require_rate("pair_fdr", settings.pair_fdr)
    require_plain_flanks(settings.search_options())
    if len(settings.activation) > 1:
        raise UserError("--activation takes one value here, for all the digests")
    experiments, digests = _digests(settings)
    inputs = {enzyme: check_inputs(job, settings, given) for enzyme, given in digests.items()}
    _require_apart({enzyme: checked.files for enzyme, checked in inputs.items()})
    sequencing = Sequencing(job, settings, list(inputs.values()))

    sources = {enzyme: checked.open(job) for enzyme, checked in inputs.items()}
    named = [
        source.spectra.drop("label").withColumn("enzyme", F.lit(enzyme)) for enzyme, source in sources.items()
    ]
    spectra = store_table(functools.reduce(DataFrame.union, named), job.output.scratch("spectra.parquet"))
    # A table of spectra names its own files, so they are known for sure only now.
    by_file = (
        spectra.groupBy("enzyme", "file")
        .agg(F.count("*").alias("rows"), F.count("retention_time").alias("timed"))
        .collect()
    )
    files = {enzyme: [row.file for row in by_file if row.enzyme == enzyme] for enzyme in digests}
    _require_apart(files)
    if settings.time_window is not None and (untimed := sum(row.rows - row.timed for row in by_file)):
        log.warning("%s spectra have no retention time, so --time-window does not limit them", f"{untimed:,}")

    job.summary["pairing"] = {"fdr": settings.pair_fdr, "candidates": 0}
    sequencing.examine(spectra, {file: enzyme for enzyme in files for file in files[enzyme]})
    corrected, options = sequencing.comparable(spectra), _pairing_options(sequencing)
    found = [_find_pairs(job, settings, options, proteases, corrected, files) for proteases in experiments]
    pairs = with_groups(functools.reduce(DataFrame.union, found))
    pairs = store_table(pairs, job.output.scratch("grouped-pairs.parquet"))
    groups = _count_pairs(job, settings, pairs)

    work = sum(row.rows for row in by_file) + 2 * groups
    alternatives = sequencing.read_peptides(alone_and_in_groups(spectra, pairs), work)
    psms = sequencing.store(
        write_table(choose_psms(alternatives.frame), job.output.scratch("chosen.parquet"))
    )
    pairs = store_table(with_confirmation(pairs, psms.frame), job.output.path("pairs.parquet"))
    confirmed = pairs.where("confirmed").count()
    joint = psms.frame.where((F.col("rank") == 1) & F.col("group").isNotNull()).count()
    job.summary["pairing"] |= {"confirmed_pairs": confirmed, "grouped_spectra": joint}
    job.say(f"Sequencing confirms {confirmed:,} pairs, and {joint:,} spectra have their peptide from a pair.")
    sequencing.finish(psms, list(sources.values()), spectra, pairs)


def _digests(settings: Settings) -> tuple[list[Proteases], dict[str, tuple[str, ...]]]:
    """The pairs of proteases, and the inputs of each enzyme."""
    first = proteases_of(settings.enzyme)
    digests = {first.c_term: settings.c_term, first.n_term: settings.n_term}
    if not (settings.lys_c or settings.lys_n):
        return [first], digests
    if not (settings.lys_c and settings.lys_n):
        raise UserError("--lys-c and --lys-n must be given together")
    if first == LYS_C_LYS_N:
        raise UserError(
            "with --enzyme lys-c, give every Lys-C file to --c-term and every Lys-N file to --n-term"
        )
    return [first, LYS_C_LYS_N], digests | {
        LYS_C_LYS_N.c_term: settings.lys_c,
        LYS_C_LYS_N.n_term: settings.lys_n,
    }


def _require_apart(files: dict[str, list[str]]) -> None:
    owners: dict[str, str] = {}
    for enzyme, of_enzyme in files.items():
        for file in of_enzyme:
            if owners.setdefault(file, enzyme) != enzyme:
                raise UserError(f"{file}: is given for two digests, {owners[file]} and {enzyme}")


def _pairing_options(sequencing: Sequencing) -> SearchOptions:
    """The job's, with any tolerance that was found for all the files alike."""
    by_file = sequencing.files.options_by_file(sequencing.options)
    for file, options in by_file.items():
        try:
            require_plain_flanks(options)
        except UserError as error:
            found = ", ".join(options.fixed_modifications)
            raise UserError(
                f"{file}: has {found}, but {error}; set --fixed-modifications if that is wrong"
            ) from error
    shared = {
        name: {getattr(each, name) for each in by_file.values()}
        for name in ("precursor_tolerance", "fragment_tolerance")
    }
    return replace(
        sequencing.options, **{name: values.pop() for name, values in shared.items() if len(values) == 1}
    )


def _find_pairs(
    job: Job,
    settings: Settings,
    options: SearchOptions,
    proteases: Proteases,
    spectra: DataFrame,
    files: dict[str, list[str]],
) -> DataFrame:
    finder = MirrorFinder(
        proteases,
        options,
        time_window=settings.time_window,
        fraction_window=settings.fraction_window,
    )
    if settings.fraction_window is not None:
        fractions = number_fractions(files[proteases.c_term], files[proteases.n_term])
        numbered = with_file_values(
            spectra, "fraction", {file: str(n) for file, n in fractions.items()}, F.lit(None)
        )
        spectra = numbered.withColumn("fraction", F.col("fraction").cast("int"))

    def stage(name: str, table: DataFrame | TaskBatches) -> DataFrame:
        return write_table(table, job.output.scratch(f"{proteases.c_term}-{name}.parquet")).frame

    a, b = (spectra.where(F.col("enzyme") == enzyme) for enzyme in (proteases.c_term, proteases.n_term))
    with job.progress("Pairing", unit="candidates") as done:
        pairs = find_pairs(a, b, finder, settings.pair_fdr, stage, done)
    job.summary["pairing"]["candidates"] += done.value
    return pairs


def _count_pairs(job: Job, settings: Settings, pairs: DataFrame) -> int:
    """Record and say how many pairs there are, and give the number that will be sequenced."""
    counts = sorted(pairs.groupBy("type").agg(F.count("*"), F.count("group")).collect())
    total, groups, rate = sum(row[1] for row in counts), sum(row[2] for row in counts), settings.pair_fdr
    job.summary["pairing"] |= {
        "pairs": total,
        "pairs_by_type": {row[0]: row[1] for row in counts},
        "groups": groups,
    }
    job.say(f"{total:,} mirror pairs at {100 * rate:g}% FDR.")
    if not total:
        job.warn(
            f"too few mirror pairs to reach {100 * rate:g}% FDR, which takes {fewest_targets(rate):,}, "
            "so every spectrum is sequenced alone; check that --c-term and --n-term are not swapped, "
            "or raise --pair-fdr"
        )
    return groups
