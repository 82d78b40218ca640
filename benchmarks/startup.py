"""The wall clock of a warm `sequence` of 100 spectra, beside the release's and an empty Spark job.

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
from scripts.release import CHECKOUT, unpack_release

SPECTRA = 100
JOB = "import sys; from denovo_spark.cli.main import main; sys.exit(main())"
# Plain PySpark, with nothing of this project.
EMPTY_JOB = """
from pyspark.sql import SparkSession

builder = SparkSession.builder.master("local[*]").config("spark.ui.enabled", "false")
spark = builder.config("spark.driver.host", "127.0.0.1").config("spark.driver.bindAddress", "127.0.0.1")
spark = spark.getOrCreate()
assert len(spark.range(100).mapInPandas(lambda frames: frames, "id long").collect()) == 100
spark.stop()
"""


def output_of(*command: str | Path, code: Path = CHECKOUT) -> str:
    """What a command prints, with the package that lies in `code`."""
    environment = os.environ | {"PYSPARK_PYTHON": sys.executable, "PYTHONPATH": str(code)}
    done = subprocess.run(command, cwd=code, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def seconds_of(*command: str | Path, code: Path = CHECKOUT) -> float:
    start = time.perf_counter()
    output_of(*command, code=code)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("spectra", type=Path, help=f"a spectrum file, of which the first {SPECTRA} are taken")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        spectra = Path(folder, "spectra.mgf")
        spectra.write_bytes(mgf_text(next(read_spectra(arguments.spectra)).slice(0, SPECTRA)))
        release = unpack_release(Path(folder, "release"))
        sequence = ("-c", JOB, "sequence", spectra, "--output", Path(folder, "out"), "--overwrite")
        jobs = {
            "an empty pandas UDF": (("-c", EMPTY_JOB), CHECKOUT),
            "`sequence`, the release": (sequence, release),
            "`sequence`, this checkout": (sequence, CHECKOUT),
        }
        # In turns, so that a busy moment of the machine falls on all. The first turn compiles.
        turns = [
            [seconds_of(sys.executable, *words, code=code) for words, code in jobs.values()]
            for _ in range(1 + arguments.repeats)
        ]
    medians = list(map(statistics.median, zip(*turns[1:], strict=True)))
    print_table(
        ["whole process", f"seconds, median of {arguments.repeats}", "against the release"],
        [[name, f"{each:.1f}", f"{each / medians[1]:.2f}"] for name, each in zip(jobs, medians, strict=True)],
    )


if __name__ == "__main__":
    main()
