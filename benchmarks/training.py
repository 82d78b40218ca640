"""The train job on a sample of some labelled spectra and on all of them: its time, and the driver's memory.

Any other argument goes to the job.
"""

import argparse
import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from denovo_spark.formats.spectra import read_spectra

PAPERS_SECONDS = 5 * 3600


def measure(inputs: list[str], output: Path, arguments: list[str]) -> None:
    command = [str(Path(sys.executable).with_name("denovo-spark")), "train", *inputs, "--output", str(output)]
    started, peaks, cpu = time.monotonic(), {"python": 0, "jvm": 0}, {}
    with subprocess.Popen([*command, *arguments], stdout=sys.stderr) as job:
        driver = psutil.Process(job.pid)
        while job.poll() is None:
            with contextlib.suppress(psutil.Error):
                for process in (driver, *driver.children(recursive=True)):
                    cpu[process.pid] = sum(process.cpu_times()[:2])
                    if process == driver or process.name() == "java":
                        part = "python" if process == driver else "jvm"
                        peaks[part] = max(peaks[part], process.memory_info().rss)
            time.sleep(0.25)
    if job.returncode:
        sys.exit(job.returncode)
    seconds, used = (
        time.monotonic() - started,
        json.loads((output / "summary.json").read_text())["counts"]["used"],
    )
    print(
        f"{used:>7,} spectra: {seconds:.0f} s ({seconds / PAPERS_SECONDS:.3f} of UniNovo's 5 hours), "
        f"{sum(cpu.values()):.0f} CPU s; driver {peaks['python'] >> 20} MiB, JVM {peaks['jvm'] >> 20} MiB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", nargs="+")
    parser.add_argument("--scorer", default="uninovo")
    parser.add_argument(
        "--sample", type=int, default=5000, help="spectra from the first file; 0 for no sample"
    )
    parser.add_argument("--all", action="store_true", help="also train on all the spectra")
    parser.add_argument("--output", type=Path, help="keep the model of all the spectra here")
    options, others = parser.parse_known_args()
    arguments = ["--scorer", options.scorer, *others]
    with tempfile.TemporaryDirectory() as folder:
        if options.sample:
            sample = Path(folder, "sample.parquet")
            pq.write_table(
                pa.Table.from_batches(read_spectra(options.inputs[0])).slice(0, options.sample), sample
            )
            measure([str(sample)], Path(folder, "sample"), arguments)
        if options.all:
            measure(options.inputs, options.output or Path(folder, "all"), arguments)


if __name__ == "__main__":
    main()
