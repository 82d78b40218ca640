"""Where the ions of many peptides fall, as flat arrays. The simulator and its fit share this."""

from collections.abc import Sequence

import numpy as np

from denovo_spark.chemistry.ions import IonType
from denovo_spark.chemistry.masses import CO, PROTON, WATER
from denovo_spark.chemistry.peptide import Peptide
from denovo_spark.simulation.profiles import CHARGE_CLASSES, REGIONS
from denovo_spark.spectra.batch import offsets_of, owners_of

SCAN_RANGE = (100.0, 2000.0)
# The mean number of heavy isotopes in a dalton of peptide.
HEAVY_ISOTOPES_A_DALTON = 1 / 1800


class Fragments:
    """`residue_*` arrays have a row a residue, `bond_*` a row a bond, and the rest a row a peptide."""

    def __init__(self, peptides: Sequence[Peptide], charges: Sequence[int] | np.ndarray) -> None:
        offsets = offsets_of(np.array([len(peptide.sequence) for peptide in peptides]))
        self.charge = np.asarray(charges, np.int64)
        self.residue_owner = owners_of(offsets)
        self.residue_letter = np.array(list("".join(p.sequence for p in peptides).replace("I", "L")))
        self.residue_mass = np.array([mass for peptide in peptides for mass in peptide.residue_masses])
        before = np.concatenate([[0.0], np.cumsum(self.residue_mass)])
        self.total = np.diff(before[offsets])
        self.precursor_mz = (self.total + WATER) / self.charge + PROTON
        # A bond is named by the residue before it.
        self.bond_residue = np.flatnonzero(np.diff(self.residue_owner) == 0)
        self.bond_owner = self.residue_owner[self.bond_residue]
        self.bond_prefix = before[self.bond_residue + 1] - before[offsets[self.bond_owner]]
        self.bond_charge_class = np.clip(self.charge[self.bond_owner] - 2, 0, CHARGE_CLASSES - 1)

    def ion(self, ion: IonType) -> tuple[np.ndarray, np.ndarray]:
        """The m/z and the region of an ion at each bond."""
        total = self.total[self.bond_owner]
        residues = self.bond_prefix if ion.n_terminal else total - self.bond_prefix
        return (residues + ion.offset) / ion.charge + PROTON, (residues / total * REGIONS).astype(np.int64)

    def immonium_mz(self) -> np.ndarray:
        return self.residue_mass - CO + PROTON

    def internal_ions(self) -> tuple[np.ndarray, np.ndarray]:
        """The peptide and m/z of each run of two or three residues between two bonds."""
        owners, masses = [], []
        for length in (2, 3):
            inside = self.bond_owner[length:] == self.bond_owner[:-length]
            owners.append(self.bond_owner[length:][inside])
            masses.append((self.bond_prefix[length:] - self.bond_prefix[:-length])[inside])
        return np.concatenate(owners), np.concatenate(masses) + PROTON

    def in_scan_range(self, owner: np.ndarray, mz: np.ndarray, low_mass_cutoff: float) -> np.ndarray:
        lowest = np.maximum(SCAN_RANGE[0], low_mass_cutoff * self.precursor_mz[owner])
        return (lowest <= mz) & (mz <= SCAN_RANGE[1])
