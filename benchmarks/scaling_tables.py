"""The steps of `sequence` that follow sequencing. benchmarks.scaling runs them in a process of their own."""

import json
import sys
import time
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from denovo_spark import storage
from denovo_spark.cli.arguments import parse_arguments
from denovo_spark.pipeline.source import open_spectra
from denovo_spark.pipeline.tables import StoredTable
from denovo_spark.settings.steps import SequencingSettings
from denovo_spark.spectra.batch import offsets_of
from denovo_spark.workflows.job import Job
from denovo_spark.workflows.output import OutputFolder
from denovo_spark.workflows.steps.sequencing import Sequencing

_ROWS_A_PART = 25_000
_FOREIGN_LETTERS = 6


def tables(small: str, rows: str, *arguments: str) -> dict[str, float]:
    """On copies of a small run's PSMs, each with peptides of its own."""
    settings, _ = parse_arguments("sequence", [small, *arguments])
    assert isinstance(settings, SequencingSettings)
    job = Job("sequence", settings, OutputFolder(settings.output, overwrite=True))
    sequencing, source = Sequencing(job, settings), open_spectra(job.spark, small)
    base = sequencing.read_peptides(source, source.estimate).frame.toArrow()
    table, rng = job.output.scratch("copies.parquet"), np.random.default_rng(0)
    for start in range(0, int(rows), _ROWS_A_PART):
        numbers = np.arange(start, min(start + _ROWS_A_PART, int(rows)))
        with storage.open_write(storage.join(table, f"{start}.parquet")) as stream:
            pq.write_table(_varied(base, numbers, rng), stream)
    began = time.perf_counter()
    sequencing.finish(sequencing.store(StoredTable(job.spark, table)), [source], source)
    seconds = time.perf_counter() - began
    job.stop_spark()
    job.output.clean_up()
    return {"step_seconds": seconds, "distinct_sequences": sum(job.summary["mapping"]["sequences"].values())}


def _varied(base: pa.Table, numbers: np.ndarray, rng: np.random.Generator) -> pa.Table:
    rows = base.take(numbers % len(base))
    lengths = np.where(numbers < len(base), 0, _FOREIGN_LETTERS)
    letters = rng.choice(np.frombuffer(b"ADEFGHLNPQSTVWY", np.uint8), lengths.sum())
    buffers = (pa.py_buffer(offsets_of(lengths).astype(np.int32)), pa.py_buffer(letters))
    prefix = pa.StringArray.from_buffers(len(numbers), *buffers)
    changed: dict[str, Any] = {
        name: pa.compute.binary_join_element_wise(prefix, rows[name], "") for name in ("peptide", "sequence")
    }
    changed["index"] = rows["index"].to_numpy() + numbers // len(base) * len(base)
    # As the copies are wrong, the best peptides stay those of spectra that the report can find.
    changed["probability"] = pa.compute.multiply(rows["probability"], np.where(lengths, 0.5, 1.0))
    return pa.table({name: changed.get(name, rows[name]) for name in rows.column_names})


if __name__ == "__main__":
    print(json.dumps(tables(*sys.argv[1:])))
