"""The spectra of one file on which settings are tried, and how two settings are compared on them."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from denovo_spark.chemistry.masses import PROTON
from denovo_spark.chemistry.peptide import parse_proforma
from denovo_spark.chemistry.tolerance import parse_tolerance
from denovo_spark.detection.candidates import forms_of
from denovo_spark.detection.settings import RunSettings
from denovo_spark.detection.signs import Signs, find_signs, has_exact_steps, spectrum_quality
from denovo_spark.detection.trials import Answer, Trial, Trials, model_for
from denovo_spark.search.options import SearchOptions

CONFIDENT = 0.5
# Under this probability a spectrum counts as unexplained.
UNEXPLAINED = 0.3
# A peptide is gained if its spectrum's probability rises by this.
_GAIN = 0.3

# How far off a peak may be, in Da, when signs are read.
RESOLVED_WIDTH, _TRAP_WIDTH = 0.01, 0.3
# The most spectra in a pool, and in its first trial. Those of an ion trap cost more to sequence.
_LARGEST, _FIRST_TRIAL = {True: 320, False: 200}, 24
_LARGE_SAMPLE = 120
# Spectra of this quality nearly always hold a peptide.
GOOD_QUALITY = 3.0


class Sample(NamedTuple):
    """Spectra with their shifts taken off. `peaks` [spectrum, rank] has the m/z of the strongest."""

    spectra: pa.RecordBatch
    peaks: np.ndarray
    precursor_mz: np.ndarray
    charge: np.ndarray

    @property
    def mass(self) -> np.ndarray:
        return (self.precursor_mz - PROTON) * self.charge

    def take(self, rows: np.ndarray) -> "Sample":
        return Sample(self.spectra.take(rows), self.peaks[rows], self.precursor_mz[rows], self.charge[rows])


class Pool:
    """The most promising spectra of a sample, best first, with every answer that they have been given."""

    def __init__(self, sample: Sample, high_resolution: bool) -> None:
        quality = spectrum_quality(sample.peaks, sample.mass, _width(high_resolution, None))
        order = np.argsort(-quality, kind="stable")
        # A precursor's second scan tells less than another's first.
        repeated = np.ones(len(order), np.bool_)
        repeated[np.unique(sample.precursor_mz[order].round(2), return_index=True)[1]] = False
        order = order[np.argsort(repeated, kind="stable")]
        order = order[: min(_LARGEST[high_resolution], max(_LARGE_SAMPLE, len(order) * 2 // 3))]
        self.sample, self.is_good = sample.take(order), quality[order] >= GOOD_QUALITY
        self.is_large = len(quality) >= _LARGE_SAMPLE
        self.rows = list(range(len(order)))
        self.first_rows = self.rows if self.is_large else self.rows[: max(_FIRST_TRIAL, len(order) // 2)]
        self._answers: dict[RunSettings, dict[int, Answer]] = {}
        self._signs: dict[float, Signs] = {}

    def answers(self, settings: RunSettings, rows: Sequence[int]) -> Trials[list[Answer]]:
        known = self._answers.setdefault(settings, {})
        if missing := [row for row in rows if row not in known]:
            found = yield Trial(settings, self.sample.spectra.take(missing))
            known.update(zip(missing, found, strict=True))
        return [known[row] for row in rows]

    def compare(self, old: RunSettings, new: RunSettings, rows: Sequence[int]) -> Trials["Comparison"]:
        before, after = (yield from self.answers(old, rows)), (yield from self.answers(new, rows))
        if only_adds := _only_adds(old, new):
            # A peptide that the old settings can spell says nothing of the new modifications.
            spell = old.search_options(SearchOptions()).alphabet().encode
            after = [
                now._replace(peptide=was.peptide)
                if now.peptide and spell(parse_proforma(now.peptide))
                else now
                for was, now in zip(before, after, strict=True)
            ]
        return compare(before, after, only_adds)

    @functools.cached_property
    def is_accurate(self) -> bool:
        return has_exact_steps(self.sample.peaks)

    def signs(self, settings: RunSettings) -> Signs:
        width = _width(model_for(settings) == "hcd", settings.fragment_tolerance)
        if width not in self._signs:
            self._signs[width] = find_signs(self.sample.peaks, self.sample.mass, self.sample.charge, width)
        return self._signs[width]


def _only_adds(old: RunSettings, new: RunSettings) -> bool:
    """Whether the new settings are the old ones with more variable modifications."""
    is_alike = old == replace(new, variable_modifications=old.variable_modifications)
    return is_alike and forms_of(old.variable_modifications) < forms_of(new.variable_modifications)


def _width(high_resolution: bool, fragment_tolerance: str | None) -> float:
    if not high_resolution:
        return _TRAP_WIDTH
    return float(
        np.clip(parse_tolerance(fragment_tolerance).da / 2 if fragment_tolerance else 0, RESOLVED_WIDTH, 0.1)
    )


class Comparison(NamedTuple):
    """Two trials of the same spectra."""

    spectra: int
    confident_before: int
    confident_after: int
    # The distinct peptides that the new settings make clearly more probable.
    gained: int
    # The expected number of right peptides under the new settings, and how many of them are new.
    explained: float
    net: float
    # The spread that `net` would have if each change were as likely to be a loss as a gain.
    spread: float

    def is_clear(self, least_gain: float) -> bool:
        return self.gained >= 2 and self.net >= max(1.2, least_gain * self.explained, 1.3 * self.spread)

    def __str__(self) -> str:
        return (
            f"{self.confident_after} of {self.spectra} trial spectra are confident with it, "
            f"and {self.confident_before} without"
        )


def compare(old: Sequence[Answer], new: Sequence[Answer], only_adds: bool) -> Comparison:
    """Only a spectrum whose peptide changes counts, since more freedom shifts every probability a little."""
    changes: dict[str, list[float]] = {}
    for before, after in zip(old, new, strict=True):
        if before.peptide != after.peptide:
            # If the old peptide could have been found again, it has no more than the new one leaves it.
            chance = min(before.probability, 1 - after.probability) if only_adds else before.probability
            better = after if after.probability > chance else before
            changes.setdefault(better.peptide, []).append(after.probability - chance)
    # Repeated scans of one peptide are not independent witnesses.
    change = np.array([sum(each) / len(each) ** 0.5 for each in changes.values()])
    return Comparison(
        len(old),
        sum(answer.probability >= CONFIDENT for answer in old),
        sum(answer.probability >= CONFIDENT for answer in new),
        int(np.count_nonzero(change >= _GAIN)),
        sum(answer.probability for answer in new),
        float(change.sum()),
        float(np.sqrt((change**2).sum())),
    )
