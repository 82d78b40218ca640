import bz2
import gzip
import io
import lzma
import random
import tracemalloc

import pyarrow as pa
import pytest
from hypothesis import given, settings
from spectrum_files import mgf, mzml, read, read_content
from test_damaged_bytes import EDITS, damaged

from denovo_spark import storage
from denovo_spark.errors import UserError
from denovo_spark.formats import packing, records
from denovo_spark.formats.fasta import read_fasta
from denovo_spark.formats.notices import DamagedStream
from denovo_spark.formats.packing import unpacked_chunks
from denovo_spark.formats.pieces import plan_tasks
from denovo_spark.formats.spectra import read_pieces

PACKERS = {
    "gz": lambda data: gzip.compress(data, mtime=0),
    "bz2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zst": lambda data: pa.compress(data, "zstd", asbytes=True),
}


def without_file(rows):
    return [row | {"file": None} for row in rows]


@pytest.mark.parametrize("suffix", PACKERS)
@pytest.mark.parametrize(("name", "text"), [("a.mgf", mgf(30)), ("a.mzML", mzml(30))], ids=["mgf", "mzml"])
def test_a_packed_file_of_several_streams_reads_as_the_plain_one(tmp_path, suffix, name, text):
    plain, _ = read_content(tmp_path, name, text)
    (tmp_path / "runs").mkdir()
    path, data = tmp_path / "runs" / f"{name}.{suffix.upper()}", text.encode()
    path.write_bytes(PACKERS[suffix](data[:999]) + PACKERS[suffix](data[999:]))
    rows, notices = read(path.parent)
    assert without_file(rows) == without_file(plain) and not notices
    plan = plan_tasks([storage.StoredFile(str(path), path.stat().st_size)], cores=3, split_bytes=100)
    shared = [row for task in plan.tasks for batch in read_pieces(task, print) for row in batch.to_pylist()]
    assert sorted(shared, key=lambda row: row["index"]) == rows


@pytest.mark.parametrize("suffix", PACKERS)
@pytest.mark.parametrize(
    "spoil", [lambda data: data[:-20], lambda data: b"junk" + data[4:]], ids=["cut", "corrupt"]
)
def test_a_damaged_later_stream_is_told_and_the_first_is_kept(tmp_path, suffix, spoil):
    whole = PACKERS[suffix](mgf(500).encode())
    rows, notices = read_content(tmp_path, f"a.mgf.{suffix}", whole + spoil(whole))
    assert len(rows) >= 450 and any(notice.damage and "stream is c" in notice.message for notice in notices)


def test_a_gzip_stream_with_a_wrong_checksum_gives_all_its_text_once():
    text = random.Random(0).randbytes(300_000)
    whole, found = gzip.compress(text), []
    with pytest.raises(DamagedStream, match="is corrupt"):
        found += unpacked_chunks(io.BytesIO(whole[:-8] + bytes(4) + whole[-4:]), "a.gz")
    assert b"".join(found) == text


def test_gzip_headers_are_read_wherever_they_are_cut(monkeypatch):
    plain = gzip.compress(b"some text", mtime=0)
    with_extra_field_and_name = plain[:3] + b"\x0c" + plain[4:10] + b"\x04\0AB\0\0name\0" + plain[10:]
    for feed in range(1, 70):
        monkeypatch.setattr(packing, "_GZIP_FEED_BYTES", feed)
        stream = io.BytesIO(plain + with_extra_field_and_name + bytes(3) + plain)
        assert b"".join(unpacked_chunks(stream, "a.gz")) == b"some text" * 3


@pytest.mark.parametrize("suffix", PACKERS)
@settings(max_examples=60)
@given(EDITS)
def test_damaged_packed_files_give_rows_and_notices(tmp_path_factory, suffix, edits):
    content = damaged(PACKERS[suffix](mgf(3).encode()), edits)
    rows, notices = read_content(tmp_path_factory.getbasetemp(), f"a.mgf.{suffix}", content)
    assert rows or notices


@pytest.mark.parametrize("suffix", ["bz2", "xz", "zst"])
def test_a_file_that_unpacks_without_end_is_given_up_in_bounded_memory(tmp_path, suffix):
    pack = PACKERS[suffix]
    endless = pack(b"1" * (4 << 20)) * 5000
    tracemalloc.start()
    rows, notices = read_content(
        tmp_path, f"a.mgf.{suffix}", pack(mgf(2).encode() + b"BEGIN IONS\n") + endless
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [row["problem"] is None for row in rows] == [True, True, False] and peak < 400 << 20
    assert any(notice.damage and "1,000 times its size" in notice.message for notice in notices)
    (tmp_path / "a.fasta").write_bytes(pack(b">a\n") + endless)
    with pytest.raises(UserError, match="limit"):
        read_fasta(str(tmp_path / "a.fasta"))


def test_a_file_is_given_up_where_no_spectrum_starts(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "MAX_UNMARKED_BYTES", 1 << 20)
    content = gzip.compress((mgf(2) + " " * (5 << 20) + "\n" + mgf(2)).encode(), 1)
    rows, notices = read_content(tmp_path, "a.mgf.gz", content)
    assert len(rows) == 2 and "no new spectrum" in notices[-1].message and notices[-1].damage


@pytest.mark.parametrize("suffix", PACKERS)
def test_a_failing_store_is_not_taken_for_damage(suffix):
    class Failing(io.BytesIO):
        def read(self, size):
            if size > 4:
                raise TimeoutError
            return super().read(size)

    with pytest.raises(TimeoutError):
        list(unpacked_chunks(Failing(PACKERS[suffix](b"text")), "a"))
