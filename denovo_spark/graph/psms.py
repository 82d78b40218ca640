"""Peptide-spectrum matches (PSMs): a candidate's core in one view, with that spectrum's flanks added."""

from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.ions import IonArrays
from denovo_spark.graph.nodes import ion_mz
from denovo_spark.graph.types import NO_TOKEN, Candidates, Problem, Views
from denovo_spark.jit import kernel
from denovo_spark.spectra.batch import offsets_of, owners_of, take_lists
from denovo_spark.spectra.peaks import NO_PEAK, Peaks, find_peak

COVERAGE_PEAKS = 200


class Psms(NamedTuple):
    """One row for each candidate in each view, grouped by candidate."""

    candidate: np.ndarray
    in_view: np.ndarray
    residue_offsets: np.ndarray
    # These have one row for each residue. `source` is its row in Candidates; a flank takes its neighbour's.
    token: np.ndarray
    mass: np.ndarray
    source: np.ndarray
    is_flank: np.ndarray


def candidate_psms(problem: Problem, candidates: Candidates, chosen: np.ndarray) -> Psms:
    view_offsets, view = take_lists(problem.hypotheses.view_offsets, candidates.hypothesis[chosen])
    candidate, spectrum = chosen[owners_of(view_offsets)], problem.views.spectrum[view]
    n_flank, c_flank = problem.members.n_flank[spectrum], problem.members.c_flank[spectrum]
    before, after = n_flank != NO_TOKEN, c_flank != NO_TOKEN
    start, end = candidates.residue_offsets[candidate], candidates.residue_offsets[candidate + 1]
    offsets = offsets_of(end - start + before + after)
    return Psms(
        candidate,
        view,
        offsets,
        *_flanked(candidates, candidate, offsets, n_flank, c_flank, problem.tokens.mass),
    )


@kernel
def _flanked(
    candidates: Candidates,
    chosen: np.ndarray,
    offsets: np.ndarray,
    n_flank: np.ndarray,
    c_flank: np.ndarray,
    token_mass: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The fields of Psms that have a row for each residue."""
    count = offsets[-1]
    token, mass, source = np.empty(count, np.int64), np.empty(count), np.empty(count, np.int64)
    is_flank = np.zeros(count, np.bool_)
    for psm, candidate in enumerate(chosen):
        start, end = candidates.residue_offsets[candidate], candidates.residue_offsets[candidate + 1]
        at = np.uint64(offsets[psm] + (n_flank[psm] != NO_TOKEN))
        for row in range(np.uint64(start), np.uint64(end)):
            token[at], mass[at], source[at] = candidates.token[row], candidates.mass[row], row
            at += np.uint64(1)
        for flank, place, neighbour in (
            (n_flank[psm], offsets[psm], start),
            (c_flank[psm], offsets[psm + 1] - 1, end - 1),
        ):
            if flank != NO_TOKEN:
                token[place], mass[place], source[place], is_flank[place] = (
                    flank,
                    token_mass[flank],
                    neighbour,
                    True,
                )
    return token, mass, source, is_flank


def select_psms(psms: Psms, selected: np.ndarray) -> Psms:
    if len(selected) == len(psms.in_view):
        return psms
    offsets, residues = take_lists(psms.residue_offsets, selected)
    per_residue = (column[residues] for column in psms[3:])
    return Psms(psms.candidate[selected], psms.in_view[selected], offsets, *per_residue)


@kernel
def mark_covered_bonds(
    peaks: Peaks, views: Views, psms: Psms, selected: np.ndarray, ions: IonArrays, covered: np.ndarray
) -> None:
    """For each residue of the selected PSMs: whether the bond after it has one of these ions."""
    for psm in selected:
        view = psms.in_view[psm]
        start, end = psms.residue_offsets[psm], psms.residue_offsets[psm + 1]
        prefix, total = 0.0, psms.mass[start:end].sum()
        for residue in range(start, end - 1):
            prefix += psms.mass[residue]
            for ion in range(len(ions.charge)):
                if ions.charge[ion] <= views.charge[view]:
                    peak = find_peak(peaks, views.spectrum[view], ion_mz(ions, ion, prefix, total))
                    covered[residue] |= peak != NO_PEAK and peaks.rank[peak] < COVERAGE_PEAKS
