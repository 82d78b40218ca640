"""Which pairs of spectra are tried, as kernels take it."""

from itertools import product
from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.masses import CH2, ISOTOPE_SPACING
from denovo_spark.chemistry.tolerance import Tolerance, parse_tolerance
from denovo_spark.jit import leaf
from denovo_spark.mirror.types import Proteases
from denovo_spark.search.options import SearchOptions

# A decoy pair has precursors one CH2 off a mirror type. Peptides that differ by a CH2 (V and L, D and E) are
# as common and as alike as those of one formula, which a shift by any plain number of daltons is not.
DECOY_GAP = -CH2
DEFAULT_FRAGMENT_TOLERANCE = Tolerance(20.0, 0.008)
_STEP_BIN = 0.001
_STEP_MASS = 700.0


class Offsets(NamedTuple):
    """One row for each way in which precursor A minus precursor B may come about."""

    difference: np.ndarray
    # Index into the proteases' types.
    kind: np.ndarray
    decoy: np.ndarray
    n_shift: np.ndarray
    c_shift: np.ndarray
    # Spectra tell only the difference of two isotope errors. These are the smallest two that give it.
    a_isotope: np.ndarray
    b_isotope: np.ndarray


class PairingRules(NamedTuple):
    precursor_ppm: float
    precursor_da: float
    fragment_ppm: float
    fragment_da: float
    # The most by which retention times (s) and fraction numbers may differ.
    time_window: float
    fraction_window: float
    # By mass bin: 1 if one residue weighs that much, else 2 if two do, else 0.
    residue_steps: np.ndarray


def make_offsets(proteases: Proteases, isotope_errors: tuple[int, ...]) -> Offsets:
    largest_first = sorted(product(isotope_errors, repeat=2), key=lambda pair: -abs(pair[0]) - abs(pair[1]))
    isotopes = {a - b: (a, b) for a, b in largest_first}.values()
    rows = [
        (
            kind.precursor_shift + (a - b) * ISOTOPE_SPACING + decoy * DECOY_GAP,
            row,
            decoy,
            kind.n_shift,
            kind.c_shift,
            a,
            b,
        )
        for (row, kind), (a, b), decoy in product(enumerate(proteases.types), isotopes, (False, True))
    ]
    return Offsets(*map(np.array, zip(*rows, strict=True)))


def make_rules(
    options: SearchOptions, time_window: float | None = None, fraction_window: int | None = None
) -> PairingRules:
    precursor, given = parse_tolerance(options.precursor_tolerance), options.fragment_tolerance
    fragment = parse_tolerance(given) if given else DEFAULT_FRAGMENT_TOLERANCE
    residues, reach = options.alphabet().arrays.mass, fragment.at(_STEP_MASS)
    steps = np.zeros(int((2 * residues.max() + reach) / _STEP_BIN) + 1, np.uint8)
    for count, masses in ((2, np.unique(residues[:, None] + residues)), (1, residues)):
        for mass in masses:
            steps[int((mass - reach) / _STEP_BIN) : int((mass + reach) / _STEP_BIN) + 1] = count
    windows = (np.inf if window is None else window for window in (time_window, fraction_window))
    ppm, da, fragment_ppm, fragment_da, time, fractions = map(
        float, (precursor.ppm, precursor.da, fragment.ppm, fragment.da, *windows)
    )
    return PairingRules(ppm, da, fragment_ppm, fragment_da, time, fractions, steps)


@leaf
def precursor_tolerance(rules: PairingRules, mass: float) -> float:
    return max(rules.precursor_da, rules.precursor_ppm * 1e-6 * mass)


@leaf
def fragment_tolerance(rules: PairingRules, mass: float) -> float:
    return max(rules.fragment_da, rules.fragment_ppm * 1e-6 * mass)


@leaf
def residues_in(rules: PairingRules, mass: float) -> int:
    """1 or 2 if so many residues weigh that much, else 0."""
    return rules.residue_steps[int(mass * (1 / _STEP_BIN))] if 0 < mass < longest_step(rules) else 0


@leaf
def longest_step(rules: PairingRules) -> float:
    return (len(rules.residue_steps) - 1) * _STEP_BIN


@leaf
def fitted_masses(offsets: Offsets, offset: int, a_observed: float, b_observed: float) -> tuple[float, float]:
    """Monoisotopic masses that fit each other exactly, which keeps their errors out of the differences."""
    error = a_observed - offsets.difference[offset] - b_observed
    a_mass = a_observed - offsets.a_isotope[offset] * ISOTOPE_SPACING - error / 2
    shift = offsets.n_shift[offset] + offsets.c_shift[offset] + offsets.decoy[offset] * DECOY_GAP
    return a_mass, a_mass - shift
