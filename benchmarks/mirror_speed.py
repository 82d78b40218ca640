"""Mirror pairing of simulated digests: on Spark beside the release, and its kernels beside numpy.

python -m benchmarks.mirror_speed [--spectra 100000]

Each side runs in a process of its own, on one Spark core, from stored spectra to stored pairs. It first pairs
a few spectra, which compiles its kernels. CPU time is that of the driver, the JVM and the workers together.
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import process_tree
from benchmarks.markdown import print_table
from benchmarks.mirror_accuracy import Truth, pairing_by_type
from benchmarks.startup import output_of
from denovo_spark.mirror.finder import MirrorFinder
from denovo_spark.mirror.truth import true_pairs
from denovo_spark.mirror.types import TRYPSIN_LYSARGINASE
from denovo_spark.search.options import SearchOptions
from denovo_spark.simulation.mirror import simulate_mirror_digests
from denovo_spark.simulation.peptides import random_proteins
from denovo_spark.spectra.schema import SPECTRA_SCHEMA
from scripts.release import CHECKOUT, unpack_release

SPECTRA_A_PART = 2500
SIDES = ("c_term", "n_term")
_SPAN, _BIN = 200.0, 0.02
_BINS = int(2 * _SPAN / _BIN)

# It uses only what the release has too.
PAIRING = """
import json, runpy, sys, time
from denovo_spark.mirror.finder import MirrorFinder
from denovo_spark.mirror.types import TRYPSIN_LYSARGINASE
from denovo_spark.pipeline.mirror import find_pairs
from denovo_spark.pipeline.session import start_session
from denovo_spark.pipeline.tables import read_table, store_table
from denovo_spark.search.options import SearchOptions

digests, output, measured = *sys.argv[1:3], runpy.run_path(sys.argv[3])["measured"]
spark, finder = start_session("mirror speed", "local[1]"), MirrorFinder(TRYPSIN_LYSARGINASE, SearchOptions())
sides = [read_table(spark, f"{digests}/{name}.parquet") for name in ("c_term", "n_term")]
for a, b in ([side.where("index < 1000") for side in sides], sides):
    candidates, start = spark.sparkContext.accumulator(0), time.perf_counter()
    with measured() as usage:
        find_pairs(a, b, finder, 0.02, lambda name, rows: store_table(rows, f"{output}/{name}"), candidates)
print(json.dumps([candidates.value, usage.cpu_seconds, time.perf_counter() - start]))
spark.stop()
"""


def simulate(part: int) -> list[pa.Table]:
    """Both digests of proteins of their own, with indices that follow those of the part before."""
    rng, column = np.random.default_rng(part), SPECTRA_SCHEMA.get_field_index("index")
    proteins = random_proteins(SPECTRA_A_PART // 3, rng)
    batches = simulate_mirror_digests(
        proteins, 2 * SPECTRA_A_PART, SearchOptions(), rng, isotope_error_rate=0.1
    )
    return [
        side.set_column(column, "index", pa.array(side["index"].to_numpy() + part * SPECTRA_A_PART))
        for side in map(pa.concat_tables, zip(*batches, strict=True))
    ]


def write_digests(folder: Path, spectra: int) -> Truth:
    labels: tuple[list[str], list[str]] = ([], [])
    for part in range(-(-spectra // SPECTRA_A_PART)):
        for name, side, of_side in zip(SIDES, simulate(part), labels, strict=True):
            (folder / f"{name}.parquet").mkdir(exist_ok=True)
            pq.write_table(side, folder / f"{name}.parquet" / f"part-{part:05}.parquet")
            of_side += side["label"].to_pylist()
    return true_pairs(*labels, TRYPSIN_LYSARGINASE)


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
    a, b = (pa.Table.from_batches(map(finder.signatures, side.to_batches())) for side in simulate(0))
    sample = finder.score(a, b)[0].to_pandas().sample(3000, random_state=0)

    finder = MirrorFinder(TRYPSIN_LYSARGINASE, SearchOptions())
    started = time.process_time()
    scored = sum(finder.score(a, b)[1] for _ in range(10))
    ours = scored / (time.process_time() - started)

    peaks = {}
    for row in a.to_pylist() + b.to_pylist():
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


def compare_with_release(spectra: int) -> None:
    rows, times = [], []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        truth, output = write_digests(folder, spectra), folder / "out"
        for name, code in (("the release", unpack_release(folder / "release")), ("this checkout", CHECKOUT)):
            printed = output_of(
                sys.executable, "-c", PAIRING, folder, output, process_tree.__file__, code=code
            )
            candidates, cpu, wall = json.loads(printed)
            pairs = pairing_by_type(pd.read_parquet(output / "accepted"), truth).loc["all"]
            rows.append([name, f"{candidates:,}", f"{cpu:.0f}", f"{wall:.0f}", pairs.found, pairs.false])
            times.append((cpu, wall))
    print_table([f"{spectra:,} a side", "candidates", "CPU seconds", "wall seconds", "found", "false"], rows)
    cpu, wall = np.divide(times[0], times[1])
    print(f"This checkout is {cpu:.1f} times as fast in CPU time, and {wall:.1f} times in wall time.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--spectra", type=int, default=0, help="in each digest; without it, Spark is left out"
    )
    arguments = parser.parse_args()
    compare_with_numpy()
    if arguments.spectra:
        compare_with_release(arguments.spectra)


if __name__ == "__main__":
    main()
