import gzip

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from spectrum_files import WRITERS, mgf, read

from denovo_spark.formats.mgf import Mgf
from denovo_spark.formats.pieces import plan_tasks
from denovo_spark.formats.records import RecordCutter
from denovo_spark.formats.spectra import read_pieces
from denovo_spark.storage import StoredFile


def stored(path, content):
    path.write_bytes(content)
    return StoredFile(str(path), len(content))


def rows_by_task(plan, notices):
    return [
        [row for batch in read_pieces(task, notices.append) for row in batch.to_pylist()]
        for task in plan.tasks
    ]


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=25)
@given(
    st.integers(8, 3000),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.integers(1, 3),
    st.sampled_from([0, 0, 70]),
)
@example(7, "\r\n", 2, 0)
def test_a_file_cut_at_any_size_gives_the_rows_of_the_whole(
    tmp_path_factory, name, size, line_end, cores, lost
):
    content = WRITERS[name](2 if size < 50 else 9).replace("\n", line_end).encode()
    file = stored(tmp_path_factory.getbasetemp() / name, content[: len(content) - lost])
    whole, whole_notices = read(file.location)
    notices = []
    plan = plan_tasks([file], cores, split_bytes=size)
    rows = sorted((row for task in rows_by_task(plan, notices) for row in task), key=lambda row: row["index"])
    assert whole and rows == whole and set(notices) == set(whole_notices)
    assert plan.estimated_spectra == len(whole)
    assert size >= file.size or any(piece.start for task in plan.tasks for piece in task)


@given(st.integers(1, 700))
def test_records_do_not_depend_on_the_size_of_reads(size):
    content = mgf(5).encode()
    cutter = RecordCutter((content[at : at + size] for at in range(0, len(content), size)), Mgf.marker)
    assert [cutter.preamble, *(record.removeprefix(b"BEGIN IONS") for record in cutter)] == content.split(
        b"BEGIN IONS"
    )


@pytest.mark.parametrize("name", ["a.mgf", "a.mgf.gz"])
def test_one_file_is_shared_evenly_among_the_cores(tmp_path, name):
    content = mgf(800).encode()
    file = stored(tmp_path / name, gzip.compress(content, 0) if name.endswith("gz") else content)
    tasks = rows_by_task(plan_tasks([file], cores=4), [])
    assert len(tasks) == 4 and all(190 <= len(rows) <= 210 for rows in tasks)
    assert (
        sorted((row for rows in tasks for row in rows), key=lambda row: row["index"])
        == read(file.location)[0]
    )


def test_a_file_just_over_the_split_size_still_fills_many_cores(tmp_path):
    file = stored(tmp_path / "a.mgf", mgf(2000).encode())
    assert len(plan_tasks([file], cores=16, split_bytes=file.size - 1).tasks) == 16


def test_many_small_files_share_a_few_tasks(tmp_path):
    files = [stored(tmp_path / f"{number}.mgf", mgf(2).encode()) for number in range(1000)]
    plan = plan_tasks(files, cores=4)
    assert [len(task) for task in plan.tasks] == [250] * 4 and plan.estimated_spectra == 2000
    assert [len(batch) for batch in read_pieces(plan.tasks[0], print)] == [500]
