"""Mirror digests derived from real tryptic spectra, by moving the peaks that their labels explain.

The two sides of a pair always come from two different spectra of the peptide. Made from one spectrum,
they would share their noise and their missing ions, which no real pair does.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa

from denovo_spark.chemistry.masses import ISOTOPE_SPACING, RESIDUE_MASS, WATER
from denovo_spark.chemistry.peptide import Peptide, parse_proforma
from denovo_spark.errors import UserError
from denovo_spark.mirror.types import TRYPSIN_LYSARGINASE, Proteases, core_of
from denovo_spark.spectra.rewrite import fragment_masses, move_peaks
from denovo_spark.spectra.schema import SPECTRA_SCHEMA

Spectrum = dict[str, Any]

# Where the ions go when the basic residue moves to the N-terminus. "kept": each stays with its bond and its
# series. "swapped": b and y of a bond trade places. "reflected": y_k becomes b_k, so other bonds are seen.
STYLES = ("kept", "swapped", "reflected")
_MOST_SPECTRA_A_PEPTIDE = 4
# The share of the peptides that lack their flank in a digest, as at a protein's ends.
_BARE = 0.1
_PRECURSOR_PPM = 4.0
_WRONG_ISOTOPE = 0.1
_ANNOTATION_PPM, _ANNOTATION_DA = 22.0, 0.008


def derive_mirror_digests(
    spectra: pa.Table,
    rng: np.random.Generator,
    unpaired: float = 0.4,
    proteases: Proteases = TRYPSIN_LYSARGINASE,
) -> tuple[pa.Table, pa.Table]:
    """Labelled spectra of the C-terminal and the N-terminal digest, at least `unpaired` of them unpaired."""
    sides: tuple[list[Spectrum], list[Spectrum]] = ([], [])
    peptides = _by_peptide(spectra, proteases, rng)
    if not any(len(rows) > 1 for rows in peptides):
        raise UserError(
            "deriving mirror pairs needs two labelled spectra of a peptide that ends in "
            + " or ".join(proteases.residues)
        )
    room = (1 - unpaired) * sum(map(len, peptides))
    for rows in peptides:
        is_paired = 2 <= len(rows) <= room
        room -= len(rows) * is_paired
        first_side, bare_side = int(rng.integers(2)), int(rng.random() / _BARE)
        n_flank = "" if bare_side == 1 else str(rng.choice(list(proteases.residues)))
        for turn, spectrum in enumerate(spectra.take(rows).to_pylist()):
            side = (first_side + turn * is_paired) % 2
            if side == 1 or bare_side == 0:
                spectrum = move_flank(spectrum, n_flank if side == 1 else "", rng)
            sides[side].append(_with_precursor_error(spectrum, rng))
    return as_digest(sides[0], "c_term", rng), as_digest(sides[1], "n_term", rng)


def move_flank(spectrum: Spectrum, n_flank: str, rng: np.random.Generator) -> Spectrum:
    """The spectrum once its peptide has lost its last residue, and gained `n_flank` (if any) at the front."""
    old = parse_proforma(spectrum["label"])
    new = Peptide(n_flank + old.sequence[:-1], (0.0,) * len(n_flank) + old.shifts[:-1])
    style = str(rng.choice(STYLES)) if n_flank else "kept"
    charge, order = spectrum["charges"][0], np.argsort(spectrum["mz"])
    mz, kept = move_flank_peaks(
        np.array(spectrum["mz"])[order], np.array(old.residue_masses), charge, n_flank, style
    )
    return spectrum | {
        "spectrum_id": f"{spectrum['spectrum_id']} {style}",
        "precursor_mz": spectrum["precursor_mz"] + (new.mass - old.mass) / charge,
        "mz": mz,
        "intensity": np.array(spectrum["intensity"], np.float32)[order][kept],
        "label": str(new),
    }


def move_flank_peaks(
    mz: np.ndarray, residue_masses: np.ndarray, charge: int, n_flank: str, style: str
) -> tuple[np.ndarray, np.ndarray]:
    """`move_flank` for sorted m/z values: the new ones, sorted, and the peak that each came from."""
    old, new = fragment_masses(residue_masses), _destinations(residue_masses[:-1], n_flank, style)
    moved = move_peaks(mz, *old, *new, charge, _ANNOTATION_PPM, _ANNOTATION_DA)
    kept = np.argsort(moved)[: np.count_nonzero(~np.isnan(moved))]
    return moved[kept], kept


def as_digest(spectra: list[Spectrum], name: str, rng: np.random.Generator, first_index: int = 0) -> pa.Table:
    """The spectra in random order, so that nothing but their peaks tells which are pairs."""
    rows = [
        spectra[row] | {"file": name, "index": index, "scan": index + 1}
        for index, row in enumerate(rng.permutation(len(spectra)).tolist(), first_index)
    ]
    return pa.Table.from_pylist(rows, SPECTRA_SCHEMA)


def _destinations(core: np.ndarray, n_flank: str, style: str) -> tuple[np.ndarray, np.ndarray]:
    """New neutral masses for the b and the y ions of core + flank, in the order of `fragment_masses`."""
    flank, prefix = RESIDUE_MASS.get(n_flank, 0.0), np.cumsum(core)
    b, y = flank + prefix[:-1], prefix[-1] - prefix[:-1] + WATER
    if style != "kept":
        b, y = (y, b) if style == "swapped" else (y[::-1], b[::-1])
    # The bond to the old flank becomes that to the new one, or is gone.
    core_ion, flank_ion = (prefix[-1] + WATER, flank) if n_flank else (np.nan, np.nan)
    whole = flank + prefix[-1]
    return np.append(b, (core_ion, whole)), np.append(y, (flank_ion, whole + WATER))


def _by_peptide(spectra: pa.Table, proteases: Proteases, rng: np.random.Generator) -> list[list[int]]:
    """Rows of the spectra whose peptide ends in a plain flank, peptide by peptide, both in random order."""
    rows = defaultdict(list)
    columns = spectra.select(["label", "charges", "precursor_mz"]).to_pydict().values()
    for row, (label, charges, precursor_mz) in enumerate(zip(*columns, strict=True)):
        if label and precursor_mz and charges and len(charges) == 1 and charges[0] > 0:
            peptide = parse_proforma(label)
            flank = peptide.sequence[-1]
            if flank in proteases.residues and not peptide.n_shift and (core := core_of(peptide, "", flank)):
                rows[core, flank].append(row)
    groups = [rng.permutation(group)[:_MOST_SPECTRA_A_PEPTIDE].tolist() for group in rows.values()]
    return [groups[position] for position in rng.permutation(len(groups))]


def _with_precursor_error(spectrum: Spectrum, rng: np.random.Generator) -> Spectrum:
    """Libraries often hold calculated precursors, with which pairing would be too easy."""
    mz = spectrum["precursor_mz"] * (1 + rng.normal(0, _PRECURSOR_PPM * 1e-6))
    wrong_isotope = rng.random() < _WRONG_ISOTOPE
    return spectrum | {"precursor_mz": mz + wrong_isotope * ISOTOPE_SPACING / spectrum["charges"][0]}
