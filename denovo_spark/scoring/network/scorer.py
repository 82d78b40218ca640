"""The network scorer. Views of one group are independent witnesses, so their scores add."""

from collections.abc import Iterator, Sequence

import numpy as np

from denovo_spark.chemistry.alphabet import Alphabet
from denovo_spark.models.store import Model
from denovo_spark.scoring.confidence import list_maxima, list_ranks, log_softmax, sigmoid
from denovo_spark.scoring.network.calibration import (
    SUMMARY_COLUMNS,
    Verdicts,
    presence_features,
    residue_features,
)
from denovo_spark.scoring.network.nets import perceptron, rank_readings
from denovo_spark.scoring.network.network import PEAK_LIMIT, Network, SiteRows
from denovo_spark.scoring.network.peptide_features import describe_peptides
from denovo_spark.scoring.network.residues import RESIDUE_CLASSES, residue_classes
from denovo_spark.scoring.network.views import gate_features
from denovo_spark.search.candidates import end_scores
from denovo_spark.search.merge import merge_sites
from denovo_spark.search.options import SearchOptions
from denovo_spark.search.readings import read_candidates, select_readings
from denovo_spark.search.sites import Proposals, missing_grid
from denovo_spark.search.types import (
    GAP,
    Candidates,
    PathRules,
    Problem,
    Ranking,
    ScoredSites,
    Sites,
    SiteScores,
)
from denovo_spark.spectra.batch import offsets_of, owners_of

# Hypotheses whose log prior is this far under their group's best are not searched.
_GATE_MARGIN = 3.5
_BASE_SITES, _DALTONS_PER_SITE = 50, 35


def make_scorer(models: Sequence[Model], options: SearchOptions, alphabet: Alphabet) -> "NetworkScorer":
    return NetworkScorer(models, alphabet, options.top)


class NetworkScorer:
    peak_limit = PEAK_LIMIT
    candidate_count = 56

    def __init__(self, models: Sequence[Model], alphabet: Alphabet, top: int) -> None:
        self._top = top
        self.networks = [Network(model) for model in models]
        self.token_class = residue_classes(alphabet)
        # The search has one set of rules for a whole batch.
        self.rules = PathRules(**models[0].parameters["path_rules"])
        self._blend = np.array([model.parameters["blend"] for model in models])

    def screen(self, problem: Problem) -> np.ndarray:
        hypotheses = problem.hypotheses
        odds = np.zeros(len(problem.views.mass))
        for network, selected in self._split(problem.members.model[problem.views.spectrum]):
            odds[selected] = perceptron(
                network.layers, "gate", gate_features(problem, selected, network.ions)
            )[:, 0]
        offsets = offsets_of(np.bincount(hypotheses.group))
        prior = log_softmax(np.add.reduceat(odds, hypotheses.view_offsets[:-1]), offsets)
        return np.where(prior > list_maxima(prior, offsets) - _GATE_MARGIN, prior, -np.inf)

    def choose_sites(self, problem: Problem) -> Sites:
        proposals, merits = [], []
        for network, selected in self._split(problem.members.model[problem.views.spectrum]):
            proposed, features = network.propose(problem, selected)
            proposals.append(proposed)
            merits.append(sigmoid(perceptron(network.layers, "filter", features)[:, 0].astype(np.float64)))
        hypotheses = problem.hypotheses
        limits = (_BASE_SITES + hypotheses.mass / _DALTONS_PER_SITE) * np.where(
            np.diff(hypotheses.view_offsets) > 1, 1.3, 1.0
        )
        joined = Proposals(*map(np.concatenate, zip(*proposals, strict=True)))
        return merge_sites(hypotheses, problem.views, joined, np.concatenate(merits), limits)

    def score_sites(self, problem: Problem) -> ScoredSites:
        sites, (missing_offsets, _) = self.choose_sites(problem), missing_grid(problem.hypotheses)
        split = list(self._split(problem.members.model[problem.views.spectrum]))
        present = [(network, network.site_rows(problem, sites, selected)) for network, selected in split]
        missing = [(network, network.missing_rows(problem, selected)) for network, selected in split]
        return ScoredSites(sites, self._sum_views(present), missing_offsets, self._sum_views(missing))

    def token_scores(self, outputs: np.ndarray) -> SiteScores:
        """The site network's outputs, with each residue class spread over its tokens."""
        left, right = (outputs.take(start + self.token_class, axis=1) for start in (1, 1 + RESIDUE_CLASSES))
        return SiteScores(outputs[:, 0].copy(), left, right)

    def rank(self, problem: Problem, scored: ScoredSites, candidates: Candidates) -> Ranking:
        verdicts = self.judge(problem, candidates)
        lead_view = problem.hypotheses.view_offsets[candidates.hypothesis]
        model = problem.members.model[problem.views.spectrum[lead_view]]
        view_count = np.diff(problem.hypotheses.view_offsets)[candidates.hypothesis]
        # The scans of one precursor share their errors, so n of them are worth fewer than n witnesses.
        score = self._blend[model, 0] * verdicts.score + self._blend[model, 1] * candidates.score
        score /= np.sqrt(view_count)
        share = np.exp(log_softmax(score, candidates.group_offsets))
        counts = np.diff(candidates.group_offsets)
        group_model = model[candidates.group_offsets[:-1][counts > 0]]
        presence = self._chance("presence", presence_features(candidates, verdicts, score), group_model)
        presence = np.repeat(presence, counts[counts > 0])
        candidate, probability = owners_of(candidates.residue_offsets), share * presence
        log_probability = np.log(np.maximum(probability, 1e-300))
        reported = list_ranks(log_probability, candidates.group_offsets) < self._top
        residues, features = residue_features(candidates, verdicts, share, presence, reported)
        # A residue is right at least as often as its whole peptide.
        residue_probability = probability[candidate]
        chance = self._chance("residue_confidence", features, model[candidate[residues]])
        residue_probability[residues] = np.maximum(chance, residue_probability[residues])
        return Ranking(log_probability, probability, residue_probability)

    def judge(self, problem: Problem, candidates: Candidates) -> Verdicts:
        count = len(candidates.score)
        everything = read_candidates(problem, candidates, np.arange(count))
        score, summary = (
            np.zeros(len(everything.in_view)),
            np.zeros((len(everything.in_view), len(SUMMARY_COLUMNS))),
        )
        residue_odds = np.zeros(len(candidates.token))
        for network, selected in self._split(
            problem.members.model[problem.views.spectrum[everything.in_view]]
        ):
            readings = select_readings(everything, selected)
            given = describe_peptides(problem, readings, network.ions, self.token_class)
            score[selected], odds = rank_readings(network.layers, given)
            summary[selected] = given.readings[:, SUMMARY_COLUMNS]
            residue_odds += np.bincount(readings.source, odds * ~readings.is_flank, len(residue_odds))
        view_count = np.bincount(everything.candidate)
        starts = offsets_of(view_count)[:-1]
        return Verdicts(
            np.add.reduceat(score, starts) + self.priors(problem, candidates),
            np.add.reduceat(summary, starts) / view_count[:, None],
            residue_odds / np.repeat(np.sqrt(view_count), np.diff(candidates.residue_offsets)),
        )

    def priors(self, problem: Problem, candidates: Candidates) -> np.ndarray:
        """What the run's enzyme and modifications say of each candidate. The networks learn the rest."""
        starts, token = candidates.residue_offsets[:-1], candidates.token
        score = -self.rules.modification_penalty * np.append(problem.tokens.variable_count, 0)[token]
        score += self.rules.gap_score * (token == GAP)
        for ends, at in zip(
            end_scores(problem, self.rules), (starts, candidates.residue_offsets[1:] - 1), strict=True
        ):
            score[at] += np.where(token[at] == GAP, 0.0, ends[candidates.hypothesis, token[at]])
        return np.add.reduceat(score, starts)

    def _split(self, model: np.ndarray) -> Iterator[tuple[Network, np.ndarray]]:
        for index, network in enumerate(self.networks):
            if len(selected := np.flatnonzero(model == index)):
                yield network, selected

    def _chance(self, name: str, features: np.ndarray, model: np.ndarray) -> np.ndarray:
        odds = np.empty(len(features))
        for network, selected in self._split(model):
            odds[selected] = perceptron(network.layers, name, features[selected])[:, 0]
        return sigmoid(odds)

    def _sum_views(self, parts: list[tuple[Network, SiteRows]]) -> SiteScores:
        outputs = np.concatenate(
            [perceptron(network.layers, "site", rows.features) for network, rows in parts]
        )
        site = np.concatenate([rows.site for _, rows in parts])
        order, offsets = np.argsort(site, kind="stable"), offsets_of(np.bincount(site))
        return self.token_scores(self.networks[0].layers.gather_sum(outputs, order, offsets))
