"""From the ranker's scores to probabilities that allow for the right peptide being absent from the list."""

from typing import NamedTuple

import numpy as np

from denovo_spark.scoring.confidence import list_maxima, list_order, log_softmax, logit, residue_agreement
from denovo_spark.search.types import Candidates, Problem
from denovo_spark.spectra.batch import owners_of, take_lists

# The columns of a reading's features that say how much of the spectrum there is, and how much is explained.
SUMMARY_COLUMNS = (4, 6, 13, 14, 15, 21)


class Verdicts(NamedTuple):
    """The ranker's word on each candidate, and on each of its residues, over the views of its group."""

    score: np.ndarray
    summary: np.ndarray
    residue_odds: np.ndarray


def presence_features(
    problem: Problem, candidates: Candidates, verdicts: Verdicts, effort: str
) -> np.ndarray:
    """For each group that has candidates, taken from its best one."""
    lists, group = candidates.group_offsets, owners_of(candidates.group_offsets)
    best = list_order(verdicts.score, lists)[lists[:-1][np.diff(lists) > 0]]
    offsets, residues = take_lists(candidates.residue_offsets, best)
    odds, starts, length = verdicts.residue_odds[residues], offsets[:-1], np.diff(offsets)
    log_share, log_right = (
        log_softmax(verdicts.score, lists),
        np.add.reduceat(-np.logaddexp(0, -odds), starts),
    )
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
        verdicts.summary[best],
        problem.views.charge[view] > 2,
        np.maximum(problem.hypotheses.prior[candidates.hypothesis[best]], -6) / 3,
        np.log(np.diff(lists)[group[best]] / 16) / 2,
        np.full(len(best), effort == "fast"),
        np.full(len(best), effort == "thorough"),
    ]
    return np.column_stack(columns).astype(np.float32)


def residue_features(
    candidates: Candidates, verdicts: Verdicts, share: np.ndarray, presence: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The residues of the wanted candidates, and their features. The arguments have one value a candidate."""
    offsets, odds = candidates.residue_offsets, verdicts.residue_odds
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
