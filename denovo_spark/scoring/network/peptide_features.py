"""The ranker's features of each candidate, at four levels. Candidates share their common rows.

A *cleavage* is a pair of prefix and suffix masses with its ions. A *bond* is a cleavage with the residues
beside it. A *residue* is two bonds, with its immonium and short internal ions. A *window* is three residues
in a row.
"""

from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.masses import CO, PROTON
from denovo_spark.graph.psms import Psms
from denovo_spark.jit import kernel, leaf
from denovo_spark.scoring.network.bond_features import Bonds
from denovo_spark.scoring.network.bond_reader import BondReader
from denovo_spark.scoring.network.explanation import (
    EXPLANATION_FEATURES,
    INTERNAL_LEVELS,
    REUSE_STATES,
    Explanation,
    explain,
)
from denovo_spark.scoring.network.sequence_context import BASIC_STATES, NO_CLASS, basic_count, basic_state
from denovo_spark.scoring.network.sharing import SharedRows, mix, no_rows, row_of
from denovo_spark.scoring.network.spectrum_features import CONTEXT_FEATURES, SpectrumFeatures
from denovo_spark.spectra.peaks import NO_PEAK, find_peak

_DISTANCES = 5
# In micro-daltons. Masses are rounded to this, so that isobaric residues share their cleavages.
_MASS_STEP = 50
_BOND_CODE_SIZES = (NO_CLASS + 1, NO_CLASS + 1, BASIC_STATES, BASIC_STATES, _DISTANCES**2, REUSE_STATES)
_BOND_CODE_STARTS = np.cumsum((0, *_BOND_CODE_SIZES[:-1]))
BOND_CODES = sum(_BOND_CODE_SIZES)
WINDOW_CODES = INTERNAL_LEVELS**2
RESIDUE_FEATURES = 16
PRECURSOR_ERROR_FEATURES = 10
PSM_FEATURES = CONTEXT_FEATURES + EXPLANATION_FEATURES + PRECURSOR_ERROR_FEATURES


class RankerInput(NamedTuple):
    cleavages: np.ndarray
    # [bond]: its cleavage. [bond, 6]: rows of the bond embedding.
    bond_cleavage: np.ndarray
    bond_codes: np.ndarray
    # [residue, 2]: its bonds.
    residue_bonds: np.ndarray
    residues: np.ndarray
    # [window, 3]: its residues, where one at an end stands in for its missing neighbour.
    window_residues: np.ndarray
    window_codes: np.ndarray
    # The window of each residue of each PSM.
    windows: np.ndarray
    offsets: np.ndarray
    psms: np.ndarray


class _Shared(NamedTuple):
    """The fields of RankerInput that say which rows the candidates share."""

    bond_cleavage: np.ndarray
    bond_codes: np.ndarray
    residue_bonds: np.ndarray
    window_residues: np.ndarray
    window_codes: np.ndarray
    windows: np.ndarray
    # [residue, 2]: a PSM that has it, and its row among the residues of the PSMs.
    residue_source: np.ndarray


def describe_peptides(
    spectra: SpectrumFeatures, psms: Psms, reader: BondReader, token_class: np.ndarray
) -> RankerInput:
    classes = np.append(token_class, NO_CLASS)[psms.token]
    cleavage, bonds, totals = _find_cleavages(psms, reader.fragment_losses(psms))
    cleavages, matches = reader.describe(spectra, bonds)
    explanation = explain(spectra, psms, classes, cleavage, matches)
    shared = _share_rows(psms, classes, cleavage, explanation)
    precursor = describe_precursor_error(spectra, psms, totals)
    return RankerInput(
        cleavages,
        shared.bond_cleavage,
        shared.bond_codes,
        shared.residue_bonds,
        _describe_residues(spectra, psms, shared.residue_source),
        shared.window_residues,
        shared.window_codes,
        shared.windows,
        psms.residue_offsets,
        np.concatenate(
            (spectra.context[psms.in_view], explanation.features, precursor), axis=1, dtype=np.float32
        ),
    )


def describe_precursor_error(spectra: SpectrumFeatures, psms: Psms, totals: np.ndarray) -> np.ndarray:
    views, accuracy, view = spectra.views, spectra.accuracy, psms.in_view
    reach = ((spectra.hypotheses.high - spectra.hypotheses.low) / 2)[views.hypothesis[view]]
    scale = np.maximum(reach / 2, 1e-5 * totals)
    error = np.clip((views.observed_mass[view] - totals) / scale, -3, 3)
    shared_error = np.clip(error - accuracy.bias[view] * totals / scale, -3, 3)
    isotope, length = views.isotope_error[view], np.diff(psms.residue_offsets)
    columns = [
        *(shape(value) for value in (error, shared_error) for shape in (np.abs, _closeness)),
        error,
        isotope == 1,
        isotope > 1,
        isotope < 0,
        length / 10 - 1.3,
        (totals / length - 112) / 10,
    ]
    return np.column_stack(columns)


def _closeness(error: np.ndarray) -> np.ndarray:
    return 1 / (1 + (4 * error) ** 2)


@kernel
def _find_cleavages(psms: Psms, losses: np.ndarray) -> tuple[np.ndarray, Bonds, np.ndarray]:
    """The cleavage of each bond of each PSM, both ends included; those cleavages; and each PSM's mass."""
    room, rows = len(psms.mass) + len(psms.in_view), no_rows()
    cleavage, totals = np.empty(room, np.int64), np.empty(len(psms.in_view))
    in_view, before, whole, own_losses = (
        np.empty(room, np.int64),
        np.empty(room),
        np.empty(room),
        losses.copy(),
    )
    for psm, view in enumerate(psms.in_view):
        start, end = np.uint64(psms.residue_offsets[psm]), np.uint64(psms.residue_offsets[psm + 1])
        # Whole numbers add up the same in any order, so equal compositions share a cleavage exactly.
        prefix = total = 0
        for residue in range(start, end):
            total += _micro_daltons(psms.mass[residue])
        totals[psm] = total / 1e6
        for residue in range(start, end + np.uint64(1)):
            bond, left, right = residue + np.uint64(psm), _steps(prefix), _steps(total - prefix)
            digest = mix(mix(mix(np.uint64(0), view), left), right)
            for side in range(2 if len(losses) else 0):
                digest = mix(digest, _micro_daltons(losses[bond, side]))
            cleavage[bond] = row = row_of(rows, digest)
            in_view[row] = view
            before[row], whole[row] = left * (_MASS_STEP / 1e6), (left + right) * (_MASS_STEP / 1e6)
            for side in range(2 if len(losses) else 0):
                own_losses[row, side] = losses[bond, side]
            prefix += _micro_daltons(psms.mass[residue]) if residue < end else 0
    count = rows.size[0]
    return cleavage, Bonds(in_view[:count], before[:count], whole[:count], True, own_losses[:count]), totals


@leaf
def _steps(micro_daltons: int) -> int:
    return int(np.int64(np.uint64(micro_daltons + _MASS_STEP // 2) // np.uint64(_MASS_STEP)))


@kernel
def _share_rows(psms: Psms, classes: np.ndarray, cleavage: np.ndarray, seen: Explanation) -> _Shared:
    room, bonds, residues, windows = len(cleavage), no_rows(), no_rows(), no_rows()
    out = _Shared(
        np.empty(room, np.int64),
        np.empty((room, len(_BOND_CODE_SIZES)), np.int64),
        np.empty((room, 2), np.int64),
        np.empty((room, 3), np.int64),
        np.empty(room, np.int64),
        np.empty(len(classes), np.int64),
        np.empty((room, 2), np.int64),
    )
    # The rows of one PSM's bonds, and then of its residues.
    own = np.empty(room, np.int64)
    for psm in range(len(psms.in_view)):
        start, end = psms.residue_offsets[psm], psms.residue_offsets[psm + 1]
        _share_bonds(classes[start:end], cleavage[start + psm :], seen.reuse[start + psm :], bonds, own, out)
        _share_residues(psms.token[start:end], psm, start, residues, own, out)
        _share_windows(seen.internal[start:end], start, windows, own, out)
    return _Shared(
        out.bond_cleavage[: bonds.size[0]],
        out.bond_codes[: bonds.size[0]],
        out.residue_bonds[: residues.size[0]],
        out.window_residues[: windows.size[0]],
        out.window_codes[: windows.size[0]],
        out.windows,
        out.residue_source[: residues.size[0]],
    )


@leaf
def _share_bonds(
    classes: np.ndarray,
    cleavage: np.ndarray,
    reuse: np.ndarray,
    bonds: SharedRows,
    own: np.ndarray,
    out: _Shared,
) -> None:
    length, basics, before = len(classes), 0, 0
    for each in classes:
        basics += basic_count(each)
    for bond in range(length + 1):
        codes = (
            classes[bond - 1] if bond else NO_CLASS,
            classes[bond] if bond < length else NO_CLASS,
            basic_state(before),
            basic_state(basics - before),
            _DISTANCES * min(bond, _DISTANCES - 1) + min(length - bond, _DISTANCES - 1),
            reuse[bond],
        )
        packed = 0
        for code in codes:
            packed = packed << 8 | code
        own[bond] = row = row_of(bonds, mix(mix(np.uint64(0), cleavage[bond]), packed))
        out.bond_cleavage[row] = cleavage[bond]
        for column, code in enumerate(codes):
            out.bond_codes[row, column] = code + _BOND_CODE_STARTS[column]
        before += basic_count(codes[1])


@leaf
def _share_residues(
    tokens: np.ndarray, psm: int, start: int, residues: SharedRows, own: np.ndarray, out: _Shared
) -> None:
    for place in range(len(tokens)):
        # A bond knows only the class of a neighbour, but the internal ions have its modification too.
        neighbours = tokens[max(place - 1, 0)] * 2**16 + tokens[min(place + 1, len(tokens) - 1)]
        row = row_of(residues, mix(mix(mix(np.uint64(0), own[place]), own[place + 1]), neighbours))
        out.residue_bonds[row, 0], out.residue_bonds[row, 1] = own[place], own[place + 1]
        out.residue_source[row, 0], out.residue_source[row, 1], own[place] = psm, start + place, row


@leaf
def _share_windows(codes: np.ndarray, start: int, windows: SharedRows, own: np.ndarray, out: _Shared) -> None:
    for place, code in enumerate(codes):
        before, after = own[max(place - 1, 0)], own[min(place + 1, len(codes) - 1)]
        row = row_of(windows, mix(mix(mix(mix(np.uint64(0), code), before), own[place]), after))
        out.window_residues[row, 0], out.window_residues[row, 1] = before, own[place]
        out.window_residues[row, 2], out.window_codes[row], out.windows[start + place] = after, code, row


@leaf
def _micro_daltons(mass: float) -> int:
    return int(mass * 1e6 + 0.5)


@kernel
def _describe_residues(spectra: SpectrumFeatures, psms: Psms, source: np.ndarray) -> np.ndarray:
    """The b- and a-type ions of the residue alone, with each neighbour, and with both."""
    peaks, heights, bias = spectra.peaks, spectra.heights, spectra.accuracy.bias
    features = np.zeros((len(source), RESIDUE_FEATURES), np.float32)
    for row in range(len(source)):
        psm, residue = source[row, 0], source[row, 1]
        view, start, end = psms.in_view[psm], psms.residue_offsets[psm], psms.residue_offsets[psm + 1]
        for shape in range(4):
            first, last = residue - (shape & 1), residue + (shape >> 1)
            if first < start or last >= end:
                continue
            mz = PROTON
            for member in range(first, last + 1):
                mz += psms.mass[member]
            for kind, loss in enumerate((0.0, CO)):
                peak = find_peak(peaks, spectra.views.spectrum[view], (mz - loss) * (1 + bias[view]))
                if peak != NO_PEAK:
                    features[row, 4 * shape + 2 * kind] = 1
                    features[row, 4 * shape + 2 * kind + 1] = heights[peak, 0] + heights[peak, 1]
    return features
