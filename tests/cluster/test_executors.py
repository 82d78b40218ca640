"""scripts/check_cluster.py runs more jobs, on a standalone master, and kills an executor."""

import os
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from pyspark import TaskContext

from denovo_spark import storage
from denovo_spark.errors import UserError
from denovo_spark.pipeline import tables
from denovo_spark.pipeline.cluster import check_executors
from denovo_spark.pipeline.source import open_spectra
from denovo_spark.pipeline.tasks import TaskBatches

ROOT = Path(__file__).parents[2]
QUICK_JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"


def test_two_executors_give_the_rows_of_local_mode(run_job, tmp_path):
    spectra = run_job("simulate", "--count", 45, "--output", tmp_path / "simulated").output / "simulated.mgf"
    blocks, files = spectra.read_text().split("BEGIN IONS")[1:], 3
    for number in range(files):
        text = "".join("BEGIN IONS" + block for block in blocks[number::files])
        storage.write_bytes(str(tmp_path / "runs" / f"{number}.mgf"), text.encode())
    local, cluster = (
        run_job("sequence", tmp_path / "runs", "--output", tmp_path / "local").output,
        tmp_path / "out",
    )

    folder = Path(sys.executable).parent
    environment = {"PATH": f"{folder}:{os.environ['PATH']}", "SPARK_LOCAL_IP": "127.0.0.1"}
    submit = [folder / "spark-submit", "--master", "local-cluster[2,1,2048]"]
    submit += ["--conf", f"spark.executor.extraJavaOptions={QUICK_JVM}"]
    done = subprocess.run(
        [*submit, ROOT / "jobs/sequence.py", tmp_path / "runs", "--master", "local[1]", "--output", cluster],
        env=os.environ | environment | {"SPARK_SUBMIT_OPTS": QUICK_JVM},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "the master is spark-submit's, local-cluster[2,1,2048]" in done.stdout + done.stderr
    ours, theirs = (
        pq.read_table(output / "psms.parquet")
        .sort_by([("file", "ascending"), ("index", "ascending")])
        .to_pylist()
        for output in (local, cluster)
    )
    assert ours == theirs and sum(row["status"] == "sequenced" for row in ours) > 40
    assert (local / "psms.tsv").read_bytes() == (cluster / "psms.tsv").read_bytes()


def test_executors_must_share_the_output_and_the_release(spark, tmp_path):
    with pytest.raises(UserError, match="cannot see .* all machines share"):
        check_executors(spark, str(tmp_path / "on the driver's disk alone"))
    with pytest.raises(UserError, match="and the driver has 0.0"):
        check_executors(spark, str(tmp_path), "0.0")


def test_a_part_that_the_driver_cannot_see_is_an_error(spark, tmp_path):
    def write_elsewhere(batches, stream):
        stream.write(b"part")
        if TaskContext.get().partitionId():
            os.replace = lambda source, target, replace=os.replace: setattr(os, "replace", replace)

    table = TaskBatches.of(spark.range(2, numPartitions=2))
    with (
        pytest.raises(UserError, match="cannot see what an executor wrote"),
        tables._written_by_tasks(table, str(tmp_path / "table"), write_elsewhere),
    ):
        pass
    assert not list(tmp_path.iterdir())


def test_picked_spectra_are_those_of_a_whole_pass(spark, run_job, tmp_path):
    spectra = run_job("simulate", "--count", 30, "--output", tmp_path / "simulated").output / "simulated.mgf"
    for split_bytes in (20_000, 10**9):
        source = open_spectra(spark, spectra, split_bytes=split_bytes)
        assert len(source.tasks) > 1
        picked = source.pick({str(spectra): {0, 8, 29}, "another.mgf": {1}}).frame().collect()
        assert sorted(picked) == sorted(row for row in source.spectra.collect() if row["index"] in (0, 8, 29))
