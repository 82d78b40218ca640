"""The features from which a network estimates each peak's ion type, so that only likely nodes are tried."""

from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.ions import IonArrays
from denovo_spark.chemistry.masses import AMMONIA, CO, MASS_CLUSTER_SPACING, PROTON, WATER
from denovo_spark.graph.nodes import HIGH_RESOLUTION_DA
from denovo_spark.jit import kernel, leaf
from denovo_spark.scoring.network.spectrum_features import CONTEXT_FEATURES, SpectrumFeatures
from denovo_spark.spectra.peaks import NO_PEAK, Peaks, find_peak, tolerance_at

# A peak's neighbours are sought among this many of the strongest.
_STRONG_PEAKS = 64
_WIDEST_STEP = 260
# Cells of distance in a dalton.
_CELLS = 128
# Columns of `peak_neighbours`. The first five are there for charge 1 and for charge 2.
_RESIDUE_ABOVE, _RESIDUE_BELOW, _LOSS_ABOVE, _CO_ABOVE, _LOSS_BELOW = range(5)
_PER_CHARGE = 5
_OWN_LOSSES = (CO, WATER, AMMONIA)
_NEIGHBOUR_FEATURES = 2 * _PER_CHARGE + len(_OWN_LOSSES)
# The charges of a peak and of its complement.
_COMPLEMENTS = ((1, 1), (1, 2), (2, 1), (2, 2), (3, 1))
_OWN_FEATURES = 18
PEAK_FEATURES = CONTEXT_FEATURES + _NEIGHBOUR_FEATURES + len(_COMPLEMENTS) + _OWN_FEATURES


class PeakRows(NamedTuple):
    """One row for each peak of each of some views, in order."""

    offsets: np.ndarray
    features: np.ndarray


class IonTypeOdds(NamedTuple):
    """`odds[first_row[view] + peak, ion]` is the log odds that the peak is that ion in that view."""

    first_row: np.ndarray
    odds: np.ndarray


class Steps(NamedTuple):
    """The residues and the losses by which two fragments may differ."""

    # [nominal mass, 2]: the lightest and the heaviest that rounds to it.
    mass: np.ndarray
    # For each cell of distances in m/z, how many cells away the nearest step is, at charge 1 or 2.
    cells_away: np.ndarray
    widest: float


def step_table(token_mass: np.ndarray) -> Steps:
    table = np.full((2 * _WIDEST_STEP + 2, 2), -9.0, np.float32)
    steps = np.sort(np.append(token_mass[token_mass < _WIDEST_STEP], _OWN_LOSSES))
    nominal = np.rint(steps).astype(int)
    table[nominal[::-1], 0], table[nominal, 1] = steps[::-1], steps
    widest = min(float(steps[-1]) + 1, _WIDEST_STEP)
    cells, marks = (
        np.arange(int(widest * _CELLS) + 2),
        np.sort(np.append(steps, steps / 2) * _CELLS).astype(int),
    )
    above = np.clip(np.searchsorted(marks, cells), 1, len(marks) - 1)
    away = np.minimum(np.abs(marks[above] - cells), np.abs(marks[above - 1] - cells))
    return Steps(table, np.minimum(away, 255).astype(np.uint8), widest)


@kernel
def add_ion_type_odds(
    ion_type_odds: IonTypeOdds, in_view: np.ndarray, matches: np.ndarray, features: np.ndarray
) -> None:
    """Fill the first columns of each node's `features` with how well its peaks suit their ions."""
    ion_count = ion_type_odds.odds.shape[1]
    for node, view in enumerate(in_view):
        for ion in range(ion_count):
            if matches[node, ion] != NO_PEAK:
                odds = ion_type_odds.odds[ion_type_odds.first_row[view] + matches[node, ion], ion]
                features[node, ion] = max(1.5 + odds / 3, -1.0)


@kernel
def peak_neighbours(peaks: Peaks, heights: np.ndarray, steps: Steps) -> np.ndarray:
    """For each peak, the strongest one that is a residue or a small loss away, in each direction."""
    found = np.zeros((len(peaks.mz), _NEIGHBOUR_FEATURES), np.float32)
    strong, cells, near = (
        np.empty(_STRONG_PEAKS, np.uint64),
        np.empty(_STRONG_PEAKS, np.int64),
        np.empty(_STRONG_PEAKS + 1, np.uint64),
    )
    for spectrum in range(len(peaks.offsets) - 1):
        count = 0
        for peak in range(peaks.offsets[spectrum], peaks.offsets[spectrum + 1]):
            is_isotope = peaks.is_isotope[peak] != 0 and peaks.da[spectrum] < HIGH_RESOLUTION_DA
            if peaks.rank[peak] < _STRONG_PEAKS and not is_isotope:
                strong[count], cells[count], count = peak, int(peaks.mz[peak] * _CELLS), count + 1
        _find_neighbours(peaks, heights, steps, spectrum, strong[:count], cells, near, found)
    return found


@leaf
def _find_neighbours(
    peaks: Peaks,
    heights: np.ndarray,
    steps: Steps,
    spectrum: int,
    strong: np.ndarray,
    cells: np.ndarray,
    near: np.ndarray,
    found: np.ndarray,
) -> None:
    first, end, reach = 0, 0, int(steps.widest * _CELLS)
    for peak in range(np.uint64(peaks.offsets[spectrum]), np.uint64(peaks.offsets[spectrum + 1])):
        mz, row = peaks.mz[peak], found[peak]
        tolerance, cell = 0.8 * tolerance_at(peaks, spectrum, mz), int(mz * _CELLS)
        while first < len(strong) and cells[first] < cell - reach:
            first += 1
        while end < len(strong) and cells[end] <= cell + reach:
            end += 1
        # Few pairs are near a step, and listing those without a branch is faster than testing each.
        count, most_cells = np.uint64(0), int(tolerance * _CELLS) + 2
        for place in range(np.uint64(first), np.uint64(end)):
            near[count] = strong[place]
            count += np.uint64(steps.cells_away[np.uint64(abs(cells[place] - cell))] <= most_cells)
        for place in range(count):
            _add_neighbour(
                steps,
                np.float32(peaks.mz[near[place]] - mz),
                np.float32(tolerance),
                heights[near[place], 1],
                row,
            )
        for column, loss in enumerate(_OWN_LOSSES):
            other = find_peak(peaks, spectrum, mz - loss)
            row[2 * _PER_CHARGE + column] = 0.0 if other == NO_PEAK else 0.5 + heights[other, 1]


@leaf
def _add_neighbour(
    steps: Steps, distance: np.float32, tolerance: np.float32, height: float, row: np.ndarray
) -> None:
    for charge in (1, 2):
        step, width = abs(distance) * np.float32(charge), tolerance * np.float32(charge)
        nominal = np.uint32(step + np.float32(0.5))
        error = min(abs(step - steps.mass[nominal, 0]), abs(step - steps.mass[nominal, 1]))
        column = np.uint32(_PER_CHARGE * (charge - 1) + _neighbour_column(step, distance > 0))
        row[column] = max(row[column], (error < width) * height * (np.float32(1.5) - error / width))


@leaf
def _neighbour_column(step: np.float32, above: np.bool_) -> int:
    if step > 40:
        return _RESIDUE_ABOVE if above else _RESIDUE_BELOW
    return _LOSS_BELOW if not above else _CO_ABOVE if step > 20 else _LOSS_ABOVE


@kernel
def describe_peaks(
    spectra: SpectrumFeatures, neighbours: np.ndarray, selected: np.ndarray, ions: IonArrays, loss: float
) -> PeakRows:
    """The first two `ions` are the primary ones. One of two complementary ions may lack `loss`."""
    peaks, views = spectra.peaks, spectra.views
    offsets = np.zeros(len(selected) + 1, np.int64)
    for place, view in enumerate(selected):
        spectrum = views.spectrum[view]
        offsets[place + 1] = offsets[place] + peaks.offsets[spectrum + 1] - peaks.offsets[spectrum]
    rows = PeakRows(offsets, np.empty((offsets[-1], PEAK_FEATURES), np.float32))
    for place, view in enumerate(selected):
        out = rows.features[offsets[place] : offsets[place + 1]]
        _describe_view(spectra, neighbours, view, ions.offset[0] + ions.offset[1], loss, out)
    return rows


@leaf
def _describe_view(
    spectra: SpectrumFeatures,
    neighbours: np.ndarray,
    view: int,
    pair_offset: float,
    loss: float,
    out: np.ndarray,
) -> None:
    peaks, views, heights, context = spectra.peaks, spectra.views, spectra.heights, spectra.context[view]
    spectrum, mass, charge = views.spectrum[view], views.mass[view], views.charge[view]
    first = peaks.offsets[spectrum]
    for peak in range(first, peaks.offsets[spectrum + 1]):
        row = out[peak - first]
        for column in range(CONTEXT_FEATURES):
            row[column] = context[column]
        for column in range(_NEIGHBOUR_FEATURES):
            row[CONTEXT_FEATURES + column] = neighbours[peak, column]
        paired = row[CONTEXT_FEATURES + _NEIGHBOUR_FEATURES :]
        for column, (own, other) in enumerate(_COMPLEMENTS):
            partner = NO_PEAK
            if own + other <= max(charge, 2):
                rest = mass + pair_offset - (peaks.mz[peak] - PROTON) * own
                partner = find_peak(peaks, spectrum, rest / other + PROTON)
                if loss and partner == NO_PEAK:
                    partner = find_peak(peaks, spectrum, (rest - loss) / other + PROTON)
            paired[column] = (
                0.0
                if partner == NO_PEAK
                else 0.5 + heights[partner, 1] - 0.6 * (peaks.is_isotope[partner] != 0)
            )
        _describe_peak(peaks, heights, peak, mass, charge, paired[len(_COMPLEMENTS) :])


@leaf
def _describe_peak(
    peaks: Peaks, heights: np.ndarray, peak: int, mass: float, charge: int, out: np.ndarray
) -> None:
    mz, precursor = peaks.mz[peak], (mass + WATER) / charge + PROTON
    for place in range(3):
        out[place] = 2 * heights[peak, place] - 1
        out[3 + place] = peaks.has_isotope[peak] >> place & 1
        out[6 + place] = peaks.is_isotope[peak] >> place & 1
    out[9], out[10] = min(2 * mz / mass - 1, 1.5), 600 / (200 + mz) - 1
    out[11], out[12] = min(max((mz - precursor) / 100, -1.0), 1.0), max(1 - abs(mz - precursor) / 4, 0.0)
    out[13], out[14] = max(1 - abs(mz + 15 - precursor) / 15, 0.0), max(3 - mz / 100, 0.0)
    # Singly charged fragments fall in mass clusters, and half of the doubly charged ones lie between.
    defect = mz / MASS_CLUSTER_SPACING - np.floor(mz / MASS_CLUSTER_SPACING + 0.5)
    out[15], out[16] = 3 * abs(defect), min(max(10 * defect, -1.0), 1.0)
    out[17] = max(1 - abs(mass - mz - 100) / 200, 0.0)
