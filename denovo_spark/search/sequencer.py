"""An Arrow batch of spectra in, the PSM table out. No Spark is needed."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from denovo_spark.allocator import keep_freed_memory
from denovo_spark.chemistry.masses import ISOTOPE_SPACING, PROTON
from denovo_spark.deep.cascade import make_deep_engine
from denovo_spark.graph.engine import Engine
from denovo_spark.models.choice import choose_models, choose_networks
from denovo_spark.models.store import Model, load_model, shipped_models
from denovo_spark.scoring.choice import make_engine
from denovo_spark.search.options import SearchOptions
from denovo_spark.search.results import peptide_rows
from denovo_spark.search.triage import triage
from denovo_spark.spectra.batch import SpectrumBatch, offsets_of, spectrum_batch, take_spectra
from denovo_spark.spectra.centroid import centroid_profiles
from denovo_spark.spectra.schema import PSM_SCHEMA, SEQUENCED

# Optional columns of the input: members of a group are next to each other and share a value of `group`.
GROUP_COLUMNS = ("group", "n_flank", "c_flank", "enzyme")
_COPIED_COLUMNS = ("file", "index", "spectrum_id", "scan", "retention_time", "precursor_mz")


class _Batch(NamedTuple):
    spectra: SpectrumBatch
    model: np.ndarray
    group: np.ndarray
    n_flank: np.ndarray
    c_flank: np.ndarray
    enzyme: np.ndarray


def is_model_family(name: str) -> bool:
    """Whether a name such as `uninovo` stands for `uninovo-hcd`, `-cid` and `-etd`, chosen per spectrum."""
    return all(f"{name}-{kind}" in shipped_models() for kind in ("hcd", "cid", "etd"))


class Sequencer:
    """Sequences batches under one set of options. If no model is given, one is chosen for each spectrum."""

    def __init__(self, options: SearchOptions | None = None, model: str | Model | None = None) -> None:
        keep_freed_memory()
        self.options = options or SearchOptions()
        self._prefix = f"{model}-" if isinstance(model, str) and is_model_family(model) else ""
        self._model = None if self._prefix else load_model(model) if isinstance(model, str) else model
        self._engine = functools.cache(self._make_engine)

    def sequence(self, spectra: pa.RecordBatch) -> pa.RecordBatch:
        """The PSMs of a batch, in its order. Each row of the input gets a row of rank 1."""
        if not spectra.num_rows:
            return pa.RecordBatch.from_pylist([], PSM_SCHEMA)
        spectra, centroided = centroid_profiles(spectra)
        arrays, status, inferred = triage(
            spectrum_batch(spectra), _column(spectra, "problem"), self.options.charges
        )
        models = np.array(self._model_names(spectra), object)
        batch = _Batch(arrays, models, *(_column(spectra, name) for name in GROUP_COLUMNS))
        searched = ~status.astype(bool)
        status[searched] = "no_peptide"
        found = list(self._solve(batch, _joint_groups(batch.group, searched), status))
        # If no peptide fits a whole group, its spectra are sequenced one by one, like ungrouped spectra.
        pending = searched & (status == "no_peptide")
        batch.group[~np.isin(status, (SEQUENCED, "low_quality"))] = None
        batch.n_flank[:] = batch.c_flank[:] = None
        found += self._solve(batch, list(np.flatnonzero(pending)[:, None]), status)
        per_spectrum = {
            **{name: spectra.column(name) for name in _COPIED_COLUMNS},
            "status": pa.array(status, pa.string()),
            "group": pa.array(batch.group).cast(pa.string()),
            "model": pa.array(models, pa.string(), mask=~searched),
            "charge_inferred": pa.array(inferred & (status == SEQUENCED)),
            "centroided": pa.array(centroided, pa.bool_()),
        }
        return _assemble(spectra, per_spectrum, found, np.flatnonzero(status != SEQUENCED))

    def _model_names(self, spectra: pa.RecordBatch) -> list[str]:
        if self._prefix:
            return [self._prefix + name for name in choose_models(spectra)]
        if self._model is None:
            return choose_networks(spectra)
        stand_ins, activations = self._model.by_activation, _column(spectra, "activation")
        return [stand_ins.get((activation or "").lower(), self._model).name for activation in activations]

    def _make_engine(self, names: tuple[str, ...], joint: bool) -> Engine:
        given = (self._model, *self._model.by_activation.values()) if self._model else ()
        known = {model.name: model for model in given}
        models = [known.get(name) or load_model(name) for name in names]
        options = replace(self.options, joint=joint)
        if options.deep or options.deep_model:
            return make_deep_engine(models, options)
        return make_engine(models, options)

    def _solve(self, batch: _Batch, groups: list[np.ndarray], status: np.ndarray) -> Iterator[pa.Table]:
        # Groups share a step only if they use the same engine, so that none depends on its neighbours.
        by_engine: dict[tuple[tuple[str, ...], bool], list[np.ndarray]] = {}
        for rows in groups:
            by_engine.setdefault((tuple(sorted(set(batch.model[rows]))), len(rows) > 1), []).append(rows)
        for (names, joint), alike in by_engine.items():
            engine = self._engine(names, joint)
            for start in range(0, len(alike), engine.groups_per_step):
                yield from _solve_step(
                    engine, names, batch, alike[start : start + engine.groups_per_step], status
                )


def _solve_step(
    engine: Engine, names: tuple[str, ...], batch: _Batch, groups: list[np.ndarray], status: np.ndarray
) -> Iterator[pa.Table]:
    rows, sizes = np.concatenate(groups), np.array([len(group) for group in groups])
    members = engine.members(
        offsets_of(sizes),
        np.array([names.index(name) for name in batch.model[rows]]),
        *(column[rows].tolist() for column in (batch.enzyme, batch.n_flank, batch.c_flank)),
    )
    if solution := engine.solve(take_spectra(batch.spectra, rows), members):
        status[rows[np.repeat(np.diff(solution.candidates.group_offsets) > 0, sizes)]] = "low_quality"
        peptides = peptide_rows(engine, solution)
        answered = rows[peptides.column("row").to_numpy()]
        status[answered] = SEQUENCED
        yield peptides.set_column(0, "row", pa.array(answered))


def _column(spectra: pa.RecordBatch, name: str) -> np.ndarray:
    present = name in spectra.schema.names
    return np.array(spectra.column(name).to_pylist() if present else [None] * spectra.num_rows, object)


def _joint_groups(group: np.ndarray, usable: np.ndarray) -> list[np.ndarray]:
    members: dict[object, list[int]] = {}
    for row in np.flatnonzero(usable).tolist():
        if group[row] is not None:
            members.setdefault(group[row], []).append(row)
    return [np.array(rows) for rows in members.values() if len(rows) > 1]


def _assemble(
    spectra: pa.RecordBatch, per_spectrum: dict[str, pa.Array], found: list[pa.Table], skipped: np.ndarray
) -> pa.RecordBatch:
    charges = spectra.column("charges").take(skipped).to_pylist()
    status_rows = {
        "row": pa.array(skipped, pa.int64()),
        "rank": pa.array(np.ones(len(skipped), np.int32)),
        "charge": pa.array(
            [given[0] if given and len(given) == 1 else None for given in charges], pa.int32()
        ),
    }
    rows = pa.concat_tables([*found, pa.table(status_rows)], promote_options="default")
    rows = rows.sort_by([("row", "ascending"), ("rank", "ascending")])
    row = rows.column("row").combine_chunks()
    columns = {name: rows.column(name).combine_chunks() for name in rows.column_names}
    columns |= {name: values.take(row) for name, values in per_spectrum.items()}
    if found and "precursor_mzs" in spectra.schema.names:
        has_own = pc.and_(spectra.column("precursor_mzs").take(row).is_valid(), columns["peptide"].is_valid())
        columns["precursor_mz"] = pc.if_else(has_own, _matched_mz(columns), columns["precursor_mz"])
    return pa.RecordBatch.from_arrays(
        [columns.get(field.name, pa.nulls(len(row))).cast(field.type) for field in PSM_SCHEMA],
        schema=PSM_SCHEMA,
    )


def _matched_mz(columns: dict[str, pa.Array]) -> np.ndarray:
    """Which of a spectrum's several precursors its peptide was found for."""
    mass, ppm, isotope, charge = (
        columns[name].to_numpy(zero_copy_only=False)
        for name in ("peptide_mass", "mass_error_ppm", "isotope_error", "charge")
    )
    return np.round((mass * (1 + ppm * 1e-6) + isotope * ISOTOPE_SPACING) / charge + PROTON, 8)
