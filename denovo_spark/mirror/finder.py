"""MirrorFinder on Arrow tables: spectra to signatures, and two sets of signatures to scored pairs."""

import numpy as np
import pyarrow as pa

from denovo_spark.chemistry.masses import PROTON
from denovo_spark.mirror.rules import make_offsets, make_rules
from denovo_spark.mirror.shortlist import EVERY_CANDIDATE, Shortlist, shortlists
from denovo_spark.mirror.signature import Fragments, Signatures, pick_fragments
from denovo_spark.mirror.statistic import describe_pairs
from denovo_spark.mirror.types import Proteases
from denovo_spark.mirror.weights import Weights, predict, shipped_weights
from denovo_spark.search.options import SearchOptions
from denovo_spark.search.triage import triage
from denovo_spark.spectra.batch import flatten_lists, list_array, owners_of, spectrum_batch
from denovo_spark.spectra.centroid import centroid_profiles

SIGNATURE_SCHEMA = pa.schema(
    [
        ("file", pa.string()),
        ("index", pa.int64()),
        ("retention_time", pa.float64()),
        ("fraction", pa.int32()),
        ("mass", pa.float64()),
        ("fragments", pa.list_(pa.float32())),
        ("weights", pa.list_(pa.float32())),
    ]
)
SCORED_SCHEMA = pa.schema(
    [
        ("a_file", pa.string()),
        ("a_index", pa.int64()),
        ("b_file", pa.string()),
        ("b_index", pa.int64()),
        ("type", pa.string()),
        ("decoy", pa.bool_()),
        ("p_value", pa.float64()),
        # A's isotope error minus B's.
        ("isotope_offset", pa.int32()),
        # What is left of the precursors' difference, as a share of their two tolerances: -1 to 1.
        ("precursor_error", pa.float64()),
    ]
)
# Weaker pairs, targets and decoys alike, are not worth a row.
WEAKEST_P_VALUE = 0.03


class MirrorFinder:
    """With a `weakest_p_value` of 1, every candidate is scored in full and gets a row."""

    def __init__(
        self,
        proteases: Proteases,
        options: SearchOptions,
        *,
        time_window: float | None = None,
        fraction_window: int | None = None,
        weakest_p_value: float = WEAKEST_P_VALUE,
        weights: Weights | None = None,
    ) -> None:
        self.proteases = proteases
        self.rules = make_rules(options, time_window, fraction_window)
        self.offsets = make_offsets(proteases, options.isotope_errors)
        self.weights = weights or shipped_weights()
        self._charges = options.charges
        self._weakest_p_value = weakest_p_value

    def fragments(self, spectra: pa.RecordBatch) -> tuple[np.ndarray, np.ndarray, Fragments]:
        """For each charge that a usable spectrum may have: its row, its precursor mass and its fragments."""
        spectra, _ = centroid_profiles(spectra)
        problems = spectra.column("problem").to_numpy(zero_copy_only=False)
        batch, status, _ = triage(spectrum_batch(spectra), problems, self._charges)
        owner = owners_of(batch.charge_offsets)
        usable = ~status.astype(bool)[owner]
        row, charge = owner[usable], batch.charges[usable]
        mass = (batch.charge_mz[usable] - PROTON) * charge
        return row, mass, pick_fragments(batch, row, charge, mass, self.rules)

    def signatures(self, spectra: pa.RecordBatch) -> pa.RecordBatch:
        """A row for each charge that a usable spectrum may have. A `fraction` column is optional."""
        row, mass, fragments = self.fragments(spectra)
        chance = 0.5 + 0.5 * np.tanh(predict(self.weights.fragment, fragments.features) / 2)
        copied = [
            spectra.column(name).take(row) if name in spectra.schema.names else pa.nulls(len(row), pa.int32())
            for name in SIGNATURE_SCHEMA.names[:4]
        ]
        lists = [list_array(fragments.offsets, each) for each in (fragments.mass, chance.astype(np.float32))]
        return pa.record_batch([*copied, mass, *lists], schema=SIGNATURE_SCHEMA)

    def score(self, a: pa.Table, b: pa.Table) -> tuple[pa.Table, int]:
        """The candidate pairs that are not too weak, and how many were tried, decoys included."""
        if not (len(a) and len(b)):
            return SCORED_SCHEMA.empty_table(), 0
        a, b = a.sort_by("mass"), b.sort_by("mass")
        sides, found, candidates = (signature_arrays(a), signature_arrays(b)), [], 0
        weights = self.weights.shortlist if self._weakest_p_value < 1 else EVERY_CANDIDATE
        for pairs in shortlists(*sides, self.offsets, self.rules, weights):
            p_value = np.exp(-np.maximum(predict(self.weights.pair, self.describe(*sides, pairs)), 0))
            columns = pairs.a_row, pairs.b_row, pairs.offset, pairs.precursor_error, p_value
            found.append([column[p_value <= self._weakest_p_value] for column in columns])
            candidates += pairs.candidates
        return self._scored(a, b, *map(np.concatenate, zip(*found, strict=True))), candidates

    def describe(self, a: Signatures, b: Signatures, pairs: Shortlist) -> np.ndarray:
        return describe_pairs(a, b, pairs.a_row, pairs.b_row, pairs.offset, self.offsets, self.rules)

    def _scored(self, a: pa.Table, b: pa.Table, *found: np.ndarray) -> pa.Table:
        a_row, b_row, offset, precursor_error, p_value = found
        columns = [
            *(
                side.column(name).take(rows)
                for side, rows in ((a, a_row), (b, b_row))
                for name in ("file", "index")
            ),
            pa.array([kind.name for kind in self.proteases.types]).take(self.offsets.kind[offset]),
            self.offsets.decoy[offset],
            p_value,
            (self.offsets.a_isotope - self.offsets.b_isotope)[offset].astype(np.int32),
            precursor_error,
        ]
        return pa.table(columns, schema=SCORED_SCHEMA)


def signature_arrays(table: pa.Table) -> Signatures:
    offsets, fragments = flatten_lists(table.column("fragments"), np.float32)
    _, weights = flatten_lists(table.column("weights"), np.float32)
    mass, time, fraction = (
        np.array(table.column(name), np.float64) for name in ("mass", "retention_time", "fraction")
    )
    total = np.bincount(owners_of(offsets), weights, len(mass)).astype(np.float64)
    return Signatures(mass, time, fraction, offsets, fragments, weights, total)
