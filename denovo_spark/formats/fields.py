"""Numbers, charges, times and scan numbers, as converters and people write them."""

import functools
import math
import re

from denovo_spark.formats.limits import MAX_CHARGE_READ

_TIME = re.compile(r"(-?\d+(?:[.,]\d*)?(?:e[+-]?\d+)?)\s*(?:[-,;].*?)?(min|ms|s|h)?[a-z]*", re.IGNORECASE)
_SECONDS_IN = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0}
_CHARGE = re.compile(r"([+-]?)(\d+)(?:\.0*(?!\d))?([+-](?!\d))?")
_CHARGE_RANGE = re.compile(r"\+?(\d{1,2})\+?\s*(?:-|to)\s*\+?(\d{1,2})\+?")
_SCAN_FIELD = re.compile(r"(?:F\d+:)?(\d{1,18})(?:\.0+)?(?:\s*[-,;\s].*)?", re.IGNORECASE)
_SCAN_IN_ID = re.compile(r"\bscan(?:s|id|_?number)?\s?[=:]\s?(\d{1,18})\b", re.IGNORECASE)
# The convention of the Trans-Proteomic Pipeline: run.first scan.last scan.charge
_SCAN_IN_TITLE = re.compile(r"\.(\d{1,9})\.\1\.\d{0,2}(?:\.\d+|\.dta)?(?:\s|$)", re.IGNORECASE)


def parse_number(text: str | None) -> float | None:
    """A finite number with a decimal point or comma, or None."""
    if not text:
        return None
    try:
        value = float(text.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def parse_seconds(text: str | None, seconds_in_unit: float = 1.0) -> float | None:
    """A time, or the start of a range of times. A unit in the text beats the one given."""
    match = _TIME.fullmatch(text) if text and len(text) < 1000 else None
    value = parse_number(match[1]) if match else None
    if not match or value is None or value < 0:
        return None
    return value * (_SECONDS_IN[match[2].lower()] if match[2] else seconds_in_unit)


@functools.lru_cache(maxsize=1024)
def parse_charges(text: str) -> tuple[int, ...]:
    """`2`, `2+`, `+2`, `3-`, `2+ and 3+`, `2,3` or `2-4`. Blank and 0 give none."""
    text = text[:1000].replace("\u2212", "-").strip()
    if span := _CHARGE_RANGE.fullmatch(text):
        charges = list(range(int(span[1]), int(span[2]) + 1))
    else:
        charges = [
            int(digits) * (-1 if "-" in (before, after) else 1)
            for before, digits, after in _CHARGE.findall(text)
        ]
    return tuple(dict.fromkeys(charge for charge in charges if 0 < abs(charge) <= MAX_CHARGE_READ))


def parse_scan(text: str | None) -> int | None:
    """`2478`, `F1:2478`, or the first of `590-596`."""
    if text and len(text) <= 18 and text.isdecimal():
        return int(text)
    match = _SCAN_FIELD.fullmatch(text[:1000]) if text else None
    return int(match[1]) if match else None


def scan_in_id(spectrum_id: str) -> int | None:
    """The scan number that a native id or a title states, if it does."""
    # Within a timsTOF frame, "scan" counts steps of ion mobility.
    if "frame=" in spectrum_id:
        return None
    match = _SCAN_IN_ID.search(spectrum_id) or _SCAN_IN_TITLE.search(spectrum_id)
    return int(match[1]) if match else None
