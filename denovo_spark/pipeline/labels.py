"""Join peptides from a separate table to their spectra, by file and by index, title or scan."""

import logging
import os
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import replace

from pyspark.sql import Column, DataFrame, SparkSession, Window
from pyspark.sql import functions as F

from denovo_spark import storage
from denovo_spark.chemistry.masses import PROTON
from denovo_spark.chemistry.modifications import parse_modification
from denovo_spark.chemistry.peptide import format_shift
from denovo_spark.errors import UserError
from denovo_spark.formats.exports import run_name
from denovo_spark.formats.inputs import expand_inputs, extension_of, is_spectrum_file
from denovo_spark.formats.results import PSM_TABLE, TABLE_EXTENSIONS
from denovo_spark.pipeline.result_labels import is_own_output, load_labels, sequenced_files
from denovo_spark.pipeline.source import Inputs, SpectraInput, locations_of, open_spectra

log = logging.getLogger(__name__)

# A title or scan number that more spectra than this share identifies none of them.
_MOST_NAMESAKES = 50
_CARBAMIDOMETHYL = parse_modification("Carbamidomethyl")[0].mass
# Wide enough for isotope errors and ion-trap precursors.
_PRECURSOR_SLACK = 4.0


def load_labelled(spark: SparkSession, inputs: Inputs, *, strict: bool = False) -> DataFrame:
    """Spectra from spectrum files and label tables, given in any order."""
    spectrum_inputs, tables = split_inputs(inputs)
    return with_labels(open_spectra(spark, spectrum_inputs, strict=strict), tables).spectra


def with_labels(source: SpectraInput, tables: Sequence[str]) -> SpectraInput:
    """A table's label replaces the file's own, and its charge settles an unknown one."""
    if not tables:
        return source
    rows = load_labels(source.spectra.sparkSession, tables, source.notices.add)
    located = locate_psms(rows.where(F.col("peptide").isNotNull() & (F.col("rank") == 1)), source.spectra)
    best = F.max_by(F.struct("peptide", "peptide_mass", "charge"), F.struct("score", "peptide"))
    labels = located.groupBy("file", "index").agg(best.alias("found")).localCheckpoint()
    if labels.isEmpty():
        raise UserError(f"{tables[0]}: none of its labels fits a spectrum by file and scan, index or title")
    joined = source.spectra.join(labels, ["file", "index"], "left")
    charge = F.col("found.charge")
    charges = F.when((charge > 0) & (F.size("charges") != 1) & F.isnull("precursor_mzs"), F.array(charge))
    labelled = joined.withColumn("charges", charges.otherwise(F.col("charges")))
    labelled = labelled.withColumn("label", F.coalesce(_with_implied_alkylation(), "label"))
    return replace(source, spectra=labelled.select(source.spectra.columns))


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
    if extension_of(location) in TABLE_EXTENSIONS:
        return not storage.is_folder(location) and not is_spectrum_file(location)
    return storage.name_of(location) == PSM_TABLE or is_own_output(location)


def locate_psms(psms: DataFrame, spectra: DataFrame) -> DataFrame:
    """The PSMs that belong to one of these spectra, with that spectrum's `file` and `index`.

    A file may have been moved, converted or compressed since. A PSM's index decides if it has one, then
    its title, then its scan number; among spectra that share those, the nearest precursor.
    """
    keys = spectra.select("file", "index", "spectrum_id", "scan", "precursor_mz").localCheckpoint()
    psms = psms.withColumn("row", F.monotonically_increasing_id()).localCheckpoint()
    files = _match_files(
        *({row["file"] for row in t.select("file").distinct().collect()} for t in (psms, keys))
    )
    known_as = F.create_map(*(F.lit(name) for pair in files.items() for name in pair))
    wanted = psms.withColumn("file", F.try_element_at(known_as.cast("map<string,string>"), "file"))
    wanted = wanted.select("*", F.posexplode(_keys(only_index=True)).alias("priority", "key")).drop("index")
    offered = keys.select(
        "file",
        "index",
        F.col("precursor_mz").alias("spectrum_mz"),
        F.explode(_keys(only_index=False)).alias("key"),
    ).where(F.col("key").isNotNull())
    offered = offered.withColumn("namesakes", F.count("*").over(Window.partitionBy("file", "key")))
    matches = wanted.join(offered.where(F.col("namesakes") <= _MOST_NAMESAKES), ["file", "key"])
    expected_mz = F.coalesce("precursor_mz", F.try_divide("peptide_mass", "charge") + PROTON)
    distance = F.abs(F.col("spectrum_mz") - expected_mz).asc_nulls_last()
    choice = F.row_number().over(Window.partitionBy("row").orderBy("priority", distance, "index"))
    return matches.withColumn("choice", choice).where("choice = 1").select(psms.drop("row").columns)


def _keys(only_index: bool) -> Column:
    index, *others = (F.concat(F.lit(f"{name}="), F.col(name)) for name in ("index", "spectrum_id", "scan"))
    every_key = F.array(index, *others)
    return F.when(index.isNotNull(), F.array(index)).otherwise(every_key) if only_index else every_key


def _match_files(named: Collection[str], present: Collection[str]) -> dict[str, str]:
    """For each file that a table names, the spectrum file that it means, if that is here."""
    by_run: dict[str, list[str]] = {}
    for file in sorted(present):
        by_run.setdefault(_run_key(file), []).append(file)
    matched = {}
    for name in sorted(named):
        candidates = [name] if name in present else by_run.get(_run_key(name), [])
        shared = [_shared_ending(name, candidate) for candidate in candidates]
        if candidates and shared.count(max(shared)) > 1:
            raise UserError(f"'{name}' in a table could be {candidates[0]} or {candidates[1]}; give only one")
        if candidates:
            matched[name] = candidates[shared.index(max(shared))]
    if not matched and len(named) == len(present) == 1:
        (name,), (file,) = named, present
        if extension_of(name) not in TABLE_EXTENSIONS:
            log.warning("a table names only %s, which is taken to be %s", name, file)
        return {name: file}
    for name in sorted(set(named) - set(matched)):
        if extension_of(name) in TABLE_EXTENSIONS:
            if len(present) > 1:
                raise UserError(f"{name}: needs a 'file' column, since there are several spectrum files")
            matched[name] = min(present)
    if missing := sorted(set(named) - set(matched)):
        log.warning(
            "a table names %d spectrum files that are not given, such as %s", len(missing), missing[0]
        )
    return matched


def _run_key(file: str) -> str:
    return unicodedata.normalize("NFKC", run_name(file)).casefold()


def _shared_ending(name: str, file: str) -> tuple[int, bool]:
    """How many of the innermost folders two paths share, and whether they have one extension."""
    folders = [path.replace("\\", "/").lower().split("/")[-2::-1] for path in (name, file)]
    return len(os.path.commonprefix(folders)), extension_of(name) == extension_of(file)


def _with_implied_alkylation() -> Column:
    """Search engines leave fixed modifications out. Add carbamidomethyl where the precursor has it."""
    peptide, bare_cysteine = F.col("found.peptide"), r"C(?!\[)"
    added = F.regexp_count(peptide, F.lit(bare_cysteine)) * _CARBAMIDOMETHYL
    charge = F.coalesce(F.col("found.charge"), F.try_element_at("charges", F.lit(1)))
    excess = (F.col("precursor_mz") - PROTON) * charge - F.col("found.peptide_mass")
    alkylated = F.regexp_replace(peptide, bare_cysteine, f"C{format_shift(_CARBAMIDOMETHYL)}")
    return F.when(F.abs(excess - added) < _PRECURSOR_SLACK, alkylated).otherwise(peptide)
