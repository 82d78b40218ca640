"""From one batch's candidates to their probabilities: the ranker, grafts, the final ranker, calibration."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from denovo_spark.scoring.confidence import list_maxima, list_order, list_ranks, log_softmax, sigmoid
from denovo_spark.scoring.network.calibration import (
    SUMMARY_COLUMNS,
    Verdicts,
    presence_features,
    residue_features,
)
from denovo_spark.scoring.network.effort import EFFORTS
from denovo_spark.scoring.network.finalists import describe_finalists
from denovo_spark.scoring.network.nets import expect_ions, perceptron, rank_finalists, rank_readings
from denovo_spark.scoring.network.network import Network, by_network
from denovo_spark.scoring.network.peptide_features import describe_peptides
from denovo_spark.scoring.network.scene import Scene
from denovo_spark.search.candidates import end_scores, with_end_rules
from denovo_spark.search.grafts import graft, join_candidates
from denovo_spark.search.options import SearchOptions
from denovo_spark.search.readings import read_candidates, select_readings
from denovo_spark.search.rescore import path_scores
from denovo_spark.search.types import GAP, Candidates, PathRules, Ranking, ScoredSites
from denovo_spark.spectra.batch import offsets_of, owners_of, take_lists

# A group gets no grafts if its best candidate has this share of the list.
_SURE_SHARE = 0.9
# A finalist's residue odds are a mean of the two rankers'.
_FINAL_SHARE_OF_ODDS = 0.7


class Hearing(NamedTuple):
    """Candidates, with their path scores as `score`, and the ranker's word on them."""

    candidates: Candidates
    verdicts: Verdicts


class FinalWord(NamedTuple):
    finalists: np.ndarray
    score: np.ndarray
    # The finalists' rows among all residues, and their log odds of being right.
    residues: np.ndarray
    residue_odds: np.ndarray


class Jury:
    def __init__(
        self,
        networks: Sequence[Network],
        token_class: np.ndarray,
        rules: PathRules,
        options: SearchOptions,
        scene: Scene,
        scored: ScoredSites,
    ) -> None:
        self._networks, self._token_class, self._rules, self._options = networks, token_class, rules, options
        self.scene, self._problem, self._effort = scene, scene.problem, EFFORTS[options.effort]
        self._scored, self._ends = (
            with_end_rules(scene.problem, scored, rules),
            end_scores(scene.problem, rules),
        )
        view_offsets = scene.problem.hypotheses.view_offsets
        self._model = scene.problem.members.model[scene.problem.views.spectrum]
        self._lead_model, self._view_count = self._model[view_offsets[:-1]], np.diff(view_offsets)

    def hear(self, candidates: Candidates) -> Hearing:
        candidates = self.with_path_scores(candidates)
        everything = read_candidates(self._problem, candidates, np.arange(len(candidates.score)))
        score, residue_odds = np.zeros(len(everything.in_view)), np.zeros(len(candidates.token))
        summary = np.zeros((len(score), len(SUMMARY_COLUMNS)))
        for network, selected in by_network(self._networks, self._model[everything.in_view]):
            readings = select_readings(everything, selected)
            given = describe_peptides(self.scene, readings, network.ions, self._token_class)
            score[selected], odds = rank_readings(network.layers, given)
            summary[selected] = given.readings[:, SUMMARY_COLUMNS]
            residue_odds += np.bincount(readings.source, odds * ~readings.is_flank, len(residue_odds))
        view_count = self._view_count[candidates.hypothesis]
        starts = offsets_of(view_count)[:-1]
        verdicts = Verdicts(
            np.add.reduceat(score, starts) + self.priors(candidates),
            np.add.reduceat(summary, starts) / view_count[:, None],
            residue_odds / np.repeat(np.sqrt(view_count), np.diff(candidates.residue_offsets)),
        )
        return Hearing(candidates, verdicts)

    def with_path_scores(self, candidates: Candidates) -> Candidates:
        paths = path_scores(self._scored, candidates, self._rules, self._problem.tokens.variable_count)
        return candidates._replace(score=paths + self._problem.hypotheses.prior[candidates.hypothesis])

    def refine(self, hearing: Hearing) -> Hearing:
        """Add grafts to the groups that are unsure, and again for as long as a graft comes first."""
        active = np.diff(hearing.candidates.group_offsets) > 0
        for _ in range(self._effort.graft_rounds):
            candidates, score = hearing.candidates, self.first_scores(hearing)
            order, starts = list_order(score, candidates.group_offsets), candidates.group_offsets[:-1]
            active[active] = log_softmax(score, candidates.group_offsets)[order[starts[active]]] < np.log(
                _SURE_SHARE
            )
            tolerance = min(2 * float(self._problem.peaks.da.max()), 0.3)
            grafts = graft(
                self._problem.hypotheses, candidates, order, self._effort.grafts * active, tolerance
            )
            if not len(grafts.score):
                break
            hearing, origin = self._join(hearing, grafts)
            offsets = hearing.candidates.group_offsets
            active[active] = origin[
                list_order(self.first_scores(hearing), offsets)[offsets[:-1][active]]
            ] >= len(score)
        return hearing

    def first_scores(self, hearing: Hearing) -> np.ndarray:
        """The ranker's score blended with the path's."""
        blend = np.array([network.blend for network in self._networks])
        hypothesis = hearing.candidates.hypothesis
        weights = blend[self._lead_model[hypothesis]]
        score = weights[:, 0] * hearing.verdicts.score + weights[:, 1] * hearing.candidates.score
        # The scans of one precursor share their errors, so n of them are worth fewer than n witnesses.
        return score / np.sqrt(self._view_count[hypothesis])

    def shortlist(self, score: np.ndarray, group_offsets: np.ndarray) -> np.ndarray:
        near = score > list_maxima(score, group_offsets) - self._effort.final_margin
        return np.flatnonzero(near & (list_ranks(score, group_offsets) < self._effort.finalists))

    def final_word(self, hearing: Hearing) -> FinalWord | None:
        """None where a model has no final ranker."""
        if any(network.architecture == 1 for network in self._networks):
            return None
        candidates = hearing.candidates
        finalists = self.shortlist(self.first_scores(hearing), candidates.group_offsets)
        everything = read_candidates(self._problem, candidates, finalists)
        score, odds = np.zeros(len(everything.in_view)), np.zeros(len(candidates.token))
        for network, selected in by_network(self._networks, self._model[everything.in_view]):
            readings = select_readings(everything, selected)
            given = describe_finalists(self.scene, readings, network.ladder_ions, self._token_class)
            score[selected], own_odds = rank_finalists(
                network.layers, given, expect_ions(network.layers, given)
            )
            odds += np.bincount(readings.source, own_odds * ~readings.is_flank, len(odds))
        view_count = self._view_count[candidates.hypothesis[finalists]]
        offsets, residues = take_lists(candidates.residue_offsets, finalists)
        return FinalWord(
            finalists,
            np.add.reduceat(score, offsets_of(view_count)[:-1]) + self.priors(candidates)[finalists],
            residues,
            odds[residues] / np.repeat(np.sqrt(view_count), np.diff(offsets)),
        )

    def conclude(self, hearing: Hearing, word: FinalWord | None) -> Verdicts:
        """The finalists share out anew what they held together, and the others keep theirs."""
        score, verdicts = self.first_scores(hearing), hearing.verdicts
        if word is None:
            return verdicts._replace(score=score)
        hypothesis, first = hearing.candidates.hypothesis[word.finalists], score[word.finalists]
        weights = np.array([network.final_blend for network in self._networks])[self._lead_model[hypothesis]]
        final = weights[:, 0] * word.score / np.sqrt(self._view_count[hypothesis]) + weights[:, 1] * first
        offsets = np.searchsorted(word.finalists, hearing.candidates.group_offsets)
        score[word.finalists] = log_softmax(final, offsets) + first - log_softmax(first, offsets)
        odds = verdicts.residue_odds.copy()
        odds[word.residues] += _FINAL_SHARE_OF_ODDS * (word.residue_odds - odds[word.residues])
        return Verdicts(score, verdicts.summary, odds)

    def rank(self, hearing: Hearing) -> Ranking:
        candidates, verdicts = hearing.candidates, self.conclude(hearing, self.final_word(hearing))
        share = np.exp(log_softmax(verdicts.score, candidates.group_offsets))
        model, counts = self._lead_model[candidates.hypothesis], np.diff(candidates.group_offsets)
        features = presence_features(self._problem, candidates, verdicts, self._options.effort)
        presence = self._chance("presence", features, model[candidates.group_offsets[:-1][counts > 0]])
        presence = np.repeat(presence, counts[counts > 0])
        candidate, probability = owners_of(candidates.residue_offsets), share * presence
        log_probability = np.log(np.maximum(probability, 1e-300))
        reported = list_ranks(log_probability, candidates.group_offsets) < self._options.top
        residues, features = residue_features(candidates, verdicts, share, presence, reported)
        # A residue is right at least as often as its whole peptide.
        residue_probability = probability[candidate]
        chance = self._chance("residue_confidence", features, model[candidate[residues]])
        residue_probability[residues] = np.maximum(chance, residue_probability[residues])
        return Ranking(log_probability, probability, residue_probability)

    def priors(self, candidates: Candidates) -> np.ndarray:
        """What the run's enzyme and modifications say of each candidate. The networks learn the rest."""
        starts, token, rules = candidates.residue_offsets[:-1], candidates.token, self._rules
        score = np.append(-rules.modification_penalty * self._problem.tokens.variable_count, rules.gap_score)[
            token
        ]
        for ends, at in zip(self._ends, (starts, candidates.residue_offsets[1:] - 1), strict=True):
            score[at] += np.where(token[at] == GAP, 0.0, ends[candidates.hypothesis, token[at]])
        return np.add.reduceat(score, starts)

    def _join(self, hearing: Hearing, grafts: Candidates) -> tuple[Hearing, np.ndarray]:
        added = self.hear(grafts)
        candidates, origin = join_candidates(hearing.candidates, added.candidates)
        score, summary, odds = map(np.concatenate, zip(hearing.verdicts, added.verdicts, strict=True))
        offsets = np.append(
            hearing.candidates.residue_offsets[:-1], grafts.residue_offsets + len(hearing.candidates.token)
        )
        verdicts = Verdicts(score[origin], summary[origin], odds[take_lists(offsets, origin)[1]])
        return Hearing(candidates, verdicts), origin

    def _chance(self, name: str, features: np.ndarray, model: np.ndarray) -> np.ndarray:
        odds = np.empty(len(features))
        for network, selected in by_network(self._networks, model):
            # Architecture 1 knows only the first features.
            known = features[selected, : len(network.layers.weight(f"{name}.0.weight"))]
            odds[selected] = perceptron(network.layers, name, known)[:, 0]
        return sigmoid(odds)
