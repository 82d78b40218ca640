"""What the checks with real processes share."""

import contextlib
import io
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import psutil
import pyarrow.parquet as pq

from denovo_spark.cli.main import main
from denovo_spark.pipeline.session import start_session

CHECKOUT = Path(__file__).resolve().parents[1]
BIN = Path(sys.executable).parent
# The JVM's optimising compiler costs more than it saves on jobs this small.
QUICK_JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
ENVIRONMENT = os.environ | {
    "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
    "SPARK_LOCAL_IP": "127.0.0.1",
    "SPARK_SUBMIT_OPTS": QUICK_JVM,
}


def run(*words: object) -> None:
    done = subprocess.run(list(map(str, words)), env=ENVIRONMENT, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"FAILED: {' '.join(done.args)}\n{done.stdout}{done.stderr}")


@contextlib.contextmanager
def local_spark() -> Iterator[None]:
    """One session for every `job` in the block, since starting a JVM costs more than they do."""
    os.environ["SPARK_SUBMIT_OPTS"] = QUICK_JVM
    spark = start_session("check", "local[2]", defaults={"spark.sql.shuffle.partitions": "2"})
    try:
        yield
    finally:
        spark.stop()


def job(*words: object, check: bool = True) -> tuple[int, str]:
    """Run a job in this process. Gives its exit status, and all that it printed."""
    said = io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        status = main(list(map(str, words)))
    if check and status:
        sys.exit(f"FAILED: {' '.join(map(str, words))}\n{said.getvalue()}")
    return status, said.getvalue()


def rows(table: Path) -> list[str]:
    """In a fixed order, and as text, so that floats are compared to the last bit and NaN equals NaN."""
    return sorted(map(repr, pq.read_table(table).to_pylist()))


def expect(holds: object, claim: str) -> None:
    if not holds:
        sys.exit(f"FAILED: {claim}")
    print(f"ok: {claim}", flush=True)


def end(processes: Sequence[subprocess.Popen[Any]]) -> None:
    """Kill processes that we started, with all that they started."""
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            root = psutil.Process(process.pid)
            for member in [root, *root.children(recursive=True)] if process.poll() is None else ():
                with contextlib.suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()
