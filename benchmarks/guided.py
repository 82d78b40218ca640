"""The guided search beside Comet, its error rates, and the list of novel peptides.

python -m benchmarks.guided DATA [--sets NAME...] [--parts PART...] [--seeds N]

DATA is the folder of docs/data.md. Comet is Debian's `comet-ms`.
"""

import argparse
import gzip
import re
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from benchmarks.comet import search_with_comet
from benchmarks.process_tree import measured
from benchmarks.td_mapping import is_trapped, shuffled_twins, write_fasta
from denovo_spark import api
from denovo_spark.chemistry.masses import SEARCHED_LETTERS
from denovo_spark.formats.fasta import Protein, read_fasta
from denovo_spark.formats.spectra import read_spectra
from denovo_spark.recalibration.correct import scale_masses
from denovo_spark.simulation.files import mgf_text

PARTS = ("comet", "entrapment", "left-out", "novel")
_PEPTIDES_A_PROTEIN, _SPACER = 5, 25


class DataSet(NamedTuple):
    spectra: str
    fasta: tuple[str, ...]
    # Whether its labels are set into made-up proteins.
    is_planted: bool = False
    enzyme: str = "trypsin"
    # In a small set, one trapped peptide is 0.7%, so its entrapment pools at least so many shuffles.
    shuffles: int = 1


SETS = {
    "hek293_hcd": DataSet("runs/hek293_hcd.mgf.gz", ("hek293_subset",), shuffles=16),
    "hla_synthetic": DataSet("samples/hla_synthetic.mgf.gz", ("yeast",), True, "none"),
    "hcd_bacteria": DataSet("bench/hcd_bacteria.mgf.gz", ("yeast",), True),
    "hcd_hye": DataSet("bench/hcd_hye.mgf.gz", ("human_partial", "yeast", "ecoli")),
}


class Trial:
    """One set, sequenced once."""

    def __init__(self, data: Path, name: str, folder: Path) -> None:
        self.name, self.folder, self.set = name, folder, SETS[name]
        self.rng, self.spectra = np.random.default_rng(0), folder / f"{name}.mgf"
        self.spectra.write_bytes(gzip.decompress((data / self.set.spectra).read_bytes()))
        labels = [each for batch in read_spectra(self.spectra) for each in batch["label"].to_pylist()]
        self.labels = np.array([re.sub(r"\[.*?\]|-", "", each or "").replace("I", "L") for each in labels])
        self.peptides = sorted(set(self.labels) - {""})
        self.proteins = read_fasta(*(str(data / "fasta" / f"{each}.fasta.gz") for each in self.set.fasta))
        self.proteins += self._made_up_proteins() if self.set.is_planted else []

    def say(self, line: str) -> None:
        print(f"{self.name}: {line}", flush=True)

    def sequence(self, with_comet: bool) -> None:
        fasta = write_fasta(self.proteins, self.folder / "proteins.fasta")
        settings = {"enzyme": self.set.enzyme, "fasta": fasta, "guided": True, "output": self.folder / "out"}
        with measured() as usage:
            mapping = api.run_job("sequence", inputs=self.spectra, **settings)["mapping"]
        exact, guided = (mapping.get(match, {}).get("accepted", 0) for match in ("exact", "guided"))
        self.say(
            f"{exact + guided:,} peptides, {exact:,} of them read de novo, in {usage.cpu_seconds:.0f} CPU s"
        )
        self.say(
            f"{mapping['proteins']:,} proteins in {mapping['accepted_protein_groups']:,} accepted groups"
        )
        if with_comet:
            self._comet("Comet", self.spectra, fasta)
            psms = pd.read_parquet(self.folder / "out/psms.parquet", columns=["fragment_shift_ppm"])
            # Comet does not recalibrate, so shifted fragments fall outside its bins.
            if shift := psms.fragment_shift_ppm.fillna(0).iloc[0]:
                self._comet(
                    f"Comet, with {shift:g} ppm taken off the fragments", self._corrected(shift), fasta
                )

    def entrapment(self, seeds: int) -> None:
        peptides, groups = [], []
        for seed in range(seeds):
            mapped = self._map(self.proteins + shuffled_twins(self.proteins, seed))
            peptides += [is_trapped(each) for each in _rows(mapped.peptides, "accepted").proteins]
            needed = _rows(mapped.proteins, "group_accepted AND NOT is_subsumed")
            groups += [is_trapped(each.accession) for _, each in needed.groupby("protein_group")]
        for kind, trapped in (("peptides", peptides), ("protein groups", groups)):
            # As many false ones are expected among the real proteins as among their twins.
            estimate = f"{2 * np.mean(trapped):.2%}" if trapped else "none"
            self.say(f"entrapment: {sum(trapped)} of {len(trapped):,} {kind}, so {estimate} false")

    def left_out(self, seeds: int) -> None:
        is_right = []
        for seed in range(seeds):
            removed = np.random.default_rng(seed).permutation(self.peptides)[: len(self.peptides) // 5]
            matches = _rows(self._map(self._edited(dict.fromkeys(removed, ""))).guided, "accepted")
            is_right += list(
                (matches.sequence == self.labels[matches["index"]]).groupby(matches.sequence).any()
            )
        wrong = f"{1 - np.mean(is_right):.2%}" if is_right else "none"
        self.say(f"a fifth left out: {wrong} of {len(is_right):,} peptides are not the label")

    def novel(self, seeds: int) -> None:
        text = "*".join(each.sequence for each in self.proteins).replace("I", "L")
        held = [each for each in self.peptides if each in text]
        draws = [_changed_and_removed(held, seed) for seed in range(seeds)]
        for guided in (True, False):
            listed, right, named = [], [], []
            for edits, expected in draws:
                novel = _rows(self._map(self._edited(edits), guided).novel, "true")
                listed += list(np.isin(list(edits), novel.sequence))
                right += list(novel.sequence == self.labels[novel["index"]])
                named += [
                    each is not None and list(each) == [expected[key]]
                    for key, each in zip(novel.sequence, novel.substitutions, strict=True)
                    if key in expected
                ]
            self.say(
                f"novel{', guided' * guided}: {np.mean(listed):.1%} of {len(listed)} are listed; "
                f"{np.mean(right):.1%} of the {len(right)} listed are the label; "
                f"{np.mean(named):.1%} of {len(named)} changed ones name the substitution"
            )

    def _comet(self, name: str, spectra: Path, fasta: Path) -> None:
        found = search_with_comet(spectra, fasta, self.folder, self.set.enzyme == "trypsin")
        self.say(f"{name}: {len(found.peptides):,} peptides in {found.cpu_seconds:.0f} CPU s")

    def _corrected(self, fragment_ppm: float) -> Path:
        spectra, path = pa.concat_batches(list(read_spectra(self.spectra))), self.folder / "corrected.mgf"
        ones = np.ones(len(spectra))
        path.write_bytes(mgf_text(scale_masses(spectra, ones / (1 + 1e-6 * fragment_ppm), ones)))
        return path

    def _map(self, proteins: Iterable[Protein], guided: bool = True) -> api.Mapped:
        settings: dict[str, Any] = {"guided": True, "spectra": self.spectra} if guided else {}
        return api.map_peptides(
            self.folder / "out", write_fasta(proteins, self.folder / "other.fasta"), **settings
        )

    def _edited(self, edits: Mapping[str, str]) -> list[Protein]:
        text = "\n".join(each.sequence for each in self.proteins).replace("I", "L")
        for old, new in edits.items():
            text = text.replace(old, new)
        return [
            each._replace(sequence=own) for each, own in zip(self.proteins, text.split("\n"), strict=True)
        ]

    def _made_up_proteins(self) -> list[Protein]:
        """A few peptides each, between residues that are drawn from the other proteins."""
        letters = np.array(list("".join(each.sequence for each in self.proteins[:500]).replace("*", "")))
        before, after = ("K", "A") if self.set.enzyme == "trypsin" else ("", "")
        parts = [
            f"{''.join(self.rng.choice(letters, _SPACER))}{before}{peptide}{after}"
            for peptide in self.rng.permutation(self.peptides)
        ]
        return [
            Protein(f"made_up_{start}", "", "".join(parts[start : start + _PEPTIDES_A_PROTEIN]), False)
            for start in range(0, len(parts), _PEPTIDES_A_PROTEIN)
        ]


def _changed_and_removed(peptides: list[str], seed: int) -> tuple[dict[str, str], dict[str, str]]:
    """What the FASTA gets in place of a fifth of them, and the substitution in each of the first tenth."""
    rng, tenth, edits, expected = np.random.default_rng(seed), len(peptides) // 10, {}, {}
    drawn = rng.permutation(peptides).tolist()
    for peptide in drawn[:tenth]:
        at = rng.integers(len(peptide))
        letter = rng.choice([each for each in SEARCHED_LETTERS if each != peptide[at]])
        edits[peptide] = peptide[:at] + letter + peptide[at + 1 :]
        expected[peptide] = f"{at + 1}:{letter}>{peptide[at]}"
    return edits | dict.fromkeys(drawn[tenth : 2 * tenth], ""), expected


def _rows(table: Any, condition: str) -> pd.DataFrame:
    return table.where(condition).toArrow().to_pandas()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--seeds", type=int, default=1, help="how many shuffled or edited FASTAs to pool")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    arguments = parser.parse_args()
    spark = api.start_spark("local[1]")
    for name in arguments.sets:
        with tempfile.TemporaryDirectory() as folder:
            trial = Trial(arguments.data, name, Path(folder))
            trial.sequence("comet" in arguments.parts)
            if "entrapment" in arguments.parts:
                trial.entrapment(max(arguments.seeds, trial.set.shuffles))
            if "left-out" in arguments.parts and trial.peptides:
                trial.left_out(arguments.seeds)
            if "novel" in arguments.parts and name == "hcd_hye":
                trial.novel(arguments.seeds)
    spark.stop()


if __name__ == "__main__":
    main()
