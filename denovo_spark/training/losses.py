"""What each network is asked to get right. A loss is None where a lesson has nothing to teach."""

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits

from denovo_spark.scoring.network.nets import perceptron, rank_readings
from denovo_spark.scoring.network.peptide_features import describe_peptides
from denovo_spark.scoring.network.residues import RESIDUE_CLASSES
from denovo_spark.scoring.network.scorer import NetworkScorer
from denovo_spark.scoring.network.views import gate_features
from denovo_spark.search.candidates import with_end_rules
from denovo_spark.search.engine import Engine
from denovo_spark.search.readings import read_candidates
from denovo_spark.search.sites import missing_grid
from denovo_spark.search.types import ScoredSites, SiteScores
from denovo_spark.spectra.batch import offsets_of, owners_of
from denovo_spark.training.augment import Lesson
from denovo_spark.training.paths import Gradient, add_path_gradient
from denovo_spark.training.torch_layers import TorchLayers
from denovo_spark.training.truth import (
    right_candidates,
    right_hypotheses,
    right_proposals,
    right_residues,
    rivals_and_truth,
)

# The ranker meets the best few paths of each spectrum, and this share of the rest.
_CLOSEST_RIVALS, _OTHER_RIVALS = 12, 0.35
_RESIDUE_LOSS_WEIGHT = 3.0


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


class Losses:
    def __init__(self, engine: Engine, layers: TorchLayers, random: np.random.Generator) -> None:
        assert isinstance(engine.scorer, NetworkScorer)
        self._engine, self._scorer, self._network = engine, engine.scorer, engine.scorer.networks[0]
        self._layers, self._random = layers, random

    def gate(self, lesson: Lesson) -> torch.Tensor | None:
        problem = self._engine.pose(lesson.spectra, lesson.members)
        features = gate_features(problem, np.arange(len(problem.views.mass)), self._network.ions)
        odds, offsets = (
            perceptron(self._layers, "gate", features)[:, 0],
            offsets_of(np.bincount(problem.hypotheses.group)),
        )
        return list_loss(odds, offsets, right_hypotheses(lesson, problem))

    def filter(self, lesson: Lesson) -> torch.Tensor | None:
        problem = self._engine.screen(self._engine.pose(lesson.spectra, lesson.members))
        proposals, features = self._network.propose(
            problem, np.flatnonzero(right_hypotheses(lesson, problem))
        )
        if not len(features):
            return None
        odds = perceptron(self._layers, "filter", features)[:, 0]
        return 10 * yes_no_loss(odds, right_proposals(lesson, problem, proposals))

    def site(self, lesson: Lesson) -> torch.Tensor | None:
        engine, scorer, penalties = self._engine, self._scorer, self._layers.weight("site.error_penalties")
        scorer.rules = scorer.rules._replace(
            error_penalty=penalties[0].item(), squared_error_penalty=penalties[1].item()
        )
        problem = engine.screen(engine.pose(lesson.spectra, lesson.members))
        hypotheses, every_view = problem.hypotheses, np.arange(len(problem.views.mass))
        sites = scorer.choose_sites(problem)
        outputs = [
            perceptron(self._layers, "site", rows.features)
            for rows in (
                self._network.site_rows(problem, sites, every_view),
                self._network.missing_rows(problem, every_view),
            )
        ]
        present, missing = (scorer.token_scores(output.detach().numpy()) for output in outputs)
        scored = with_end_rules(
            problem, ScoredSites(sites, present, missing_grid(hypotheses)[0], missing), scorer.rules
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
                    scored, engine.strings, scorer.rules, rivals, prefixes, hypotheses.prior, tokens, gradient
                )
            )
        if not (count := int(np.isfinite(losses).sum())):
            return None
        # The gradient is known already; this sum has it, and its value is then set to the loss.
        carrier = (penalties * torch.from_numpy(gradient.penalties).float()).sum()
        for output, part in zip(outputs, gradient[:2], strict=True):
            carrier = carrier + (output * torch.from_numpy(self._by_class(part))).sum()
        return (carrier - carrier.detach() + float(np.nansum(losses))) / count

    def ranker(self, lesson: Lesson) -> torch.Tensor | None:
        engine, scorer = self._engine, self._scorer
        problem = engine.screen(engine.pose(lesson.spectra, lesson.members))
        found = engine.search(problem, scorer.score_sites(problem))
        if not len(found.score):
            return None
        place = np.arange(len(found.score)) - found.group_offsets[owners_of(found.group_offsets)]
        rivals = np.flatnonzero((place < _CLOSEST_RIVALS) | (self._random.random(len(place)) < _OTHER_RIVALS))
        candidates = rivals_and_truth(lesson, problem, found, rivals)
        readings = read_candidates(problem, candidates, np.arange(len(candidates.score)))
        given = describe_peptides(problem, readings, self._network.ions, scorer.token_class)
        score, odds = rank_readings(self._layers, given)
        score = score + torch.from_numpy(scorer.priors(problem, candidates)).float()
        loss = list_loss(score, candidates.group_offsets, right_candidates(lesson, problem, candidates))
        residue_loss = _RESIDUE_LOSS_WEIGHT * yes_no_loss(odds, right_residues(lesson, problem, candidates))
        return None if loss is None else loss + residue_loss

    def _by_class(self, gradient: SiteScores) -> np.ndarray:
        classes = np.eye(RESIDUE_CLASSES, dtype=np.float32)[self._scorer.token_class]
        return np.column_stack((gradient.score, gradient.left @ classes, gradient.right @ classes))
