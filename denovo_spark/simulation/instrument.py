"""What an analyser makes of ions: mass errors, and near peaks seen as one."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from denovo_spark.simulation.profiles import Profile, load_profile
from denovo_spark.spectra.batch import list_array, offsets_of, owners_of, spectrum_batch

# Spectra are laid end to end on one m/z axis, this far apart, so that one sort orders them all.
SPECTRUM_STRIDE = 100_000.0


class Signals(NamedTuple):
    """Ions of many spectra, in any order."""

    owner: np.ndarray
    mz: np.ndarray
    intensity: np.ndarray

    def take(self, rows: np.ndarray) -> "Signals":
        return Signals(self.owner[rows], self.mz[rows], self.intensity[rows])


def join_signals(parts: list[Signals]) -> Signals:
    return Signals(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def measure(signals: Signals, count: int, profile: Profile, rng: np.random.Generator) -> dict[str, pa.Array]:
    """The `mz` and `intensity` columns of `count` spectra."""
    owner, mz, intensity = signals.take(np.argsort(signals.owner * SPECTRUM_STRIDE + signals.mz))
    apart = np.diff(owner * SPECTRUM_STRIDE + mz, prepend=-np.inf) > profile.resolution
    peak = np.cumsum(apart) - 1
    summed = np.bincount(peak, intensity)
    owner, mz = owner[apart], np.bincount(peak, intensity * mz) / summed
    # Part of the error is the calibration, which a whole spectrum shares.
    error = 0.45 * rng.normal(size=count)[owner] + 0.9 * rng.normal(size=len(mz))
    mz = mz + error * (profile.error_da + 1e-6 * profile.error_ppm * mz)
    order = np.argsort(owner * SPECTRUM_STRIDE + mz)
    offsets = offsets_of(np.bincount(owner, minlength=count))
    return {
        "mz": list_array(offsets, mz[order]),
        "intensity": list_array(offsets, summed[order].astype(np.float32)),
    }


def blur_to_ion_trap(spectra: pa.RecordBatch, rng: np.random.Generator) -> pa.RecordBatch:
    """Real high-resolution spectra with an ion trap's mass error, peak width and low-mass cutoff."""
    trap, batch = load_profile("cid"), spectrum_batch(spectra)
    signals = Signals(owners_of(batch.offsets), batch.mz, batch.intensity.astype(np.float64))
    kept = (signals.mz >= trap.low_mass_cutoff * batch.precursor_mz[signals.owner]) & (signals.intensity > 0)
    columns = measure(signals.take(kept), spectra.num_rows, trap, rng)
    columns["high_resolution"] = pa.repeat(False, spectra.num_rows)
    return pa.record_batch(
        [columns.get(name, spectra[name]) for name in spectra.schema.names], spectra.schema
    )
