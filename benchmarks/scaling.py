"""How `sequence` scales with spectra, cores and files, under the default 1 GiB of driver memory.

python -m benchmarks.scaling [PART...] --folder DIR [--spectra MGF... [--fasta FILE...]] [--effort fast]

  cores   every core against one
  files   many small files against one
  rate    the whole job's steady rate a core, as the slope between two sizes, against the bare sequencer's
  volume  ten times the spectra: time and memory
  tables  all that follows sequencing, on as many rows as `volume` but with distinct peptides; needs a FASTA

Needs Linux. Each figure is printed and added to DIR/figures.jsonl as it is measured; the inputs stay in DIR.
"""

import argparse
import contextlib
import json
import os
import shutil
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import Any

import psutil

from benchmarks.scaling_inputs import Inputs
from benchmarks.sequencing import bare_rate
from benchmarks.startup import JOB
from denovo_spark.search.options import EFFORTS
from scripts.release import CHECKOUT

PARTS = ("rate", "cores", "files", "volume", "tables")
GROWTH = 10
_SAMPLE_SECONDS = 1.0
_WARM_UP_SPECTRA = 200

Figures = dict[str, Any]


def watch(words: Sequence[object], log: Path, cores: Sequence[int]) -> Figures:
    """Run Python on these cores. Gives the wall time, and the peak resident MiB by kind of process."""
    peaks, start = Counter[str](), time.perf_counter()
    command = ["taskset", "-c", ",".join(map(str, cores)), sys.executable, *map(str, words)]
    with log.open("wb") as stream, subprocess.Popen(command, stdout=stream, stderr=stream) as process:
        driver = psutil.Process(process.pid)
        while process.returncode is None:
            with contextlib.suppress(psutil.Error):
                peaks |= _memory(driver)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_SAMPLE_SECONDS)
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{log.read_text()[-3000:]}")
    return {"seconds": time.perf_counter() - start, **{f"{kind}_mib": peaks[kind] for kind in sorted(peaks)}}


def _memory(driver: psutil.Process) -> Counter[str]:
    used, largest = Counter(driver=driver.memory_info().rss >> 20), 0
    for child in driver.children(recursive=True):
        mebibytes = child.memory_info().rss >> 20
        if "python" in child.name():
            used["workers"] += mebibytes
            largest = max(largest, mebibytes)
        else:
            # A JVM that is starting a command is there twice for a moment.
            used["jvm"] = max(used["jvm"], mebibytes)
    return used + Counter(total=used.total(), largest_worker=largest)


class Benchmark:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self.arguments, self.folder = arguments, arguments.folder.absolute()
        self.inputs = Inputs(self.folder, arguments.spectra, arguments.fasta)
        self.count, self.all_cores = arguments.count // GROWTH, sorted(os.sched_getaffinity(0))
        self.output = self.folder / "output"

    def record(self, name: str, figures: Figures) -> Figures:
        shown = (
            f"{key} {value:,.3f}" if isinstance(value, float) else f"{key} {value}"
            for key, value in figures.items()
        )
        print(f"{name}: {', '.join(shown)}", flush=True)
        with (self.folder / "figures.jsonl").open("a") as stream:
            print(json.dumps({"name": name, "simulated": self.inputs.is_simulated, **figures}), file=stream)
        return figures

    def options(self) -> list[object]:
        mapping = ["--fasta", *self.inputs.fasta] if self.inputs.fasta else []
        return ["--effort", self.arguments.effort, "--output", self.output, "--overwrite", *mapping]

    def sequence(self, name: str, source: Path, spectra: int, cores: Sequence[int] = ()) -> Figures:
        cores = cores or self.all_cores
        shutil.rmtree(self.output, ignore_errors=True)
        figures = watch(["-c", JOB, "sequence", source, *self.options()], self.folder / "log", cores)
        summary = json.loads((self.output / "summary.json").read_text())
        if summary["counts"]["in"] != spectra:
            raise SystemExit(f"{name}: {spectra} spectra went in, and {summary['counts']['in']} came out")
        sizes = {
            "table_bytes_a_spectrum": sum(p.stat().st_size for p in self.output.glob("psms.parquet/*"))
            / spectra,
            "tsv_bytes_a_spectrum": (self.output / "psms.tsv").stat().st_size / spectra,
        }
        about = {"spectra": spectra, "cores": len(cores), "effort": self.arguments.effort}
        return self.record(name, about | figures | sizes)

    @cached_property
    def baseline(self) -> Figures:
        """After a run that compiles whatever is not yet compiled."""
        warm_up = ["-c", JOB, "sequence", self.inputs.one_file(_WARM_UP_SPECTRA), *self.options()]
        watch(warm_up, self.folder / "log", self.all_cores)
        return self.sequence("one file", self.inputs.one_file(self.count), self.count)

    def cores(self) -> None:
        if len(self.all_cores) == 1:
            print("cores: there is only one to run on")
            return
        every = self.baseline["seconds"]
        one = self.sequence("one core", self.inputs.one_file(self.count), self.count, self.all_cores[:1])
        self.record("CORES", {"cores": len(self.all_cores), "times_as_fast": one["seconds"] / every})

    def files(self) -> None:
        one, files = self.baseline["seconds"], self.arguments.files
        many = self.sequence("small files", self.inputs.files(self.count, files), self.count)
        self.record("FILES", {"files": files, "times_as_long": many["seconds"] / one})

    def volume(self) -> None:
        small = self.baseline
        large = self.sequence("ten times", self.inputs.copies(self.count, GROWTH), GROWTH * self.count)
        ratios = {key: large[key] / small[key] for key in small if key == "seconds" or key.endswith("_mib")}
        hours = large["seconds"] * len(self.all_cores) / 3600 / (large["spectra"] / 1e6)
        ratios = {f"{key}_ratio": ratio for key, ratio in ratios.items()}
        self.record("VOLUME", ratios | {"core_hours_a_million": hours})

    def rate(self) -> None:
        large, cores, few = self.baseline, len(self.all_cores), self.count // GROWTH
        small = self.sequence("a tenth", file := self.inputs.one_file(few), few)
        steady = (self.count - few) / (large["seconds"] - small["seconds"]) / cores
        alone = bare_rate(CHECKOUT, file, self.arguments.effort)
        shares = {"spark_a_second": steady, "bare_a_second": alone, "share_of_bare": steady / alone}
        self.record("RATE", shares | {"core_hours_a_million": 1e6 / steady / 3600})
        # The best that Spark could do: cores that share a cache, or are hyperthreads, are slower together.
        with ThreadPoolExecutor(cores) as pool:
            together = sum(pool.map(lambda _: bare_rate(CHECKOUT, file, self.arguments.effort), range(cores)))
        self.record(
            "BARE CORES", {"times_as_fast": together / alone, "spark_share": steady * cores / together}
        )

    def tables(self) -> None:
        rows, log = self.arguments.count, self.folder / "log"
        words = ["-m", "benchmarks.scaling_tables", self.inputs.one_file(self.count // GROWTH), rows]
        figures = watch([*words, *self.options()], log, self.all_cores)
        figures |= json.loads(next(line for line in log.read_text().splitlines() if line[:1] == "{"))
        hours = figures["step_seconds"] * len(self.all_cores) / 3600 / (rows / 1e6)
        self.record("TABLES", {"rows": rows} | figures | {"core_hours_a_million": hours})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=PARTS, metavar="PART", help="default: all")
    parser.add_argument("--folder", type=Path, required=True, help="for inputs, output and figures")
    parser.add_argument("--spectra", type=Path, nargs="+", default=[], help="MGF (default: simulated)")
    parser.add_argument("--fasta", type=Path, nargs="+", default=[], help="to map the peptides too")
    parser.add_argument("--effort", choices=EFFORTS, default="default")
    parser.add_argument("--count", type=int, default=2_000_000, help="for `volume`; others take a tenth")
    parser.add_argument("--files", type=int, default=5000)
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    if "tables" in arguments.parts and arguments.spectra and not arguments.fasta:
        parser.error("`tables` needs --fasta")
    benchmark = Benchmark(arguments)
    for part in arguments.parts:
        getattr(benchmark, part)()


if __name__ == "__main__":
    main()
