"""Hypotheses, sites and candidates, compared with a lesson's right answers."""

import numpy as np

from denovo_spark.chemistry.ions import IonArrays
from denovo_spark.chemistry.masses import PROTON
from denovo_spark.scoring.confidence import SAME_PLACE
from denovo_spark.search.sites import Proposals
from denovo_spark.search.types import MISSING_SITE, Candidates, Problem
from denovo_spark.spectra.batch import offsets_of, owners_of, take_lists
from denovo_spark.training.augment import Lesson

# Spectra are laid end to end on one mass axis, so that one sorted search serves a whole lesson.
_STRIDE = 20_000.0


def right_hypotheses(lesson: Lesson, problem: Problem) -> np.ndarray:
    hypotheses, spectrum = problem.hypotheses, problem.hypotheses.group
    fits = (hypotheses.low <= lesson.mass[spectrum]) & (lesson.mass[spectrum] <= hypotheses.high)
    return fits & (problem.views.charge == lesson.charge[spectrum])


def right_proposals(lesson: Lesson, problem: Problem, proposals: Proposals) -> np.ndarray:
    spectrum = problem.views.spectrum[proposals.in_view]
    return _nearest_bond(lesson, problem, spectrum, proposals.mass)[1] <= proposals.slack


def right_roles(lesson: Lesson, problem: Problem, selected: np.ndarray, ions: IonArrays) -> np.ndarray:
    """[peak of each selected view, ion]: whether the true peptide has that ion there."""
    peaks, spectra = problem.peaks, problem.views.spectrum[selected]
    offsets, rows = take_lists(peaks.offsets, spectra)
    spectrum, mz = spectra[owners_of(offsets), None], peaks.mz[rows, None]
    fragment = (mz - PROTON) * ions.charge - ions.offset
    prefix = np.where(ions.n_terminal, fragment, lesson.mass[spectrum] - fragment)
    tolerance = np.maximum(peaks.da[spectrum], 1e-6 * peaks.ppm[spectrum] * mz) * ions.charge
    is_near = _nearest_bond(lesson, problem, spectrum, prefix)[1] <= 0.8 * tolerance
    return is_near & (prefix > 30) & (ions.charge <= lesson.charge[spectrum])


def right_residues(
    lesson: Lesson, problem: Problem, candidates: Candidates, from_either_end: bool = False
) -> np.ndarray:
    """Counted from the start or, as evaluation does, also from the end: a wrong mass parts the two."""
    owner, offsets = owners_of(candidates.residue_offsets), candidates.residue_offsets
    spectrum, right = problem.hypotheses.group[candidates.hypothesis][owner], np.zeros(len(owner), np.bool_)
    if not len(lesson.tokens):
        return right
    prefixes = [_masses_before(candidates.mass, offsets)]
    if from_either_end:
        true = np.bincount(
            owners_of(lesson.token_offsets), problem.tokens.mass[lesson.tokens], len(lesson.mass)
        )
        prefixes.append(prefixes[0] + true[spectrum] - np.bincount(owner, candidates.mass)[owner])
    for prefix in prefixes:
        residue, distance = _nearest_bond(lesson, problem, spectrum, prefix)
        right |= (distance < SAME_PLACE) & (lesson.tokens[residue] == candidates.token)
    return right


def right_candidates(
    lesson: Lesson, problem: Problem, candidates: Candidates, residues: np.ndarray | None = None
) -> np.ndarray:
    """`residues` is what `right_residues` gave, where that is known already."""
    residues = right_residues(lesson, problem, candidates) if residues is None else residues
    offsets, spectrum = candidates.residue_offsets, problem.hypotheses.group[candidates.hypothesis]
    all_right = np.logical_and.reduceat(residues, offsets[:-1])
    return all_right & (np.diff(offsets) == np.diff(lesson.token_offsets)[spectrum])


def true_candidates(lesson: Lesson, problem: Problem) -> Candidates:
    """The true peptide of each spectrum that has a hypothesis for it."""
    group, right = problem.hypotheses.group, np.flatnonzero(right_hypotheses(lesson, problem))
    spectra, first = np.unique(group[right], return_index=True)
    offsets, residues = take_lists(lesson.token_offsets, spectra)
    token = lesson.tokens[residues]
    return Candidates(
        offsets_of(np.bincount(spectra, minlength=len(lesson.mass))),
        right[first],
        np.zeros(len(spectra)),
        offsets,
        token,
        problem.tokens.mass[token],
        np.full(len(token), MISSING_SITE),
    )


def _masses_before(mass: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    running = np.concatenate(([0.0], np.cumsum(mass)))
    return running[:-1] - np.repeat(running[offsets[:-1]], np.diff(offsets))


def _nearest_bond(
    lesson: Lesson, problem: Problem, spectrum: np.ndarray, prefix: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The true residue that starts nearest to each prefix mass, and how far off it is."""
    true_prefix = _masses_before(problem.tokens.mass[lesson.tokens], lesson.token_offsets)
    axis, wanted = true_prefix + _STRIDE * owners_of(lesson.token_offsets), prefix + _STRIDE * spectrum
    nearest = np.searchsorted((axis[1:] + axis[:-1]) / 2, wanted)
    return nearest, np.abs(axis[nearest] - wanted)
