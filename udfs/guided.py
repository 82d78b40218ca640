"""Spectra in, their scored matches to the proteins out."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from denovo_spark.guided.matcher import Matcher
from denovo_spark.mapping.leads import LeadIndex, RunKey, SearchContext, leads_by_index, read_run, run_key
from denovo_spark.mapping.stretches import StretchSearch
from udfs.sequence import Counter

_KEPT_RUNS, _KEPT_MATCHERS = 64, 16


@dataclass(frozen=True)
class MatchUdf:
    context: SearchContext
    search: StretchSearch
    leads: LeadIndex
    progress: Counter | None = None

    def batches(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        """From SPECTRA_SCHEMA to SCORED_SCHEMA."""
        run = functools.lru_cache(_KEPT_RUNS)(lambda key: read_run(self.leads[key]))
        matcher = functools.lru_cache(_KEPT_MATCHERS)(functools.partial(Matcher, self.context))
        for batch in batches:
            indices, by_run = batch["index"].to_pylist(), dict[RunKey, list[int]]()
            for row, file in enumerate(batch["file"].to_pylist()):
                by_run.setdefault(run_key(file, indices[row]), []).append(row)
            for key, rows in by_run.items():
                if key not in self.leads:
                    continue
                own = run(key).filter(pc.is_in(run(key)["index"], batch["index"].take(rows)))
                leads = leads_by_index(own, self.search)
                if led := [row for row in rows if indices[row] in leads]:
                    yield from matcher(self.context.settings_of(key[0])).match(
                        batch.take(np.array(led)), [leads[indices[row]] for row in led]
                    )
            if self.progress is not None:
                self.progress.add(len(batch))
