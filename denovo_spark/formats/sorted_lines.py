"""Lines of text that many tasks sort for themselves, and that one reader merges.

A task stores its lines as sorted blocks, each of one value of the first key, such as one file. The reader
takes the blocks in the order of their first keys, and passes on every line that comes before the next block.
So it holds only the blocks that overlap: one for each task that had a share of the same stretch of a file.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from denovo_spark import storage
from denovo_spark.formats import parquet
from denovo_spark.formats.delimited import concatenated

# The column of the text. All the others are the keys, in order.
LINE = "line"
_BLOCK_ROWS = 2048
# In an object store, each block is a round trip.
_PARALLEL_READS = 16
_PLACE = ("part", "start", "size")


def write_blocks(batches: Iterable[pa.RecordBatch], stream: BinaryIO) -> pa.Table:
    """Gives each block's first keys, and its `start` and `size` in the stream."""
    options, firsts, sizes = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False), [], []
    for group in parquet.row_groups(batches):
        keys = group.drop_columns(LINE)
        order = _order_of(keys)
        starts = _block_starts(keys.column(0).take(order))
        firsts.append(keys.take(order[starts]))
        group = group.take(order).combine_chunks()
        for start, stop in itertools.pairwise([*starts, len(group)]):
            with pa.ipc.new_stream(sink := pa.BufferOutputStream(), group.schema, options=options) as writer:
                writer.write_table(group[start:stop])
            sizes.append(stream.write(sink.getvalue()))
    blocks = pa.concat_tables(firsts).append_column("size", pa.array(sizes))
    return blocks.append_column("start", pa.array(np.cumsum(sizes) - sizes))


def merged_text(parts: Mapping[str, pa.Table]) -> Iterator[bytes]:
    """The lines of all the blocks, in order. `parts` has what `write_blocks` gave for each location."""
    if not parts:
        return
    locations = list(parts)
    blocks = pa.concat_tables(
        each.append_column("part", pa.repeat(number, len(each))) for number, each in enumerate(parts.values())
    ).combine_chunks()
    blocks = blocks.take(_order_of(blocks.drop_columns(_PLACE)))

    def read(place: Mapping[str, int]) -> bytes:
        with storage.open_read(locations[place["part"]]) as stream:
            stream.seek(place["start"])
            return stream.read(place["size"])

    held: list[pa.Table] = []
    with ThreadPoolExecutor(_PARALLEL_READS) as pool:
        while len(blocks):
            # At least as many lines as are held, so that none is sorted more than a few times.
            count = max(_PARALLEL_READS, sum(map(len, held)) // _BLOCK_ROWS)
            taken, blocks = blocks.slice(0, count), blocks.slice(min(count, len(blocks)))
            stored = pool.map(read, taken.select(_PLACE).to_pylist())
            lines = pa.concat_tables([*held, *map(_unpacked, stored)])
            ready, waiting = _split_at(lines.combine_chunks(), blocks.slice(0, 1).drop_columns(_PLACE))
            held = [waiting]
            yield concatenated(ready[LINE].combine_chunks())


def _unpacked(block: bytes) -> pa.Table:
    return pa.ipc.open_stream(block, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()


def _split_at(lines: pa.Table, bound: pa.Table) -> tuple[pa.Table, pa.Table]:
    """In order, the lines up to the bound and those after it. A bound of no row lets all pass."""
    order = _order_of(pa.concat_tables([lines.drop_columns(LINE), bound]))
    cut = int(order.argmax()) if len(bound) else len(lines)
    return lines.take(order[:cut]), lines.take(order[cut + 1 :])


def _order_of(keys: pa.Table) -> np.ndarray:
    """Nulls come first, as in Spark."""
    columns = [each for column in keys.columns for each in (column.is_valid(), column)]
    table = pa.table(columns, [str(number) for number in range(len(columns))])
    return pc.sort_indices(table, [(name, "ascending") for name in table.column_names]).to_numpy()


def _block_starts(first_key: pa.ChunkedArray) -> list[int]:
    ends = pc.run_end_encode(first_key.combine_chunks()).run_ends.to_pylist()
    return [start for span in itertools.pairwise([0, *ends]) for start in range(*span, _BLOCK_ROWS)]
