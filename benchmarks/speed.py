"""The whole `sequence` job beside the release's, in one run: wall time, CPU time and strict recall.

python -m benchmarks.speed LABELLED.mgf.gz [--count 100000] [--effort NAME...] [--repeats 1]

The file is repeated into one gzipped file of that many spectra. Each side first runs untimed on a few of
them, which compiles its kernels. Each job is a process of its own, with default settings and every core.
"""

import argparse
import gzip
import itertools
import statistics
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.markdown import print_table
from benchmarks.process_tree import measured
from benchmarks.startup import JOB, seconds_of
from denovo_spark.evaluation.metrics import count_matches
from denovo_spark.formats.spectra import read_spectra
from denovo_spark.search.options import EFFORTS
from scripts.release import CHECKOUT, unpack_release

_WARM_UP_SPECTRA = 1000
_RECORD_START = b"BEGIN IONS"


class Run(NamedTuple):
    seconds: float
    # Of the driver, the JVM and the workers together.
    cpu_seconds: float
    recall: float


def write_repeated(source: Path, count: int, target: Path) -> Path:
    """Gzip files can be joined, so only the last, partial copy is packed here."""
    packed = source.read_bytes()
    header, *records = gzip.decompress(packed).split(_RECORD_START)
    copies, rest = divmod(count, len(records))
    with target.open("wb") as stream:
        stream.writelines(itertools.repeat(packed, copies))
        stream.write(gzip.compress(_RECORD_START.join([header, *records[:rest]]), 6))
    return target


def strict_recall(output: Path, labels: list[str], count: int) -> float:
    psms = pq.read_table(output / "psms.parquet", columns=["index", "peptide"]).to_pandas()
    if sorted(psms["index"]) != list(range(count)):
        sys.exit(f"the job's {len(psms):,} rows are not one for each of the {count:,} spectra")
    psms["label"] = [labels[index % len(labels)] for index in psms["index"]]
    answers = psms.groupby(["peptide", "label"], as_index=False).size()
    return count_matches(answers["peptide"], answers["label"])["strict_peptides"] @ answers["size"] / count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("labelled", type=Path, help="a gzipped MGF file with a label for each spectrum")
    parser.add_argument("--count", type=int, default=100_000)
    parser.add_argument("--effort", nargs="+", choices=EFFORTS, default=["default", "fast"])
    parser.add_argument("--repeats", type=int, default=1, help="the figures are medians of so many turns")
    arguments = parser.parse_args()
    labels = pa.Table.from_batches(read_spectra(arguments.labelled))["label"].to_pylist()
    with tempfile.TemporaryDirectory() as folder:
        few = write_repeated(arguments.labelled, _WARM_UP_SPECTRA, Path(folder, "few.mgf.gz"))
        many = write_repeated(arguments.labelled, arguments.count, Path(folder, "many.mgf.gz"))
        sides = {"the release": unpack_release(Path(folder, "release")), "this checkout": CHECKOUT}
        output = Path(folder, "output")

        def sequence(code: Path, effort: str, spectra: Path, count: int) -> Run:
            words = ("sequence", spectra, "--effort", effort, "--output", output, "--overwrite")
            with measured() as usage:
                seconds = seconds_of(sys.executable, "-c", JOB, *words, code=code)
            return Run(seconds, usage.cpu_seconds, strict_recall(output, labels, count))

        for effort in arguments.effort:
            for code in sides.values():
                sequence(code, effort, few, _WARM_UP_SPECTRA)
            # In turns, so that a busy moment of the machine falls on both.
            turns = [
                [sequence(code, effort, many, arguments.count) for code in sides.values()]
                for _ in range(arguments.repeats)
            ]
            old, new = (
                Run(*map(statistics.median, zip(*runs, strict=True))) for runs in zip(*turns, strict=True)
            )
            rows = [
                [name, f"{run.seconds:.1f}", f"{run.cpu_seconds:.1f}", run.recall]
                for name, run in zip(sides, (old, new), strict=True)
            ]
            ratios = (f"{old.seconds / new.seconds:.2f}", f"{old.cpu_seconds / new.cpu_seconds:.2f}")
            print_table(
                [f"`{effort}`, {arguments.count:,} spectra", "seconds", "CPU seconds", "strict recall"],
                [*rows, ["times as fast", *ratios, None]],
            )


if __name__ == "__main__":
    main()
