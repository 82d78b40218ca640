"""Candidates of one spectrum differ in a few residues, so what they have in common is computed once.

A row is known by a digest of all that decides its values. The table remembers only the latest row of each
slot, which keeps it in the processor's cache. A row that it has forgotten is merely computed twice.
"""

from typing import NamedTuple

import numpy as np

from denovo_spark.jit import kernel, leaf

_MIXER = np.uint64(0x9E3779B97F4A7C15)
_SLOT_BITS = 12


class SharedRows(NamedTuple):
    digest: np.ndarray
    row: np.ndarray
    # The number of rows so far, as an array of one.
    size: np.ndarray


@kernel
def no_rows() -> SharedRows:
    return SharedRows(
        np.zeros(2**_SLOT_BITS, np.uint64), np.zeros(2**_SLOT_BITS, np.int64), np.zeros(1, np.int64)
    )


@leaf
def mix(digest: np.uint64, value: int) -> np.uint64:
    return ((digest ^ digest >> np.uint64(29)) + np.uint64(value + 1)) * _MIXER


@leaf
def row_of(rows: SharedRows, digest: np.uint64) -> np.uint64:
    """The row that has this digest, or the next free one. Either way the caller may write its values."""
    slot, digest = digest >> np.uint64(64 - _SLOT_BITS), digest | np.uint64(1)
    is_new = rows.digest[slot] != digest
    rows.row[slot], rows.digest[slot] = rows.size[0] if is_new else rows.row[slot], digest
    rows.size[0] += is_new
    return np.uint64(rows.row[slot])
