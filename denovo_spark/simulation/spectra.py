"""Labelled spectra from peptides.

Each ion of each bond draws a standard normal strength, in part shared with the rest of its spectrum and
of its bond, and shifted by the two residues. The ion is seen if that passes the threshold that gives its
frequency, and the further it passes, the taller its peak.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
import pyarrow as pa

from denovo_spark.chemistry.masses import AMMONIA, CO, HYDROGEN, ISOTOPE_SPACING, PROTON, WATER
from denovo_spark.chemistry.peptide import Peptide
from denovo_spark.simulation.fragments import HEAVY_ISOTOPES_A_DALTON, Fragments
from denovo_spark.simulation.instrument import Signals, join_signals, measure
from denovo_spark.simulation.profiles import Profile, load_profile
from denovo_spark.spectra.batch import list_array
from denovo_spark.spectra.schema import SPECTRA_SCHEMA

# Shares of the variance of an ion's strength. The rest is the ion's own.
_SPECTRUM_SHARE, _BOND_SHARE, _TERMINUS_SHARE = 0.12, 0.15, 0.3
_PRECURSOR_ERROR_PPM = 2.5
_SECONDS_A_SCAN = 0.1
_MASS_CLUSTER_SPACING = 1.0005
_ISOTOPES = 3


def simulate_spectra(
    peptides: Sequence[Peptide],
    charges: Sequence[int] | np.ndarray,
    fragmentation: str | Profile | Sequence[str | Profile],
    rng: np.random.Generator,
    *,
    isotope_error_rate: float = 0.0,
    first_index: int = 0,
) -> pa.RecordBatch:
    """One spectrum a peptide. Several fragmentations give as many scans of each precursor, in a row."""
    kinds = [fragmentation] if isinstance(fragmentation, str | Profile) else fragmentation
    profiles = [load_profile(kind) if isinstance(kind, str) else kind for kind in kinds]
    if not len(peptides):
        return pa.RecordBatch.from_pylist([], SPECTRA_SCHEMA)
    fragments, count = Fragments(peptides, charges), len(peptides)
    isotope_error = (rng.random(count) < isotope_error_rate) * rng.choice([1, 2], count, p=[0.75, 0.25])
    precursor_mz = fragments.precursor_mz + isotope_error * ISOTOPE_SPACING / fragments.charge
    precursor_mz *= 1 + 1e-6 * _PRECURSOR_ERROR_PPM * rng.normal(size=count)
    shared = {
        "file": pa.repeat("simulated", count),
        "precursor_mz": precursor_mz,
        "charges": list_array(np.arange(count + 1), fragments.charge.astype(np.int32)),
        "label": [str(peptide) for peptide in peptides],
    }
    quality, views = rng.normal(size=count), []
    for view, profile in enumerate(profiles):
        index = first_index + view + len(profiles) * np.arange(count)
        columns = shared | measure(_signals(fragments, profile, quality, rng), count, profile, rng)
        columns |= {
            "index": index,
            "spectrum_id": [f"simulated {profile.activation} scan={each + 1}" for each in index],
            "scan": index + 1,
            "retention_time": _SECONDS_A_SCAN * index,
            "activation": pa.repeat(profile.activation, count),
            "high_resolution": pa.repeat(not profile.error_da, count),
        }
        arrays = [columns.get(field.name, pa.nulls(count, field.type)) for field in SPECTRA_SCHEMA]
        views.append(pa.record_batch(arrays, SPECTRA_SCHEMA))
    return pa.concat_batches(views).sort_by("index")


def threshold_for(frequency: np.ndarray) -> np.ndarray:
    """What a standard normal value passes this often."""
    return -np.vectorize(NormalDist().inv_cdf)(np.clip(frequency, 1e-6, 1 - 1e-6))


def _signals(
    fragments: Fragments, profile: Profile, quality: np.ndarray, rng: np.random.Generator
) -> Signals:
    parts = [*_backbone(fragments, profile, quality, rng), *_precursors(fragments, profile, rng)]
    signals = join_signals([*parts, _small_ions(fragments, profile, rng), _noise(fragments, profile, rng)])
    return signals.take(fragments.in_scan_range(signals.owner, signals.mz, profile.low_mass_cutoff))


def _backbone(
    fragments: Fragments, profile: Profile, quality: np.ndarray, rng: np.random.Generator
) -> list[Signals]:
    owner, letters = fragments.bond_owner, fragments.residue_letter
    preference = _by_letter(profile.before_bond, letters[fragments.bond_residue])
    preference += _by_letter(profile.after_bond, letters[fragments.bond_residue + 1])
    shared = _SPECTRUM_SHARE**0.5 * quality[owner] + _BOND_SHARE**0.5 * rng.normal(size=len(owner))
    by_terminus = shared + preference + _TERMINUS_SHARE**0.5 * rng.normal(size=(2, len(owner)))
    own_spread = math.sqrt(1 - _SPECTRUM_SHARE - _BOND_SHARE - _TERMINUS_SHARE)
    parts = []
    for ion in profile.ions:
        mz, region = fragments.ion(ion.type)
        thresholds = threshold_for(np.array(ion.frequency))
        strength = by_terminus[int(ion.type.n_terminal)] + own_spread * rng.normal(size=len(owner))
        excess = strength - thresholds[fragments.bond_charge_class, region]
        seen = (excess > 0) & (ion.type.charge <= fragments.charge[owner])
        slope = ion.log_intensity / _mean_excess(float(np.mean(np.array(ion.frequency)[:2])))
        signals = Signals(owner, mz, np.exp(slope * excess)).take(seen)
        signals.intensity[:] *= rng.lognormal(0.0, 0.4, len(signals.mz))
        parts += _with_isotopes(signals, ion.type.charge, profile, rng)
    return parts


def _mean_excess(frequency: float) -> float:
    """How far, on average, those values pass a threshold that do pass it."""
    threshold = float(threshold_for(np.array(frequency)))
    return NormalDist().pdf(threshold) / max(frequency, 1e-6) - threshold


def _by_letter(values: dict[str, float], letters: np.ndarray) -> np.ndarray:
    distinct, position = np.unique(letters, return_inverse=True)
    return np.array([values.get(letter, 0.0) for letter in distinct])[position]


def _with_isotopes(
    signals: Signals, charge: int | np.ndarray, profile: Profile, rng: np.random.Generator
) -> list[Signals]:
    parts, (owner, mz, intensity) = [signals], signals
    heavy = mz * charge * HEAVY_ISOTOPES_A_DALTON
    for isotope in range(1, _ISOTOPES + 1):
        intensity = intensity * heavy / isotope * rng.lognormal(0.0, 0.2, len(mz))
        envelope = Signals(owner, mz + isotope * ISOTOPE_SPACING / charge, intensity)
        parts.append(envelope.take(intensity > math.exp(profile.isotope_floor)))
    return parts


def _precursors(fragments: Fragments, profile: Profile, rng: np.random.Generator) -> list[Signals]:
    if profile.precursor_log_intensity is None:
        return []
    parts = []
    for electrons in range(fragments.charge.max() if profile.charge_reduction else 1):
        owner = np.flatnonzero(fragments.charge > electrons)
        charge, mass = (
            fragments.charge[owner] - electrons,
            fragments.total[owner] + WATER + electrons * HYDROGEN,
        )
        # A radical also sheds ammonia, and carbon monoxide or a piece of arginine's side chain.
        for loss, drop in ((0.0, 0.0), (AMMONIA, 1.5), (CO + AMMONIA, 2.5), (59.048, 3.0))[
            : 4 if electrons else 1
        ]:
            intensity = rng.lognormal(profile.precursor_log_intensity - drop, 1.0, len(owner))
            parts += _with_isotopes(
                Signals(owner, (mass - loss) / charge + PROTON, intensity), charge, profile, rng
            )
    return parts


def _small_ions(fragments: Fragments, profile: Profile, rng: np.random.Generator) -> Signals:
    """Immonium and internal ions."""
    internal_owner, internal_mz = fragments.internal_ions()
    owner = np.concatenate([fragments.residue_owner, internal_owner])
    mz = np.concatenate([fragments.immonium_mz(), internal_mz])
    chance = np.concatenate(
        [_by_letter(profile.immonium, fragments.residue_letter), np.full(len(internal_mz), profile.internal)]
    )
    return Signals(owner, mz, rng.lognormal(0.6, 0.8, len(mz))).take(rng.random(len(mz)) < chance)


def _noise(fragments: Fragments, profile: Profile, rng: np.random.Generator) -> Signals:
    counts = _from_quantiles(profile.noise_counts, len(fragments.total), rng).astype(np.int64)
    owner = np.repeat(np.arange(len(counts)), counts)
    mz = _from_quantiles(profile.noise_positions, len(owner), rng) * fragments.total[owner]
    # Most noise is fragments of other peptides, so it lies near the masses that peptides have.
    clustered = np.round(mz / _MASS_CLUSTER_SPACING) * _MASS_CLUSTER_SPACING
    clustered += rng.normal(0.0, 0.02 + 5e-5 * mz)
    mz = np.where(rng.random(len(mz)) < 0.75, clustered, mz)
    return Signals(owner, mz, rng.lognormal(0.0, profile.noise_spread, len(mz)))


def _from_quantiles(quantiles: list[float], count: int, rng: np.random.Generator) -> np.ndarray:
    return np.interp(rng.random(count), np.linspace(0, 1, len(quantiles)), quantiles)
