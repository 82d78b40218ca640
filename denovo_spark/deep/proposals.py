"""The decoder's peptides as candidates, and one short list of them and the search's for each group."""

from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.tolerance import Tolerance
from denovo_spark.deep.beam import decode
from denovo_spark.deep.decoder import Decoder
from denovo_spark.deep.scene import make_scene
from denovo_spark.scoring.confidence import list_maxima, list_order, list_ranks
from denovo_spark.search.grafts import join_candidates, take_candidates
from denovo_spark.search.types import MISSING_SITE, Candidates, Problem, Sites
from denovo_spark.spectra.batch import offsets_of, owners_of

# The decoder works on this many charges and isotope errors of a group, with log priors this near the best.
_MOST_TARGETS, _PRIOR_MARGIN = 3, 2.5
# How many peptides of each kind are listed, and how far under the best of their kind they may be.
_SEARCHED, _SEARCHED_MARGIN = 10, 8.0
_DECODED, _DECODED_MARGIN = 10, 7.0


class Proposals(NamedTuple):
    """Each group's are by falling log probability, which is their `score`. A peptide may come twice."""

    candidates: Candidates
    backward: np.ndarray
    mean_probability: np.ndarray


class Shortlist(NamedTuple):
    candidates: Candidates
    # The candidate's row among the search's, or -1.
    searched_row: np.ndarray
    # [candidate, direction]: whether that beam found it.
    decoded: np.ndarray


def propose(decoder: Decoder, problem: Problem, groups: np.ndarray, tolerance: Tolerance) -> Proposals:
    """`groups` marks those to decode, of which one at least has a hypothesis."""
    group, prior = problem.hypotheses.group, problem.hypotheses.prior
    offsets = offsets_of(np.bincount(group, minlength=len(groups)))
    chosen = np.flatnonzero(groups[group] & _is_leading(prior, offsets, _MOST_TARGETS, _PRIOR_MARGIN))
    found = decode(decoder, make_scene(problem, chosen, tolerance))
    hypothesis, token = chosen[found.target], found.tokens
    score = found.log_probability + prior[hypothesis]
    unsorted = Candidates(
        offsets,
        hypothesis,
        score,
        found.offsets,
        token,
        problem.tokens.mass[token],
        np.full(len(token), MISSING_SITE),
    )
    order = np.lexsort((-score, group[hypothesis]))
    return Proposals(
        take_candidates(unsorted, order, group[hypothesis]), found.backward[order], found.score[order]
    )


def shortlist(
    problem: Problem, groups: np.ndarray, searched: Candidates, score: np.ndarray, decoded: Proposals
) -> Shortlist:
    """For the marked groups: the search's best by `score`, then the decoder's best other peptides."""
    group = owners_of(searched.group_offsets)
    leading = _is_leading(score, searched.group_offsets, _SEARCHED, _SEARCHED_MARGIN)
    rows = list_order(score, searched.group_offsets)[groups[group]]
    # Proposals are numbered on from the search's candidates.
    known = {_spelling(searched, row, group[row]): row for row in rows.tolist()}
    listed = dict.fromkeys(rows[leading[rows]].tolist())
    proposed, room = decoded.candidates, np.full(len(groups), _DECODED)
    is_near = proposed.score > list_maxima(proposed.score, proposed.group_offsets) - _DECODED_MARGIN
    found_by = np.zeros((len(score) + len(proposed.score), 2), np.bool_)
    for row, owner in enumerate(owners_of(proposed.group_offsets)):
        same = known.setdefault(_spelling(proposed, row, owner), len(score) + row)
        found_by[same, decoded.backward[row]] = True
        if same not in listed and is_near[row] and room[owner]:
            listed[same] = None
            room[owner] -= 1
    both, origin = join_candidates(searched, proposed)
    group, chosen = owners_of(both.group_offsets), np.argsort(origin)[list(listed)]
    chosen = chosen[np.argsort(group[chosen], kind="stable")]
    rows = origin[chosen]
    return Shortlist(
        take_candidates(both, chosen, group), np.where(rows < len(score), rows, -1), found_by[rows]
    )


def with_sites(candidates: Candidates, sites: Sites) -> Candidates:
    """Name the graph's site at each bond that has one, so that a scorer can credit its ions."""
    site = np.full(len(candidates.token), MISSING_SITE)
    for row, hypothesis in enumerate(candidates.hypothesis):
        first, end = sites.offsets[hypothesis : hypothesis + 2]
        residues = slice(*candidates.residue_offsets[row : row + 2])
        error = np.abs(np.cumsum(candidates.mass[residues])[:, None] - sites.mass[first:end])
        nearest = error.argmin(axis=1)
        fits = error.min(axis=1) <= sites.slack[first + nearest]
        site[residues] = np.where(fits, first + nearest, MISSING_SITE)
        site[residues.stop - 1] = end - 1
    return candidates._replace(site=site)


def _is_leading(score: np.ndarray, offsets: np.ndarray, count: int, margin: float) -> np.ndarray:
    return (list_ranks(score, offsets) < count) & (score >= list_maxima(score, offsets) - margin)


def _spelling(candidates: Candidates, row: int, group: int) -> tuple[int, bytes]:
    start, end = candidates.residue_offsets[row : row + 2]
    return int(group), candidates.token[start:end].astype(np.int64).tobytes()
