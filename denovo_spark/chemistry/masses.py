"""Monoisotopic masses, in daltons."""

from denovo_spark.chemistry.tables import read_table

PROTON = 1.00727646677
HYDROGEN = 1.00782503207
WATER = 18.0105646837
AMMONIA = 17.0265491010
CO = 27.9949146196
ISOTOPE_SPACING = 1.0033548378

_RESIDUES = read_table("residues")
RESIDUE_MASS = {row["letter"]: float(row["mass"]) for row in _RESIDUES}
# Isoleucine is read as leucine: they have one mass. Models index their weights by this order.
SEARCHED_LETTERS = "".join(row["letter"] for row in _RESIDUES if row["searched"] == "yes")


def mass_to_mz(mass: float, charge: int) -> float:
    return mass / charge + PROTON


def mz_to_mass(mz: float, charge: int) -> float:
    return (mz - PROTON) * charge
