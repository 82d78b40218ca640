"""The path score of any candidate, whether or not the search found it."""

import numpy as np

from denovo_spark.jit import kernel, leaf
from denovo_spark.search.graph import missing_row
from denovo_spark.search.types import GAP, MISSING_SITE, Candidates, PathRules, ScoredSites
from denovo_spark.spectra.peaks import NO_PEAK


@kernel
def path_scores(
    scored: ScoredSites, candidates: Candidates, rules: PathRules, variable_count: np.ndarray
) -> np.ndarray:
    """As the search scores a path, without the hypothesis's prior."""
    scores = np.empty(len(candidates.hypothesis))
    for candidate in range(len(scores)):
        scores[candidate] = _score_path(scored, candidates, candidate, rules, variable_count)
    return scores


@leaf
def _score_path(
    scored: ScoredSites, candidates: Candidates, candidate: int, rules: PathRules, variable_count: np.ndarray
) -> float:
    sites, hypothesis = scored.sites, candidates.hypothesis[candidate]
    start, end = candidates.residue_offsets[candidate], candidates.residue_offsets[candidate + 1]
    anchor = row = sites.offsets[hypothesis]
    before, score, span = scored.scores, float(scored.scores.score[anchor]), 0.0
    for residue in range(start, end):
        token, after = candidates.token[residue], scored.scores
        site = sites.offsets[hypothesis + 1] - 1 if residue == end - 1 else candidates.site[residue]
        span += candidates.mass[residue]
        score += rules.gap_score if token == GAP else before.right[row, token]
        if site == MISSING_SITE:
            after, row = (
                scored.missing,
                missing_row(scored.missing_offsets, hypothesis, sites.mass[anchor] + span),
            )
        else:
            tolerance = max(sites.slack[anchor], sites.slack[site])
            error = (
                0.0
                if token == GAP
                else min(abs(sites.mass[site] - sites.mass[anchor] - span) / tolerance, 1.0)
            )
            score -= error * (rules.error_penalty + error * rules.squared_error_penalty)
            if _is_in_conflict(sites.peaks, candidates.site[start:residue], site):
                score -= rules.conflict_penalty
            anchor, row, span = site, site, 0.0
        score += after.score[row]
        if token != GAP:
            score += after.left[row, token] - rules.modification_penalty * variable_count[token]
        before = after
    return score


@leaf
def _is_in_conflict(peaks: np.ndarray, earlier: np.ndarray, site: int) -> bool:
    best, second = peaks[site, 0], peaks[site, 1]
    for other in earlier:
        if other != MISSING_SITE and (
            (best != NO_PEAK and best in (peaks[other, 0], peaks[other, 1]))
            or (second != NO_PEAK and second == peaks[other, 0])
        ):
            return True
    return False
