"""The confident de novo peptides that no target protein explains as well."""

import functools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql.pandas.types import to_arrow_schema

from denovo_spark.mapping.leads import SearchContext, leads_of, read_run
from denovo_spark.mapping.locate import UNMATCHED
from denovo_spark.mapping.novel import Background
from denovo_spark.mapping.novel_table import (
    JUDGED_SCHEMA,
    LARGEST_SHIFT,
    STRETCHES_A_PEPTIDE,
    JudgedPeptides,
    judge_leads,
    listed_peptides,
    with_column,
)
from denovo_spark.mapping.options import MappingOptions
from denovo_spark.mapping.store import ProteinStore
from denovo_spark.mapping.stretches import StretchSearch
from denovo_spark.pipeline.protein_scans import find_leads, read_columns
from denovo_spark.pipeline.source import map_files
from denovo_spark.pipeline.tables import StoredTable
from denovo_spark.pipeline.tasks import shares_of

_COLUMNS = ("match", "edits", "decoy", "best_psm", "spectra")
# Judging one peptide takes about as long as reading so many bytes.
_BYTES_A_PEPTIDE = 30_000


def find_novel(
    located: StoredTable,
    supporting: StoredTable | None,
    proteins: ProteinStore,
    background: Background,
    options: MappingOptions,
    context: SearchContext,
    folder: str,
) -> JudgedPeptides:
    """The listed peptides, on the driver. A spectrum with an accepted match in `supporting` is explained."""
    count = sum(len(_absent(batch)) for batch in read_columns(located, *_COLUMNS))
    if not count:
        return JudgedPeptides(JUDGED_SCHEMA.empty_table(), Counter())
    context = SearchContext(replace(context.options, deep_model=None), None, context.by_file)
    search = StretchSearch(
        proteins.residues, options.min_length, STRETCHES_A_PEPTIDE, open_shift=LARGEST_SHIFT
    )
    schema = to_arrow_schema(located.frame.select(*_COLUMNS).schema)
    leads = find_leads(located, schema, _absent, count, proteins, search, context, folder)
    judge = functools.partial(_judge, context, search, background)
    parts = map_files(
        located.spark, judge, shares_of(located.spark, list(leads.values())), count * _BYTES_A_PEPTIDE
    )
    judged = pa.concat_tables([JUDGED_SCHEMA.empty_table(), *(part.rows for part in parts)])
    if supporting:
        judged = _unexplained(judged, supporting)
    listed = listed_peptides(judged, options.novel_q_value)
    described = proteins.describe(listed["protein"].drop_null().to_pylist())
    names = [
        None if number is None else described[number].accession for number in listed["protein"].to_pylist()
    ]
    listed = with_column(listed, "nearest_protein", pa.array(names, pa.string()))
    return JudgedPeptides(listed, sum((part.shifts for part in parts), Counter()))


def _absent(located: pa.RecordBatch) -> pa.RecordBatch:
    """The best PSMs of the sequences that no target holds, with their numbers of spectra."""
    reasons = (pc.equal(located["match"], UNMATCHED), pc.greater(located["edits"], 0), located["decoy"])
    is_absent = functools.reduce(pc.or_, (each.fill_null(False) for each in reasons))
    rows = located.filter(pc.and_(is_absent, located["best_psm"].is_valid()))
    return pa.RecordBatch.from_struct_array(rows["best_psm"]).append_column("spectra", rows["spectra"])


def _judge(
    context: SearchContext,
    search: StretchSearch,
    background: Background,
    runs: Sequence[Sequence[tuple[str, int]]],
) -> JudgedPeptides:
    parts = [judge_leads(leads_of(read_run(run), search), context, background) for run in runs]
    return JudgedPeptides(
        pa.concat_tables(part.rows for part in parts), sum((part.shifts for part in parts), Counter())
    )


def _unexplained(judged: pa.Table, supporting: StoredTable) -> pa.Table:
    explained = set()
    for batch in read_columns(supporting, "file", "index", "accepted"):
        own = batch.filter(
            pc.and_(batch["accepted"], pc.is_in(batch["index"], judged["index"].combine_chunks()))
        )
        explained.update(_spectra(own))
    return judged.filter(pa.array([key not in explained for key in _spectra(judged)], pa.bool_()))


def _spectra(rows: pa.Table | pa.RecordBatch) -> list[tuple[str, int]]:
    return list(zip(rows["file"].to_pylist(), rows["index"].to_pylist(), strict=True))
