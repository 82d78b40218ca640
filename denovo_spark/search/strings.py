"""The strings of one to three residues that can join two sites, by mass."""

import functools
from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.alphabet import TokenArrays
from denovo_spark.jit import leaf
from denovo_spark.search.types import NO_TOKEN

LONGEST_STRING = 3
_BIN = 0.004
# Above this mass nearly every value near a cluster is some composition, so the table would not help.
_SPELLABLE_LIMIT = 900.0
# Each residue's mass is rounded to a bin, and the errors add up.
_ROUNDING = 4 * _BIN


class Strings(NamedTuple):
    """By rising mass. `tokens[string]` is padded with NO_TOKEN."""

    mass: np.ndarray
    tokens: np.ndarray
    length: np.ndarray
    # Its first, second and last token. The count of tokens is added to the first if a second follows, and
    # to the last if it is a third.
    head: np.ndarray
    middle: np.ndarray
    tail: np.ndarray
    # One value a token. Those that may follow another come first.
    token_mass: np.ndarray
    variable_count: np.ndarray
    may_start: np.ndarray
    may_follow: np.ndarray
    # For each mass bin: the first string at or above it, and how many lower bins some peptide can weigh.
    first_string: np.ndarray
    spellable_below: np.ndarray


def make_strings(tokens: TokenArrays, longest: int = LONGEST_STRING) -> Strings:
    everything, inner = np.arange(len(tokens.mass)), np.flatnonzero(tokens.may_follow)
    blocks = []
    for length in range(1, longest + 1):
        axes = [everything, *[inner] * (length - 1), *[np.array([NO_TOKEN])] * (LONGEST_STRING - length)]
        blocks.append(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, LONGEST_STRING))
    spelled = np.concatenate(blocks)
    mass = np.append(tokens.mass, 0.0)[spelled].sum(axis=1)
    order = np.argsort(mass, kind="stable")
    spelled, mass = spelled[order], mass[order]
    lengths = (spelled != NO_TOKEN).sum(axis=1)
    last = spelled[np.arange(len(spelled)), lengths - 1]
    return Strings(
        mass,
        spelled.astype(np.int16),
        lengths.astype(np.int8),
        (spelled[:, 0] + len(everything) * (lengths > 1)).astype(np.uint16),
        np.maximum(spelled[:, 1], 0).astype(np.uint16),
        (last + len(everything) * (lengths > 2)).astype(np.uint16),
        tokens.mass,
        tokens.variable_count.astype(np.float32),
        tokens.may_start,
        tokens.may_follow,
        np.searchsorted(mass, np.arange(int(mass[-1] / _BIN) + 2) * _BIN).astype(np.int32),
        _count_spellable(tuple(tokens.mass)),
    )


@functools.lru_cache(maxsize=4)
def _count_spellable(token_mass: tuple[float, ...]) -> np.ndarray:
    spellable = np.zeros(int(_SPELLABLE_LIMIT / _BIN), np.bool_)
    spellable[0] = True
    for step in np.unique(np.rint(np.array(token_mass) / _BIN).astype(int)):
        for start in range(step, len(spellable), step):
            block = spellable[start : start + step]
            block |= spellable[start - step : start - step + len(block)]
    return np.concatenate(([0], np.cumsum(spellable))).astype(np.int32)


@leaf
def strings_near(strings: Strings, mass: float, tolerance: float) -> tuple[int, int]:
    """A range that holds every string within the tolerance, and maybe a few just outside it."""
    last = len(strings.first_string) - 1
    low = min(int(max(mass - tolerance, 0.0) * (1 / _BIN)), last)
    high = min(int((mass + tolerance) * (1 / _BIN)) + 1, last)
    return strings.first_string[low], strings.first_string[high]


@leaf
def is_spellable(strings: Strings, low: float, high: float) -> bool:
    """False only if no residues at all add up to a mass in this range."""
    first, end = int(max(low - _ROUNDING, 0.0) * (1 / _BIN)), int(max(high + _ROUNDING, 0.0) * (1 / _BIN)) + 1
    return (
        end >= len(strings.spellable_below) or strings.spellable_below[end] > strings.spellable_below[first]
    )
