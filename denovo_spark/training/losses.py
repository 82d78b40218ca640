"""What each network is asked to get right. A loss is None where a lesson has nothing to teach."""

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits

from denovo_spark.scoring.network.finalists import Finalists, describe_finalists
from denovo_spark.scoring.network.gate import gate_features
from denovo_spark.scoring.network.ladders import CHANNELS
from denovo_spark.scoring.network.nets import expect_ions, perceptron, rank_finalists, rank_readings
from denovo_spark.scoring.network.peptide_features import describe_peptides
from denovo_spark.scoring.network.residues import RESIDUE_CLASSES
from denovo_spark.scoring.network.scene import Scene, set_scene
from denovo_spark.scoring.network.scorer import NetworkScorer
from denovo_spark.search.candidates import with_end_rules
from denovo_spark.search.engine import Engine
from denovo_spark.search.grafts import take_candidates
from denovo_spark.search.readings import read_candidates
from denovo_spark.search.sites import missing_grid
from denovo_spark.search.types import Candidates, Problem, ScoredSites, SiteScores
from denovo_spark.spectra.batch import offsets_of, owners_of
from denovo_spark.training.augment import Lesson
from denovo_spark.training.paths import Gradient, add_path_gradient
from denovo_spark.training.torch_layers import TorchLayers
from denovo_spark.training.truth import (
    right_candidates,
    right_hypotheses,
    right_proposals,
    right_residues,
    right_roles,
    true_candidates,
)

_RESIDUE_LOSS_WEIGHT = 1.5
_HEIGHT_LOSS_WEIGHT = 4.0


def list_loss(scores: torch.Tensor, offsets: np.ndarray, right: np.ndarray) -> torch.Tensor | None:
    """The mean negative log share of the right entries, over the lists that have one."""
    owner = owners_of(offsets)
    if not right.any():
        return None
    place = np.arange(len(owner)) - offsets[owner]
    table = torch.full((len(offsets) - 1, place.max() + 1), -1e4, dtype=scores.dtype)
    table[owner, place] = scores
    is_right = np.zeros(table.shape, np.bool_)
    is_right[owner, place] = right
    losses = table.logsumexp(1) - table.masked_fill(torch.from_numpy(~is_right), -1e4).logsumexp(1)
    return losses[torch.from_numpy(is_right.any(axis=1))].mean()


def yes_no_loss(odds: torch.Tensor, right: np.ndarray) -> torch.Tensor:
    return binary_cross_entropy_with_logits(odds, torch.from_numpy(right.astype(np.float32)))


def _ranking_loss(
    lesson: Lesson, problem: Problem, candidates: Candidates, score: torch.Tensor, odds: torch.Tensor
) -> torch.Tensor:
    residues = right_residues(lesson, problem, candidates)
    loss = list_loss(score, candidates.group_offsets, right_candidates(lesson, problem, candidates, residues))
    return _RESIDUE_LOSS_WEIGHT * yes_no_loss(odds, residues) + (0.0 if loss is None else loss)


class Losses:
    def __init__(self, engine: Engine, layers: TorchLayers, random: np.random.Generator) -> None:
        assert isinstance(engine.scorer, NetworkScorer)
        self._engine, self._scorer, self._network = engine, engine.scorer, engine.scorer.networks[0]
        self._layers, self._random = layers, random

    def gate(self, lesson: Lesson) -> torch.Tensor | None:
        problem = self._engine.pose(lesson.spectra, lesson.members)
        features = gate_features(set_scene(problem), np.arange(len(problem.views.mass)), self._network.ions)
        odds, offsets = (
            perceptron(self._layers, "gate", features)[:, 0],
            offsets_of(np.bincount(problem.hypotheses.group)),
        )
        return list_loss(odds, offsets, right_hypotheses(lesson, problem))

    def role(self, lesson: Lesson) -> torch.Tensor | None:
        problem = self._screened(lesson)
        if not len(selected := np.flatnonzero(right_hypotheses(lesson, problem))):
            return None
        odds = perceptron(
            self._layers, "role", self._network.peak_rows(set_scene(problem), selected).features
        )
        return 20 * yes_no_loss(odds, right_roles(lesson, problem, selected, self._network.proposing_ions))

    def filter(self, lesson: Lesson) -> torch.Tensor | None:
        problem = self._screened(lesson)
        selected = np.flatnonzero(right_hypotheses(lesson, problem))
        proposals, features = self._network.filter_rows(set_scene(problem), selected)
        if not len(features):
            return None
        odds = perceptron(self._layers, "filter", features)[:, 0]
        return 10 * yes_no_loss(odds, right_proposals(lesson, problem, proposals))

    def site(self, lesson: Lesson) -> torch.Tensor | None:
        engine, scorer, penalties = self._engine, self._scorer, self._layers.weight("site.error_penalties")
        scorer.rules = scorer.rules._replace(
            error_penalty=penalties[0].item(), squared_error_penalty=penalties[1].item()
        )
        problem, rules = self._screened(lesson), scorer.rules
        hypotheses, (sites, *described) = problem.hypotheses, scorer.describe_sites(set_scene(problem))
        outputs = [perceptron(self._layers, "site", rows.features) for (rows,) in described]
        present, missing = (scorer.token_scores(output.detach().numpy()) for output in outputs)
        scored = with_end_rules(
            problem, ScoredSites(sites, present, missing_grid(hypotheses)[0], missing), rules
        )
        gradient = Gradient(
            SiteScores(*map(np.zeros_like, present)), SiteScores(*map(np.zeros_like, missing)), np.zeros(2)
        )
        losses = []
        for right in np.flatnonzero(right_hypotheses(lesson, problem)):
            spectrum = hypotheses.group[right]
            others = np.flatnonzero(hypotheses.group == spectrum)
            tokens = lesson.tokens[lesson.token_offsets[spectrum] : lesson.token_offsets[spectrum + 1]]
            prefixes, rivals = (
                np.append(0.0, np.cumsum(problem.tokens.mass[tokens])),
                np.append(right, others[others != right]),
            )
            losses.append(
                add_path_gradient(
                    scored, engine.strings, rules, rivals, prefixes, hypotheses.prior, tokens, gradient
                )
            )
        if not (count := int(np.isfinite(losses).sum())):
            return None
        # The gradient is known already; this sum has it, and its value is then set to the loss.
        carrier = (penalties * torch.from_numpy(gradient.penalties).float()).sum()
        for output, part in zip(outputs, gradient[:2], strict=True):
            carrier = carrier + (output * torch.from_numpy(self._by_class(part))).sum()
        return (carrier - carrier.detach() + float(np.nansum(losses))) / count

    def expectation(self, lesson: Lesson) -> torch.Tensor | None:
        problem = self._screened(lesson)
        if not len((truth := true_candidates(lesson, problem)).score):
            return None
        given = self._describe_finalists(self._scorer.measured_scene(problem, truth), truth)
        expected, heights = expect_ions(self._layers, given), given.evidence[:, :CHANNELS]
        error = (expected[:, CHANNELS:] - torch.from_numpy(heights)).abs() * torch.from_numpy(heights > 0)
        return CHANNELS * (
            yes_no_loss(expected[:, :CHANNELS], heights > 0) + _HEIGHT_LOSS_WEIGHT * error.mean()
        )

    def ranker(self, lesson: Lesson) -> torch.Tensor | None:
        """Of both rankers, since the search is most of the cost.

        A true peptide that the search missed is not added: a ranker would learn to know it by its gaps.
        """
        engine, scorer, problem = self._engine, self._scorer, self._screened(lesson)
        scored = scorer.score_sites(problem)
        if not len((found := engine.search(problem, scored)).score):
            return None
        jury, readings = (
            scorer.jury(problem, scored, found),
            read_candidates(problem, found, np.arange(len(found.score))),
        )
        given = describe_peptides(jury.scene, readings, self._network.ions, scorer.token_class)
        (score, odds), priors = (
            rank_readings(self._layers, given),
            torch.from_numpy(jury.priors(found)).float(),
        )
        loss = _ranking_loss(lesson, problem, found, score + priors, odds)
        if self._network.architecture == 1:
            return loss
        weights = self._network.blend
        first = (
            weights[0] * (score + priors).detach().numpy() + weights[1] * jury.with_path_scores(found).score
        )
        chosen = jury.shortlist(first, found.group_offsets)
        finalists = take_candidates(found, chosen, owners_of(found.group_offsets))
        described = self._describe_finalists(jury.scene, finalists)
        score, odds = rank_finalists(self._layers, described, expect_ions(self._network.layers, described))
        return loss + _ranking_loss(lesson, problem, finalists, score + priors[chosen], odds)

    def _screened(self, lesson: Lesson) -> Problem:
        return self._engine.screen(self._engine.pose(lesson.spectra, lesson.members))

    def _describe_finalists(self, scene: Scene, finalists: Candidates) -> Finalists:
        readings = read_candidates(scene.problem, finalists, np.arange(len(finalists.score)))
        return describe_finalists(scene, readings, self._network.ladder_ions, self._scorer.token_class)

    def _by_class(self, gradient: SiteScores) -> np.ndarray:
        classes = np.eye(RESIDUE_CLASSES, dtype=np.float32)[self._scorer.token_class]
        return np.column_stack((gradient.score, gradient.left @ classes, gradient.right @ classes))
