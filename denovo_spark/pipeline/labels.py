"""Give spectra their labels: from separate tables, and checked against the precursors."""

from collections.abc import Sequence

from pyspark.sql import functions as F

from denovo_spark import storage
from denovo_spark.errors import UserError
from denovo_spark.formats.inputs import expand_inputs
from denovo_spark.formats.result_files import is_result_file
from denovo_spark.formats.results import PSM_TABLE
from denovo_spark.pipeline.locate import Keep, keep_in_executors, locate_psms, recheck_labels
from denovo_spark.pipeline.result_labels import is_own_output, load_labels, sequenced_files
from denovo_spark.pipeline.source import Inputs, SpectraInput, locations_of


def with_labels(
    source: SpectraInput, tables: Sequence[str], fixed: Sequence[str] = (), *, keep: Keep = keep_in_executors
) -> SpectraInput:
    """A table's label replaces the file's own, and its charge settles an unknown one.

    `fixed` are modifications that the tables may have left unwritten, beside the common ones.
    """
    if not tables:
        return source
    rows = load_labels(source.spark, tables, source.notices.add)
    rows = rows.where(F.col("peptide").isNotNull() & (F.col("rank") == 1))
    located = locate_psms(rows, source.spectra, source.notices.add, as_labels=True, fixed=fixed, keep=keep)
    best = F.max_by(F.struct("peptide", "charge"), F.struct("score", "peptide"))
    labels = keep(located.groupBy("file", "index").agg(best.alias("found")))
    if labels.isEmpty():
        # The notices tell why, and no summary will be written.
        source.report()
        raise UserError(
            f"{tables[0]}: none of its labels fits a spectrum by file, scan, index or title, and precursor"
        )
    joined = source.spectra.join(labels, ["file", "index"], "left")
    charge = F.col("found.charge")
    charges = F.when((charge > 0) & (F.size("charges") != 1) & F.isnull("precursor_mzs"), F.array(charge))
    labelled = joined.withColumn("charges", charges.otherwise(F.col("charges")))
    labelled = labelled.withColumn("label", F.coalesce("found.peptide", "label"))
    return source.replaced(labelled.select(source.spectra.columns))


def with_checked_labels(
    source: SpectraInput,
    fixed: Sequence[str] = (),
    *,
    keep_misses: bool = False,
    keep: Keep = keep_in_executors,
) -> SpectraInput:
    """Complete the labels that the spectrum files hold, and remove those that still miss their precursor."""
    changes = recheck_labels(source.spectra, source.notices.add, fixed, keep)
    changes = changes.where(F.col("peptide").isNotNull()) if keep_misses else changes
    if changes.isEmpty():
        return source
    changed = changes.select("file", "index", F.struct("peptide").alias("checked"))
    label = F.when(F.isnull("checked"), F.col("label")).otherwise(F.col("checked.peptide"))
    checked = source.spectra.join(changed, ["file", "index"], "left").withColumn("label", label)
    return source.replaced(checked.select(source.spectra.columns))


def split_inputs(inputs: Inputs) -> tuple[list[str], list[str]]:
    """The spectrum inputs and the label tables. A table counts only if it is named, not found in a folder.

    An output folder is a table too, and needs no spectra beside it while they are where it says.
    """
    spectrum_inputs, tables = [], []
    for pattern in locations_of(inputs):
        locations = expand_inputs([pattern])
        found = [location for location in locations if _is_label_table(location)]
        spectrum_inputs += sorted(set(locations) - set(found)) if found else [pattern]
        tables += found
    spectrum_inputs = spectrum_inputs or sequenced_files(tables)
    if tables and not spectrum_inputs:
        raise UserError(
            f"{tables[0]}: holds no spectra; a table of labels needs its spectrum files beside it"
        )
    return spectrum_inputs, tables


def _is_label_table(location: str) -> bool:
    if storage.name_of(location) == PSM_TABLE or is_own_output(location):
        return True
    return not storage.is_folder(location) and is_result_file(location)
