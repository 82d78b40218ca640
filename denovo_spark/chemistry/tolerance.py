"""Mass tolerances."""

import re
from dataclasses import dataclass

from denovo_spark.errors import UserError

_PART = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(ppm|da|th)\s*", re.IGNORECASE)
MAX_PPM = 2000.0
MAX_DA = 5.0


@dataclass(frozen=True)
class Tolerance:
    """So many ppm, or so many daltons, whichever is wider."""

    ppm: float = 0.0
    da: float = 0.0

    def at(self, mass: float) -> float:
        """The half-width in Da around a mass."""
        return max(self.da, self.ppm * 1e-6 * mass)

    def __str__(self) -> str:
        return ",".join(f"{value:g}{unit}" for value, unit in ((self.ppm, "ppm"), (self.da, "Da")) if value)


def parse_tolerance(text: str) -> Tolerance:
    """Read `20ppm`, `0.5 Da`, or `20ppm,0.01Da` for the wider of the two."""
    parts = [_PART.fullmatch(part) for part in re.split(r"(?<=[a-zA-Z])\s*,", text)]
    values = {"ppm" if part[2].lower() == "ppm" else "da": float(part[1]) for part in parts if part}
    if len(values) != len(parts):
        raise UserError(f"tolerance '{text}' needs a number and a unit, as in 20ppm or 0.5Da")
    tolerance = Tolerance(**values)
    if not any(values.values()) or tolerance.ppm > MAX_PPM or tolerance.da > MAX_DA:
        raise UserError(f"tolerance '{text}' must be above 0, and at most {MAX_PPM:g}ppm or {MAX_DA:g}Da")
    return tolerance
