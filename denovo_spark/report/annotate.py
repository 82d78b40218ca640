"""A spectrum cut down to what a plot can show, with its fragment ions named."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from denovo_spark.chemistry.ions import ION_SERIES, IonType, primary_ions, series_ion
from denovo_spark.chemistry.peptide import Peptide
from denovo_spark.chemistry.tolerance import Tolerance
from denovo_spark.models.store import Model

CONSIDERED_PEAKS = 200
UNNAMED_PEAKS = 60
_TALLEST = 999


class IonRules(NamedTuple):
    """The two singly charged ion series to look for, and how far off a peak may be."""

    ions: tuple[IonType, ...] = (series_ion("y"), series_ion("b"))
    tolerance: Tolerance = Tolerance(20.0, 0.008)


def ion_rules(model: Model, tolerance: Tolerance | None = None) -> IonRules:
    """A model's primary ions, each named after the nearest plain series."""
    ions = tuple(
        replace(ion, name=min(ION_SERIES, key=lambda name: _distance(ion, name)))
        for ion in primary_ions(model.ion_types)
        if ion.charge == 1
    )
    return IonRules(ions, tolerance or model.fragment_tolerance)


def annotate(
    mz: np.ndarray, intensity: np.ndarray, peptide: Peptide, charge: int, rules: IonRules
) -> dict[str, Any]:
    """`ions` holds [position in `mz`, series, residues, charge] for each ion that is found."""
    usable = np.flatnonzero(np.isfinite(mz) & np.isfinite(intensity) & (intensity > 0))
    strongest = usable[np.argsort(-intensity[usable], kind="stable")[:CONSIDERED_PEAKS]]
    mz, intensity = mz[strongest], intensity[strongest]
    named: dict[int, list[Any]] = {}
    for target, name in _fragments(peptide, charge, rules):
        near = np.flatnonzero(np.abs(mz - target) <= rules.tolerance.at(target))
        if len(near):
            named.setdefault(int(near[0]), name)
    shown = [*named, *[peak for peak in range(len(mz)) if peak not in named][:UNNAMED_PEAKS]]
    return {
        "mz": mz[shown].round(3).tolist(),
        "intensity": np.ceil(intensity[shown] / intensity.max(initial=0) * _TALLEST).astype(int).tolist(),
        "ions": [[position, *name] for position, name in enumerate(named.values())],
    }


def _fragments(peptide: Peptide, charge: int, rules: IonRules) -> Iterator[tuple[float, list[Any]]]:
    """Singly charged ions first, so that they keep a peak that two ions fit."""
    prefixes = np.cumsum(peptide.residue_masses)
    for ion_charge in range(1, min(max(charge, 1), 2) + 1):
        for ion in (replace(ion, charge=ion_charge) for ion in rules.ions):
            for bond, prefix in enumerate(prefixes[:-1], start=1):
                residues = bond if ion.n_terminal else len(prefixes) - bond
                yield ion.mz(prefix, prefixes[-1]), [ion.name, residues, ion_charge]


def _distance(ion: IonType, series: str) -> tuple[bool, float]:
    n_terminal, offset = ION_SERIES[series]
    return n_terminal != ion.n_terminal, abs(offset - ion.offset)
