"""De novo PSMs as the searches of the proteins take them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pyarrow as pa

from denovo_spark.chemistry.masses import PROTON, WATER
from denovo_spark.chemistry.peptide import Peptide, parse_proforma
from denovo_spark.errors import UserError
from denovo_spark.spectra.schema import PSM_SCHEMA

READ_SCHEMA = pa.schema(
    PSM_SCHEMA.field(name)
    for name in (
        *("file", "index", "peptide", "probability"),
        *("precursor_mz", "charge", "precursor_shift_ppm", "fragment_shift_ppm"),
    )
)
_HEAVIEST_PRECURSOR = 100_000.0


class Read(NamedTuple):
    """A spectrum's de novo peptide, with L for I."""

    peptide: Peptide
    # The sum of residues that the precursor shows.
    mass: float
    probability: float | None = None
    residue_probabilities: Sequence[float] | None = None


def read_of(psm: Mapping[str, Any]) -> Read | None:
    """From a row of READ_SCHEMA, and any `residue_probabilities`. None if its peptide is not ProForma."""
    try:
        peptide = parse_proforma(psm["peptide"] or "")
    except UserError:
        return None
    if "I" in peptide.sequence or "J" in peptide.sequence:
        peptide = replace(peptide, sequence=peptide.sequence.replace("I", "L").replace("J", "L"))
    mz = (psm["precursor_mz"] or math.nan) / (1 + 1e-6 * (psm["precursor_shift_ppm"] or 0.0))
    mass = (mz - PROTON) * (psm["charge"] or math.nan)
    # Another tool's table may have no precursors.
    mass = mass if 0 < mass < _HEAVIEST_PRECURSOR else peptide.mass
    probability, residues = psm["probability"], psm.get("residue_probabilities") or ()
    is_usable = len(residues) == len(peptide.sequence) and all(each and 0 <= each <= 1 for each in residues)
    probability = None if probability is None or math.isnan(probability) else min(max(probability, 0.0), 1.0)
    return Read(peptide, mass - WATER, probability, residues if is_usable else None)
