"""What the model makes of each given peptide: the features by which the matches of a run are ranked."""

from collections.abc import Sequence

import numpy as np

from denovo_spark.chemistry.enzymes import parse_enzyme
from denovo_spark.chemistry.masses import WATER
from denovo_spark.graph.engine import Engine, Searched
from denovo_spark.graph.lists import list_maxima
from denovo_spark.graph.psms import candidate_psms, mark_covered_bonds
from denovo_spark.guided.candidates import Given
from denovo_spark.mapping.tag_arrays import ENZYME_FIRST, ENZYME_LAST
from denovo_spark.scoring.confidence import sigmoid
from denovo_spark.scoring.network.scorer import NetworkScorer
from denovo_spark.spectra.batch import owners_of

# Each feature, and whether more of it is expected to be better (1), worse (-1), or neither.
FEATURES = {
    "behind_best": -1,
    "log_behind_best": -1,
    "ahead_of_others": 1,
    "ranker_score": 1,
    "residue_odds": 1,
    "sure_residues": 1,
    "covered_bonds": 1,
    "ion_coverage": 1,
    "log_length": 0,
    "charge": 0,
    "mass_error": -1,
    "isotope_error": -1,
    "modifications": -1,
    "enzyme_first": 1,
    "enzyme_last": 1,
    "missed_cleavages": -1,
}
# In log odds. A sequence with no other beside it is this far ahead, and none is further.
_FAR_AHEAD = 30.0


def match_features(engine: Engine, searched: Searched, given: Sequence[Given]) -> dict[str, np.ndarray]:
    """FEATURES, the ranker's `score`, and the numbers of a PSM, with one value for each candidate."""
    problem, _, candidates = searched
    assert isinstance(engine.scorer, NetworkScorer)
    scores = engine.scorer.rescorer(*searched).rescore(candidates).scores
    score, odds = scores.score, scores.residue_odds.astype(np.float64)
    starts, length = candidates.residue_offsets[:-1], np.diff(candidates.residue_offsets)
    view, groups = problem.hypotheses.view_offsets[candidates.hypothesis], candidates.group_offsets
    mass = np.add.reduceat(candidates.mass, starts)
    error = 1e6 * (problem.views.observed_mass[view] - mass) / (mass + WATER)
    flags = np.array([each.stretch.key if each.stretch else 0 for each in given])
    sequences = [each.stretch.sequence if each.stretch else "" for each in given]
    variable = np.add.reduceat(problem.tokens.variable_count[candidates.token], starts)
    behind, covered = list_maxima(score, groups) - score, _covered_bonds(engine, searched)
    sites = parse_enzyme(engine.options.enzyme).cleavage_sites
    return {
        "behind_best": behind,
        "log_behind_best": np.log1p(behind),
        "ahead_of_others": np.arcsinh(np.minimum(score - _best_other(score, groups, sequences), _FAR_AHEAD)),
        "ranker_score": np.arcsinh(score / length),
        "residue_odds": np.add.reduceat(odds, starts) / length,
        "sure_residues": np.sqrt(np.add.reduceat(sigmoid(odds), starts)),
        "covered_bonds": np.sqrt(covered),
        "ion_coverage": covered / np.maximum(length - 1, 1),
        "log_length": np.log(length),
        "charge": problem.views.charge[view],
        "mass_error": np.log1p(np.abs(error)),
        "isotope_error": problem.views.isotope_error[view],
        "modifications": variable + [each.is_deamidated for each in given],
        "enzyme_first": flags & ENZYME_FIRST > 0,
        "enzyme_last": flags & ENZYME_LAST > 0,
        "missed_cleavages": np.array([min(len(sites(each)), 3) for each in sequences]),
        "score": score,
        "mass_error_ppm": error,
        "peptide_mass": mass + WATER,
    }


def _covered_bonds(engine: Engine, searched: Searched) -> np.ndarray:
    problem, _, candidates = searched
    everything = np.arange(len(candidates.score))
    psms, covered = candidate_psms(problem, candidates, everything), np.zeros(len(candidates.token), np.bool_)
    mark_covered_bonds(problem.peaks, problem.views, psms, everything, engine.primary_ions[0], covered)
    return np.bincount(owners_of(psms.residue_offsets), covered, len(everything))


def _best_other(score: np.ndarray, groups: np.ndarray, sequences: Sequence[str]) -> np.ndarray:
    """The best score of any other sequence from the proteins, or minus infinity."""
    distinct, number = np.unique(sequences, return_inverse=True)
    score = np.where(distinct[number] != "", score, -np.inf)
    best = list_maxima(score, groups)
    is_leader = number == list_maxima(np.where(score == best, number, -1.0), groups)
    return np.where(is_leader, list_maxima(np.where(is_leader, -np.inf, score), groups), best)
