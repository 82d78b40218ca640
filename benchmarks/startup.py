"""The wall clock of a warm `sequence` of 100 spectra, beside a Spark job that runs an empty pandas UDF.

python -m benchmarks.startup SPECTRA [--repeats 3]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.markdown import print_table
from denovo_spark.formats.spectra import read_spectra
from denovo_spark.simulation.files import mgf_text

SPECTRA = 100
# Plain PySpark, with nothing of this project.
EMPTY_JOB = """
from pyspark.sql import SparkSession

builder = SparkSession.builder.master("local[*]").config("spark.ui.enabled", "false")
spark = builder.config("spark.driver.host", "127.0.0.1").config("spark.driver.bindAddress", "127.0.0.1")
spark = spark.getOrCreate()
assert len(spark.range(100).mapInPandas(lambda frames: frames, "id long").collect()) == 100
spark.stop()
"""


def seconds_of(*command: str | Path) -> float:
    start = time.perf_counter()
    environment = os.environ | {"PYSPARK_PYTHON": sys.executable}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("spectra", type=Path, help=f"a spectrum file, of which the first {SPECTRA} are taken")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        spectra = Path(folder, "spectra.mgf")
        spectra.write_bytes(mgf_text(next(read_spectra(arguments.spectra)).slice(0, SPECTRA)))
        program = Path(sys.executable).with_name("denovo-spark")
        sequence = (program, "sequence", spectra, "--output", Path(folder, "out"), "--overwrite")
        seconds_of(*sequence)
        # In turns, so that a busy moment of the machine falls on both.
        turns = [
            (seconds_of(sys.executable, "-c", EMPTY_JOB), seconds_of(*sequence))
            for _ in range(arguments.repeats)
        ]
    empty, warm = map(statistics.median, zip(*turns, strict=True))
    rows = {"an empty pandas UDF": empty, f"`sequence` of {SPECTRA} spectra": warm}
    print_table(
        ["whole process", f"seconds, median of {arguments.repeats}", "ratio"],
        [[name, f"{seconds:.1f}", f"{seconds / empty:.2f}"] for name, seconds in rows.items()],
    )


if __name__ == "__main__":
    main()
