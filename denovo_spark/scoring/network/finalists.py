"""What the last two networks see of the few candidates that the ranker leaves.

The *expectation* network predicts each bond's ions from the sequence alone. The *final* ranker weighs what
was seen against that, over the whole peptide.
"""

from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.ions import IonArrays
from denovo_spark.jit import kernel
from denovo_spark.scoring.network.ladders import CHANNELS, EVIDENCE_FEATURES, describe_ladders
from denovo_spark.scoring.network.peptide_features import PRECURSOR_FEATURES, describe_precursor
from denovo_spark.scoring.network.scene import CONTEXT_FEATURES, Scene
from denovo_spark.scoring.network.site_features import PLACE_FEATURES
from denovo_spark.scoring.network.surroundings import NO_CLASS, surrounding_codes
from denovo_spark.search.readings import Readings
from denovo_spark.spectra.batch import owners_of

STYLE_FEATURES = CONTEXT_FEATURES + CHANNELS
FINAL_BOND_FEATURES = EVIDENCE_FEATURES + PLACE_FEATURES + 3 * CHANNELS
FINAL_READING_FEATURES = CONTEXT_FEATURES + PRECURSOR_FEATURES + 4


class Finalists(NamedTuple):
    # Reading `r` has the bonds `offsets[r]:offsets[r + 1]`, both ends included.
    offsets: np.ndarray
    codes: np.ndarray
    place: np.ndarray
    evidence: np.ndarray
    # [reading]: its context and the mean height of each channel, which tell of instrument and energy.
    style: np.ndarray
    readings: np.ndarray


def describe_finalists(
    scene: Scene, readings: Readings, ions: IonArrays, token_class: np.ndarray
) -> Finalists:
    problem, _, context, accuracy = scene
    peaks, views, view = problem.peaks, problem.views, readings.in_view
    ladders = describe_ladders(peaks, views.spectrum, views.charge, accuracy, readings, ions)
    classes = np.append(token_class, NO_CLASS)[readings.token]
    offsets = readings.residue_offsets + np.arange(len(view) + 1)
    means = _mean_heights(ladders.evidence, offsets, views.spectrum[view], len(peaks.ppm))
    totals = np.bincount(owners_of(readings.residue_offsets), readings.mass)
    precursor = describe_precursor(problem, readings, totals, accuracy)
    return Finalists(
        offsets,
        surrounding_codes(classes, readings.residue_offsets, views.charge[view]),
        ladders.place,
        ladders.evidence,
        np.concatenate((context[view], means[views.spectrum[view]]), axis=1),
        np.concatenate((context[view], precursor, ladders.explained), axis=1, dtype=np.float32),
    )


@kernel
def _mean_heights(evidence: np.ndarray, offsets: np.ndarray, spectrum: np.ndarray, count: int) -> np.ndarray:
    """Over all of a spectrum's finalists, so that it favours none of them."""
    sums, bonds = np.zeros((count, CHANNELS), np.float32), np.full((count, 1), 1e-9, np.float32)
    for reading, owner in enumerate(spectrum):
        bonds[owner, 0] += offsets[reading + 1] - offsets[reading]
        for bond in range(offsets[reading], offsets[reading + 1]):
            for channel in range(CHANNELS):
                sums[owner, channel] += evidence[bond, channel]
    return np.sqrt(np.float32(4) * sums / bonds)


@kernel
def compare(finalists: Finalists, expected: np.ndarray) -> np.ndarray:
    """[bond, FINAL_BOND_FEATURES]. `expected` has each channel's log odds, then its height if it is there."""
    out = np.empty((len(expected), FINAL_BOND_FEATURES), np.float32)
    half, quarter, one = np.float32(0.5), np.float32(0.25), np.float32(1)
    for bond in range(len(out)):
        seen, row, rest = finalists.evidence[bond], out[bond], out[bond, 3 * CHANNELS :]
        for channel in range(CHANNELS):
            present, odds = np.float32(seen[channel] > 0), expected[bond, channel]
            # A sigmoid without an exponential, so that the loop vectorises.
            row[channel] = half + half * odds / np.sqrt(np.float32(3) + odds * odds)
            row[CHANNELS + channel] = present * (one + quarter * odds)
            row[2 * CHANNELS + channel] = (
                np.float32(3) * present * (seen[channel] - expected[bond, CHANNELS + channel])
            )
        for column in range(EVIDENCE_FEATURES):
            rest[column] = seen[column]
        for column in range(PLACE_FEATURES):
            rest[EVIDENCE_FEATURES + column] = finalists.place[bond, column]
    return out
