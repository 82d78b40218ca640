"""*Leads*: PSMs with the stretches of proteins that are like them, stored for looking up by spectrum.

Each task writes one file, with a row group for each run of a spectrum file's indices. So the spectra can be
read as they lie, and neither they nor the leads are shuffled.
"""

import itertools
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from denovo_spark import storage
from denovo_spark.detection.settings import Detection, RunSettings
from denovo_spark.mapping.reads import READ_SCHEMA, Read, read_of
from denovo_spark.mapping.store import ProteinShare
from denovo_spark.mapping.stretches import Stretch, StretchSearch
from denovo_spark.models.store import Model
from denovo_spark.search.options import SearchOptions

INDICES_A_RUN = 4096
_STRETCHES = pa.list_(
    pa.struct(
        [("key", pa.int64()), ("sequence", pa.string()), ("protein", pa.int64()), ("first", pa.int64())]
    )
)

# A spectrum file, and an index divided by INDICES_A_RUN.
RunKey = tuple[str | None, int]
# For each run, the files and row groups that have its leads.
LeadIndex = dict[RunKey, list[tuple[str, int]]]


@dataclass(frozen=True)
class SearchContext:
    """How the spectra were searched."""

    options: SearchOptions = field(default_factory=SearchOptions)
    model: str | Model | None = None
    by_file: Mapping[str | None, RunSettings] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        options: SearchOptions,
        model: str | None,
        detections: Mapping[str | None, Detection],
        enzymes: Mapping[str, str] | None = None,
    ) -> "SearchContext":
        """`enzymes` are those of single files, as in a mirror experiment."""
        by_file = {file: each.settings for file, each in detections.items()}
        for file, enzyme in (enzymes or {}).items():
            by_file[file] = replace(by_file.get(file, RunSettings()), enzyme=enzyme)
        return cls(options, model, by_file)

    def settings_of(self, file: str | None) -> RunSettings:
        return self.by_file.get(file) or RunSettings()


class Lead(NamedTuple):
    psm: dict[str, Any]
    read: Read
    stretches: list[Stretch]


def run_key(file: str | None, index: int | None) -> RunKey:
    return file, (index or 0) // INDICES_A_RUN


def write_leads(
    psms: pa.Table, proteins: ProteinShare, search: StretchSearch, context: SearchContext, folder: str
) -> LeadIndex:
    """The PSMs have the columns of READ_SCHEMA, and any others, which are kept."""
    psms = psms.sort_by([("file", "ascending"), ("index", "ascending")])
    rows = psms.select(READ_SCHEMA.names).to_pylist()
    reads = list(map(read_of, rows))
    alike: dict[RunSettings, list[int]] = {}
    for at, row in enumerate(rows):
        if reads[at]:
            alike.setdefault(context.settings_of(row["file"]), []).append(at)
    found: dict[int, list[Stretch]] = {}
    for settings, own in alike.items():
        stretches = search.run(
            [read for at in own if (read := reads[at])], settings.search_options(context.options), proteins
        )
        found.update(zip(own, stretches, strict=True))
    kept = [at for at in sorted(found) if found[at] or proteins.is_first]
    table = psms.take(np.array(kept, np.int64)).append_column(
        "stretches", pa.array([found[at] for at in kept], _STRETCHES)
    )
    index: LeadIndex = {}
    location, start = storage.join(folder, uuid.uuid4().hex), 0
    with storage.open_write(location) as stream, pq.ParquetWriter(stream, table.schema) as writer:
        for key, run in itertools.groupby(kept, lambda at: run_key(rows[at]["file"], rows[at]["index"])):
            count = len(list(run))
            writer.write_table(table.slice(start, count), row_group_size=count)
            index[key], start = [(location, len(index))], start + count
    return index


def merge_indices(indices: Iterable[LeadIndex]) -> LeadIndex:
    merged: LeadIndex = {}
    for index in indices:
        for key, places in index.items():
            merged.setdefault(key, []).extend(places)
    return merged


def read_run(places: Sequence[tuple[str, int]]) -> pa.Table:
    """The rows of one run, from all its files."""
    tables = []
    for location, group in places:
        with storage.open_read(location) as stream:
            tables.append(pq.ParquetFile(stream).read_row_group(group, use_threads=False))
    return pa.concat_tables(tables)


def leads_of(rows: pa.Table, search: StretchSearch) -> list[Lead]:
    """One for each PSM, with the best of the stretches that its rows have."""
    by_psm: dict[tuple[Any, ...], tuple[dict[str, Any], list[Stretch]]] = {}
    for row in rows.to_pylist():
        stretches = [Stretch(**each) for each in row.pop("stretches")]
        by_psm.setdefault((row["file"], row["index"], row["peptide"]), (row, []))[1].extend(stretches)
    return [
        Lead(psm, read, search.best_of(stretches))
        for psm, stretches in by_psm.values()
        if (read := read_of(psm))
    ]


def leads_by_index(rows: pa.Table, search: StretchSearch) -> dict[int, Lead]:
    """For each spectrum of one file that has a stretch: its best PSM, with the stretches of all its PSMs."""

    def order(lead: Lead) -> tuple[Any, ...]:
        psm = lead.psm
        return psm["index"], psm["rank"] or 1, -(lead.read.probability or 0.0), psm["peptide"]

    found, leads = {}, sorted(leads_of(rows, search), key=order)
    for index, run in itertools.groupby(leads, lambda each: each.psm["index"]):
        own = list(run)
        stretches = search.best_of(stretch for each in own for stretch in each.stretches)
        # A sequence counts once, with its best termini.
        if distinct := {each.sequence: each for each in reversed(stretches)}:
            found[index] = own[0]._replace(stretches=sorted(distinct.values(), reverse=True))
    return found
