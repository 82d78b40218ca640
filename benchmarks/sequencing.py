"""Spectra a second on one core, bare and through Spark, beside pyteomics merely parsing the same MGF.

python -m benchmarks.sequencing SPECTRA.mgf.gz [--copies 4]
"""

import argparse
import gzip
import io
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

import psutil
from pyteomics import mgf
from threadpoolctl import threadpool_limits

from denovo_spark import api
from denovo_spark.formats.spectra import read_spectra
from denovo_spark.search.sequencer import Sequencer


def best_seconds(work: Callable[[], object], repeats: int = 2) -> float:
    """The first run also warms up, so the best of two leaves start-up out."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def python_workers() -> list[psutil.Process]:
    return [child for child in psutil.Process().children(recursive=True) if "python" in child.name()]


def watch_workers(work: Callable[[], object]) -> tuple[float, float, float]:
    """Seconds taken, cores that the Python workers kept busy, and the largest worker's peak MiB."""
    spent = {worker.pid: sum(worker.cpu_times()[:2]) for worker in python_workers()}
    before, peak = sum(spent.values()), 0
    runner = threading.Thread(target=work)
    start = time.perf_counter()
    runner.start()
    while runner.is_alive():
        runner.join(0.5)
        for worker in python_workers():
            spent[worker.pid], peak = sum(worker.cpu_times()[:2]), max(peak, worker.memory_info().rss)
    seconds = time.perf_counter() - start
    return seconds, (sum(spent.values()) - before) / seconds, peak / 2**20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("spectra", type=Path, help="a gzipped MGF file")
    parser.add_argument("--copies", type=int, default=4, help="how many times over Spark's one file holds it")
    arguments = parser.parse_args()
    text = gzip.decompress(arguments.spectra.read_bytes()).decode()
    batches, sequencer = list(read_spectra(arguments.spectra)), Sequencer()
    count = sum(map(len, batches))

    parse_rate = count / best_seconds(lambda: sum(1 for _ in mgf.MGF(io.StringIO(text))), repeats=3)
    with threadpool_limits(1):
        bare_rate = count / best_seconds(lambda: [sequencer.sequence(batch) for batch in batches])

    spark = api.start_spark()
    cores = spark.sparkContext.defaultParallelism
    with tempfile.TemporaryDirectory() as folder:
        one_file = Path(folder, "spectra.mgf.gz")
        one_file.write_bytes(arguments.spectra.read_bytes() * arguments.copies)

        def run(source: Path) -> None:
            api.sequence(api.load_spectra(spark, source)).write.mode("overwrite").parquet(f"{folder}/psms")

        run(arguments.spectra)
        seconds, busy, peak = watch_workers(lambda: run(one_file))
        spark_rate = spark.read.parquet(f"{folder}/psms").count() / seconds / cores

    rates = {
        "pyteomics, parsing": parse_rate,
        "sequencing, no Spark": bare_rate,
        "Spark, file to table": spark_rate,
    }
    for name, rate in rates.items():
        print(f"{name:22}{rate:6.0f} spectra/s a core, {rate / parse_rate:.2f} of pyteomics")
    print(f"on one file, workers kept {busy:.2f} of {cores} cores busy; the largest held {peak:.0f} MiB")


if __name__ == "__main__":
    main()
