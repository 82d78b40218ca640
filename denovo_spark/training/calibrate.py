"""Fit the probabilities, on peptides that the other networks have never seen."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch

from denovo_spark.scoring.confidence import list_ranks, log_softmax, sigmoid
from denovo_spark.scoring.network.calibration import Verdicts, presence_features, residue_features
from denovo_spark.scoring.network.jury import Hearing, Jury
from denovo_spark.scoring.network.nets import perceptron
from denovo_spark.scoring.network.scorer import NetworkScorer
from denovo_spark.search.engine import Engine
from denovo_spark.search.types import Candidates
from denovo_spark.spectra.batch import offsets_of
from denovo_spark.training.augment import Lesson
from denovo_spark.training.losses import list_loss, yes_no_loss
from denovo_spark.training.torch_layers import Optimiser, TorchLayers
from denovo_spark.training.truth import right_candidates, right_residues

_STEPS, _ROWS_PER_STEP = 600, 1024


class Outcome(NamedTuple):
    """A lesson, sequenced and marked."""

    candidates: Candidates
    verdicts: Verdicts
    presence_features: np.ndarray
    right: np.ndarray
    right_residues: np.ndarray
    # For each candidate: whether the modifications can spell its label. If not, its residues are unmarked.
    is_spelled: np.ndarray

    def is_best(self, score: np.ndarray) -> np.ndarray:
        return list_ranks(score, self.candidates.group_offsets) == 0


class _Lists(NamedTuple):
    # [candidate, 2]
    scores: np.ndarray
    lengths: np.ndarray
    right: np.ndarray


def _hear(engine: Engine, lesson: Lesson) -> tuple[Jury, Hearing] | None:
    assert isinstance(engine.scorer, NetworkScorer)
    problem = engine.screen(engine.pose(lesson.spectra, lesson.members))
    scored = engine.scorer.score_sites(problem)
    if not len((candidates := engine.search(problem, scored)).score):
        return None
    jury = engine.scorer.jury(problem, scored, candidates)
    return jury, jury.refine(jury.hear(candidates))


def mark_lessons(engine: Engine, lessons: Iterable[Lesson]) -> list[Outcome]:
    outcomes = []
    for lesson in lessons:
        if heard := _hear(engine, lesson):
            (jury, hearing), problem = heard, heard[0].scene.problem
            candidates, verdicts = hearing.candidates, jury.conclude(hearing, jury.final_word(hearing))
            features = presence_features(problem, candidates, verdicts, engine.options.effort)
            residues = right_residues(lesson, problem, candidates, from_either_end=True)
            right = right_candidates(lesson, problem, candidates)
            spelled = np.repeat(np.diff(lesson.token_offsets) > 0, np.diff(candidates.group_offsets))
            outcomes.append(Outcome(candidates, verdicts, features, right, residues, spelled))
    return outcomes


def fit_blends(engine: Engine, lessons: Iterable[Lesson]) -> dict[str, list[float]]:
    """The weights that make the right candidate likeliest, for each blend that the model has."""
    first, final = [], []
    for lesson in lessons:
        if heard := _hear(engine, lesson):
            (jury, hearing), lists = heard, heard[1].candidates.group_offsets
            right = right_candidates(lesson, jury.scene.problem, hearing.candidates)
            scores = np.column_stack((hearing.verdicts.score, hearing.candidates.score))
            first.append(_Lists(scores, np.diff(lists), right))
            if word := jury.final_word(hearing):
                lengths = np.diff(np.searchsorted(word.finalists, lists))
                scores = np.column_stack((word.score, scores[word.finalists]))
                final.append(_Lists(scores, lengths, right[word.finalists]))
    if not first:
        return {}
    blends = {"blend": _fit_weights(first, [0.8, 0.2])}
    if final:
        blended = [
            each._replace(scores=np.column_stack((each.scores[:, 0], each.scores[:, 1:] @ blends["blend"])))
            for each in final
        ]
        blends["final_blend"] = _fit_weights(blended, [0.6, 0.4])
    return blends


def _fit_weights(lists: Sequence[_Lists], start: list[float]) -> list[float]:
    scores, lengths, right = map(np.concatenate, zip(*lists, strict=True))
    weights = torch.tensor(start, dtype=torch.float64, requires_grad=True)
    optimiser = torch.optim.Adam([weights], lr=0.02, betas=(0.7, 0.9))
    for step in range(60):
        optimiser.param_groups[0]["lr"] = 0.03 * (1 - step / 60)
        if (loss := list_loss(torch.from_numpy(scores) @ weights, offsets_of(lengths), right)) is not None:
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
    return weights.tolist()


def fit_probabilities(layers: TorchLayers, outcomes: list[Outcome], random: np.random.Generator) -> None:
    """Fit the chance that the right peptide is in the list at all, and then that of each residue."""
    features = [_known(layers, "presence", each.presence_features) for each in outcomes]
    counts = [np.diff(np.unique(each.candidates.group_offsets)) for each in outcomes]
    listed = [
        np.logical_or.reduceat(each.right, offsets_of(n)[:-1])
        for each, n in zip(outcomes, counts, strict=True)
    ]
    _fit_odds(layers, "presence", np.concatenate(features), np.concatenate(listed), random)
    rows, right = [], []
    for outcome, group_features, count in zip(outcomes, features, counts, strict=True):
        candidates, score = outcome.candidates, outcome.verdicts.score
        presence = sigmoid(perceptron(layers, "presence", group_features)[:, 0].detach().numpy())
        share = np.exp(log_softmax(score, candidates.group_offsets))
        # Mostly the peptides that get reported, with a few of the lower ranks.
        shown = (outcome.is_best(score) | (random.random(len(share)) < 0.005)) & outcome.is_spelled
        residues, described = residue_features(
            candidates, outcome.verdicts, share, np.repeat(presence, count), shown
        )
        rows.append(_known(layers, "residue_confidence", described))
        right.append(outcome.right_residues[residues])
    _fit_odds(layers, "residue_confidence", np.concatenate(rows), np.concatenate(right), random)


def _known(layers: TorchLayers, name: str, features: np.ndarray) -> np.ndarray:
    """Architecture 1 knows only the first features."""
    return features[:, : len(layers.weight(f"{name}.0.weight"))]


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
