"""More candidates for the groups that need them, derived from the ranker's best one."""

import numpy as np

from denovo_spark.graph.combinations import Combinations
from denovo_spark.graph.lists import join_candidates, join_lists, list_best, list_order
from denovo_spark.graph.local_edits import EditRequest, edit_peptides
from denovo_spark.graph.segment_swaps import swap_segments
from denovo_spark.scoring.network.calibration import Scores
from denovo_spark.scoring.network.effort import Effort
from denovo_spark.scoring.network.rescorer import Rescorer, ScoredCandidates, doubts
from denovo_spark.spectra.batch import take_lists

# A heavier peptide has more stretches to edit, so its swaps, edits and margin grow with its mass.
_USUAL_MASS, _HEAVIEST = 1700.0, 1.7


def refine(
    rescorer: Rescorer, rescored: ScoredCandidates, combinations: Combinations, effort: Effort
) -> ScoredCandidates:
    """In each round, edit the best candidate that has not been edited, if it is near enough to the first."""
    hypotheses, rules = rescorer.problem.hypotheses, rescorer.rules
    tolerance = min(2 * float(rescorer.problem.peaks.da.max()), 0.3)
    was_edited = np.zeros(len(rescored.blended), np.bool_)
    filled = np.diff(rescored.candidates.group_offsets) > 0
    for _ in range(effort.rounds):
        candidates, score, offsets = rescored.candidates, rescored.blended, rescored.candidates.group_offsets
        first, chosen = list_best(score, offsets), list_best(np.where(was_edited, -np.inf, score), offsets)
        is_new, doubt = ~was_edited[first], doubts(rescored, first)
        unsure = (doubt.total > effort.least_doubt) & (doubt.signal > effort.least_signal)
        weight = np.clip(hypotheses.mass[candidates.hypothesis[chosen]] / _USUAL_MASS, 1, _HEAVIEST)
        growth = weight**effort.edit_growth
        is_near = score[chosen] > score[first] - effort.edit_margin - (growth - 1)
        is_open = is_new | (unsure & is_near & ~was_edited[chosen])
        was_edited[chosen[is_open]] = True
        best, swaps, edits = (np.full(len(filled), nothing) for nothing in (-1, 0, 0))
        best[filled], swaps[filled] = np.where(is_open, chosen, -1), effort.swaps * growth * (unsure & is_new)
        edits[filled] = effort.edits * growth * (unsure & is_open)
        swapped = swap_segments(hypotheses, candidates, list_order(score, offsets), swaps, tolerance)
        known = join_candidates(candidates, swapped)[0] if len(swapped.score) else candidates
        wrong = np.zeros(len(candidates.token))
        residues = take_lists(candidates.residue_offsets, best[edits > 0])[1]
        wrong[residues] = -np.logaddexp(0, rescored.scores.residue_odds[residues])
        request = EditRequest(best, wrong, edits)
        edited = edit_peptides(hypotheses, rescorer.scored, combinations, rules, candidates, known, request)
        new = join_candidates(swapped, edited)[0] if len(swapped.score) else edited
        if len(new.score):
            rescored, origin = _join(rescored, rescorer.rescore(new))
            was_edited = np.append(was_edited, np.zeros(len(new.score), np.bool_))[origin]
        elif not is_open.any():
            break
    return rescored


def _join(old: ScoredCandidates, new: ScoredCandidates) -> tuple[ScoredCandidates, np.ndarray]:
    """As `join_candidates`, with the scores put in the same order."""
    candidates, origin = join_candidates(old.candidates, new.candidates)
    both = (old.candidates, new.candidates)
    residues = (each.residue_offsets[each.group_offsets] for each in both)
    scores = Scores(
        np.append(old.scores.score, new.scores.score)[origin],
        np.concatenate((old.scores.summary, new.scores.summary)).take(origin, axis=0),
        join_lists(old.scores.residue_odds, new.scores.residue_odds, *residues),
    )
    prior, blended = np.append(old.prior, new.prior), np.append(old.blended, new.blended)
    return ScoredCandidates(candidates, scores, prior[origin], blended[origin]), origin
