"""The fdr job on many peptides: its time, and the most memory that a Python worker holds."""

import argparse
import contextlib
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from denovo_spark.cli.main import main as run_job
from denovo_spark.formats.fasta import read_fasta


def make_psms(text: str, count: int) -> pa.Table:
    """Stretches of 7 to 25 residues. Every other one has two neighbours swapped, as de novo errors do."""
    rng, peptides = np.random.default_rng(0), []
    starts, lengths = rng.choice(len(text) - 25, count, replace=False), rng.integers(7, 26, count)
    for number, (start, length) in enumerate(zip(starts.tolist(), lengths.tolist(), strict=True)):
        peptide = text[start : start + length]
        peptides.append(peptide[:3] + peptide[4:2:-1] + peptide[5:] if number % 2 else peptide)
    keys = {"file": ["made"] * count, "index": np.arange(count), "rank": np.ones(count, np.int32)}
    return pa.table(keys | {"peptide": peptides, "sequence": peptides, "score": rng.random(count)})


def watch_workers(peaks: dict[int, int], finished: threading.Event) -> None:
    while not finished.wait(0.1):
        for child in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if child.name().startswith("python"):
                    peaks[child.pid] = max(peaks.get(child.pid, 0), child.memory_info().rss)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fasta", nargs="+", required=True)
    parser.add_argument("--peptides", type=int, default=1_000_000)
    parser.add_argument("--min-similarity", default="1")
    arguments = parser.parse_args()
    text = "".join(protein.sequence for file in arguments.fasta for protein in read_fasta(file))
    peaks: dict[int, int] = {}
    finished = threading.Event()
    with tempfile.TemporaryDirectory() as scratch:
        psms, output = Path(scratch, "psms.parquet"), Path(scratch, "out")
        pq.write_table(make_psms(text, arguments.peptides), psms, row_group_size=100_000)
        threading.Thread(target=watch_workers, args=(peaks, finished), daemon=True).start()
        started = time.perf_counter()
        settings = ["--fasta", *arguments.fasta, "--min-similarity", arguments.min_similarity]
        if run_job(["fdr", str(psms), *settings, "--output", str(output)]):
            raise SystemExit(1)
        finished.set()
        print(
            f"{arguments.peptides:,} peptides against {len(text):,} residues: "
            f"{time.perf_counter() - started:.0f} s, "
            f"largest worker {max(peaks.values()) / 2**30:.2f} GiB, "
            f"report {(output / 'report.html').stat().st_size / 1000:.0f} kB"
        )


if __name__ == "__main__":
    main()
