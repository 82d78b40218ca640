"""The features of the top candidates, for intensity prediction and reranking.

The intensity network predicts each bond's ions from the sequence. The reranker compares the spectrum with
that prediction, over the whole peptide.
"""

from typing import NamedTuple

import numpy as np

from denovo_spark.graph.psms import Psms
from denovo_spark.jit import kernel
from denovo_spark.scoring.network.bond_features import PLACE_FEATURES
from denovo_spark.scoring.network.bond_reader import BondReader
from denovo_spark.scoring.network.ladders import CHANNELS, EVIDENCE_FEATURES, describe_ladders
from denovo_spark.scoring.network.peptide_features import PRECURSOR_ERROR_FEATURES, describe_precursor_error
from denovo_spark.scoring.network.sequence_context import NO_CLASS, sequence_context_codes
from denovo_spark.scoring.network.spectrum_features import CONTEXT_FEATURES, SpectrumFeatures
from denovo_spark.spectra.batch import owners_of

INSTRUMENT_FEATURES = CONTEXT_FEATURES + CHANNELS
RERANKER_BOND_FEATURES = EVIDENCE_FEATURES + PLACE_FEATURES + 3 * CHANNELS
RERANKER_PSM_FEATURES = CONTEXT_FEATURES + PRECURSOR_ERROR_FEATURES + 4


class RerankerInput(NamedTuple):
    # PSM `p` has the bonds `offsets[p]:offsets[p + 1]`, both ends included.
    offsets: np.ndarray
    codes: np.ndarray
    place: np.ndarray
    evidence: np.ndarray
    # For each PSM, its context and the mean height of each channel, which reflect instrument and energy.
    instrument: np.ndarray
    psms: np.ndarray


def describe_top_candidates(
    spectra: SpectrumFeatures, psms: Psms, reader: BondReader, token_class: np.ndarray
) -> RerankerInput:
    context, peaks, views, view = spectra.context, spectra.peaks, spectra.views, psms.in_view
    ladders = describe_ladders(spectra, psms, reader.ladder_ions, reader.fragment_losses(psms))
    classes = np.append(token_class, NO_CLASS)[psms.token]
    offsets = psms.residue_offsets + np.arange(len(view) + 1)
    means = _mean_heights(ladders.evidence, offsets, views.spectrum[view], len(peaks.ppm))
    totals = np.bincount(owners_of(psms.residue_offsets), psms.mass)
    precursor = describe_precursor_error(spectra, psms, totals)
    return RerankerInput(
        offsets,
        sequence_context_codes(classes, psms.residue_offsets, views.charge[view]),
        ladders.place,
        ladders.evidence,
        np.concatenate((context[view], means[views.spectrum[view]]), axis=1),
        np.concatenate((context[view], precursor, ladders.explained), axis=1, dtype=np.float32),
    )


@kernel
def _mean_heights(evidence: np.ndarray, offsets: np.ndarray, spectrum: np.ndarray, count: int) -> np.ndarray:
    """The mean is over all of a spectrum's top candidates, so that it favours none of them."""
    sums, bonds = np.zeros((count, CHANNELS), np.float32), np.full((count, 1), 1e-9, np.float32)
    for psm, owner in enumerate(spectrum):
        bonds[owner, 0] += offsets[psm + 1] - offsets[psm]
        for bond in range(offsets[psm], offsets[psm + 1]):
            for channel in range(CHANNELS):
                sums[owner, channel] += evidence[bond, channel]
    return np.sqrt(np.float32(4) * sums / bonds)


@kernel
def compare(given: RerankerInput, predicted: np.ndarray) -> np.ndarray:
    """The reranker's features of each bond, which set the observed ions beside the predicted ones.

    `predicted` has each channel's log odds of having a peak, and then the height of that peak.
    """
    out = np.empty((len(predicted), RERANKER_BOND_FEATURES), np.float32)
    half, quarter, one = np.float32(0.5), np.float32(0.25), np.float32(1)
    for bond in range(len(out)):
        seen, row, rest = given.evidence[bond], out[bond], out[bond, 3 * CHANNELS :]
        for channel in range(CHANNELS):
            present, odds = np.float32(seen[channel] > 0), predicted[bond, channel]
            # A sigmoid without an exponential, so that the loop vectorises.
            row[channel] = half + half * odds / np.sqrt(np.float32(3) + odds * odds)
            row[CHANNELS + channel] = present * (one + quarter * odds)
            row[2 * CHANNELS + channel] = (
                np.float32(3) * present * (seen[channel] - predicted[bond, CHANNELS + channel])
            )
        for column in range(EVIDENCE_FEATURES):
            rest[column] = seen[column]
        for column in range(PLACE_FEATURES):
            rest[EVIDENCE_FEATURES + column] = given.place[bond, column]
    return out
