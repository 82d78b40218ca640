"""Against moto's S3 server on loopback, with dummy keys."""

import itertools
import json
import random
from collections import Counter
from types import SimpleNamespace
from urllib.parse import unquote

import boto3
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from moto.core import DEFAULT_ACCOUNT_ID
from moto.s3.models import s3_backends
from moto.server import ThreadedMotoServer
from spectrum_files import mgf, read

from denovo_spark import storage
from denovo_spark.errors import UserError
from denovo_spark.formats import thermo
from denovo_spark.formats.fasta import read_fasta
from denovo_spark.formats.pieces import plan_tasks
from denovo_spark.formats.spectra import read_pieces
from denovo_spark.models.store import SHIPPED
from denovo_spark.reanalysis import lock
from denovo_spark.workflows import store_swap
from denovo_spark.workflows.output import OutputFolder


@pytest.fixture(scope="module")
def server():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield server
    server.stop()


@pytest.fixture(scope="module")
def bucket(spark, server):
    with pytest.MonkeyPatch.context() as patch:
        endpoint = "http://{}:{}".format(*server.get_host_and_port())
        for name, value in {
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ENDPOINT_URL_S3": endpoint,
            "AWS_REGION": "us-east-1",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_CONFIG_FILE": "/dev/null",
            "AWS_SHARED_CREDENTIALS_FILE": "/dev/null",
            "no_proxy": "127.0.0.1",
        }.items():
            patch.setenv(name, value)
            # The JVM is already running, so its workers do not inherit this process's environment.
            patch.setitem(spark.sparkContext.environment, name, value)
        boto3.client("s3", endpoint_url=endpoint, region_name="us-east-1").create_bucket(Bucket="spectra")
        yield "s3://spectra"


@pytest.fixture
def faults(bucket, server, monkeypatch):
    """Set `refusal` to a function of a request, which gives a status to fail it with, or None."""
    faults, serve = SimpleNamespace(refusal=lambda request: None), server._server.app

    def answer(request, start):
        if (status := faults.refusal(request)) is None:
            return serve(request, start)
        request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        start(f"{status} Refused", [("Content-Type", "application/xml")])
        return [f"<Error><Code>{'SlowDown' if status == 503 else 'InvalidRequest'}</Code></Error>".encode()]

    monkeypatch.setattr(server._server, "app", answer)
    return faults


def publish(folder, **files):
    output = OutputFolder(folder, overwrite=True)
    try:
        for name, content in files.items():
            storage.write_bytes(output.path(name), content)
        output.publish({"files": sorted(files)})
    finally:
        output.clean_up()


def contents(folder):
    return {
        file.location.removeprefix(f"{folder}/"): storage.read_bytes(file.location)
        for file in storage.list_files(folder)
    }


def is_write(request, name):
    return request["REQUEST_METHOD"] in ("PUT", "POST") and request["PATH_INFO"].endswith(name)


def unreliable(refused):
    """A store that copies nothing above a kilobyte, and fails every 53rd request. It counts its refusals."""
    requests = itertools.count(1)

    def refusal(request):
        status = None if next(requests) % 53 else 503
        if source := unquote(request.get("HTTP_X_AMZ_COPY_SOURCE", "")).lstrip("/"):
            size = s3_backends[DEFAULT_ACCOUNT_ID]["aws"].get_object(*source.split("/", 1)).size
            status = 400 if size > 1024 else status
        refused[status] += 1
        return status

    return refusal


def psms_in(files):
    parts = (pa.BufferReader(content) for name, content in files.items() if name.endswith(".parquet"))
    return pa.concat_tables(map(pq.read_table, parts)).sort_by(
        [("file", "ascending"), ("index", "ascending")]
    )


def test_files_publish_where_the_store_refuses_to_copy_them_and_is_busy(bucket, faults):
    out, large, chance = f"{bucket}/no-copies", random.Random(0).randbytes(12 << 20), random.Random(1)
    publish(out, table=b"old", gone=b"old")
    faults.refusal = lambda request: (
        400 if "HTTP_X_AMZ_COPY_SOURCE" in request else 503 if chance.random() < 0.03 else None
    )
    publish(out, table=large)
    faults.refusal = lambda request: None
    found = contents(out)
    assert found["table"] == large and "gone" not in found and "summary.json" in found


@pytest.mark.parametrize("name", ["table", "added", "summary.json"])
def test_a_swap_that_fails_leaves_the_old_result_whole(bucket, faults, name):
    out = f"{bucket}/fails-at-{name}"
    publish(out, table=b"old", gone=b"old")
    before, refusals = contents(out), iter([400] * 2 * store_swap._TRIES)
    faults.refusal = lambda request: next(refusals, None) if is_write(request, f"{name}/{name}") else None
    with pytest.raises(UserError, match=f"{name}: cannot write it"):
        publish(out, table=b"new", added=b"new")
    assert contents(out) == before


def test_an_old_result_that_cannot_be_put_back_is_kept_and_named(bucket, faults):
    out = f"{bucket}/stuck"
    publish(out, table=b"old")
    faults.refusal = lambda request: 400 if is_write(request, "stuck/summary.json") else None
    with pytest.raises(UserError, match="the earlier result is whole in") as raised:
        publish(out, table=b"new")
    assert contents(str(raised.value).rpartition(" ")[2])["table"] == b"old"


def test_a_failed_write_leaves_the_object_that_was_there(bucket, faults):
    storage.write_bytes(lease := f"{bucket}/lease.json", b"ours")
    faults.refusal = lambda request: 400 if is_write(request, "lease.json") else None
    with pytest.raises(UserError, match="cannot write it"):
        storage.write_bytes(lease, b"renewed")
    assert storage.read_bytes(lease) == b"ours"


@pytest.mark.parametrize("size", [2, 1000])
def test_a_busy_store_is_asked_again_however_few_bytes_are_read(bucket, faults, size):
    storage.write_bytes(file := f"{bucket}/busy", content := random.Random(0).randbytes(2000))
    refusals = iter([503, 503])
    faults.refusal = lambda request: next(refusals, None) if request["REQUEST_METHOD"] == "GET" else None
    with storage.open_read(file) as stream:
        stream.seek(5)
        assert stream.read(size) == content[5 : 5 + size] and stream.read() == content[5 + size :]
    assert next(refusals, None) is None


def test_a_long_job_does_not_run_out_of_retries(bucket, faults):
    storage.write_bytes(file := f"{bucket}/often-busy", b"abc")
    refusals = itertools.cycle([503, None])
    faults.refusal = lambda request: next(refusals)
    assert all(storage.size_of(file) == 3 for _ in range(120))


def test_a_lease_that_is_read_during_its_renewal_is_not_taken_for_lost(bucket, monkeypatch):
    monkeypatch.setattr(lock, "_SETTLING_SECONDS", 0)
    monkeypatch.setattr(lock, "_RENEWAL_SECONDS", 0.001)
    ours = lock.Lock(f"{bucket}/renewed")
    with ours.held():
        assert all(ours._is_ours() for _ in range(100))


def test_files_are_listed_matched_cut_and_removed(bucket):
    odd = f"{bucket}/odd/a [1] %20#?\u00e9.mgf"
    storage.write_bytes(odd, mgf(9).encode())
    storage.write_bytes(f"{bucket}/odd/deep/p.fasta", b">a\nMK\n")
    assert storage.expand(f"{bucket}/o*/*.mgf") == storage.expand(odd) == [odd]
    rows, _ = read(f"{bucket}/odd")
    plan = plan_tasks([storage.StoredFile(odd, storage.size_of(odd))], cores=1, split_bytes=700)
    pieces = sorted(piece for task in plan.tasks for piece in task)
    assert len(rows) == 9 and len(pieces) > 1
    assert pa.Table.from_batches(read_pieces(pieces, print)).to_pylist() == rows
    assert read_fasta(f"{bucket}/odd/deep/p.fasta")[0].sequence == "MK"
    storage.remove(f"{bucket}/odd")
    with pytest.raises(UserError, match="no such file"):
        storage.read_bytes(odd)


def test_sequence_on_an_unreliable_store_ends_whole_or_leaves_the_old_result(
    bucket, faults, run_job, tmp_path
):
    spectra = run_job("simulate", "--count", 40, "--output", tmp_path / "simulated").output / "simulated.mgf"
    storage.write_bytes(remote := f"{bucket}/in/simulated.mgf", spectra.read_bytes())
    for file in (SHIPPED / "pnovo").iterdir():
        storage.write_bytes(f"{bucket}/model/{file.name}", file.read_bytes())
    local = run_job("sequence", spectra, "--model", "pnovo", "--output", tmp_path / "out").output
    expected = psms_in(contents(local)).drop_columns("file")
    assert expected["status"].to_pylist().count("sequenced") > 30
    out, refused = f"{bucket}/out", Counter()
    words = ("sequence", f"{bucket}/in", "--model", f"{bucket}/model", "--overwrite", "--output", out)

    faults.refusal = sometimes = unreliable(refused)
    run_job(*words, "--top", 2, "--export", "mztab")
    old = contents(out)
    assert len(psms_in(old)) > len(expected) and "psms.mztab" in old

    # Both the copy and the upload, at every try.
    refusals = iter([400] * 2 * store_swap._TRIES)
    faults.refusal = lambda request: (is_write(request, "out/psms.tsv") and next(refusals, None)) or None
    assert "psms.tsv: cannot write it" in run_job(*words, check=False).error
    assert contents(out) == old

    faults.refusal = sometimes
    run_job(*words)
    new = contents(out)
    assert psms_in(new).drop_columns("file").equals(expected)
    assert new["psms.tsv"] == (local / "psms.tsv").read_bytes().replace(bytes(spectra), remote.encode())
    assert new.keys() == contents(local).keys() and refused[400] and refused[503]


def test_reanalyze_on_an_unreliable_store_ends_whole_or_leaves_the_old_rows(
    bucket, faults, run_job, monkeypatch, tmp_path
):
    monkeypatch.setattr(lock, "_SETTLING_SECONDS", 0)
    monkeypatch.setattr(lock, "_RENEWAL_SECONDS", 0.2)
    spectra = run_job("simulate", "--count", 2, "--output", tmp_path / "simulated").output / "simulated.mgf"
    kept, removed, added = (f"{bucket}/repository/A/{name}.mgf" for name in ("kept", "removed", "added"))
    for file in (kept, removed):
        storage.write_bytes(file, spectra.read_bytes())
    out, refused, leases = f"{bucket}/reanalysis", Counter(), itertools.count()
    words = ("reanalyze", f"{bucket}/repository", "--model", "pnovo", "--output", out)

    def refuse_renewals(request):
        is_lease = is_write(request, lock.LEASE_FILE) and request["REQUEST_METHOD"] == "PUT"
        return 400 if is_lease and next(leases) else None

    def refuse_chunks(request):
        return 400 if is_write(request, ".parquet") and "/chunk-" in request["PATH_INFO"] else None

    faults.refusal = refuse_renewals
    run_job(*words)
    old = contents(f"{out}/psms.parquet")
    assert psms_in(old)["file"].to_pylist() == [kept, kept, removed, removed] and next(leases) > 1

    storage.remove(removed)
    storage.write_bytes(added, spectra.read_bytes() * 2)
    faults.refusal = refuse_chunks
    assert "cannot write it" in run_job(*words, check=False).error
    assert contents(f"{out}/psms.parquet") == old
    with lock.Lock(out).held():
        assert run_job(*words, check=False).status == 75

    faults.refusal = unreliable(refused)
    assert "Sequenced 1 files with 4 spectra, and retired 1." in run_job(*words).stdout
    new = contents(out)
    assert psms_in(new)["file"].to_pylist() == [added] * 4 + [kept] * 2
    assert json.loads(new["summary.json"])["job"] == "reanalyze" and refused[400] and refused[503]


def test_a_raw_file_is_read_from_a_copy(bucket, shared_data):
    if advice := thermo.installation_advice():
        pytest.skip(f"the file {advice}")
    local, remote = shared_data / "vendor" / "slicedMouse.raw", f"{bucket}/vendor/run 1.raw"
    storage.write_bytes(remote, local.read_bytes())
    assert read(f"{bucket}/vendor") == ([row | {"file": remote} for row in read(local)[0]], [])
