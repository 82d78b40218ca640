"""Strict recall on real spectra that were shifted, rounded or modified, and what scrambled ones get.

python -m benchmarks.robustness LABELLED... [--limit 1000] [--effort NAME...] [--model NAME]

A modification is put in by moving the peaks that the label explains, so those spectra are part simulated:
they have no neutral losses or reporter ions of its own, and fragment as the plain peptide did.
"""

import argparse
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from threadpoolctl import threadpool_limits

from benchmarks.labelled import add_arguments, answers, name_of, read_labelled, replaced, strict_recall
from benchmarks.markdown import print_table
from denovo_spark.chemistry.modifications import parse_modification
from denovo_spark.chemistry.peptide import Peptide, format_shift, parse_proforma
from denovo_spark.cli.settings_file import read_settings_file
from denovo_spark.recalibration.correct import scale_masses
from denovo_spark.search.options import SearchOptions
from denovo_spark.search.sequencer import Sequencer
from denovo_spark.spectra.batch import flatten_lists, list_array, owners_of
from denovo_spark.spectra.rewrite import substitute

CONF = Path(__file__).parents[1] / "conf"
# Of fragments and of precursors, in ppm.
SHIFTS = ((15, 15), (-15, -15), (30, 30), (0, 15))
_ANNOTATION_PPM, _ANNOTATION_DA = 20.0, 0.008

# The peptide with the modification, or None if it has no place for it.
Change = Callable[[Peptide, np.random.Generator], Peptide | None]


def _mass(name: str) -> float:
    return parse_modification(name)[0].mass


def _on_one_of(letters: str, name: str) -> Change:
    def change(peptide: Peptide, random: np.random.Generator) -> Peptide | None:
        sites = [
            at for at, letter in enumerate(peptide.sequence) if letter in letters and not peptide.shifts[at]
        ]
        if not sites:
            return None
        shifts = list(peptide.shifts)
        shifts[random.choice(sites)] = _mass(name)
        return replace(peptide, shifts=tuple(shifts))

    return change


def _on_every(letter: str, mass: float, peptide: Peptide) -> Peptide:
    pairs = zip(peptide.sequence, peptide.shifts, strict=True)
    return replace(peptide, shifts=tuple(mass if own == letter else shift for own, shift in pairs))


# By the name of the settings file.
MODIFICATIONS: dict[str, Change] = {
    "phospho": _on_one_of("STY", "Phospho"),
    "tmt": lambda peptide, _: replace(_on_every("K", _mass("TMT6plex"), peptide), n_shift=_mass("TMT6plex")),
    "free_cysteine": lambda peptide, _: _on_every("C", 0.0, peptide) if "C" in peptide.sequence else None,
    "n_terminal_acetyl": lambda peptide, _: replace(peptide, n_shift=_mass("Acetyl")),
    "deamidation": _on_one_of("NQ", "Deamidated"),
}


def modified(spectra: pa.RecordBatch, change: Change) -> tuple[list[int], pa.RecordBatch]:
    """The rows that can take a modification, and their spectra with it."""
    random, rows, changed = np.random.default_rng(0), [], []
    for row, spectrum in enumerate(spectra.to_pylist()):
        old = parse_proforma(spectrum["label"])
        if old.n_shift or (new := change(old, random)) is None:
            continue
        charge = round(old.mass / spectrum["precursor_mz"])
        mz, order = np.sort(spectrum["mz"]), np.argsort(spectrum["mz"])
        masses = (np.array(peptide.residue_masses) for peptide in (old, new))
        mz = substitute(mz, next(masses), next(masses), charge, _ANNOTATION_PPM, _ANNOTATION_DA)
        spectrum |= {
            "mz": np.sort(mz),
            "intensity": np.array(spectrum["intensity"], np.float32)[order][mz.argsort()],
        }
        spectrum |= {
            "precursor_mz": spectrum["precursor_mz"] + (new.mass - old.mass) / charge,
            "label": str(new),
        }
        rows.append(row)
        changed.append(spectrum)
    return rows, pa.RecordBatch.from_pylist(changed, spectra.schema)


def shifted(spectra: pa.RecordBatch, fragments: float, precursors: float) -> pa.RecordBatch:
    return scale_masses(spectra, *(np.full(len(spectra), 1 + 1e-6 * ppm) for ppm in (fragments, precursors)))


def rounded(spectra: pa.RecordBatch) -> pa.RecordBatch:
    offsets, mz = flatten_lists(spectra["mz"], np.float64)
    return replaced(spectra, mz=list_array(offsets, mz.round(2)))


def scrambled(spectra: pa.RecordBatch) -> dict[str, pa.RecordBatch]:
    """Each keeps its precursor. Borrowed peaks have the masses of real ions, which random ones lack."""
    random = np.random.default_rng(0)
    offsets, mz = flatten_lists(spectra["mz"], np.float64)
    low, high = (
        extreme.reduceat(mz, offsets[:-1])[owners_of(offsets)] for extreme in (np.minimum, np.maximum)
    )
    others = random.permutation(len(spectra))
    return {
        "random m/z": replaced(spectra, mz=list_array(offsets, random.uniform(low, high))),
        "peaks dealt among the spectra": replaced(spectra, mz=list_array(offsets, random.permutation(mz))),
        "another spectrum's peaks": replaced(
            spectra, **{name: spectra[name].take(others) for name in ("mz", "intensity")}
        ),
    }


def _kept(modified: pd.DataFrame, plain: pd.DataFrame) -> str | None:
    if plain.empty or not (before := strict_recall(plain)):
        return None
    after = strict_recall(modified)
    return f"{after:.3f}, {after / before:.0%} of {before:.3f} ({len(plain):,})"


def _as_acids(psms: pd.DataFrame) -> pd.DataFrame:
    """They are the same molecules, so only a database can say which letter was meant."""
    tag = re.escape(format_shift(_mass("Deamidated")))
    return psms[["peptide", "label"]].replace({f"N{tag}": "D", f"Q{tag}": "E"}, regex=True)


def measure(spectra: pa.RecordBatch, options: SearchOptions, model: str | None) -> dict[str, object]:
    sequencer = Sequencer(options, model)
    plain = answers(spectra, sequencer)
    figures: dict[str, object] = {"spectra": f"{len(spectra):,}", "as they are": strict_recall(plain)}
    for fragments, precursors in SHIFTS:
        name = f"{'all masses' if fragments else 'precursors'} {precursors:+} ppm"
        figures[name] = strict_recall(answers(shifted(spectra, fragments, precursors), sequencer))
    ignored = answers(shifted(spectra, 15, 15), sequencer, recalibrate=False)
    figures["all masses +15 ppm, `--no-recalibrate`"] = strict_recall(ignored)
    figures["m/z with two decimals"] = strict_recall(answers(rounded(spectra), sequencer))
    for name, change in MODIFICATIONS.items():
        rows, changed = modified(spectra, change)
        settings = read_settings_file(str(CONF / f"{name}.toml"), "sequence")
        psms = answers(changed, Sequencer(replace(options, **settings), model)) if rows else plain[:0]
        figures[f"`{name}.toml` (part simulated)"] = _kept(psms, plain.iloc[rows])
        if name == "deamidation":
            figures["the same, with deamidated N = D and Q = E"] = _kept(_as_acids(psms), plain.iloc[rows])
    for name, noise in scrambled(spectra).items():
        figures[f"share at 0.5 or more: {name}"] = (answers(noise, sequencer)["probability"] >= 0.5).mean()
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_arguments(parser, ["default"], 1000)
    arguments = parser.parse_args()
    sets = {name_of(path): read_labelled(path, arguments.limit) for path in arguments.labelled}
    for effort in arguments.effort:
        with threadpool_limits(1):
            columns = [measure(each, SearchOptions(effort=effort), arguments.model) for each in sets.values()]
        print_table(
            [f"`{effort}`", *sets], [[row, *(column[row] for column in columns)] for row in columns[0]]
        )


if __name__ == "__main__":
    main()
