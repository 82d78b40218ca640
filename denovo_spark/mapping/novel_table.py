"""The table of novel peptides, and the counts of mass shifts beside it."""

import functools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from denovo_spark.mapping.leads import Lead, SearchContext
from denovo_spark.mapping.novel import Background, NoveltyTest
from denovo_spark.mapping.reads import READ_SCHEMA
from denovo_spark.spectra.schema import PSM_SCHEMA

STRETCHES_A_PEPTIDE = 6
# In Da: the largest change of mass that is looked for.
LARGEST_SHIFT = 250.0
# A de novo peptide is compared with the proteins if it has this probability, or so many residues of that one.
LEAST_PROBABILITY, SURE_RESIDUES, SURE_RESIDUE = 0.02, 5, 0.8
# Below this, a peptide is not listed at any q-value.
_LEAST_LISTED = 0.5

_OF_THE_SPECTRUM = ("file", "index", "spectrum_id", "scan", "retention_time", "precursor_mz", "charge")
# What is kept of the best PSM of each sequence.
BEST_PSM_SCHEMA = pa.schema(
    map(
        PSM_SCHEMA.field,
        dict.fromkeys(
            ("probability", *_OF_THE_SPECTRUM, *READ_SCHEMA.names, "residue_probabilities", "model")
        ),
    )
)
NOVEL_SCHEMA = pa.schema(
    [
        ("sequence", pa.string()),
        ("peptide", pa.string()),
        ("probability", pa.float64()),
        ("q_value", pa.float64()),
        ("spectra", pa.int64()),
        ("nearest_protein", pa.string()),
        ("position", pa.int64()),
        ("database_sequence", pa.string()),
        ("substitutions", pa.list_(pa.string())),
        ("mass_shift", pa.float64()),
        ("unimod_name", pa.string()),
        ("de_novo_peptide", pa.string()),
        *map(PSM_SCHEMA.field, _OF_THE_SPECTRUM),
    ]
)
# With the nearest protein's number, and what a plot needs.
JUDGED_SCHEMA = pa.schema(
    [*NOVEL_SCHEMA, ("protein", pa.int64()), *map(PSM_SCHEMA.field, ("model", "fragment_shift_ppm"))]
)


class JudgedPeptides(NamedTuple):
    rows: pa.Table
    # By the shift in whole Da and its name: the spectra whose peptide is a protein's but for that mass.
    shifts: Counter[tuple[int, str]]


def judge_leads(leads: Sequence[Lead], context: SearchContext, background: Background) -> JudgedPeptides:
    """Their PSMs have BEST_PSM_SCHEMA and `spectra`."""
    test = functools.cache(lambda settings: NoveltyTest(settings.search_options(context.options), background))
    rows, shifts = [], Counter[tuple[int, str]]()
    for psm, read, stretches in leads:
        judged = test(context.settings_of(psm["file"])).judge(read, stretches)
        if judged.is_shifted and judged.mass_shift:
            shifts[round(judged.mass_shift), judged.name or ""] += psm["spectra"]
        if judged.probability >= _LEAST_LISTED:
            row = psm | {
                "sequence": judged.peptide.sequence,
                "peptide": str(judged.peptide),
                "probability": judged.probability,
                "de_novo_peptide": psm["peptide"],
            }
            if nearest := judged.nearest:
                row |= {
                    "protein": nearest.protein,
                    "position": nearest.first,
                    "database_sequence": nearest.sequence,
                    "substitutions": judged.substitutions,
                    "mass_shift": judged.mass_shift,
                    "unimod_name": judged.name,
                }
            rows.append(row)
    return JudgedPeptides(pa.Table.from_pylist(rows, JUDGED_SCHEMA), shifts)


def listed_peptides(judged: pa.Table, highest_q_value: float) -> pa.Table:
    """One row for each sequence, the most probable first. A q-value is the mean of 1 - probability so far."""
    order = [
        ("probability", "descending"),
        *((name, "ascending") for name in ("file", "index", "de_novo_peptide")),
    ]
    judged = judged.sort_by(order)
    places = judged.select(["sequence", "spectra"]).append_column("place", pa.array(np.arange(len(judged))))
    firsts = places.group_by("sequence", use_threads=False).aggregate([("place", "min"), ("spectra", "sum")])
    firsts = firsts.sort_by("place_min")
    listed = judged.take(firsts["place_min"])
    error = 1 - listed["probability"].to_numpy()
    # Peptides of equal probability are kept or dropped together.
    last = np.searchsorted(error, error, side="right")
    q_value = np.cumsum(error)[last - 1] / last
    listed = with_column(with_column(listed, "q_value", pa.array(q_value)), "spectra", firsts["spectra_sum"])
    return listed.filter(pc.less_equal(listed["q_value"], highest_q_value))


def with_column(table: pa.Table, name: str, values: pa.Array | pa.ChunkedArray) -> pa.Table:
    return table.set_column(table.schema.get_field_index(name), name, values)
