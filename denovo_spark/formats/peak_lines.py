"""The peak lines of MGF, MS2 and MSP records. This is the hot path of reading, so it is compiled."""

import re

import numpy as np

from denovo_spark.formats.limits import MAX_LINE_BYTES, MAX_PEAKS
from denovo_spark.formats.notices import BadSpectrum, TooManyPeaks
from denovo_spark.formats.spectrum import Spectrum
from denovo_spark.formats.text import decode
from denovo_spark.jit import kernel, leaf

_TAB, _LINE_FEED, _RETURN, _SPACE, _QUOTE = b'\t\n\r "'
_PLUS, _COMMA, _MINUS, _POINT, _ZERO, _NINE, _SEMICOLON, _UPPER_E, _LOWER_E = b"+,-.09;Ee"
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])
_FULL_MANTISSA = 10**17
_NOT_FINITE_PEAK = re.compile(r"\S+\s+[+-]?(nan|inf|infinity)\b|nan\s", re.IGNORECASE)
_LONE_MZ = re.compile(r"\d+(\.\d*)?")
_GARBAGE = re.compile(r"^[+-]?\.?\d|[\x00-\x08\x0e-\x19]")


def read_peak_lines(record: bytes, spectrum: Spectrum) -> list[str]:
    """Set the spectrum's peaks, and return the record's other lines."""
    if not record.isascii():
        record = record.replace(b"\xc2\xa0", b" ")
    mz, intensity, others = _split_peaks(np.frombuffer(record, np.uint8))
    if len(mz) > MAX_PEAKS:
        raise TooManyPeaks
    lines = decode(others.tobytes()).split("\n")[:-1]
    if len(others) > MAX_LINE_BYTES and max(map(len, lines)) > MAX_LINE_BYTES:
        raise BadSpectrum("line_too_long", f"a line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB")
    spectrum.mz, spectrum.intensity = mz, intensity
    return lines


def check_stray_lines(lines: list[str], spectrum: Spectrum) -> None:
    """Judge the lines that were neither peaks nor fields. Words are harmless; broken numbers are not."""
    broken = [line for line in lines if _GARBAGE.search(line) and not _NOT_FINITE_PEAK.match(line)]
    if not broken:
        return
    if len(spectrum.mz) or not all(_LONE_MZ.fullmatch(line.strip()) for line in broken):
        raise BadSpectrum("bad_peak_line", "some spectra have a peak line that is not two numbers")
    # Mascot takes a list of m/z values alone.
    spectrum.mz = np.array([float(line) for line in broken])
    spectrum.intensity = np.ones(len(broken))


@kernel
def _split_peaks(text: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The peaks, and the lines that are not peaks, each ended by a line feed. Blank lines are dropped."""
    capacity = min(len(text) // 4 + 1, MAX_PEAKS + 1)
    mz, intensity = np.empty(capacity, np.float64), np.empty(capacity, np.float32)
    others = np.empty(len(text) + 1, np.uint8)
    peaks = written = at = 0
    while at < len(text) and peaks < capacity:
        if text[at] <= _SPACE and (_is_blank(text[at]) or _is_line_end(text[at])):
            at += 1
            continue
        mz[peaks], intensity[peaks], end = _read_peak(text, at)
        if end < 0:
            while at < len(text) and not _is_line_end(text[at]):
                others[written] = text[at]
                written += 1
                at += 1
            others[written] = _LINE_FEED
            written += 1
        else:
            peaks += 1
            at = _skip_to_next_peak(text, end)
    return mz[:peaks].copy(), intensity[:peaks].copy(), others[:written]


@leaf
def _read_peak(text: np.ndarray, at: int) -> tuple[float, float, int]:
    """Two numbers and where they end, or -1. A comma is decimal in `100,5 20` but not in `100.5,20`."""
    mz, end, has_point = _read_number(text, at, True)
    if end < 0:
        return 0.0, 0.0, -1
    at = _skip_blanks(text, end)
    comma_separated = _byte(text, at) == _COMMA
    if comma_separated or _byte(text, at) == _SEMICOLON:
        at = _skip_blanks(text, at + 1)
    if at == end:
        return 0.0, 0.0, -1
    intensity, end, _ = _read_number(text, at, not has_point and not comma_separated)
    if end < 0:
        return 0.0, 0.0, -1
    after = _byte(text, end)
    ends_well = _is_blank(after) or _is_line_end(after) or after in (_SEMICOLON, _QUOTE)
    return mz, intensity, end if ends_well or (after == _COMMA and comma_separated and has_point) else -1


@leaf
def _skip_to_next_peak(text: np.ndarray, at: int) -> int:
    """MSP may put several peaks on a line, as in `100 20; 101 30;`. Anything else after a peak is a note."""
    if _byte(text, at) == _SEMICOLON:
        following = _skip_blanks(text, at + 1)
        if _read_peak(text, following)[2] >= 0:
            return following
    while at < len(text) and not _is_line_end(text[at]):
        at += 1
    return at


@leaf
def _read_number(text: np.ndarray, at: int, decimal_comma: bool) -> tuple[float, int, bool]:
    """The value, where it ends (-1 if there is no number), and whether it has a decimal point."""
    sign = -1.0 if _byte(text, at) == _MINUS else 1.0
    if _byte(text, at) in (_MINUS, _PLUS):
        at += 1
    mantissa, taken, end = _read_digits(text, at, 0)
    digits = end - at
    exponent = digits - taken
    has_point = _byte(text, end) == _POINT
    if has_point or (decimal_comma and _byte(text, end) == _COMMA and _is_digit(_byte(text, end + 1))):
        mantissa, taken, end = _read_digits(text, end + 1, mantissa)
        digits += taken
        exponent -= taken
    if not digits:
        return 0.0, -1, False
    if _byte(text, end) in (_UPPER_E, _LOWER_E):
        negative = _byte(text, end + 1) == _MINUS
        start = end + 2 if negative or _byte(text, end + 1) == _PLUS else end + 1
        power, taken, end = _read_digits(text, start, 0)
        if not taken:
            return 0.0, -1, False
        exponent += -min(power, 999) if negative else min(power, 999)
    # Both operands are exact up to 15 digits and 10^22, so the result is rounded as float() rounds it.
    scale = _POWERS_OF_TEN[abs(exponent)] if abs(exponent) < len(_POWERS_OF_TEN) else 10.0 ** abs(exponent)
    return sign * (mantissa / scale if exponent < 0 else mantissa * scale), end, has_point


@leaf
def _read_digits(text: np.ndarray, at: int, mantissa: int) -> tuple[int, int, int]:
    """Append digits to a mantissa while they fit. Gives it, how many were taken, and where they end."""
    taken = 0
    while _is_digit(_byte(text, at)):
        if mantissa < _FULL_MANTISSA:
            mantissa = mantissa * 10 + (_byte(text, at) - _ZERO)
            taken += 1
        at += 1
    return mantissa, taken, at


@leaf
def _skip_blanks(text: np.ndarray, at: int) -> int:
    while _is_blank(_byte(text, at)):
        at += 1
    return at


@leaf
def _byte(text: np.ndarray, at: int) -> int:
    # An unsigned position spares numba its check for a negative one.
    return int(text[np.uint64(at)]) if at < len(text) else _LINE_FEED


@leaf
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _NINE


@leaf
def _is_blank(byte: int) -> bool:
    return byte in (_SPACE, _TAB)


@leaf
def _is_line_end(byte: int) -> bool:
    return byte in (_LINE_FEED, _RETURN)
