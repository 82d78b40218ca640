"""The pandas UDF that sequences spectra."""

import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

import pandas as pd
import pyarrow as pa

from denovo_spark.models.store import Model
from denovo_spark.search.options import SearchOptions
from denovo_spark.search.sequencer import Sequencer

# Small enough for the progress bar to move, large enough for Arrow's fixed costs not to count.
_ROWS_PER_BATCH = 512

# Spark reuses a Python worker from task to task, so what is kept here is loaded once per worker.
_loaded: dict[str, Sequencer] = {}


class Counter(Protocol):
    def add(self, term: int) -> None: ...


@dataclass(frozen=True)
class SequenceUdf:
    """For `mapInPandas`. The members of a group must be next to each other in their partition."""

    options: SearchOptions
    model: str | Model | None
    schema: pa.Schema
    progress: Counter | None = None
    run: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __call__(self, frames: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        if self.run not in _loaded:
            _loaded.clear()
            _loaded[self.run] = Sequencer(self.options, self.model)
        sequencer = _loaded[self.run]
        for frame in whole_groups(frames):
            spectra = pa.RecordBatch.from_pandas(frame, schema=self.schema, preserve_index=False, nthreads=1)
            yield sequencer.sequence(spectra).to_pandas(integer_object_nulls=True, use_threads=False)
            if self.progress is not None:
                self.progress.add(len(frame))


def whole_groups(frames: Iterable[pd.DataFrame], size: int = _ROWS_PER_BATCH) -> Iterator[pd.DataFrame]:
    """The same rows in frames of about `size`, never cut inside a group."""
    held: pd.DataFrame | None = None
    for frame in frames:
        held = frame if held is None else pd.concat((held, frame), ignore_index=True)
        while (cut := _first_cut(held, size)) < len(held):
            yield held.iloc[:cut]
            held = held.iloc[cut:]
    if held is not None and len(held):
        yield held


def _first_cut(frame: pd.DataFrame, cut: int) -> int:
    if "group" in frame:
        group = frame["group"].to_numpy()
        while cut < len(group) and group[cut] is not None and group[cut] == group[cut - 1]:
            cut += 1
    return cut
