"""Large inputs for benchmarks.scaling, made by repeating a base set of spectra, and kept for the next run."""

import gzip
import hashlib
import itertools
import os
import re
import shutil
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path

from denovo_spark.cli.main import main as run_job

SIMULATED_SPECTRA = 20_000


class Inputs:
    def __init__(self, folder: Path, spectra: Sequence[Path], fasta: Sequence[Path]) -> None:
        """Without `spectra`, the base set and its proteins are simulated."""
        self.is_simulated = not spectra
        key = hashlib.sha256(repr([path.resolve() for path in spectra]).encode()).hexdigest()[:8]
        self._folder = folder / f"input-{key}"
        if self.is_simulated:
            simulated = self._folder / "simulated"
            if not (simulated / "summary.json").exists():
                run_job(["simulate", "--count", str(SIMULATED_SPECTRA), "--output", str(simulated)])
            spectra, fasta = [simulated / "simulated.mgf"], fasta or [simulated / "proteins.fasta"]
        self._spectra, self.fasta = spectra, fasta

    def one_file(self, count: int) -> Path:
        return self.files(count, 1) / "0.mgf"

    def files(self, count: int, files: int) -> Path:
        """The same spectra, in a folder of so many files."""

        def write(folder: Path) -> None:
            blocks = itertools.cycle(self._blocks)
            for number in range(files):
                share = count * (number + 1) // files - count * number // files
                with (folder / f"{number}.mgf").open("wb") as stream:
                    stream.writelines(itertools.islice(blocks, share))

        return self._kept(f"{count}-in-{files}", write)

    def copies(self, count: int, copies: int) -> Path:
        """A folder of hard links to one file, which take no room."""

        def link(folder: Path) -> None:
            for number in range(copies):
                os.link(self.one_file(count), folder / f"{number}.mgf")

        return self._kept(f"{count}-times-{copies}", link)

    @cached_property
    def _blocks(self) -> list[bytes]:
        contents = (path.read_bytes() for path in self._spectra)
        text = b"".join(gzip.decompress(each) if each[:2] == b"\x1f\x8b" else each for each in contents)
        # Users' files have no labels to parse.
        blocks = re.sub(rb"\nSEQ=[^\n]*", b"", text).split(b"BEGIN IONS")[1:]
        if not blocks:
            raise SystemExit("--spectra must be MGF files")
        # A stride, so that any stretch of the input is like the whole.
        return [b"BEGIN IONS" + block for start in range(101) for block in blocks[start::101]]

    def _kept(self, name: str, make: Callable[[Path], None]) -> Path:
        folder, partial = self._folder / name, self._folder / f"{name}.partial"
        if not folder.exists():
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir(parents=True)
            make(partial)
            partial.rename(folder)
        return folder
