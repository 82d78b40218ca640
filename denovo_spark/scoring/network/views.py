"""Features of a whole view: its context, and the evidence that its charge and isotope error are right."""

import numpy as np

from denovo_spark.chemistry.ions import IonArrays
from denovo_spark.chemistry.masses import PROTON, SEARCHED_LETTERS, WATER
from denovo_spark.jit import kernel, leaf
from denovo_spark.search.types import Problem, Views
from denovo_spark.spectra.batch import owners_of
from denovo_spark.spectra.peaks import NO_PEAK, Peaks, find_peak

CONTEXT_FEATURES = 14
PRIOR, SPREAD = 12, 13
_PAIR_CHARGES = ((1, 1), (1, 2), (2, 2), (1, 3))
_EVIDENCE_FEATURES = 3 * len(_PAIR_CHARGES) + 6
GATE_FEATURES = CONTEXT_FEATURES + 2 * _EVIDENCE_FEATURES + 6
_BASIC = [SEARCHED_LETTERS.index(letter) for letter in "KR"]


def view_context(problem: Problem) -> np.ndarray:
    """[view, CONTEXT_FEATURES]. The ranker fills in SPREAD, once it has measured the mass errors."""
    views, peaks, members = problem.views, problem.peaks, problem.members
    owner, counts = owners_of(peaks.offsets), np.maximum(np.diff(peaks.offsets), 1)

    def mean(values: np.ndarray) -> np.ndarray:
        return (np.bincount(owner, values, len(counts)) / counts)[views.spectrum]

    basic = np.isin(problem.tokens.letter, _BASIC)
    columns = [
        *(np.minimum(views.charge, 4) == charge for charge in (1, 2, 3, 4)),
        np.log(np.maximum(views.mass, 300) / 1500) * 2,
        np.log(np.maximum(views.mass / views.charge, 200) / 650) * 2,
        np.log(counts[views.spectrum] / 150),
        4 * mean(peaks.has_isotope & 1),
        8 * mean(peaks.has_isotope > 1),
        mean(np.log(peaks.intensity)) / 2 + 1.3,
        members.favoured_last[views.spectrum] @ basic,
        members.favoured_first[views.spectrum] @ basic,
        np.maximum(problem.hypotheses.prior[views.hypothesis], -6) / 3,
        np.zeros(len(views.mass)),
    ]
    return np.column_stack(columns).astype(np.float32)


def gate_features(problem: Problem, selected: np.ndarray, ions: IonArrays) -> np.ndarray:
    """[selected view, GATE_FEATURES]. The first two `ions` are the primary ones."""
    views = problem.views
    evidence = _precursor_evidence(problem.peaks, views, selected, float(ions.offset[:2].sum()))
    spectrum, error = views.spectrum[selected], views.isotope_error[selected]
    best = np.zeros((len(problem.members.model), _EVIDENCE_FEATURES), np.float32)
    np.maximum.at(best, spectrum, evidence)
    # Peptide masses cluster 1.0005 Da apart, which a wrong charge does not respect.
    defect = 2 * np.pi * views.mass[selected] / 1.0005
    extra = np.column_stack([error < 0, error == 0, error == 1, error > 1, np.cos(defect), np.sin(defect)])
    parts = (view_context(problem)[selected], evidence, evidence - best[spectrum], extra)
    return np.concatenate(parts, axis=1, dtype=np.float32)


@leaf
def strength(peaks: Peaks, peak: int) -> float:
    """1 for the strongest peak, falling with the logarithm of rank to about 0 for the 400th."""
    return 1 - np.log(np.float32(peaks.rank[peak] + 1)) / 6


@kernel
def _precursor_evidence(peaks: Peaks, views: Views, selected: np.ndarray, pair_offset: float) -> np.ndarray:
    evidence = np.zeros((len(selected), _EVIDENCE_FEATURES), np.float32)
    for row, view in enumerate(selected):
        spectrum, mass, charge = views.spectrum[view], views.mass[view], views.charge[view]
        for kind, (first, second) in enumerate(_PAIR_CHARGES):
            if first + second <= max(charge, 2):
                _count_pairs(peaks, spectrum, mass + pair_offset, first, second, evidence[row, 3 * kind :])
        _describe_precursor(peaks, spectrum, mass + WATER, charge, evidence[row, 3 * len(_PAIR_CHARGES) :])
    return np.log1p(evidence)


@leaf
def _count_pairs(peaks: Peaks, spectrum: int, total: float, first: int, second: int, out: np.ndarray) -> None:
    """Complementary pairs: their number and weight, and the weight of those that lean on an isotope peak."""
    for peak in range(peaks.offsets[spectrum], peaks.offsets[spectrum + 1]):
        partner = find_peak(peaks, spectrum, (total - (peaks.mz[peak] - PROTON) * first) / second + PROTON)
        if partner == NO_PEAK or (first == second and partner <= peak):
            continue
        weight = 8 * strength(peaks, peak) * strength(peaks, partner)
        if peaks.is_isotope[peak] or peaks.is_isotope[partner]:
            out[2] += weight
        else:
            out[0] += 1
            out[1] += weight


@leaf
def _describe_precursor(peaks: Peaks, spectrum: int, mass: float, charge: int, out: np.ndarray) -> None:
    precursor_mz = mass / charge + PROTON
    unbroken = find_peak(peaks, spectrum, precursor_mz)
    if unbroken != NO_PEAK:
        out[0 if peaks.is_isotope[unbroken] else 1] = 1 + 3 * strength(peaks, unbroken)
    for peak in range(peaks.offsets[spectrum], peaks.offsets[spectrum + 1]):
        mz = peaks.mz[peak]
        if mz > precursor_mz + 5:
            out[2 if mz > mass else 3 if mz > 0.75 * mass else 4 if mz > 0.5 * mass else 5] += strength(
                peaks, peak
            )
