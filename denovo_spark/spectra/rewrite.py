"""Turn a real spectrum into that of a related peptide, by moving the peaks that its label explains.

Noise, intensities and mass errors stay real, which pure simulation cannot offer. Internal ions stay put.
"""

import numpy as np

from denovo_spark.chemistry.ions import IonArrays
from denovo_spark.chemistry.masses import AMMONIA, CO, ISOTOPE_SPACING, PROTON, WATER
from denovo_spark.jit import kernel, leaf

_LOSSES = (0.0, -WATER, -AMMONIA, -CO)
_ISOTOPES = 3


def fragment_masses(residue_masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Neutral b and y masses for each bond from the N-terminus on, and last those of the whole peptide."""
    b = np.cumsum(residue_masses)
    y = b[-1] - b + WATER
    y[-1] = b[-1] + WATER
    return b, y


def substitute(
    mz: np.ndarray, old: np.ndarray, new: np.ndarray, charge: int, ppm: float, da: float
) -> np.ndarray:
    """The m/z values once the residue masses `old` have become `new`, which is as long."""
    return move_peaks(mz, *fragment_masses(old), *fragment_masses(new), charge, ppm, da)


def rotate(mz: np.ndarray, old: np.ndarray, b_rich: bool, charge: int, ppm: float, da: float) -> np.ndarray:
    """The m/z values once the last residue has become the first, as PEPTIDEK becomes KPEPTIDE.

    Each ion stays with its bond, unless `b_rich`: then y_k becomes b_k and the reverse, as a charge
    that sits at the N-terminus would have it.
    """
    b, y = fragment_masses(np.roll(old, 1))
    if b_rich:
        to_b, to_y = np.append(y[-2::-1], b[-1]), np.append(b[-2::-1], y[-1])
    else:
        to_b, to_y = np.append(b[1:-1], (y[0], b[-1])), np.append(y[1:-1], (b[0], y[-1]))
    return move_peaks(mz, *fragment_masses(old), to_b, to_y, charge, ppm, da)


@kernel
def move_peaks(
    mz: np.ndarray,
    old_b: np.ndarray,
    old_y: np.ndarray,
    new_b: np.ndarray,
    new_y: np.ndarray,
    charge: int,
    ppm: float,
    da: float,
) -> np.ndarray:
    """Move the peaks of each fragment, with its losses and isotopes, from its old neutral mass to its new.

    `mz` must be sorted, and the result is not. A new mass of NaN turns the fragment's peaks into NaN.
    """
    moved, taken = mz.copy(), np.zeros(len(mz), np.bool_)
    # The likeliest explanation of a peak comes first, and keeps it.
    for loss in _LOSSES:
        for z in range(1, min(charge, 4) + 1):
            for bond in range(len(old_b)):
                if loss != -CO:
                    _move_ion(mz, moved, taken, old_y[bond] + loss, new_y[bond] + loss, z, ppm, da)
                _move_ion(mz, moved, taken, old_b[bond] + loss, new_b[bond] + loss, z, ppm, da)
    return moved


@kernel
def substitute_ions(
    mz: np.ndarray, old: np.ndarray, new: np.ndarray, ions: IonArrays, charge: int, ppm: float, da: float
) -> np.ndarray:
    """As `substitute`, for a fragmentation that does not give b and y ions."""
    moved, taken = mz.copy(), np.zeros(len(mz), np.bool_)
    before, after = np.cumsum(old), np.cumsum(new)
    for z in range(1, charge + 1):
        _move_ion(
            mz, moved, taken, before[-1] + WATER + charge - z, after[-1] + WATER + charge - z, z, ppm, da
        )
    for ion in np.flatnonzero(ions.charge <= charge):
        for bond in range(len(old) - 1):
            was, now = before[bond], after[bond]
            if not ions.n_terminal[ion]:
                was, now = before[-1] - was, after[-1] - now
            _move_ion(
                mz, moved, taken, was + ions.offset[ion], now + ions.offset[ion], ions.charge[ion], ppm, da
            )
    return moved


@leaf
def _move_ion(
    mz: np.ndarray,
    moved: np.ndarray,
    taken: np.ndarray,
    old: float,
    new: float,
    charge: int,
    ppm: float,
    da: float,
) -> None:
    for isotope in range(_ISOTOPES):
        target = (old + isotope * ISOTOPE_SPACING) / charge + PROTON
        tolerance = max(da, ppm * 1e-6 * target)
        peak, found = np.searchsorted(mz, target - tolerance), False
        while peak < len(mz) and mz[peak] <= target + tolerance:
            if not taken[peak]:
                moved[peak] += (new - old) / charge
                taken[peak] = found = True
            peak += 1
        if not found:
            return
