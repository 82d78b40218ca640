"""From a solved batch to the columns of the PSM table."""

import numpy as np
import pyarrow as pa

from denovo_spark.chemistry.masses import WATER
from denovo_spark.chemistry.peptide import GAP_LETTER, format_shift
from denovo_spark.scoring.confidence import list_order
from denovo_spark.search.engine import Engine, Solution
from denovo_spark.search.readings import Readings, mark_covered_bonds, read_candidates
from denovo_spark.search.types import GAP
from denovo_spark.spectra.batch import list_array, owners_of


def peptide_rows(engine: Engine, solution: Solution) -> pa.Table:
    """The best peptides of each spectrum that has any. `row` is the spectrum's place in the batch."""
    problem, candidates, ranking = solution
    chosen, rank = _best_candidates(solution, engine.options.top)
    readings = read_candidates(problem, candidates, chosen)
    views, view, reading = problem.views, readings.in_view, owners_of(readings.residue_offsets)
    residue_sum = np.bincount(reading, readings.mass, len(view))
    own_coverage, group_coverage = _ion_coverage(engine, solution, readings)
    peptides, sequences = _spell(engine, readings)
    return pa.table(
        {
            "row": views.spectrum[view],
            "charge": views.charge[view].astype(np.int32),
            "rank": rank[readings.candidate].astype(np.int32),
            "peptide": pa.array(peptides, pa.string()),
            "sequence": pa.array(sequences, pa.string()),
            "score": ranking.score[readings.candidate].astype(np.float64),
            "probability": ranking.probability[readings.candidate].astype(np.float64),
            "residue_probabilities": list_array(
                readings.residue_offsets, ranking.residue_probability[readings.source].astype(np.float64)
            ),
            "ion_coverage": group_coverage,
            "isotope_error": views.isotope_error[view].astype(np.int32),
            "mass_error_ppm": 1e6 * (views.observed_mass[view] - residue_sum) / (residue_sum + WATER),
            "peptide_mass": residue_sum + WATER,
            "spectrum_ion_coverage": own_coverage,
        }
    )


def _best_candidates(solution: Solution, top: int) -> tuple[np.ndarray, np.ndarray]:
    """The candidates to report, and a rank for every candidate."""
    ranking, offsets = solution.ranking, solution.candidates.group_offsets
    group, order = owners_of(offsets), list_order(ranking.score, offsets)
    if ranking.rejected is not None:
        order = order[~ranking.rejected[order]]
    rank = np.zeros(len(group), np.int64)
    rank[order] = np.arange(len(order)) - np.searchsorted(group[order], group[order]) + 1
    return order[rank[order] <= top], rank


def _spell(engine: Engine, readings: Readings) -> tuple[list[str], list[str]]:
    texts = np.array([*map(str, engine.alphabet.tokens), GAP_LETTER], object)[readings.token]
    letters = np.array([*(token.letter for token in engine.alphabet.tokens), GAP_LETTER], object)
    for gap in np.flatnonzero(readings.token == GAP):
        texts[gap] += format_shift(readings.mass[gap])
    spans = list(zip(readings.residue_offsets[:-1], readings.residue_offsets[1:], strict=True))
    all_letters = "".join(letters[readings.token])
    return ["".join(texts[a:b]) for a, b in spans], [all_letters[a:b] for a, b in spans]


def _ion_coverage(engine: Engine, solution: Solution, readings: Readings) -> tuple[np.ndarray, np.ndarray]:
    """The share of each reading's bonds with an ion: in its own spectrum, and in any of its group."""
    problem, offsets = solution.problem, readings.residue_offsets
    covered = np.zeros(len(readings.token), np.bool_)
    model = problem.members.model[problem.views.spectrum[readings.in_view]]
    for index, ions in enumerate(engine.primary_ions):
        mark_covered_bonds(
            problem.peaks, problem.views, readings, np.flatnonzero(model == index), ions, covered
        )
    # The bond after an N-terminal flank is the core's start, which no residue of the core names.
    bond = 2 * readings.source + ~readings.is_flank
    is_bond = np.ones(len(covered), np.bool_)
    is_bond[offsets[1:] - 1] = False
    seen = np.zeros(2 * len(solution.candidates.token), np.bool_)
    seen[bond[covered]] = True
    in_group = seen[bond] & is_bond
    reading, bonds = owners_of(offsets), np.maximum(np.diff(offsets) - 1, 1)
    return np.bincount(reading, covered, len(bonds)) / bonds, np.bincount(
        reading, in_group, len(bonds)
    ) / bonds
