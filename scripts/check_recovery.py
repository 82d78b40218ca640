"""Kill `reanalyze` at five points, fill its disk, and see that nothing is lost or done twice.

.venv/bin/python scripts/check_recovery.py [kills] [disk]

`disk` mounts a small tmpfs, which needs root on Linux.
"""

import contextlib
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import psutil
import pyarrow.parquet as pq
from checking import ENVIRONMENT, expect, job, local_spark, rows, run

from denovo_spark import storage
from denovo_spark.formats import parquet
from denovo_spark.pipeline.tables import PARTS_PREFIX

SPECTRA_A_FILE = 40
# One file a chunk.
OPTIONS = ("--chunk-size", 0)
POINTS = {
    "tasks": "while its tasks write",
    "merging": "halfway through writing a chunk",
    "staged": "between writing a chunk and renaming it",
    "renamed": "right after a rename",
    "mapping": "halfway through publishing peptides",
}


def die() -> None:
    """As a lost machine would: the driver, its JVM and the workers, with no chance to tidy up."""
    children = psutil.Process().children(recursive=True)
    for process in [*children, psutil.Process()]:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


def run_until(point: str, arguments: list[str]) -> None:
    """Run `reanalyze` in this process, with `die` planted at the point."""
    move, row_groups, chunks = storage.move, parquet.row_groups, itertools.count(1)

    def mortal_move(source: str, target: str) -> None:
        number = next(chunks) if "/chunk-" in target else 0
        if (point, number) == ("staged", 1) or (point == "mapping" and target.endswith("proteins.tsv")):
            die()
        move(source, target)
        if (point, number) == ("renamed", 2):
            die()

    def mortal_groups(batches: Any) -> Iterator[Any]:
        yield from row_groups(batches)
        if next(chunks) == 2:
            die()

    def watch_tasks() -> None:
        while not any(PARTS_PREFIX in parent and files for parent, _, files in os.walk(arguments[-1])):
            time.sleep(0.01)
        die()

    if point == "tasks":
        threading.Thread(target=watch_tasks, daemon=True).start()
    elif point == "merging":
        parquet.row_groups = mortal_groups
    else:
        storage.move = mortal_move
    job("reanalyze", *arguments)


def make_files(folder: Path) -> Callable[[Path], None]:
    """Gives a function that writes a file of spectra that no other has."""
    job("simulate", "--count", 10 * SPECTRA_A_FILE, "--output", folder / "simulated")
    blocks = iter((folder / "simulated" / "simulated.mgf").read_text().split("BEGIN IONS")[1:])

    def write(path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("".join("BEGIN IONS" + block for block in itertools.islice(blocks, SPECTRA_A_FILE)))

    return write


def reanalyze(repository: Path, output: Path) -> list[str]:
    """The files that it sequenced."""
    job("reanalyze", repository, *OPTIONS, "--output", output)
    data_sets = json.loads((output / "summary.json").read_text())["data_sets"]
    return sorted(f"{name}/{file}" for name, account in data_sets.items() for file in account["sequenced"])


def chunks_of(output: Path) -> dict[str, tuple[Path, bytes]]:
    """For each spectrum file, its chunk."""
    return {
        "/".join(Path(file).parts[-2:]): (path.relative_to(output), path.read_bytes())
        for path in output.glob("psms.parquet/*/*.parquet")
        for file in pq.ParquetFile(path).read(["file"])["file"].unique().to_pylist()
    }


def check_kills(folder: Path, write: Callable[[Path], None]) -> None:
    repository, before, clean = folder / "repository", folder / "before", folder / "clean"
    for name in ("A/changed.mgf", "A/kept.mgf", "A/removed.mgf"):
        write(repository / name)
    reanalyze(repository, before)
    work = ["A/changed.mgf", "A/new.mgf", "B/new.mgf"]
    for name in work:
        write(repository / name)
    (repository / "A/removed.mgf").unlink()
    reanalyze(repository, clean)
    tables = ["psms.parquet"]

    for point, description in POINTS.items():
        if point == "mapping":
            shutil.copy(folder / "simulated" / "proteins.fasta", repository / "B")
            reanalyze(repository, clean)
            tables.append("datasets/dataset=B/peptides.parquet")
        output = shutil.copytree(before, folder / point)
        command = map(
            str, [sys.executable, __file__, "--die", point, repository, *OPTIONS, "--output", output]
        )
        status = subprocess.run(list(command), env=ENVIRONMENT, capture_output=True).returncode
        seen = pq.read_table(output / "psms.parquet").to_pylist()
        sizes = set(Counter(row["file"] for row in seen).values())
        is_whole = sizes == {SPECTRA_A_FILE} and len({(row["file"], row["index"]) for row in seen}) == len(
            seen
        )
        expect(status == -signal.SIGKILL and is_whole, f"killed {description}: whole files, no duplicates")

        left = chunks_of(output)
        committed = [name for name in work if name in left and left[name] != chunks_of(before).get(name)]
        again = reanalyze(repository, output)
        is_kept = all(chunks_of(output)[name] == left[name] for name in [*committed, "A/kept.mgf"])
        expect(
            again == sorted(set(work) - set(committed)) and is_kept,
            f"  {len(committed)} of {len(work)} chunks were committed, and the rerun did only the others",
        )
        expect(all(rows(output / name) == rows(clean / name) for name in tables), "  the rows of a clean run")

    expect(reanalyze(repository, clean) == [], "nothing changed: nothing is sequenced")
    write(repository / "A/added.mgf")
    expect(reanalyze(repository, clean) == ["A/added.mgf"], "one file added: only that file is sequenced")


def contents(folder: Path) -> dict[Path, bytes]:
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def expect_refusal(disk: Path, state: str, cause: str, *words: object) -> None:
    before = contents(disk)
    status, said = job(*words, check=False)
    last = said.splitlines()[-1]
    is_clear = last.startswith("denovo-spark: error:") and "\tat " not in said and cause in last
    expect(status == 1 and is_clear, f"{words[0]} on a {state} disk says: {last}")
    expect(contents(disk) == before, "  every earlier file is as it was, and there is no new one")


def check_disk(folder: Path, write: Callable[[Path], None]) -> None:
    disk, repository = folder / "disk", folder / "small"
    disk.mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", disk)
    try:
        write(repository / "A/old.mgf")
        jobs = [
            ("sequence", repository, "--overwrite", "--output", disk / "out"),
            ("reanalyze", repository, "--output", disk / "table"),
        ]
        for words in jobs:
            job(*words)
        shutil.copy(folder / "simulated" / "simulated.mgf", repository / "A/new.mgf")
        run("mount", "-o", "remount,ro", disk)
        for words in jobs:
            expect_refusal(disk, "read-only", "Read-only", *words)
        run("mount", "-o", "remount,rw", disk)
        # Room for nothing, for less than the table, and for the table without the TSV and the report.
        for words, kibibytes in ((jobs[1], 0), (jobs[0], 16), (jobs[1], 16), (jobs[0], 320)):
            (disk / "filler").write_bytes(b"")
            (disk / "filler").write_bytes(bytes(shutil.disk_usage(disk).free - 1024 * kibibytes))
            expect_refusal(disk, f"full ({kibibytes} KiB free)", "disk is full", *words)
        (disk / "filler").unlink()
        expect(reanalyze(repository, disk / "table") == ["A/new.mgf"], "with room again, it goes on")
    finally:
        # The JVM, which outlives the jobs here, keeps open a file that it could not finish.
        run("umount", "--lazy", disk)


def main() -> None:
    if sys.argv[1:2] == ["--die"]:
        run_until(sys.argv[2], sys.argv[3:])
        return
    checks = {"kills": check_kills, "disk": check_disk}
    if not set(sys.argv[1:]) <= checks.keys():
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder, local_spark():
        write = make_files(Path(folder))
        for name in sys.argv[1:] or checks:
            checks[name](Path(folder), write)


if __name__ == "__main__":
    main()
