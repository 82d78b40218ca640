import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

from denovo_spark.formats import parquet, sorted_lines
from denovo_spark.formats.sorted_lines import LINE, merged_text, write_blocks

SCHEMA = pa.schema([("file", pa.string()), ("index", pa.int64()), (LINE, pa.large_binary())])
KEYS = st.tuples(st.sampled_from([None, "", "a", "Z", "\u00e9"]), st.none() | st.integers(0, 30))


def line_of(key):
    return f"{key}\n".encode()


def stored(folder, tasks):
    parts = {}
    for number, keys in enumerate(tasks):
        rows = pa.record_batch([*zip(*keys, strict=True), list(map(line_of, keys))], SCHEMA)
        with open(location := str(folder / f"part-{number}"), "wb") as stream:
            parts[location] = write_blocks([rows.slice(at, 7) for at in range(0, len(rows), 7)], stream)
    return parts


def test_the_lines_of_any_tasks_merge_into_one_order(tmp_path, monkeypatch):
    monkeypatch.setattr(sorted_lines, "_BLOCK_ROWS", 3)
    monkeypatch.setattr(sorted_lines, "_PARALLEL_READS", 2)
    monkeypatch.setattr(parquet, "_ROW_GROUP_BYTES", 400)

    @settings(max_examples=60)
    @given(st.lists(st.lists(KEYS, min_size=1, max_size=40), max_size=4))
    def check(tasks):
        keys = [key for task in tasks for key in task]
        keys.sort(key=lambda key: [(value is not None, value) for value in key])
        assert b"".join(merged_text(stored(tmp_path, tasks))) == b"".join(map(line_of, keys))

    check()


def test_lines_are_passed_on_as_their_blocks_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr(sorted_lines, "_BLOCK_ROWS", 5)
    stripes = [[(file, index) for file in "ab" for index in range(stripe, 600, 3)] for stripe in range(3)]
    counts = [text.count(b"\n") for text in merged_text(stored(tmp_path, stripes))]
    assert sum(counts) == 1200 and max(counts) <= 100
