"""Fit the probabilities, on peptides that the other networks have never seen."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch

from denovo_spark.scoring.confidence import list_maxima, log_softmax, sigmoid
from denovo_spark.scoring.network.calibration import Verdicts, presence_features, residue_features
from denovo_spark.scoring.network.nets import perceptron
from denovo_spark.scoring.network.scorer import NetworkScorer
from denovo_spark.search.engine import Engine
from denovo_spark.search.types import Candidates
from denovo_spark.spectra.batch import offsets_of
from denovo_spark.training.augment import Lesson
from denovo_spark.training.losses import list_loss, yes_no_loss
from denovo_spark.training.torch_layers import Optimiser, TorchLayers
from denovo_spark.training.truth import right_candidates, right_residues

_STEPS, _ROWS_PER_STEP = 500, 1024


class Outcome(NamedTuple):
    """A lesson, sequenced and marked."""

    candidates: Candidates
    verdicts: Verdicts
    right: np.ndarray
    right_residues: np.ndarray

    def scores(self, blend: Sequence[float]) -> np.ndarray:
        return blend[0] * self.verdicts.score + blend[1] * self.candidates.score

    def is_best(self, blend: Sequence[float]) -> np.ndarray:
        score = self.scores(blend)
        return score == list_maxima(score, self.candidates.group_offsets)


def mark_lessons(engine: Engine, lessons: Iterable[Lesson]) -> list[Outcome]:
    assert isinstance(engine.scorer, NetworkScorer)
    outcomes = []
    for lesson in lessons:
        problem = engine.screen(engine.pose(lesson.spectra, lesson.members))
        candidates = engine.search(problem, engine.scorer.score_sites(problem))
        if len(candidates.score):
            marks = (mark(lesson, problem, candidates) for mark in (right_candidates, right_residues))
            outcomes.append(Outcome(candidates, engine.scorer.judge(problem, candidates), *marks))
    return outcomes


def fit_blend(outcomes: list[Outcome]) -> list[float]:
    """The weights of the ranker's score and the path's that make the right candidate likeliest."""
    scores = np.concatenate(
        [np.column_stack((each.verdicts.score, each.candidates.score)) for each in outcomes]
    )
    offsets = offsets_of(np.concatenate([np.diff(each.candidates.group_offsets) for each in outcomes]))
    right = np.concatenate([each.right for each in outcomes])
    blend = torch.tensor([0.8, 0.2], dtype=torch.float64, requires_grad=True)
    optimiser = torch.optim.Adam([blend], lr=0.02, betas=(0.7, 0.9))
    for _ in range(60):
        if (loss := list_loss(torch.from_numpy(scores) @ blend, offsets, right)) is not None:
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
    return blend.tolist()


def fit_probabilities(
    layers: TorchLayers, outcomes: list[Outcome], blend: list[float], random: np.random.Generator
) -> None:
    """Fit the chance that the right peptide is in the list at all, and then that of each residue."""
    features = [presence_features(each.candidates, each.verdicts, each.scores(blend)) for each in outcomes]
    counts = [np.diff(np.unique(each.candidates.group_offsets)) for each in outcomes]
    listed = [
        np.logical_or.reduceat(each.right, offsets_of(n)[:-1])
        for each, n in zip(outcomes, counts, strict=True)
    ]
    _fit_odds(layers, "presence", np.concatenate(features), np.concatenate(listed), random)
    rows, right = [], []
    for outcome, group_features, count in zip(outcomes, features, counts, strict=True):
        candidates = outcome.candidates
        presence = sigmoid(perceptron(layers, "presence", group_features)[:, 0].detach().numpy())
        share = np.exp(log_softmax(outcome.scores(blend), candidates.group_offsets))
        # Mostly the peptides that get reported, with a few of the lower ranks.
        shown = outcome.is_best(blend) | (random.random(len(share)) < 0.005)
        residues, described = residue_features(
            candidates, outcome.verdicts, share, np.repeat(presence, count), shown
        )
        rows.append(described)
        right.append(outcome.right_residues[residues])
    _fit_odds(layers, "residue_confidence", np.concatenate(rows), np.concatenate(right), random)


def _fit_odds(
    layers: TorchLayers, name: str, features: np.ndarray, right: np.ndarray, random: np.random.Generator
) -> None:
    # Few rows get few steps, or the network would learn them by heart.
    steps = int(np.clip(len(right) / 25, 80, _STEPS))
    optimiser = Optimiser(layers.named(name), 0.02, steps)
    for _ in range(steps):
        rows = random.integers(len(right), size=_ROWS_PER_STEP)
        yes_no_loss(perceptron(layers, name, features[rows])[:, 0], right[rows]).backward()
        optimiser.step()
