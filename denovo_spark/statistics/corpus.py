"""Identified spectra that can be counted over, whether they lie in one process or on a cluster."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

import numpy as np
import pyarrow as pa

from denovo_spark.statistics.labelled import keep_usable

# int64 arrays by name. Whole numbers add up exactly, so no total depends on how the spectra were split.
Counts = dict[str, np.ndarray]
Counter = Callable[[pa.Table], Counts]

_BATCH_ROWS = 1024


class Corpus(Protocol):
    def total(self, counter: Counter) -> Counts:
        """The sum of a counter over all the spectra. Its shapes must not depend on the batch."""


class LocalCorpus:
    """The usable rows of a table, counted in this process."""

    def __init__(self, spectra: pa.Table) -> None:
        self.spectra = keep_usable(spectra)

    def total(self, counter: Counter) -> Counts:
        return add_counts(map(counter, batches_of(self.spectra)))


def batches_of(spectra: pa.Table) -> Iterator[pa.Table]:
    """At least one, so that even no spectra give counts of the right shapes."""
    return (spectra.slice(start, _BATCH_ROWS) for start in range(0, max(len(spectra), 1), _BATCH_ROWS))


def add_counts(parts: Iterable[Counts]) -> Counts:
    total: Counts = {}
    for part in parts:
        for name, values in part.items():
            total[name] = np.add(total[name], values, out=values) if name in total else values
    return total
