"""The base64 arrays of mzML and mzXML."""

import binascii
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from denovo_spark.formats.limits import MAX_ARRAY_BYTES, MAX_PEAKS
from denovo_spark.formats.notices import BadSpectrum, TooManyPeaks


class Encoding(NamedTuple):
    dtype: str
    zlib: bool
    # Takes the place of `dtype`, which writers fill in at random for such arrays.
    numpress: Callable[[bytes], np.ndarray] | None = None


class BadArray(BadSpectrum):
    def __init__(self) -> None:
        super().__init__("bad_array", "some spectra have a peak array that cannot be decoded")


class UnknownCodec(BadSpectrum):
    def __init__(self, name: str) -> None:
        message = f"uses the unknown codec '{name[:100]}'; convert it again with zlib or no compression"
        super().__init__("unknown_codec", message)


def decode_array(text: str, encoding: Encoding, values_per_peak: int = 1) -> np.ndarray:
    limit = MAX_ARRAY_BYTES * values_per_peak
    try:
        data = binascii.a2b_base64(text)
        if not data:
            return np.empty(0)
        if encoding.zlib:
            data = _inflate(data, limit)
        if len(data) > limit:
            raise TooManyPeaks
        values = (
            encoding.numpress(data) if encoding.numpress and data else np.frombuffer(data, encoding.dtype)
        )
    except (ValueError, zlib.error) as error:
        raise BadArray from error
    if len(values) > MAX_PEAKS * values_per_peak:
        raise TooManyPeaks
    return values


def _inflate(data: bytes, limit: int) -> bytes:
    inflater = zlib.decompressobj()
    inflated = inflater.decompress(data, limit + 1)
    if not inflater.eof and len(inflated) <= limit:
        raise ValueError("the array is cut short")
    return inflated
