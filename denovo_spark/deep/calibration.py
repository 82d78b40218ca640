"""Fit the cascade's ranker, on peptides that neither the decoder nor the default model has learned."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch

from denovo_spark.deep import ranker
from denovo_spark.deep.lessons import Exercise
from denovo_spark.scoring.confidence import SAME_PLACE, list_ranks
from denovo_spark.search.types import Candidates
from denovo_spark.spectra.batch import offsets_of, owners_of

_HIDDEN = 6
# Against the loss summed over all rows, so that few rows give a plainer model.
_DIRECT_PENALTY, _HIDDEN_PENALTY = 0.3, 3.0
_ITERATIONS = 80


class Marked(NamedTuple):
    case: ranker.Case
    right: np.ndarray
    right_residues: np.ndarray
    # Whether the alphabet can spell the residue's label. If not, nothing is known of it.
    is_known: np.ndarray


def mark(candidates: Candidates, exercise: Exercise, token_mass: np.ndarray) -> tuple[np.ndarray, ...]:
    """The marks of `Marked`. A right residue is the right token at the right mass from either end."""
    right = np.zeros(len(candidates.score), np.bool_)
    right_residues = np.zeros(len(candidates.token), np.bool_)
    for row, group in enumerate(owners_of(candidates.group_offsets)):
        truth = exercise.tokens[slice(*exercise.token_offsets[group : group + 2])]
        residues = slice(*candidates.residue_offsets[row : row + 2])
        tokens = candidates.token[residues]
        apart = np.cumsum(token_mass[tokens])[:, None] - np.cumsum(token_mass[truth])
        in_place = np.minimum(np.abs(apart), np.abs(apart - apart[-1:, -1:])) < SAME_PLACE
        right_residues[residues] = (in_place & (tokens[:, None] == truth)).any(axis=1)
        right[row] = np.array_equal(tokens, truth)
    is_spelled = (np.diff(exercise.token_offsets) > 0)[owners_of(candidates.group_offsets)]
    return right, right_residues, is_spelled[owners_of(candidates.residue_offsets)]


def fit_ranker(marked: Sequence[Marked]) -> dict[str, np.ndarray]:
    """Each part in turn, on what the ones before it give."""
    cases, right = [each.case for each in marked], np.concatenate([each.right for each in marked])
    counts = np.concatenate([np.diff(np.unique(case.listed.candidates.group_offsets)) for case in cases])
    group = owners_of(offsets_of(counts))
    is_listed = np.bincount(group, right) > 0
    rows = is_listed[group]
    features = np.concatenate([ranker.share_features(case) for case in cases])
    weights = _fit("share", features, lambda score: _list_loss(score[rows], counts[is_listed], right[rows]))

    shares = [ranker.log_shares(weights, case) for case in cases]
    features = np.concatenate(list(map(ranker.presence_features, cases, shares)))
    weights |= _fit("presence", features, lambda odds: _yes_no_loss(odds, is_listed))

    described, answers = [], []
    for (case, _, right_residues, is_known), log_share in zip(marked, shares, strict=True):
        candidates = case.listed.candidates
        # The peptides that get reported, and a few of the lower ranks.
        shown = (list_ranks(log_share, candidates.group_offsets) == 0) | (np.arange(len(log_share)) % 64 == 1)
        residues = shown[owners_of(candidates.residue_offsets)] & is_known
        presence = ranker.presences(weights, case, log_share)
        described.append(ranker.residue_features(case, log_share, presence)[residues])
        answers.append(right_residues[residues])
    answer = np.concatenate(answers)
    return weights | _fit("residue", np.concatenate(described), lambda odds: _yes_no_loss(odds, answer))


def _fit(
    part: str, features: np.ndarray, loss: Callable[[torch.Tensor], torch.Tensor]
) -> dict[str, np.ndarray]:
    """The weights that `ranker.apply` takes."""
    centre, scale, width = features.mean(axis=0), features.std(axis=0) + 0.1, features.shape[1]
    given, random = torch.from_numpy((features - centre) / scale), np.random.default_rng(0)
    shapes = {"direct": width, "bias": 1, "hidden": (width, _HIDDEN), "hidden_bias": _HIDDEN, "out": _HIDDEN}
    free = {
        name: torch.tensor(random.normal(0, 0.1, shape), requires_grad=True) for name, shape in shapes.items()
    }
    direct, bias, hidden, hidden_bias, out = free.values()
    optimiser = torch.optim.LBFGS(free.values(), max_iter=_ITERATIONS, line_search_fn="strong_wolfe")

    def penalised() -> torch.Tensor:
        optimiser.zero_grad()
        total = loss(given @ direct + torch.tanh(given @ hidden + hidden_bias) @ out + bias)
        total = total + _DIRECT_PENALTY * (direct.square().sum() + bias.square().sum())
        total = total + _HIDDEN_PENALTY * sum(each.square().sum() for each in (hidden, hidden_bias, out))
        total.backward()
        return total.detach()

    optimiser.step(penalised)
    fitted = {"centre": centre, "scale": scale} | {name: each.detach().numpy() for name, each in free.items()}
    return {f"{part}.{name}": values for name, values in fitted.items()}


def _list_loss(score: torch.Tensor, counts: np.ndarray, right: np.ndarray) -> torch.Tensor:
    """Each list has one right candidate."""
    is_filled = torch.from_numpy(np.arange(counts.max(initial=1)) < counts[:, None])
    table = torch.full(is_filled.shape, -torch.inf, dtype=score.dtype).masked_scatter(is_filled, score)
    return table.logsumexp(1).sum() - score[right].sum()


def _yes_no_loss(odds: torch.Tensor, answer: np.ndarray) -> torch.Tensor:
    return torch.nn.functional.softplus(odds).sum() - odds[answer].sum()
