"""From the ranker's scores to probabilities that allow for the right peptide being absent from the list."""

from typing import NamedTuple

import numpy as np

from denovo_spark.scoring.confidence import list_maxima, list_ranks, log_softmax, logit, residue_agreement
from denovo_spark.search.types import Candidates
from denovo_spark.spectra.batch import owners_of

# The columns of a reading's features that say how much of the spectrum there is, and how much is explained.
SUMMARY_COLUMNS = (4, 6, 13, 14, 15, 21)


class Verdicts(NamedTuple):
    """The ranker's word on each candidate, and on each of its residues, over the views of its group."""

    score: np.ndarray
    summary: np.ndarray
    residue_odds: np.ndarray


def presence_features(candidates: Candidates, verdicts: Verdicts, score: np.ndarray) -> np.ndarray:
    """[group that has candidates, PRESENCE_FEATURES], taken from its best candidate."""
    offsets, group = candidates.residue_offsets, owners_of(candidates.group_offsets)
    log_share, length = log_softmax(score, candidates.group_offsets), np.diff(offsets)
    log_right = np.add.reduceat(-np.logaddexp(0, -verdicts.residue_odds), offsets[:-1])
    entropy = np.bincount(group, -np.exp(log_share) * log_share)[group]
    columns = [
        logit(np.exp(log_share)) / 4,
        entropy,
        np.log(0.01 - log_right),
        np.log(0.001 - log_right / length),
        np.minimum.reduceat(verdicts.residue_odds, offsets[:-1]) / 3,
        np.add.reduceat(verdicts.residue_odds, offsets[:-1]) / length / 3,
        np.log(length / 12),
        np.maximum(candidates.score - list_maxima(candidates.score, candidates.group_offsets), -15) / 5,
        verdicts.summary,
    ]
    return np.column_stack(columns)[list_ranks(score, candidates.group_offsets) == 0].astype(np.float32)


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
    return residues, np.concatenate(
        (own, per_candidate[owners_of(offsets)[residues]]), axis=1, dtype=np.float32
    )
