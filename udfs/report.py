"""Spectra with a peptide in; small annotated plots, or ion coverage, out."""

import json
from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from denovo_spark.chemistry.peptide import Peptide, parse_proforma
from denovo_spark.report.annotate import IonRules, annotate, ion_coverage
from denovo_spark.spectra.batch import flatten_lists
from denovo_spark.spectra.centroid import centroid_profiles

# By model name. The entry for None serves any other model.
RulesByModel = Mapping[str | None, IonRules]


def plot_batches(batches: Iterator[pa.RecordBatch], rules: RulesByModel) -> Iterator[pa.RecordBatch]:
    """`plot` is JSON."""
    for batch in batches:
        plots = pa.array([json.dumps(annotate(*match)) for match in _matches(batch, rules)], pa.string())
        yield batch.select(["file", "index"]).append_column("plot", plots)


def coverage_batches(batches: Iterator[pa.RecordBatch], rules: RulesByModel) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        coverage = pa.array([ion_coverage(*match) for match in _matches(batch, rules)], pa.float64())
        yield batch.select(["psm", "file", "index"]).append_column("ion_coverage", coverage)


def _matches(
    batch: pa.RecordBatch, rules: RulesByModel
) -> Iterator[tuple[np.ndarray, np.ndarray, Peptide, int, IonRules]]:
    batch, _ = centroid_profiles(batch)
    (offsets, mz), (_, intensity) = (flatten_lists(batch[name], np.float64) for name in ("mz", "intensity"))
    names = [
        name for name in ("peptide", "charge", "model", "fragment_shift_ppm") if name in batch.schema.names
    ]
    for row, psm in enumerate(batch.select(names).to_pylist()):
        peaks, peptide = slice(offsets[row], offsets[row + 1]), parse_proforma(psm["peptide"])
        corrected = mz[peaks] / (1 + 1e-6 * (psm.get("fragment_shift_ppm") or 0.0))
        yield corrected, intensity[peaks], peptide, psm["charge"] or 2, rules.get(psm["model"], rules[None])
