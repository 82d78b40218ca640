"""In cluster mode, YARN fails an application that has no Spark context within 100 s, or never makes one."""

import os
import subprocess
import sys

import pytest

from denovo_spark.workflows.job import Job

IN_A_CONTAINER = dict.fromkeys(("PYSPARK_GATEWAY_PORT", "CONTAINER_ID", "NM_HOST"), "set")
SPECTRUM = (
    "BEGIN IONS\nPEPMASS=500\nCHARGE=2+\n" + "".join(f"{n}00.1 9\n" for n in range(1, 9)) + "END IONS\n"
)
UNTIL_SPARK_STARTS = """
import sys
from denovo_spark.cli.main import main
from denovo_spark.workflows import job

job.start_session = lambda *_, **__: sys.exit("Spark starts")
main()
"""


@pytest.fixture
def repository(tmp_path):
    (tmp_path / "repository" / "A").mkdir(parents=True)
    (tmp_path / "repository" / "A" / "run.mgf").write_text(SPECTRUM)
    return tmp_path / "repository"


@pytest.mark.parametrize("name", ["sequence", "reanalyze"])
def test_spark_starts_before_any_kernel_is_compiled(repository, tmp_path, name):
    done = subprocess.run(
        [sys.executable, "-c", UNTIL_SPARK_STARTS, name, repository, "--output", tmp_path / "out"],
        env=os.environ | IN_A_CONTAINER | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
        capture_output=True,
        text=True,
    )
    assert done.stderr == "Spark starts\n"
    assert (tmp_path / "cache").is_dir() and not list((tmp_path / "cache").rglob("*.nbc"))


def test_a_reanalysis_that_is_up_to_date_starts_spark_only_there(repository, run_job, monkeypatch, tmp_path):
    words, started = ("reanalyze", repository, "--model", "pnovo", "--output", tmp_path / "out"), []
    run_job(*words)
    monkeypatch.setattr(Job, "spark", property(started.append))
    assert not run_job(*words).summary["data_sets"]["A"]["sequenced"] and not started
    for name, value in IN_A_CONTAINER.items():
        monkeypatch.setenv(name, value)
    assert not run_job(*words).summary["data_sets"]["A"]["sequenced"] and started
