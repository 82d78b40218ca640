"""From the search's candidates to probabilities: rescoring, reranking and calibration."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from denovo_spark.graph.lists import list_best, list_maxima, list_ranks
from denovo_spark.graph.options import SearchOptions
from denovo_spark.graph.path_scores import path_scores
from denovo_spark.graph.priors import candidate_priors
from denovo_spark.graph.psms import Psms, candidate_psms, select_psms
from denovo_spark.graph.types import Candidates, PathRules, Problem, Ranking, ScoredNodes
from denovo_spark.scoring.confidence import log_softmax, sigmoid
from denovo_spark.scoring.network.array_names import PRESENCE_NET, RESIDUE_NET
from denovo_spark.scoring.network.calibration import (
    SUMMARY_COLUMNS,
    Scores,
    presence_features,
    residue_features,
)
from denovo_spark.scoring.network.effort import Effort
from denovo_spark.scoring.network.nets import perceptron, predict_intensities, rerank_psms, score_psms
from denovo_spark.scoring.network.network import Network, by_network
from denovo_spark.scoring.network.peptide_features import describe_peptides
from denovo_spark.scoring.network.reranker_features import describe_top_candidates
from denovo_spark.scoring.network.spectrum_features import SpectrumFeatures
from denovo_spark.spectra.batch import offsets_of, owners_of, take_lists

# The residue odds of a top candidate are a weighted mean, in which the reranker's have this weight.
_RERANKER_SHARE_OF_ODDS = 0.7

# Some values for each PSM, of which the first is its score, and log odds for each residue.
_Result = tuple[np.ndarray, np.ndarray]
_Run = Callable[[Network, Psms, np.ndarray], _Result]


class ScoredCandidates(NamedTuple):
    """Candidates, with their path scores as `candidates.score`, and what the ranker makes of them."""

    candidates: Candidates
    # The ranker's scores, which include `prior`.
    scores: Scores
    prior: np.ndarray
    # The weighted sum of the ranker's score and the path's, by which the candidates are ordered.
    blended: np.ndarray


class Doubts(NamedTuple):
    """What the ranker thinks of the residues of some candidates."""

    # Minus the log probability that all are right, if they were independent.
    total: np.ndarray
    # Their mean probability.
    signal: np.ndarray


def doubts(rescored: ScoredCandidates, chosen: np.ndarray) -> Doubts:
    offsets, residues = take_lists(rescored.candidates.residue_offsets, chosen)
    right = sigmoid(rescored.scores.residue_odds[residues]) + 1e-9
    return Doubts(
        -np.add.reduceat(np.log(right), offsets[:-1]), np.add.reduceat(right, offsets[:-1]) / np.diff(offsets)
    )


class Reranked(NamedTuple):
    # The rows of the top candidates, and the reranker's score for each.
    top: np.ndarray
    score: np.ndarray
    # The rows of their residues, and the log odds that each is right.
    residues: np.ndarray
    residue_odds: np.ndarray


class Rescorer:
    """Scores the candidates of one batch."""

    def __init__(
        self,
        networks: Sequence[Network],
        classes: tuple[np.ndarray, np.ndarray],
        rules: PathRules,
        options: SearchOptions,
        effort: Effort,
        problem: Problem,
        spectra: SpectrumFeatures,
        scored: ScoredNodes,
    ) -> None:
        self._networks, self._classes, self.rules, self._options = networks, classes, rules, options
        self.problem, self.spectra, self.scored = problem, spectra, scored
        self._effort, view_offsets = effort, problem.hypotheses.view_offsets
        self._model = problem.members.model[problem.views.spectrum]
        # A hypothesis takes its blend and its calibration from the model of its first view.
        self._first_model, self._view_count = self._model[view_offsets[:-1]], np.diff(view_offsets)

    def rescore(self, candidates: Candidates) -> ScoredCandidates:
        """Score every candidate with the ranker network."""

        def run_ranker(network: Network, psms: Psms, classes: np.ndarray) -> _Result:
            given = describe_peptides(self.spectra, psms, network.reader, classes)
            score, odds = score_psms(network.layers, given)
            return np.column_stack((score, given.psms[:, SUMMARY_COLUMNS])), odds

        candidates, everything = self.with_path_scores(candidates), np.arange(len(candidates.score))
        sums, odds = self._sum_over_views(candidates, everything, run_ranker, 1 + len(SUMMARY_COLUMNS))
        prior, view_count = self.priors(candidates), self._view_count[candidates.hypothesis]
        scores = Scores(sums[:, 0] + prior, sums[:, 1:] / view_count[:, None], odds)
        weights = np.array([each.blend for each in self._networks])[self._first_model[candidates.hypothesis]]
        blended = weights[:, 0] * scores.score + weights[:, 1] * candidates.score
        # The scans of one precursor share their errors, so n of them count as the root of n independent ones.
        return ScoredCandidates(candidates, scores, prior, blended / np.sqrt(view_count))

    def with_path_scores(self, candidates: Candidates) -> Candidates:
        paths = path_scores(self.scored, candidates, self.rules, self.problem.tokens.variable_count)
        return candidates._replace(score=paths + self.problem.hypotheses.prior[candidates.hypothesis])

    def priors(self, candidates: Candidates) -> np.ndarray:
        return candidate_priors(self.problem, self.scored, candidates, self.rules)

    def top_candidates(self, score: np.ndarray, group_offsets: np.ndarray) -> np.ndarray:
        near = score > list_maxima(score, group_offsets) - self._effort.rerank_margin
        return np.flatnonzero(near & (list_ranks(score, group_offsets) < self._effort.top_candidates))

    def rerank(self, rescored: ScoredCandidates) -> Reranked | None:
        """Score the top candidates against their predicted intensities. None if there are none to score."""

        def run_reranker(network: Network, psms: Psms, classes: np.ndarray) -> _Result:
            given = describe_top_candidates(self.spectra, psms, network.reader, classes)
            score, odds = rerank_psms(network.layers, given, predict_intensities(network.layers, given))
            return score[:, None], odds

        if not all(network.has_reranker for network in self._networks):
            return None
        candidates = rescored.candidates
        top = self.top_candidates(rescored.blended, candidates.group_offsets)
        listed = np.diff(np.searchsorted(top, candidates.group_offsets))
        signal = doubts(rescored, list_best(rescored.blended, candidates.group_offsets)).signal
        # Where hardly a residue is likely, no order of the candidates is right.
        if not len(top := top[np.repeat(signal > self._effort.rerank_signal, listed[listed > 0])]):
            return None
        sums, odds = self._sum_over_views(candidates, top, run_reranker, 1)
        return Reranked(
            top, sums[:, 0] + rescored.prior[top], take_lists(candidates.residue_offsets, top)[1], odds
        )

    def final_scores(self, rescored: ScoredCandidates) -> Scores:
        """The reranker redistributes the probability that the top candidates have together."""
        score, reranked = rescored.blended.copy(), self.rerank(rescored)
        if reranked is None:
            return rescored.scores._replace(score=score)
        hypothesis, first = rescored.candidates.hypothesis[reranked.top], score[reranked.top]
        weights = np.array([each.reranker_blend for each in self._networks])[self._first_model[hypothesis]]
        final = weights[:, 0] * reranked.score / np.sqrt(self._view_count[hypothesis]) + weights[:, 1] * first
        offsets = np.searchsorted(reranked.top, rescored.candidates.group_offsets)
        score[reranked.top] = log_softmax(final, offsets) + first - log_softmax(first, offsets)
        odds = rescored.scores.residue_odds.copy()
        odds[reranked.residues] += _RERANKER_SHARE_OF_ODDS * (reranked.residue_odds - odds[reranked.residues])
        return Scores(score, rescored.scores.summary, odds)

    def rank(self, rescored: ScoredCandidates) -> Ranking:
        """Rerank, and turn the scores into calibrated probabilities."""
        candidates, scores = rescored.candidates, self.final_scores(rescored)
        share = np.exp(log_softmax(scores.score, candidates.group_offsets))
        model, counts = self._first_model[candidates.hypothesis], np.diff(candidates.group_offsets)
        features = presence_features(self.problem, candidates, scores, self._options.effort)
        presence = self._probability(PRESENCE_NET, features, model[candidates.group_offsets[:-1][counts > 0]])
        presence = np.repeat(presence, counts[counts > 0])
        candidate, probability = owners_of(candidates.residue_offsets), share * presence
        log_probability = np.log(np.maximum(probability, 1e-300))
        reported = list_ranks(log_probability, candidates.group_offsets) < self._options.top
        residues, features = residue_features(candidates, scores, share, presence, reported)
        # A residue is right at least as often as its whole peptide.
        residue_probability = probability[candidate]
        estimated = self._probability(RESIDUE_NET, features, model[candidate[residues]])
        residue_probability[residues] = np.maximum(estimated, residue_probability[residues])
        return Ranking(log_probability, probability, residue_probability)

    def _sum_over_views(
        self,
        candidates: Candidates,
        chosen: np.ndarray,
        run: _Run,
        width: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Run each view's own network on the chosen candidates, and combine the views of each candidate.

        `run` gives `width` values for each PSM and log odds for each residue. The values are summed. So are
        the odds, which are then divided by the root of the number of views.
        """
        all_psms = candidate_psms(self.problem, candidates, chosen)
        values, odds = np.zeros((len(all_psms.in_view), width)), np.zeros(len(candidates.token))
        for network, selected in by_network(self._networks, self._model[all_psms.in_view]):
            psms = select_psms(all_psms, selected)
            values[selected], own_odds = self._best_of_classes(run, network, psms)
            odds += np.bincount(psms.source, own_odds * ~psms.is_flank, len(odds))
        view_count = self._view_count[candidates.hypothesis[chosen]]
        offsets, residues = take_lists(candidates.residue_offsets, chosen)
        sums = np.add.reduceat(values, offsets_of(view_count)[:-1])
        return sums, odds[residues] / np.repeat(np.sqrt(view_count), np.diff(offsets))

    def _best_of_classes(self, run: _Run, network: Network, psms: Psms) -> _Result:
        """Score again the PSMs whose tokens have a second class, and keep each one's better result."""
        own, second = self._classes
        values, odds = run(network, psms, own)
        if (differs := own != second).any():
            has_second = np.logical_or.reduceat(
                np.append(differs, False)[psms.token], psms.residue_offsets[:-1]
            )
            if len(again := np.flatnonzero(has_second)):
                other_values, other_odds = run(network, select_psms(psms, again), second)
                is_better = other_values[:, 0] > values[again, 0]
                values[again[is_better]] = other_values[is_better]
                offsets, residues = take_lists(psms.residue_offsets, again)
                odds[residues] = np.where(np.repeat(is_better, np.diff(offsets)), other_odds, odds[residues])
        return values, odds

    def _probability(self, net: str, features: np.ndarray, model: np.ndarray) -> np.ndarray:
        odds = np.empty(len(features))
        for network, selected in by_network(self._networks, model):
            given = network.calibration_input(net, features[selected])
            odds[selected] = perceptron(network.layers, net, given)[:, 0]
        return sigmoid(odds)
