"""The ordered combinations of one to three residues that can join two nodes, looked up by mass."""

import functools
from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.alphabet import TokenArrays
from denovo_spark.graph.types import NO_TOKEN
from denovo_spark.jit import leaf

LONGEST_COMBINATION = 3
_BIN = 0.004
# Above this mass nearly every value near a mass cluster has some composition, so a table would not help.
_COMPOSITION_LIMIT = 900.0
# Each residue's mass is rounded to a bin, and the errors add up.
_ROUNDING = 4 * _BIN


class Combinations(NamedTuple):
    """One row for each combination, by rising mass. `tokens[combination]` is padded with NO_TOKEN."""

    mass: np.ndarray
    tokens: np.ndarray
    length: np.ndarray
    # Indices of its first, second and last token into the score tables of `links.py`. The number of tokens is
    # added to the first if a second follows, and to the last if it is a third.
    head: np.ndarray
    middle: np.ndarray
    tail: np.ndarray
    # These have one value for each token. The tokens that may follow another come first.
    token_mass: np.ndarray
    letter: np.ndarray
    variable_count: np.ndarray
    may_start: np.ndarray
    may_follow: np.ndarray
    # For each mass bin: the first combination at or above it, and how many lower bins have a composition.
    first_combination: np.ndarray
    reachable_below: np.ndarray


def make_combinations(tokens: TokenArrays, longest: int = LONGEST_COMBINATION) -> Combinations:
    everything = np.arange(len(tokens.mass))
    blocks = []
    for length in range(1, longest + 1):
        axes = [
            np.flatnonzero((tokens.may_follow | (place == 0)) & (tokens.may_precede | (place == length - 1)))
            for place in range(length)
        ]
        axes += [np.array([NO_TOKEN])] * (LONGEST_COMBINATION - length)
        blocks.append(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, LONGEST_COMBINATION))
    sequences = np.concatenate(blocks)
    mass = np.append(tokens.mass, 0.0)[sequences].sum(axis=1)
    order = np.argsort(mass, kind="stable")
    sequences, mass = sequences[order], mass[order]
    lengths = (sequences != NO_TOKEN).sum(axis=1)
    last = sequences[np.arange(len(sequences)), lengths - 1]
    return Combinations(
        mass,
        sequences.astype(np.int16),
        lengths.astype(np.int8),
        (sequences[:, 0] + len(everything) * (lengths > 1)).astype(np.uint16),
        np.maximum(sequences[:, 1], 0).astype(np.uint16),
        (last + len(everything) * (lengths > 2)).astype(np.uint16),
        tokens.mass,
        tokens.letter,
        tokens.variable_count.astype(np.float32),
        tokens.may_start,
        tokens.may_follow,
        np.searchsorted(mass, np.arange(int(mass[-1] / _BIN) + 2) * _BIN).astype(np.int32),
        _count_reachable(tuple(tokens.mass)),
    )


@functools.lru_cache(maxsize=4)
def _count_reachable(token_mass: tuple[float, ...]) -> np.ndarray:
    reachable = np.zeros(int(_COMPOSITION_LIMIT / _BIN), np.bool_)
    reachable[0] = True
    for step in np.unique(np.rint(np.array(token_mass) / _BIN).astype(int)):
        for start in range(step, len(reachable), step):
            block = reachable[start : start + step]
            block |= reachable[start - step : start - step + len(block)]
    return np.concatenate(([0], np.cumsum(reachable))).astype(np.int32)


@leaf
def combinations_near(combinations: Combinations, mass: float, tolerance: float) -> tuple[int, int]:
    """A range that holds every combination within the tolerance, and maybe a few just outside it."""
    last = len(combinations.first_combination) - 1
    low = min(int(max(mass - tolerance, 0.0) * (1 / _BIN)), last)
    high = min(int((mass + tolerance) * (1 / _BIN)) + 1, last)
    return combinations.first_combination[np.uint64(low)], combinations.first_combination[np.uint64(high)]


@leaf
def has_composition(combinations: Combinations, low: float, high: float) -> bool:
    """False only if no residues at all add up to a mass in this range."""
    first, end = int(max(low - _ROUNDING, 0.0) * (1 / _BIN)), int(max(high + _ROUNDING, 0.0) * (1 / _BIN)) + 1
    return (
        end >= len(combinations.reachable_below)
        or combinations.reachable_below[end] > combinations.reachable_below[first]
    )
