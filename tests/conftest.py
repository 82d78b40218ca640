import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from denovo_spark.cli.main import main
from denovo_spark.pipeline.session import start_session

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def spark():
    # The JVM's optimising compiler costs more than it saves on jobs this small.
    os.environ.setdefault("SPARK_SUBMIT_OPTS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")
    session = start_session("tests", "local[2]", defaults={"spark.sql.shuffle.partitions": "2"})
    yield session
    session.stop()


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real spectra, which are not part of the project."""
    folder = Path(os.environ.get("DENOVO_SPARK_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        pytest.skip("needs real spectra: set DENOVO_SPARK_DATA to their folder")
    return folder


@dataclass
class JobResult:
    status: int
    stdout: str
    stderr: str
    output: Path | None

    @property
    def summary(self):
        return json.loads((self.output / "summary.json").read_text("utf-8"))

    @property
    def error(self):
        """The error's one line."""
        lines = [line for line in self.stderr.splitlines() if line.startswith("denovo-spark: error: ")]
        assert self.status != 0 and len(lines) == 1, self.stderr
        assert self.stderr.endswith(lines[0] + "\n") and "Traceback" not in self.stderr
        return lines[0]


@pytest.fixture
def run_job(spark, capsys):
    """Run a job in this process. It must succeed, unless `check=False`."""

    def run(*arguments, check=True):
        words = [str(argument) for argument in arguments]
        capsys.readouterr()
        status = main([*words, "--verbose"] if check else words)
        output = Path(words[words.index("--output") + 1]) if "--output" in words else None
        result = JobResult(status, *capsys.readouterr(), output)
        assert status == 0 or not check, result.stderr
        return result

    return run
