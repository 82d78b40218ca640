"""MirrorFinder on simulated digests: its speed beside numpy, and its time against candidates on Spark."""

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyspark.sql import functions as F

from benchmarks.mirror_accuracy import pair_tables
from denovo_spark.mirror.finder import MirrorFinder
from denovo_spark.mirror.types import TRYPSIN_LYSARGINASE
from denovo_spark.pipeline.session import start_session
from denovo_spark.pipeline.tables import run_tasks, store_table
from denovo_spark.search.options import SearchOptions
from denovo_spark.simulation.mirror import simulate_mirror_digests
from denovo_spark.simulation.peptides import random_proteins
from denovo_spark.spectra.schema import SPECTRA_SCHEMA

SPECTRA_A_TASK = 2500
_SPAN, _BIN = 200.0, 0.02
_BINS = int(2 * _SPAN / _BIN)


def simulate(task: int) -> Iterator[pa.RecordBatch]:
    rng, first = np.random.default_rng(task), task * SPECTRA_A_TASK
    proteins = random_proteins(SPECTRA_A_TASK // 3, rng)
    for sides in simulate_mirror_digests(
        proteins, 2 * SPECTRA_A_TASK, SearchOptions(), rng, isotope_error_rate=0.1
    ):
        for side in sides:
            index = pa.array(side["index"].to_numpy() + first)
            yield from side.set_column(SPECTRA_SCHEMA.get_field_index("index"), "index", index).to_batches()


def histogram_p_value(a: np.ndarray, b: np.ndarray, shifts: tuple[float, float]) -> float:
    """The published statistic, on rows of (mass, intensity) with their complements: count times summed
    intensity in each bin of differences, and a line through the log survival of the top tenth."""
    difference = (a[:, 0, None] - b[:, 0]).ravel()
    near = np.abs(difference) < _SPAN
    bins = ((difference[near] + _SPAN) / _BIN).astype(np.intp)
    summed = np.bincount(bins, (a[:, 1, None] + b[:, 1]).ravel()[near], _BINS)
    statistic = summed * np.bincount(bins, minlength=_BINS)
    ranked = -np.sort(-statistic[statistic > 0])
    tail = np.arange(10, max(len(ranked) // 10, 12))
    if len(ranked) < 12:
        return 1.0
    x, y = np.log(ranked[tail]), np.log((tail + 1) / len(ranked))
    slope = ((x - x.mean()) @ y) / max((x - x.mean()) @ (x - x.mean()), 1e-12)
    best = max(statistic[int((shift + _SPAN) / _BIN)] for shift in shifts)
    return min(1.0, 2 * np.exp(y.mean() + slope * (np.log(best) - x.mean()))) if best else 1.0


def compare_with_numpy() -> None:
    finder = MirrorFinder(TRYPSIN_LYSARGINASE, SearchOptions(), weakest_p_value=1.0)
    spectra = pa.Table.from_batches(simulate(0)).combine_chunks()
    signatures = pa.table(finder.signatures(spectra.to_batches()[0]))
    a, b = (signatures.filter(pa.compute.field("file") == name) for name in ("c_term", "n_term"))
    sample = finder.score(a, b)[0].to_pandas().sample(3000, random_state=0)

    finder = MirrorFinder(TRYPSIN_LYSARGINASE, SearchOptions())
    started = time.process_time()
    scored = sum(finder.score(a, b)[1] for _ in range(10))
    ours = scored / (time.process_time() - started)

    peaks = {}
    for row in signatures.to_pylist():
        masses = np.array(row["fragments"])
        peaks[row["file"], row["index"]] = np.c_[np.r_[masses, row["mass"] - masses], row["weights"] * 2]
    shifts = {kind.name: (kind.n_shift, kind.c_shift) for kind in TRYPSIN_LYSARGINASE.types}
    work = [
        (peaks[p.a_file, p.a_index], peaks[p.b_file, p.b_index], shifts[p.type]) for p in sample.itertuples()
    ]
    started = time.process_time()
    for pair in work:
        histogram_p_value(*pair)
    theirs = len(work) / (time.process_time() - started)
    print(f"Candidates a CPU second: {ours:,.0f}; numpy histogram: {theirs:,.0f}; ratio {ours / theirs:.0f}")


def scale_on_spark(largest: int) -> None:
    spark = start_session("mirror speed")
    with tempfile.TemporaryDirectory() as scratch:
        folder, tasks = Path(scratch), range(-(-largest // SPECTRA_A_TASK))
        spectra = store_table(
            run_tasks(spark, tasks, simulate, SPECTRA_SCHEMA), str(folder / "spectra.parquet")
        )
        print(
            f"{'spectra a side':>14} {'candidates':>12} {'pairs':>8} {'seconds':>8} {'s a million more':>17}"
        )
        last = None
        # The smallest size is run twice, the first time to warm the JVM and the workers.
        for turn, size in enumerate((largest // 10, largest // 10, largest // 2, largest)):
            a, b = (
                spectra.where((F.col("file") == name) & (F.col("index") < size))
                for name in ("c_term", "n_term")
            )
            candidates, started = spark.sparkContext.accumulator(0), time.perf_counter()
            pairs = pair_tables(a, b, folder, candidates).count()
            now = (candidates.value, time.perf_counter() - started)
            if turn:
                slope = f"{1e6 * (now[1] - last[1]) / (now[0] - last[0]):.2f}" if last else ""
                print(f"{size:>14,} {now[0]:>12,} {pairs:>8,} {now[1]:>8.1f} {slope:>17}", flush=True)
                last = now
    spark.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--spectra", type=int, default=0, help="also pair up to so many spectra a side on Spark"
    )
    arguments = parser.parse_args()
    compare_with_numpy()
    if arguments.spectra:
        scale_on_spark(arguments.spectra)


if __name__ == "__main__":
    main()
