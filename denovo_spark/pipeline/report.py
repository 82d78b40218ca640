"""What report.html shows. Everything that reaches the driver is a histogram or has a fixed number of rows."""

import functools
import json
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from denovo_spark.pipeline.fdr import first_ranks, mapping_key
from denovo_spark.pipeline.source import SpectraInput
from denovo_spark.spectra.schema import PSM_SCHEMA
from udfs.report import RulesByModel, plot_batches

BEST_PEPTIDES = 500
BEST_PROTEINS = 100
CONFIDENT = 0.9
_PROTEINS_A_PEPTIDE = 3
_RANGES_A_PROTEIN = 200
_MASS_STEP = 25
SHOWN = (
    *("file", "index", "spectrum_id", "scan", "retention_time", "precursor_mz", "charge", "group", "peptide"),
    *(
        "score",
        "probability",
        "mass_error_ppm",
        "isotope_error",
        "ion_coverage",
        "model",
        "fragment_shift_ppm",
    ),
)

_PLOT_KEYS = pa.schema(
    [PSM_SCHEMA.field(name) for name in ("file", "index", "peptide", "charge", "model", "fragment_shift_ppm")]
)

Record = dict[str, Any]


def histograms(psms: DataFrame) -> Record:
    """For each quantity, rows of [bin, spectra, confident spectra]."""
    bins = {
        "status": F.col("status"),
        "model": F.col("model"),
        "probability": F.least(_bin("probability", 0.05, 0, 1), F.when(F.col("probability") >= 0, 0.95)),
        "mass_error": _bin("mass_error_ppm", 0.5, -2000, 2000),
        "length": _bin(F.length("sequence"), 1, 1, 100),
        "charge": _bin(F.when(F.col("sequence").isNotNull(), F.col("charge")), 1, 1, 20),
    }
    named = (
        F.struct(F.lit(name).alias("name"), value.cast("string").alias("bin")) for name, value in bins.items()
    )
    counts = (
        first_ranks(psms)
        .select("probability", F.inline(F.array(*named)))
        .where(F.col("bin").isNotNull())
        .groupBy("name", "bin")
        .agg(F.count("*"), F.count_if(F.col("probability") >= CONFIDENT))
        .collect()
    )
    found = {name: sorted(row[1:] for row in counts if row.name == name) for name in bins}
    return found | {"confident": CONFIDENT}


def best_peptides(psms: DataFrame, peptides: DataFrame | None) -> list[Record]:
    """The best PSM of each of the best sequences, with the `partner` that it was sequenced with, if any."""
    shown = F.struct(
        *SHOWN, F.transform("residue_probabilities", lambda p: F.round(p, 2)).alias("confidence")
    )
    probability, score = (F.nanvl(name, F.lit(None)) for name in ("probability", "score"))
    # Among the nearly certain the longer go first, or a large run would show only its shortest peptides.
    length = F.when(probability.isNotNull(), F.length("sequence"))
    merit = F.struct(F.round(probability, 2), length, probability, score, "file", "index")
    answered = first_ranks(psms).where(F.col("peptide").isNotNull())
    best = (
        answered.groupBy(mapping_key("sequence").alias("sequence"))
        .agg(F.max_by(shown, merit).alias("psm"), F.max(merit).alias("merit"), F.count("*").alias("spectra"))
        .transform(lambda rows: _with_proteins(rows, peptides))
        .orderBy(F.desc("merit"), "sequence")
        .drop("merit")
        .limit(BEST_PEPTIDES)
    )
    records = [row.asDict(recursive=True) for row in best.collect()]
    if groups := [record["psm"]["group"] for record in records if record["psm"]["group"] is not None]:
        _add_partners(
            records,
            answered.where(F.col("group").isin(groups)).select(shown.alias("psm"), merit.alias("merit")),
        )
    return records


def add_plots(records: list[Record], spectra: DataFrame | SpectraInput, rules: RulesByModel) -> None:
    """Give each PSM of `best_peptides` its `plot`. Peaks are annotated and thinned on the executors."""
    psms = [psm for record in records for psm in (record["psm"], record.get("partner")) if psm]
    if not psms:
        return
    if isinstance(spectra, SpectraInput):
        indices: dict[str, set[int]] = {}
        for psm in psms:
            indices.setdefault(psm["file"], set()).add(psm["index"])
        spectra = spectra.pick(indices)
    keys = {tuple(psm[name] for name in _PLOT_KEYS.names) for psm in psms}
    wanted = spectra.sparkSession.createDataFrame(pa.table([*zip(*keys, strict=True)], schema=_PLOT_KEYS))
    plots = (
        peaks_of(spectra)
        .join(F.broadcast(wanted), ["file", "index"])
        .mapInArrow(functools.partial(plot_batches, rules=rules), "file string, index long, plot string")
    )
    by_key = {(file, index): json.loads(plot) for file, index, plot in plots.collect()}
    for psm in psms:
        psm["plot"] = by_key.get((psm["file"], psm["index"]))


def mapping_figures(peptides: DataFrame, proteins: DataFrame) -> Record:
    """Rows of [match, mass bin, targets, decoys], and the proteins with most peptides."""
    by_mass = peptides.groupBy("match", _bin("mass", _MASS_STEP, 0, 20_000)).agg(
        F.count_if(~F.col("decoy")), F.count_if("decoy")
    )
    best = proteins.orderBy(F.desc("peptides"), F.desc("tolerant_peptides"), "accession").limit(BEST_PROTEINS)
    best = best.withColumn("covered_ranges", F.slice("covered_ranges", 1, _RANGES_A_PROTEIN))
    return {"by_mass": sorted(by_mass.collect()), "proteins": [row.asDict() for row in best.collect()]}


def pair_counts(pairs: DataFrame) -> list[Any]:
    """Rows of [type, accepted pairs]."""
    return sorted(pairs.groupBy("type").count().collect())


def peaks_of(spectra: DataFrame) -> DataFrame:
    return spectra.select("file", "index", "mz", "intensity", "profile")


def _bin(value: str | Column, step: float, low: float, high: float) -> Column:
    """The lower edge of the value's bin; null outside the bounds."""
    column = F.col(value) if isinstance(value, str) else value
    return F.when(column.between(low, high), F.round(F.floor(column / step) * step, 2))


def _with_proteins(best: DataFrame, peptides: DataFrame | None) -> DataFrame:
    if peptides is None:
        return best
    mapped = F.struct(
        F.slice("proteins", 1, _PROTEINS_A_PEPTIDE).alias("proteins"),
        F.size("proteins").alias("protein_count"),
        *("q_value", "accepted", "substitutions"),
    )
    return best.join(peptides.select("sequence", mapped.alias("mapped")), "sequence", "left")


def _add_partners(records: list[Record], members: DataFrame) -> None:
    best_two = F.slice(F.sort_array(F.collect_list(F.struct("merit", "psm")), asc=False), 1, 2)["psm"]
    by_group = {row[0]: row[1] for row in members.groupBy("psm.group").agg(best_two).collect()}
    for record in records:
        own = record["psm"]
        others = [psm for psm in by_group.get(own["group"], ()) if psm[:2] != (own["file"], own["index"])]
        record["partner"] = others[0].asDict() if others else None
