"""Spectra with a peptide in, small annotated plots out."""

import json
from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from denovo_spark.chemistry.peptide import parse_proforma
from denovo_spark.report.annotate import IonRules, annotate

PLOT_SCHEMA = pa.schema([("file", pa.string()), ("index", pa.int64()), ("plot", pa.string())])


def annotate_batches(
    batches: Iterator[pa.RecordBatch], rules: Mapping[str, IonRules]
) -> Iterator[pa.RecordBatch]:
    """`rules` are by model name. `plot` is JSON."""
    for batch in batches:
        plots = [
            annotate(
                np.array(row["mz"] or [], np.float64),
                np.array(row["intensity"] or [], np.float64),
                parse_proforma(row["peptide"]),
                row["charge"] or 2,
                rules.get(row["model"], IonRules()),
            )
            for row in batch.to_pylist()
        ]
        yield pa.record_batch(
            [batch["file"], batch["index"], list(map(json.dumps, plots))], schema=PLOT_SCHEMA
        )
