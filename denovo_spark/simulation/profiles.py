"""The numbers that describe one kind of spectrum. Those that ship are in `data/`."""

import functools
import json
from dataclasses import dataclass, field, replace
from importlib import resources

from denovo_spark.chemistry.ions import IonType
from denovo_spark.errors import UserError, suggest

FRAGMENTATIONS = ("hcd", "cid", "etd", "uvpd")
# Frequencies are tabulated for precursors of charge 2 or less, 3, and 4 or more,
CHARGE_CLASSES = 3
# and for fragments in each quarter of the peptide's mass.
REGIONS = 4


@dataclass(frozen=True)
class SimulatedIon:
    type: IonType
    # [charge class][region]: the share of bonds that give it.
    frequency: list[list[float]]
    log_intensity: float


@dataclass(frozen=True, kw_only=True)
class Profile:
    """Intensities are natural logs, relative to the median noise peak."""

    source: str
    activation: str
    ions: tuple[SimulatedIon, ...]
    # How much a residue before or after a bond favours its breaking, in standard deviations.
    before_bond: dict[str, float] = field(default_factory=dict)
    after_bond: dict[str, float] = field(default_factory=dict)
    # The chance of a residue's immonium ion, and of an internal ion of two or three residues.
    immonium: dict[str, float] = field(default_factory=dict)
    internal: float = 0.0
    # Isotope peaks weaker than this are lost.
    isotope_floor: float
    # Evenly spaced quantiles: noise peaks a spectrum, and their m/z as a share of the peptide's mass.
    noise_counts: list[float]
    noise_positions: list[float]
    noise_spread: float
    # Standard deviations of a peak's m/z.
    error_ppm: float = 0.0
    error_da: float = 0.0
    # Peaks nearer than this are seen as one.
    resolution: float = 0.0
    # An ion trap loses what is under this share of the precursor's m/z.
    low_mass_cutoff: float = 0.0
    # The unbroken precursor, and the same after capturing electrons.
    precursor_log_intensity: float | None = None
    charge_reduction: bool = False

    def with_ion(self, ion: IonType) -> "Profile":
        """Plant one more ion, at `ion.frequency` of the bonds."""
        planted = SimulatedIon(ion, [[ion.frequency] * REGIONS] * CHARGE_CLASSES, log_intensity=1.5)
        return replace(self, ions=(*self.ions, planted))


@functools.cache
def load_profile(name: str) -> Profile:
    if name not in FRAGMENTATIONS:
        raise UserError(f"fragmentation '{name}' cannot be simulated; {suggest(name, FRAGMENTATIONS)}")
    values = json.loads(
        resources.files("denovo_spark.simulation").joinpath("data", f"{name}.json").read_bytes()
    )
    ions = tuple(SimulatedIon(**{**ion, "type": IonType(**ion["type"])}) for ion in values["ions"])
    return Profile(**{**values, "ions": ions})
