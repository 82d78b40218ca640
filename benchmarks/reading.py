"""Reading speed beside pyteomics, and peak memory against file size.

python -m benchmarks.reading SPECTRA.mgf[.gz] RUN.mzML[.gz] [--megabytes 30] [--memory 200 2000]

The given files' spectra are repeated up to each size, in a temporary folder. Times are CPU time on one
core, the best of three turns that alternate between the two readers.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from pyteomics import mgf, mzml

from denovo_spark.formats.spectra import read_spectra
from denovo_spark.formats.text import read_text

TURNS = 3
_BODY = {
    ".mgf": re.compile(rb"BEGIN IONS.*END IONS\n", re.DOTALL),
    ".mzML": re.compile(rb"<spectrum .*</spectrum>", re.DOTALL),
}
# The high-water mark of /proc starts afresh in a new program, where that of getrusage is inherited.
_PEAK_MEMORY = """
import re, sys
from denovo_spark.formats.spectra import read_spectra
spectra = sum(len(batch) for batch in read_spectra(sys.argv[1]))
print(spectra, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def enlarge(source: str, target: Path, megabytes: float) -> Path:
    content = read_text(source).encode()
    body = _BODY[target.suffix].search(content)
    if not body:
        raise SystemExit(f"{source} holds no spectra in {target.suffix} format")
    with target.open("wb") as stream:
        stream.write(content[: body.start()])
        for _ in range(max(round(megabytes * 1e6 / len(body[0])), 1)):
            stream.write(body[0])
        stream.write(content[body.end() :])
    return target


def ours(path: Path) -> int:
    return sum(len(batch) for batch in read_spectra(path))


def pyteomics(path: Path) -> int:
    if path.suffix == ".mgf":
        with mgf.MGF(str(path), convert_arrays=1, read_charges=False) as spectra:
            return sum(1 for _ in spectra)
    with mzml.MzML(str(path), use_index=False) as spectra:
        return sum(spectrum["ms level"] == 2 for spectrum in spectra)


def spectra_a_second(read: Callable[[Path], int], path: Path) -> float:
    start = time.process_time()
    return read(path) / (time.process_time() - start)


def compare_speed(path: Path) -> None:
    if ours(path) != pyteomics(path):
        raise SystemExit(f"the readers disagree on the number of spectra in the {path.suffix} file")
    turns = [(spectra_a_second(ours, path), spectra_a_second(pyteomics, path)) for _ in range(TURNS)]
    our_rate, their_rate = map(max, zip(*turns, strict=True))
    print(
        f"{path.suffix[1:]:<5} {path.stat().st_size / 1e6:6.0f} MB: {our_rate:8,.0f} spectra/s, "
        f"pyteomics {their_rate:6,.0f}: {our_rate / their_rate:.1f} times as fast"
    )


def measure_memory(path: Path) -> None:
    run = subprocess.run([sys.executable, "-c", _PEAK_MEMORY, path], capture_output=True, check=True)
    spectra, kibibytes = map(int, run.stdout.split())
    size = path.stat().st_size / 1e6
    print(f"{path.suffix[1:]:<5} {size:6.0f} MB: {spectra:8,} spectra, peak memory {kibibytes >> 10} MiB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("mgf")
    parser.add_argument("mzml")
    parser.add_argument("--megabytes", type=float, default=30, help="the size for the speed test")
    parser.add_argument("--memory", type=float, nargs="*", default=[], metavar="MB", help="sizes, on Linux")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for source, name in ((arguments.mgf, "spectra.mgf"), (arguments.mzml, "spectra.mzML")):
            compare_speed(enlarge(source, Path(folder, name), arguments.megabytes))
            for megabytes in arguments.memory:
                measure_memory(enlarge(source, Path(folder, name), megabytes))
            Path(folder, name).unlink()


if __name__ == "__main__":
    main()
