"""Fit a simulator profile to labelled spectra: `python -m denovo_spark.simulation.fit hcd|cid FILE...`"""

import json
import sys
from dataclasses import asdict
from pathlib import PurePath

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from denovo_spark.chemistry.ions import IonType, series_ion
from denovo_spark.chemistry.masses import AMMONIA, ISOTOPE_SPACING, SEARCHED_LETTERS, WATER
from denovo_spark.chemistry.peptide import parse_proforma
from denovo_spark.chemistry.tolerance import Tolerance
from denovo_spark.formats.spectra import read_spectra
from denovo_spark.simulation.fragments import HEAVY_ISOTOPES_A_DALTON, Fragments
from denovo_spark.simulation.instrument import SPECTRUM_STRIDE
from denovo_spark.simulation.profiles import CHARGE_CLASSES, REGIONS, Profile, SimulatedIon
from denovo_spark.simulation.spectra import threshold_for
from denovo_spark.spectra.batch import owners_of, spectrum_batch

_ION_TYPES = (
    *(series_ion(series, charge) for charge in (1, 2) for series in "yb"),
    series_ion("a"),
    IonType("y-H2O", False, 1, 0.0),
    IonType("y-NH3", False, 1, WATER - AMMONIA),
    IonType("b-H2O", True, 1, -WATER),
    IonType("b-NH3", True, 1, -AMMONIA),
    series_ion("y", 3),
)
# No ion lies this far above another, so what matches there is chance.
_DECOY_SHIFT = 7.0035
_QUANTILES = np.linspace(0.02, 0.98, 13)
_TRAP_CUTOFF = 0.28
_FEWEST_OBSERVATIONS = 100


class _Evidence:
    """Looks up expected ions in real spectra, and remembers which peaks they explain."""

    def __init__(self, spectra: pa.Table, ion_trap: bool) -> None:
        labels = [parse_proforma(label) for label in spectra["label"].to_pylist()]
        self.fragments = Fragments(labels, pc.list_element(spectra["charges"], 0).to_numpy())
        self.tolerance = Tolerance(da=0.4) if ion_trap else Tolerance(ppm=20, da=0.005)
        self.cutoff = _TRAP_CUTOFF if ion_trap else 0.0
        batch = spectrum_batch(spectra)
        self.owner = owners_of(batch.offsets)
        order = np.lexsort((batch.mz, self.owner))
        self.mz, logs = batch.mz[order], np.log(np.maximum(batch.intensity[order], 1e-9))
        medians = np.array([np.median(part) for part in np.split(logs, batch.offsets[1:-1])])
        self.log_intensity = logs - medians[self.owner]
        self.explained = np.zeros(len(self.mz), np.bool_)

    def nearest(self, owner: np.ndarray, mz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest peak to each m/z, and whether it is within tolerance."""
        axis, target = self.owner * SPECTRUM_STRIDE + self.mz, owner * SPECTRUM_STRIDE + mz
        above = np.clip(np.searchsorted(axis, target), 1, len(axis) - 1)
        peak = above - (target - axis[above - 1] < axis[above] - target)
        return peak, np.abs(axis[peak] - target) <= np.maximum(
            self.tolerance.da, self.tolerance.ppm * 1e-6 * mz
        )

    def observe(self, owner: np.ndarray, mz: np.ndarray, charge: int = 1) -> np.ndarray:
        """Columns for `_rate`: in the scan range, matched, and matched by chance."""
        _, found = self.nearest(owner, mz)
        for isotope in range(3):
            partner, has_partner = self.nearest(owner, mz + isotope * ISOTOPE_SPACING / charge)
            self.explained[partner[found & has_partner]] = True
        visible = self.fragments.in_scan_range(owner, mz, self.cutoff) & (
            self.fragments.charge[owner] >= charge
        )
        return np.column_stack([visible, found, self.nearest(owner, mz + _DECOY_SHIFT / charge)[1]])


def fit_profile(spectra: pa.Table, activation: str, *, ion_trap: bool, source: str = "") -> Profile:
    """The spectra must have labels, charges and peaks."""
    evidence = _Evidence(spectra, ion_trap)
    fragments = evidence.fragments
    ions = tuple(_fit_ion(evidence, ion) for ion in _ION_TYPES)
    immonium = evidence.observe(fragments.residue_owner, fragments.immonium_mz())
    internal = evidence.observe(*fragments.internal_ions())
    y_mz = fragments.ion(_ION_TYPES[0])[0]
    peak, found = evidence.nearest(fragments.bond_owner, y_mz)
    error, noise = (evidence.mz[peak] - y_mz)[found], ~evidence.explained
    return Profile(
        source=source,
        activation=activation,
        ions=ions,
        before_bond=_fit_preferences(evidence, fragments.residue_letter[fragments.bond_residue]),
        after_bond=_fit_preferences(evidence, fragments.residue_letter[fragments.bond_residue + 1]),
        immonium={letter: _rate(immonium[fragments.residue_letter == letter]) for letter in SEARCHED_LETTERS},
        internal=_rate(internal),
        isotope_floor=_fit_isotope_floor(evidence, peak[found]),
        noise_counts=np.quantile(np.bincount(evidence.owner, noise), _QUANTILES).tolist(),
        noise_positions=np.quantile(
            (evidence.mz / fragments.total[evidence.owner])[noise], _QUANTILES
        ).tolist(),
        noise_spread=_spread(evidence.log_intensity[noise]),
        error_ppm=0.0 if ion_trap else _spread(1e6 * error / y_mz[found]),
        error_da=_spread(error) if ion_trap else 0.0,
        resolution=0.55 if ion_trap else 0.003,
        low_mass_cutoff=evidence.cutoff,
        precursor_log_intensity=None if ion_trap else -0.5,
    )


def _rate(observed: np.ndarray) -> float:
    """The share of visible ions that are there, less what chance explains."""
    visible = observed[observed[:, 0]]
    if len(visible) < _FEWEST_OBSERVATIONS:
        return 0.0
    _, matched, chance = visible.mean(axis=0)
    return float(max(matched - chance, 0.0) / max(1 - chance, 1e-9))


def _spread(values: np.ndarray) -> float:
    """A standard deviation that chance matches do not inflate."""
    return float(np.subtract(*np.quantile(values, [0.75, 0.25])) / 1.349)


def _fit_ion(evidence: _Evidence, ion: IonType) -> SimulatedIon:
    fragments = evidence.fragments
    mz, region = fragments.ion(ion)
    observed = evidence.observe(fragments.bond_owner, mz, ion.charge)
    frequency = [
        [
            _rate(observed[(fragments.bond_charge_class == row) & (region == column)])
            for column in range(REGIONS)
        ]
        for row in range(CHARGE_CLASSES)
    ]
    peak, found = evidence.nearest(fragments.bond_owner, mz)
    return SimulatedIon(ion, frequency, max(float(evidence.log_intensity[peak[found]].mean()), 0.1))


def _fit_preferences(evidence: _Evidence, letters: np.ndarray) -> dict[str, float]:
    owner = evidence.fragments.bond_owner
    observed = np.concatenate(
        [evidence.observe(owner, evidence.fragments.ion(ion)[0]) for ion in _ION_TYPES[:2]]
    )
    letters, usual = np.tile(letters, 2), threshold_for(np.array(_rate(observed)))
    return {
        letter: float(usual - threshold_for(np.array(_rate(observed[letters == letter]))))
        for letter in SEARCHED_LETTERS
        if np.count_nonzero(letters == letter) >= 2 * _FEWEST_OBSERVATIONS
    }


def _fit_isotope_floor(evidence: _Evidence, peaks: np.ndarray) -> float:
    """The floor under which as many of these peaks would lose their first isotope as really lack it."""
    mz = evidence.mz[peaks]
    seen = _rate(evidence.observe(evidence.owner[peaks], mz + ISOTOPE_SPACING))
    return float(np.quantile(evidence.log_intensity[peaks] + np.log(mz * HEAVY_ISOTOPES_A_DALTON), 1 - seen))


def profile_json(profile: Profile) -> str:
    """One line a field, and one an ion."""
    values = json.loads(json.dumps(asdict(profile)), parse_float=lambda text: round(float(text), 5))
    ions = ",\n".join(f"    {json.dumps(ion)}" for ion in values.pop("ions"))
    fields = "".join(f'  "{name}": {json.dumps(value)},\n' for name, value in values.items())
    return f'{{\n{fields}  "ions": [\n{ions}\n  ]\n}}'


if __name__ == "__main__":
    kind, *files = sys.argv[1:]
    table = pa.Table.from_batches(batch for file in files for batch in read_spectra(file))
    table = table.filter(pc.field("label").is_valid() & pc.field("problem").is_null())
    origin = f"fitted to {table.num_rows} real spectra: {', '.join(PurePath(file).name for file in files)}"
    print(profile_json(fit_profile(table, kind.upper(), ion_trap=kind == "cid", source=origin)))
