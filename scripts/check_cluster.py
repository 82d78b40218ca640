"""Run jobs on a standalone master with two workers on loopback, kill executors, and compare with local mode.

scripts/pack-environment.sh environment.tar.gz
.venv/bin/python scripts/check_cluster.py environment.tar.gz
"""

import argparse
import contextlib
import json
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
import psutil
from checking import BIN, CHECKOUT, ENVIRONMENT, QUICK_JVM, end, expect, job, local_spark, rows

# The jobs share one application, so that the archive is unpacked for them once. `evaluate` waits for an
# executor to be killed, at the point where it has kept all its tables and is about to read them.
DRIVER = """
import json, pathlib, sys, time
from denovo_spark.cli.main import main
from denovo_spark.pipeline.session import start_session
from denovo_spark.workflows import evaluate

waiting, count = pathlib.Path(sys.argv[1]), evaluate.count_by_confidence

def count_after_a_loss(*tables):
    waiting.touch()
    while waiting.exists():
        time.sleep(0.1)
    return count(*tables)

evaluate.count_by_confidence = count_after_a_loss
start_session("check")
sys.exit(any(map(main, json.loads(sys.argv[2]))))
"""
PATIENCE_SECONDS = 900
FILES = 4

Found = TypeVar("Found")


@contextlib.contextmanager
def standalone(folder: Path) -> Iterator[tuple[str, list[psutil.Process]]]:
    """The master's URL, and the workers."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    url, started = f"spark://127.0.0.1:{port}", []
    environment = {name: value for name, value in ENVIRONMENT.items() if name != "PYTHONPATH"}
    environment["SPARK_DAEMON_JAVA_OPTS"] = f"{QUICK_JVM} -Dspark.master.rest.enabled=false"

    def start(name: str, kind: str, ready: str, *words: object) -> None:
        log = folder / f"{name}.log"
        command = [BIN / "spark-class", f"org.apache.spark.deploy.{kind}", "--host", "127.0.0.1"]
        with log.open("wb") as stream:
            command = list(map(str, [*command, "--webui-port", 0, *words]))
            started.append(subprocess.Popen(command, env=environment, stdout=stream, stderr=stream))
        deadline = time.monotonic() + PATIENCE_SECONDS
        while ready not in log.read_text():
            if started[-1].poll() is not None or time.monotonic() > deadline:
                sys.exit(f"FAILED: the {name} did not start\n{log.read_text()}")
            time.sleep(0.5)

    try:
        start("master", "master.Master", "ALIVE", "--port", port)
        for name in ("worker-1", "worker-2"):
            size = ("--cores", 1, "--memory", "2g", "--work-dir", folder / name)
            start(name, "worker.Worker", "Successfully registered", *size, url)
        yield url, [psutil.Process(worker.pid) for worker in started[1:]]
    finally:
        end(started)


def submit_command(url: str, archive: Path, script: Path, *words: object) -> list[str]:
    settings = {
        "spark.executor.cores": 1,
        "spark.cores.max": 2,
        "spark.sql.shuffle.partitions": 3,
        "spark.executor.extraJavaOptions": QUICK_JVM,
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
    }
    command = [BIN / "spark-submit", "--properties-file", CHECKOUT / "conf" / "spark-standalone.conf"]
    command += ["--master", url, "--archives", f"{archive}#environment"]
    command += [word for key, value in settings.items() for word in ("--conf", f"{key}={value}")]
    return list(map(str, [*command, script, *words]))


def compare(name: str, local: Path, cluster: Path) -> None:
    compared = []
    for path in sorted(local.iterdir()):
        other = cluster / path.name
        if path.suffix == ".parquet":
            same = (ours := rows(path)) and ours == rows(other)
            compared.append(f"{path.name} ({len(ours):,} rows)")
        elif path.suffix == ".tsv":
            same = path.read_bytes() == other.read_bytes()
            compared.append(path.name)
        elif path.suffix == ".npz":
            a, b = dict(np.load(path)), dict(np.load(other))
            same = a.keys() == b.keys() and all(a[key].tobytes() == b[key].tobytes() for key in a)
            compared.append(path.name)
        else:
            continue
        if not same:
            sys.exit(f"FAILED: {name}: {path.name} is empty, or differs from local mode's")
    expect(compared, f"{name}: the same as local mode in {', '.join(compared)}")


def wait_for(find: Callable[[], Found | None], driver: subprocess.Popen[bytes], log: Path) -> Found:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while driver.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(psutil.NoSuchProcess):
            if found := find():
                return found
        time.sleep(0.1)
    sys.exit(f"FAILED: the jobs ended or hung before an executor could be killed\n{log.read_text()}")


def executors_of(workers: list[psutil.Process]) -> list[psutil.Process]:
    """The oldest first. A worker also has a dead child, left from the script that started it."""
    children = (child for worker in workers for child in worker.children())
    living = (child for child in children if child.status() != psutil.STATUS_ZOMBIE)
    return sorted(living, key=psutil.Process.create_time)


def kill_a_writing_executor(workers: list[psutil.Process], output: Path) -> Path | None:
    """One whose Python has a part of a table open, if there is one. Gives that Python's path."""
    for executor in executors_of(workers) if output.exists() else ():
        for python in executor.children(recursive=True):
            files = (Path(file.path) for file in python.open_files())
            if any(file.suffix == ".partial" and file.is_relative_to(output.resolve()) for file in files):
                path = Path(python.cwd(), python.cmdline()[0])
                executor.kill()
                return path
    return None


def run_locally(folder: Path) -> dict[str, list[str]]:
    """Make the inputs and local mode's results, unless the folder has them. Gives each job's words."""
    plain, mirror, runs = folder / "plain", folder / "digests", folder / "runs"
    if not runs.exists():
        job("simulate", "--count", 2400, "--output", plain)
        job("simulate", "--count", 150, "--mirror", "--output", mirror)
        blocks = [
            "BEGIN IONS" + text for text in (plain / "simulated.mgf").read_text().split("BEGIN IONS")[1:]
        ]
        # So that there are novel peptides too.
        proteins = (plain / "proteins.fasta").read_text().split(">")
        (folder / "half.fasta").write_text(">".join(proteins[::2]))
        runs.mkdir()
        for number in range(FILES):
            (runs / f"{number}.mgf").write_text("".join(blocks[number::FILES]))
    arguments: dict[str, Sequence[object]] = {
        "sequence": (runs,),
        "evaluate": (folder / "local-sequence", "--labels", runs),
        "train": (runs / "0.mgf", "--scorer", "uninovo"),
        "mirror": ("--c-term", mirror / "c_term.mgf", "--n-term", mirror / "n_term.mgf", "--pair-fdr", 0.05),
        "fdr": (folder / "local-sequence", "--fasta", folder / "half.fasta", "--guided", "--spectra", runs),
    }
    jobs = {name: [name, *map(str, words), "--overwrite", "--output"] for name, words in arguments.items()}
    missing = [name for name in jobs if not (folder / f"local-{name}" / "summary.json").exists()]
    with local_spark() if missing else contextlib.nullcontext():
        for name in missing:
            _, said = job(*jobs[name], folder / f"local-{name}")
            (folder / f"local-{name}.txt").write_text(said)
    return jobs


def check(folder: Path, archive: Path) -> None:
    jobs = run_locally(folder)
    script, waiting, log = (folder / name for name in ("driver.py", "waiting", "driver.log"))
    script.write_text(DRIVER)
    commands = [
        [*jobs[name], str(folder / name)] for name in ("train", "mirror", "fdr", "sequence", "evaluate")
    ]
    # Without an output folder, `evaluate` keeps its tables in the executors.
    commands.insert(1, jobs["evaluate"][:-2])
    with standalone(folder) as (url, workers), log.open("wb") as stream:
        command = submit_command(url, archive, script, waiting, json.dumps(commands))
        driver = subprocess.Popen(command, env=ENVIRONMENT, stdout=stream, stderr=stream)

        def kill_during_evaluate() -> None:
            wait_for(waiting.exists, driver, log)
            executors_of(workers)[0].kill()
            waiting.unlink()

        try:
            kill_during_evaluate()
            python = wait_for(lambda: kill_a_writing_executor(workers, folder / "sequence"), driver, log)
            kill_during_evaluate()
            if driver.wait(PATIENCE_SECONDS):
                sys.exit(f"FAILED: a job did not outlive its executor\n{log.read_text()}")
        finally:
            end([driver])
    expect(python.is_relative_to(folder.resolve()), "the executor ran the archive's Python")
    expect(all(any(folder.glob(f"worker-{n}/app-*/*")) for n in (1, 2)), "both workers ran executors")
    killed = sum(each.read_text().count("exitStatus 137") for each in folder.glob("worker-?.log"))
    expect(killed == 3, "an executor was killed as `sequence` wrote, and one in each run of `evaluate`")
    for name in jobs:
        compare(name, folder / f"local-{name}", folder / name)
    figures = (folder / "local-evaluate.txt").read_text().partition("Results are in")[0]
    expect(figures and log.read_text().count(figures) == 2, "evaluate: the same figures without --output")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("archive", type=Path, help="from pack-environment.sh, of this checkout")
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the results and the logs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        check(Path(arguments.keep or temporary).absolute(), arguments.archive.absolute())


if __name__ == "__main__":
    main()
