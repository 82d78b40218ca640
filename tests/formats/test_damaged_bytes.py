import contextlib
import gzip
import os
import subprocess
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from spectrum_files import WRITERS, mgf, mzml, read, read_content

from denovo_spark.chemistry.notation import parse_label
from denovo_spark.chemistry.peptide import parse_proforma
from denovo_spark.errors import UserError
from denovo_spark.formats import numpress
from denovo_spark.formats.fasta import read_fasta
from denovo_spark.formats.results import read_results
from denovo_spark.formats.spectra import read_spectra
from denovo_spark.spectra.centroid import centroid_profiles

CHECKS_BOUNDS = os.environ.get("NUMBA_BOUNDSCHECK") == "1"
PATCHES = st.binary(max_size=6) | st.sampled_from(
    [
        b"\n",
        b"\r",
        b"\t",
        b"=",
        b"<",
        b">",
        b'"',
        b"&",
        b"-",
        b",",
        b";",
        b"e999",
        b"9" * 30,
        b"9" * 5000,
        b"[",
        b"(",
    ]
)
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 3, 40, 10**6]), PATCHES), min_size=1, max_size=4
)
TABLES = {
    "a.tsv": 'file\tscan\tcharge\trank\tpeptide\tscore\na.mgf\t5\t2\t1\t"M[+15.99]K"\t0.5\n' * 2,
    "a.mztab": "MTD\tms_run[1]-location\tfile:///a.mgf\nPSH\tsequence\tmodifications\tspectra_ref\n"
    "PSM\tAMK\t2-UNIMOD:35\tms_run[1]:index=3\n",
}


def damaged(content, edits):
    for share, removed, patch in edits:
        at = int(share * len(content))
        content = content[:at] + patch + content[at + removed :]
    return content


@pytest.mark.parametrize("name", [*WRITERS, "a.mgf.gz"])
@settings(max_examples=120)
@given(EDITS)
def test_fuzzed_spectrum_files_give_rows_and_notices(tmp_path_factory, name, edits):
    content = WRITERS[name.removesuffix(".gz")](3).encode()
    content = gzip.compress(content, mtime=0) if name.endswith(".gz") else content
    rows, notices = read_content(tmp_path_factory.getbasetemp(), name, damaged(content, edits))
    assert rows or notices
    for row in rows:
        assert len(row["mz"]) == len(row["intensity"])
        assert row["problem"] or (row["mz"] and row["precursor_mz"] > 0)
        assert row["label"] is None or parse_proforma(row["label"]).sequence


@pytest.mark.parametrize("name", [*TABLES, "a.fasta"])
@given(EDITS)
def test_fuzzed_tables_and_fasta_are_read_or_refused_in_a_line(tmp_path_factory, name, edits):
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(damaged(TABLES.get(name, ">a b\nMKK\nAC\n>c\nDE\n").encode(), edits))
    try:
        list(read_fasta(str(path)) if name == "a.fasta" else read_results(str(path), lambda notice: None))
    except UserError as error:
        assert str(path) in str(error) and "\n" not in str(error)


@settings(max_examples=300)
@given(st.text("AMKXncox[]()<>+-._/|:@0159", max_size=14))
def test_fuzzed_labels_are_refused_or_give_proforma(text):
    try:
        peptide = parse_label(text)
    except UserError:
        return
    assert parse_proforma(str(peptide)).mass == pytest.approx(peptide.mass, abs=1e-4)


@given(st.binary(max_size=40))
def test_fuzzed_numpress_is_decoded_or_refused(data):
    for decode in (
        numpress.decode_linear,
        numpress.decode_positive_integer,
        numpress.decode_short_logged_float,
    ):
        with contextlib.suppress(ValueError):
            assert len(decode(b"\x40\x90" + bytes(6) + data)) <= 2 * (len(data) + 8)


@given(
    st.lists(st.tuples(st.integers(0, 30), st.sampled_from([0.0, 1.0, 5.0, -1.0, float("nan")])), max_size=30)
)
def test_fuzzed_profiles_never_gain_points(points):
    mz = pa.array([[100 + step / 100 for step, _ in points]], pa.list_(pa.float64()))
    intensity = pa.array([[height for _, height in points]], pa.list_(pa.float32()))
    batch, _ = centroid_profiles(pa.record_batch({"mz": mz, "intensity": intensity, "profile": [True]}))
    assert len(batch["mz"][0]) == len(batch["intensity"][0]) <= len(points)


@pytest.mark.skipif(CHECKS_BOUNDS, reason="this run checks bounds itself")
def test_the_kernels_stay_within_their_arrays():
    chosen = "fuzzed and (mgf or ms2 or msp or numpress or profiles) and not gz"
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__, "-k", chosen]
    run = subprocess.run(command, env=os.environ | {"NUMBA_BOUNDSCHECK": "1"}, capture_output=True, text=True)
    assert run.returncode == 0 and "5 passed" in run.stdout, run.stdout


@pytest.mark.parametrize("name", ["a.mgf", "a.mzML", "a.mzXML"])
def test_a_truncated_file_gives_what_came_before(tmp_path, name):
    text = WRITERS[name](6)
    whole, _ = read_content(tmp_path, name, text)
    rows, notices = read_content(tmp_path, name, text[:-80])
    assert rows[:-1] == whole[:-1] and rows[-1]["problem"] == "truncated"
    assert notices and all(notice.damage and notice.file.endswith(name) for notice in notices)


def test_mzml_cut_between_two_spectra_is_still_damaged(tmp_path):
    rows, (notice,) = read_content(tmp_path, "a.mzML", mzml(3).partition("</spectrumList>")[0])
    assert len(rows) == 2 and notice.damage


def test_truncated_gzip_gives_what_came_before(tmp_path):
    packed = gzip.compress(mgf(3000).encode())
    rows, notices = read_content(tmp_path, "a.mgf.gz", packed[: len(packed) // 2])
    assert 1000 < len(rows) < 2000 and not any(row["problem"] for row in rows[:-1])
    assert "its gzip stream is cut short" in [notice.message for notice in notices]


def test_a_lost_start_marker_is_noticed(tmp_path):
    rows, (notice,) = read_content(tmp_path, "a.mgf", "BEGIN I0NS".join(mgf(3).rsplit("BEGIN IONS", 1)))
    assert len(rows) == 2 and notice.damage


def test_a_cut_parquet_file_is_damage(tmp_path):
    (tmp_path / "a.mgf").write_text(mgf(3), "utf-8")
    pq.write_table(pa.Table.from_batches(read_spectra(tmp_path / "a.mgf")), tmp_path / "a.parquet")
    assert read(tmp_path / "a.parquet") == read(tmp_path / "a.mgf")
    rows, (notice,) = read_content(tmp_path, "a.parquet", (tmp_path / "a.parquet").read_bytes()[:-9])
    assert not rows and notice.damage
