"""Spectra a second on one core without Spark, for each effort, beside the release and CompNovoCID.

python -m benchmarks.sequencing SPECTRA [--effort NAME...] [--repeats 3] [--compnovo 40]

Each side is the Sequencer on spectra in memory, with its kernels loaded, in a process of its own. The time
is CPU time, and the best of the turns. benchmarks.speed and benchmarks.scaling measure the job on Spark.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks import compnovo
from benchmarks.labelled import read_labelled
from benchmarks.markdown import print_table
from benchmarks.startup import output_of
from denovo_spark.search.options import EFFORTS
from scripts.release import CHECKOUT, unpack_release

# It uses only what the release has too.
BARE_RATE = """
import sys, time
from threadpoolctl import threadpool_limits
from denovo_spark.formats.spectra import read_spectra
from denovo_spark.search.options import SearchOptions
from denovo_spark.search.sequencer import Sequencer

batches, sequencer = list(read_spectra(sys.argv[1])), Sequencer(SearchOptions(effort=sys.argv[2]))
with threadpool_limits(1):
    sequencer.sequence(batches[0])
    start = time.process_time()
    for batch in batches:
        sequencer.sequence(batch)
    print(sum(map(len, batches)) / (time.process_time() - start))
"""


def bare_rate(code: Path, spectra: Path, effort: str) -> float:
    return float(output_of(sys.executable, "-c", BARE_RATE, spectra.absolute(), effort, code=code))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("spectra", type=Path)
    parser.add_argument("--effort", nargs="+", choices=EFFORTS, default=EFFORTS)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--compnovo", type=int, default=40, help="spectra for CompNovoCID; 0 for none")
    arguments = parser.parse_args()
    rival = None
    if not compnovo.is_installed():
        print("CompNovoCID is skipped: it is not installed (Debian's package topp).\n")
    elif arguments.compnovo > 1:
        rival = compnovo.spectra_a_second(read_labelled(arguments.spectra, arguments.compnovo))
        print(f"CompNovoCID: {rival:.1f} spectra a second.\n")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        sides = (unpack_release(Path(folder)), CHECKOUT)
        for effort in arguments.effort:
            # In turns, so that a busy moment of the machine falls on both.
            turns = [
                [bare_rate(code, arguments.spectra, effort) for code in sides]
                for _ in range(arguments.repeats)
            ]
            old, new = map(max, zip(*turns, strict=True))
            against_rival = f"{new / rival:,.0f}" if rival else None
            rows.append([f"`{effort}`", f"{old:,.0f}", f"{new:,.0f}", f"{new / old:.2f}", against_rival])
    print_table(
        ["spectra/s a core", "the release", "this checkout", "times as fast", "times CompNovoCID"], rows
    )


if __name__ == "__main__":
    main()
