"""Spectra and their leads in, scored matches out. No Spark is needed."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from denovo_spark.detection.settings import RunSettings
from denovo_spark.graph.engine import Engine
from denovo_spark.graph.types import Problem
from denovo_spark.guided.candidates import Given, as_candidates, given_peptides
from denovo_spark.guided.evidence import FEATURES, match_features
from denovo_spark.mapping.differences import align
from denovo_spark.mapping.forms import Forms
from denovo_spark.mapping.leads import Lead, SearchContext
from denovo_spark.mapping.reads import read_of
from denovo_spark.mapping.tag_arrays import DECOY
from denovo_spark.recalibration.correct import scale_masses
from denovo_spark.search.sequencer import GROUP_COLUMNS, Sequencer
from denovo_spark.search.triage import triage
from denovo_spark.spectra.batch import list_array, spectrum_batch, take_spectra
from denovo_spark.spectra.centroid import centroid_profiles
from denovo_spark.spectra.schema import PSM_SCHEMA

# A spectrum keeps so many stretches, within this merit of its best. A shared bond is worth 3.
STRETCHES_A_SPECTRUM, MERIT_MARGIN = 8, 9
# The combined score chooses among so many sequences of a spectrum, which are the ranker's best.
_SEQUENCES_A_SPECTRUM = 2
# A de novo peptide of this probability wins over a variant of itself that is this much less probable.
_LIKELY_READ, _OVERRULING_RATIO = 0.5, 10_000
# Given peptides are few, so a step can take more spectra than one of sequencing.
_SPECTRA_A_STEP = 256

_OF_THE_SPECTRUM = ("file", "index", "spectrum_id", "scan", "retention_time", "precursor_mz")
_OF_THE_MATCH = ("charge", "ion_coverage", "isotope_error", "mass_error_ppm", "peptide_mass")
# One row for each of a spectrum's best sequences, with a spectrum's rows together.
SCORED_SCHEMA = pa.schema(
    [
        *(PSM_SCHEMA.field(name) for name in (*_OF_THE_SPECTRUM, "peptide", "sequence", *_OF_THE_MATCH)),
        ("de_novo_peptide", pa.string()),
        ("decoy", pa.bool_()),
        ("features", pa.list_(pa.float32())),
    ]
)


class Matcher(Sequencer):
    """Scores given peptides under one file's settings, with the network models that would sequence it."""

    def __init__(self, context: SearchContext, settings: RunSettings) -> None:
        options = settings.search_options(context.options)
        super().__init__(replace(options, deep=False, deep_model=None, top=1, max_gaps=0), context.model)
        self._settings = settings
        self._forms = Forms(options.fixed_modifications, options.variable_modifications)

    def match(self, spectra: pa.RecordBatch, leads: Sequence[Lead]) -> Iterator[pa.RecordBatch]:
        """Batches of SCORED_SCHEMA. Each spectrum has one of `leads`, with the mass shifts of its file."""
        shifts = (
            np.array([each.psm[f"{kind}_shift_ppm"] or 0.0 for each in leads])
            for kind in ("fragment", "precursor")
        )
        corrected, _ = centroid_profiles(
            scale_masses(self._as_stated(spectra), *(1 / (1 + 1e-6 * each) for each in shifts))
        )
        problems = np.array(spectra["problem"].to_pylist(), object)
        arrays, status, _ = triage(spectrum_batch(corrected), problems, self.options.charges)
        models, usable = np.array(self._model_names(corrected), object), ~status.astype(bool)
        for name in sorted(set(models[usable])):
            engine, alike = self._engine((name,), False), np.flatnonzero(usable & (models == name))
            for start in range(0, len(alike), _SPECTRA_A_STEP):
                rows = alike[start : start + _SPECTRA_A_STEP]
                problem = engine.prepare(take_spectra(arrays, rows), engine.members(np.arange(len(rows) + 1)))
                own, given = self._given(engine, problem, corrected, rows, [leads[row] for row in rows])
                if given:
                    values = match_features(engine, as_candidates(engine, problem, given), given)
                    described = spectra.select(_OF_THE_SPECTRUM).take(rows)
                    yield _scored_rows(
                        described, own, given, values, self._chosen(given, values["score"], own)
                    )

    def _as_stated(self, spectra: pa.RecordBatch) -> pa.RecordBatch:
        for name in ("activation", "high_resolution"):
            if (value := getattr(self._settings, name)) is not None:
                spectra = spectra.set_column(
                    spectra.schema.get_field_index(name), name, spectra[name].fill_null(value)
                )
        return spectra

    def _given(
        self, engine: Engine, problem: Problem, spectra: pa.RecordBatch, rows: np.ndarray, leads: list[Lead]
    ) -> tuple[list[Lead], list[Given]]:
        """A de novo peptide that the alphabet cannot spell, or that misses its mass, gives way to ours."""
        given = given_peptides(engine, self._forms, problem, leads)
        with_read = {each.spectrum for each in given if each.is_read}
        if not (unread := sorted({each.spectrum for each in given} - with_read)):
            return leads, given
        alone = spectra.drop_columns([name for name in GROUP_COLUMNS if name in spectra.schema.names])
        reads = dict(
            zip(unread, map(read_of, self.sequence(alone.take(rows[unread])).to_pylist()), strict=True)
        )
        leads = [each._replace(read=reads.get(at) or each.read) for at, each in enumerate(leads)]
        return leads, given_peptides(engine, self._forms, problem, leads)

    def _chosen(self, given: Sequence[Given], scores: np.ndarray, leads: Sequence[Lead]) -> np.ndarray:
        """The places of each spectrum's best sequences in their best forms, but for those overruled."""
        chosen, score = list[int](), scores.tolist()
        for spectrum, own in itertools.groupby(range(len(given)), lambda at: given[at].spectrum):
            places, read, best = list(own), leads[spectrum].read, dict[str, int]()
            is_rival = not given[places[0]].stretch and (read.probability or 0.0) >= _LIKELY_READ
            least = score[places[0]] - math.log(_OVERRULING_RATIO) if is_rival else -math.inf
            for at in sorted(places, key=score.__getitem__, reverse=True):
                if given[at].stretch:
                    best.setdefault(given[at].peptide.sequence, at)
            chosen += [
                at
                for sequence, at in itertools.islice(best.items(), _SEQUENCES_A_SPECTRUM)
                if score[at] > least or not self._are_variants(read.peptide.sequence, sequence)
            ]
        return np.array(chosen, np.int64)

    def _are_variants(self, read: str, found: str) -> bool:
        """Peptides that share most bonds claim the same peaks. Two others may both be in the spectrum."""
        shared = align(self._forms.residue_masses(read), self._forms.residue_masses(found)).segments
        return 2 * len(shared) > len(found) + 1


def _scored_rows(
    spectra: pa.RecordBatch,
    leads: Sequence[Lead],
    given: Sequence[Given],
    values: Mapping[str, np.ndarray],
    places: np.ndarray,
) -> pa.RecordBatch:
    chosen = [given[at] for at in places]
    row = np.array([each.spectrum for each in chosen], np.int64)
    features = np.column_stack([values[name][places] for name in FEATURES]).astype(np.float32)
    columns = {
        **{name: spectra[name].take(row) for name in _OF_THE_SPECTRUM},
        **{name: values[name][places] for name in _OF_THE_MATCH},
        "peptide": [str(each.peptide) for each in chosen],
        "sequence": [each.peptide.sequence for each in chosen],
        "de_novo_peptide": [leads[each.spectrum].psm["peptide"] for each in chosen],
        "decoy": [bool(each.stretch and each.stretch.key & DECOY) for each in chosen],
        "features": list_array(np.arange(len(row) + 1) * len(FEATURES), features.ravel()),
    }
    return pa.record_batch(
        [pa.array(columns[each.name]).cast(each.type) for each in SCORED_SCHEMA], SCORED_SCHEMA
    )
