"""The features of a batch's peaks and views, which all the networks share."""

from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.masses import SEARCHED_LETTERS
from denovo_spark.graph.types import Hypotheses, Members, Problem, Views
from denovo_spark.jit import kernel, leaf
from denovo_spark.spectra.peaks import Peaks

CONTEXT_FEATURES = 14
USUAL_SPREAD = 0.25
_SPREAD = 13
_K, _R = (SEARCHED_LETTERS.index(letter) for letter in "KR")


class Accuracy(NamedTuple):
    """For each view: its fragments' shift as a share of m/z, and their spread as a share of the tolerance."""

    bias: np.ndarray
    spread: np.ndarray


class SpectrumFeatures(NamedTuple):
    """The spectra of a batch as the networks see them. It holds only arrays, so kernels can take it whole."""

    peaks: Peaks
    views: Views
    hypotheses: Hypotheses
    log_intensity: np.ndarray
    # [peak, 3]: intensity, rank and local rank, each scaled to about 0 to 1.
    heights: np.ndarray
    # [peak, 2]: its share of the spectrum's intensity, and of the root of it.
    shares: np.ndarray
    # [view, CONTEXT_FEATURES]: charge, mass, enzyme and other facts about the view as a whole.
    context: np.ndarray
    accuracy: Accuracy

    def with_accuracy(self, accuracy: Accuracy) -> "SpectrumFeatures":
        context = self.context.copy()
        context[:, _SPREAD] = np.log(accuracy.spread / 0.2)
        return self._replace(context=context, accuracy=accuracy)


def describe_spectra(problem: Problem, earlier: SpectrumFeatures | None = None) -> SpectrumFeatures:
    """Compute the features, reusing whatever part of `earlier` is of the same peaks or the same views.

    Until a best path is known, every view is taken to have the usual mass accuracy.
    """
    peaks, views, hypotheses = problem.peaks, problem.views, problem.hypotheses
    if earlier is None or earlier.peaks is not peaks:
        log_intensity = np.log(peaks.intensity)
        heights, shares = _peak_heights(peaks, log_intensity), _peak_shares(peaks)
    elif earlier.views is views and earlier.hypotheses is hypotheses:
        return earlier
    else:
        log_intensity, heights, shares = earlier.log_intensity, earlier.heights, earlier.shares
    context = _view_context(
        peaks, log_intensity, views, problem.members, hypotheses.prior, problem.tokens.letter
    )
    accuracy = usual_accuracy(views)
    return SpectrumFeatures(peaks, views, hypotheses, log_intensity, heights, shares, context, accuracy)


def usual_accuracy(views: Views) -> Accuracy:
    return Accuracy(np.zeros(len(views.mass)), np.full(len(views.mass), USUAL_SPREAD))


# 1 for the strongest peak, falling with the logarithm of rank to about 0 for the 400th.
_STRENGTH = (1 - np.log(np.arange(1, 1025)) / 6).astype(np.float32)


@kernel
def _peak_heights(peaks: Peaks, log_intensity: np.ndarray) -> np.ndarray:
    heights = np.empty((len(peaks.mz), 3), np.float32)
    for peak in range(len(peaks.mz)):
        heights[peak, 0] = 1 + min(max(log_intensity[peak], np.log(1e-3)), np.log(10.0)) * 0.2
        heights[peak, 1] = _STRENGTH[min(peaks.rank[peak], len(_STRENGTH) - 1)]
        heights[peak, 2] = np.float32(1) / np.sqrt(np.float32(1 + peaks.local_rank[peak]))
    return heights


@kernel
def _peak_shares(peaks: Peaks) -> np.ndarray:
    shares = np.empty((len(peaks.mz), 2), np.float32)
    for spectrum in range(len(peaks.offsets) - 1):
        start, end = np.uint64(peaks.offsets[spectrum]), np.uint64(peaks.offsets[spectrum + 1])
        total = root_total = 1e-9
        for peak in range(start, end):
            share = np.float32(min(peaks.intensity[peak], 2.0) * (0.1 if peaks.is_isotope[peak] else 1.0))
            shares[peak, 0], shares[peak, 1] = share, np.sqrt(share)
            total, root_total = total + shares[peak, 0], root_total + shares[peak, 1]
        for peak in range(start, end):
            shares[peak, 0] *= np.float32(1 / total)
            shares[peak, 1] *= np.float32(1 / root_total)
    return shares


@kernel
def _view_context(
    peaks: Peaks,
    log_intensity: np.ndarray,
    views: Views,
    members: Members,
    prior: np.ndarray,
    letter: np.ndarray,
) -> np.ndarray:
    context = np.zeros((len(views.mass), CONTEXT_FEATURES), np.float32)
    for view, row in enumerate(context):
        spectrum, mass, charge = views.spectrum[view], views.mass[view], views.charge[view]
        row[min(charge, 4) - 1] = 1
        row[4], row[5] = np.log(max(mass, 300) / 1500) * 2, np.log(max(mass / charge, 200) / 650) * 2
        _describe_spectrum(peaks, log_intensity, spectrum, row[6:])
        for token in range(len(letter)):
            if letter[token] in (_K, _R):
                row[10] = max(row[10], members.favoured_last[spectrum, token])
                row[11] = max(row[11], members.favoured_first[spectrum, token])
        row[12] = max(prior[views.hypothesis[view]], -6) / 3
    return context


@leaf
def _describe_spectrum(peaks: Peaks, log_intensity: np.ndarray, spectrum: int, out: np.ndarray) -> None:
    start, end = peaks.offsets[spectrum], peaks.offsets[spectrum + 1]
    count, singly, multiply, logs = max(end - start, 1), 0, 0, 0.0
    for peak in range(start, end):
        singly += peaks.has_isotope[peak] & 1
        multiply += peaks.has_isotope[peak] > 1
        logs += log_intensity[peak]
    out[0], out[1], out[2] = np.log(count / 150), 4 * singly / count, 8 * multiply / count
    out[3] = logs / count / 2 + 1.3
