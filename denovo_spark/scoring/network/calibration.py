"""Features for turning scores into probabilities, given that the right peptide may not be a candidate."""

from typing import NamedTuple

import numpy as np

from denovo_spark.graph.lists import list_best, list_maxima
from denovo_spark.graph.types import Candidates, Problem
from denovo_spark.scoring.confidence import log_softmax, logit, residue_agreement
from denovo_spark.spectra.batch import owners_of, take_lists

# The columns of a PSM's features that say how much of the spectrum there is, and how much is explained.
SUMMARY_COLUMNS = (4, 6, 13, 14, 15, 21)
# Hardly a measured spectrum is explained better than this. A predicted one is, and would get an arbitrary
# probability if its features went beyond all that the network has seen.
_HIGHEST_SUMMARY = np.array([np.inf, np.inf, np.inf, 3.5, 4.0, np.inf])


class Scores(NamedTuple):
    """For each candidate a score and SUMMARY_COLUMNS, and for each residue its log odds of being right."""

    score: np.ndarray
    summary: np.ndarray
    residue_odds: np.ndarray


def presence_features(problem: Problem, candidates: Candidates, scores: Scores, effort: str) -> np.ndarray:
    """Features for the probability that the right peptide is among a group's candidates.

    There is one row for each group that has candidates, and most of it describes the best one.
    """
    lists, group = candidates.group_offsets, owners_of(candidates.group_offsets)
    best = list_best(scores.score, lists)
    offsets, residues = take_lists(candidates.residue_offsets, best)
    odds, starts, length = scores.residue_odds[residues], offsets[:-1], np.diff(offsets)
    log_share = log_softmax(scores.score, lists)
    log_right = np.add.reduceat(-np.logaddexp(0, -odds), starts)
    view = problem.hypotheses.view_offsets[candidates.hypothesis[best]]
    columns = [
        logit(np.exp(log_share[best])) / 4,
        np.bincount(group, -np.exp(log_share) * log_share)[group[best]],
        np.log(0.01 - log_right),
        np.log(0.001 - log_right / length),
        np.minimum.reduceat(odds, starts) / 3,
        np.add.reduceat(odds, starts) / length / 3,
        np.log(length / 12),
        np.maximum(candidates.score - list_maxima(candidates.score, lists), -15)[best] / 5,
        np.minimum(scores.summary[best], _HIGHEST_SUMMARY),
        problem.views.charge[view] > 2,
        np.maximum(problem.hypotheses.prior[candidates.hypothesis[best]], -6) / 3,
        np.log(np.diff(lists)[group[best]] / 16) / 2,
        np.full(len(best), effort == "fast"),
        np.full(len(best), effort == "thorough"),
    ]
    return np.column_stack(columns).astype(np.float32)


def residue_features(
    candidates: Candidates, scores: Scores, share: np.ndarray, presence: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The residues of the wanted candidates, and the features for the probability that each is right.

    `share`, `presence` and `wanted` have one value for each candidate.
    """
    offsets, odds = candidates.residue_offsets, scores.residue_odds
    residues = np.flatnonzero(np.repeat(wanted, np.diff(offsets)))
    agreement = residue_agreement(candidates, share, wanted)[residues]
    mean_odds = np.add.reduceat(odds, offsets[:-1]) / np.diff(offsets)
    per_candidate = np.column_stack((mean_odds / 3, presence, logit(presence) / 3, share))
    own = np.column_stack((odds[residues] / 3, agreement, logit(agreement) / 4))
    owner = owners_of(offsets)[residues]
    length, to_end = np.diff(offsets)[owner], offsets[owner + 1] - residues
    before, after = (np.clip(residues + step, offsets[owner], offsets[owner + 1] - 1) for step in (-1, 1))
    place = np.column_stack(
        (np.log(length / 12), 2 * to_end / length - 1, 1 / to_end, odds[before] / 3, odds[after] / 3)
    )
    return residues, np.concatenate((own, per_candidate[owner], place), axis=1, dtype=np.float32)
