"""Decoders for the three MS-Numpress codecs (Teleman et al., 2014). Bad bytes raise ValueError."""

import struct

import numpy as np

from denovo_spark.jit import kernel, leaf


def decode_linear(data: bytes) -> np.ndarray:
    """A scale, two scaled values, then each value's distance from the line through the two before it."""
    if len(data) < 16 and len(data) not in (8, 12):
        raise ValueError("the array is cut short")
    first = np.frombuffer(data[8:16], "<u4").astype(np.int64)
    if len(first) < 2:
        return first / _scale(data) if len(first) else np.empty(0)
    steps = np.cumsum(np.concatenate([first[1:] - first[0], _integers(data[16:])]))
    return np.cumsum(np.concatenate([first[:1], steps])) / _scale(data)


def decode_positive_integer(data: bytes) -> np.ndarray:
    return _integers(data).astype(np.uint32).astype(np.float64)


def decode_short_logged_float(data: bytes) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.expm1(np.frombuffer(data[8:], "<u2") / _scale(data)) if len(data) != 8 else np.empty(0)


def _scale(data: bytes) -> float:
    scale = struct.unpack(">d", data[:8])[0] if len(data) >= 8 else 0.0
    if not 1e-30 < scale < np.inf:
        raise ValueError("the array has no scale")
    return scale


def _integers(data: bytes) -> np.ndarray:
    values, whole = _unpack_half_bytes(np.frombuffer(data, np.uint8))
    if not whole:
        raise ValueError("the array is cut short")
    return values


@kernel
def _unpack_half_bytes(data: np.ndarray) -> tuple[np.ndarray, bool]:
    """A 32-bit integer is a count of leading 0 or (from 9) F half-bytes, then the rest, lowest first."""
    size = 2 * len(data)
    values = np.empty(size, np.int32)
    count = at = 0
    while at < size:
        head = _half_byte(data, at)
        at += 1
        if at == size and head == 0:
            break
        stored = 8 - head if head <= 8 else 16 - head
        if at + stored > size:
            return values[:count], False
        value = 0 if head <= 8 else -1 << (4 * stored)
        for place in range(stored):
            value |= _half_byte(data, at + place) << (4 * place)
        values[count] = value
        count += 1
        at += stored
    return values[:count], True


@leaf
def _half_byte(data: np.ndarray, at: int) -> int:
    byte = np.int64(data[at >> 1])
    return int(byte & 15 if at & 1 else byte >> 4)
