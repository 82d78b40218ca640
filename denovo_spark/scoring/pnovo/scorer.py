"""The pNovo scorer. It learns nothing; its model holds only what turns a C-score into a probability."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.alphabet import Alphabet
from denovo_spark.chemistry.ions import ion_arrays
from denovo_spark.models.store import Model
from denovo_spark.scoring.confidence import list_maxima, log_softmax, logit, residue_agreement, sigmoid
from denovo_spark.scoring.pnovo.cscore import score_terms
from denovo_spark.scoring.pnovo.weights import (
    ION_RULES,
    ION_TYPES,
    PEAK_LIMIT,
    PROPOSING_IONS,
    find_immonium_ions,
    weigh_proposals,
    weigh_sites,
)
from denovo_spark.search.merge import merge_sites
from denovo_spark.search.options import SearchOptions
from denovo_spark.search.sites import missing_grid, plain_scores, propose_sites
from denovo_spark.search.types import Candidates, PathRules, Problem, Ranking, ScoredSites
from denovo_spark.spectra.batch import owners_of

# In units of the weight of the tallest peak as a y ion.
_MISSING_SITE = -0.3
_SITE_COST = 0.25
_IMMONIUM_REWARD = 0.25
_ISOTOPE_ERROR_COST = 0.5
_SITES = 120
# A candidate's share of its group goes as its C-score to this power.
_SHARPNESS = 40.0


class Evidence(NamedTuple):
    """C-scores, and the rows from which the probabilities of candidates and of residues are read."""

    score: np.ndarray
    candidate_features: np.ndarray
    residue_features: np.ndarray


class PNovoScorer:
    peak_limit = PEAK_LIMIT
    candidate_count = 40
    rules = PathRules(
        error_penalty=0.4,
        conflict_penalty=np.inf,
        modification_penalty=0.1,
        enzyme_bonus=0.6,
        gap_score=-0.5,
        margin=1.5,
    )

    def __init__(self, model: Model) -> None:
        self._model = model
        self._proposing = ion_arrays(ION_TYPES[:PROPOSING_IONS])

    def screen(self, problem: Problem) -> np.ndarray:
        views = problem.views
        return -_ISOTOPE_ERROR_COST * _view_means(problem, (views.isotope_error != 0).astype(np.float64))

    def score_sites(self, problem: Problem) -> ScoredSites:
        peaks, hypotheses, views = problem.peaks, problem.hypotheses, problem.views
        immonium, is_immonium = find_immonium_ions(peaks, problem.tokens.mass)
        proposals = propose_sites(peaks, views, np.arange(len(views.mass)), self._proposing, PEAK_LIMIT)
        merit = weigh_proposals(peaks, is_immonium, views, proposals, ION_RULES)
        sites = merge_sites(hypotheses, views, proposals, merit, np.full(len(hypotheses.mass), _SITES))
        weight = weigh_sites(peaks, is_immonium, hypotheses, views, sites, ION_RULES) - _SITE_COST
        weight[sites.offsets[:-1]] = weight[sites.offsets[1:] - 1] = 0.0
        missing_offsets, missing_mass = missing_grid(hypotheses)
        # Each residue is left of exactly one site, so that is where its immonium ion is counted.
        reward = (_IMMONIUM_REWARD * _view_means(problem, immonium[views.spectrum])).astype(np.float32)
        scores, missing = (
            plain_scores(score, reward.shape[1])._replace(left=reward[owners_of(offsets)])
            for score, offsets in (
                (weight, sites.offsets),
                (np.full(len(missing_mass), _MISSING_SITE), missing_offsets),
            )
        )
        return ScoredSites(sites, scores, missing_offsets, missing)

    def rank(self, problem: Problem, scored: ScoredSites, candidates: Candidates) -> Ranking:
        evidence, weights = weigh_candidates(problem, candidates), self._model.parameters
        probability = sigmoid((evidence.candidate_features * weights["candidate_weights"]).sum(axis=1))
        group = owners_of(candidates.group_offsets)
        # The fit is to each group's best. The others share what that leaves.
        best = best_of_groups(evidence.score, candidates)
        left = np.bincount(group, np.where(best, 1 - probability, 0.0))
        wanted = np.bincount(group, np.where(best, 0.0, probability))
        probability[~best] *= np.minimum(left / np.maximum(wanted, 1e-12), 1.0)[group[~best]]
        residues = sigmoid((evidence.residue_features * weights["residue_weights"]).sum(axis=1))
        # A residue is right whenever its whole peptide is.
        residues = np.maximum(residues, probability[owners_of(candidates.residue_offsets)])
        return Ranking(evidence.score, probability, residues)


def make_scorer(models: Sequence[Model], options: SearchOptions, alphabet: Alphabet) -> PNovoScorer:
    return PNovoScorer(models[0])


def weigh_candidates(problem: Problem, candidates: Candidates) -> Evidence:
    offsets, length = candidates.group_offsets, np.diff(candidates.residue_offsets)
    terms = score_terms(problem, candidates, ION_RULES.ions)
    # S_O, the path's score against the best path's. Scores may be negative, which a plain ratio cannot bear.
    best_path = list_maxima(candidates.score, offsets)
    score = terms.mean() * np.exp((candidates.score - best_path) / np.maximum(best_path, 3.0))
    share = np.exp(log_softmax(_SHARPNESS * np.log(score), offsets))
    # But for the share, these are the same for a whole group, so probabilities keep the order of scores.
    of_group = [list_maxima(values, offsets) for values in (*terms[:3], np.log(length), best_path / length)]
    features = np.column_stack([np.ones(len(score)), logit(share), *of_group])
    cleaved_after = terms.cleaved.copy()
    cleaved_after[candidates.residue_offsets[1:] - 1] = True
    agreement = logit(residue_agreement(candidates, share))
    residue_features = [
        np.repeat(features, length, axis=0),
        agreement,
        cleaved_after,
        np.roll(cleaved_after, 1),
    ]
    return Evidence(score, features, np.column_stack(residue_features))


def best_of_groups(score: np.ndarray, candidates: Candidates) -> np.ndarray:
    """Whether each candidate is the first with its group's highest score."""
    offsets, best = candidates.group_offsets, np.zeros(len(score), np.bool_)
    best[np.lexsort((-score, owners_of(offsets)))[offsets[:-1][np.diff(offsets) > 0]]] = True
    return best


def _view_means(problem: Problem, values: np.ndarray) -> np.ndarray:
    """For each hypothesis, the mean of its views' rows."""
    offsets = problem.hypotheses.view_offsets
    return (np.add.reduceat(values, offsets[:-1]).T / np.diff(offsets)).T
