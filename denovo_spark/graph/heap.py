"""A binary heap, highest key first, in a stretch of two arrays that the caller owns."""

from typing import NamedTuple

import numpy as np

from denovo_spark.jit import leaf


class Heap(NamedTuple):
    key: np.ndarray
    item: np.ndarray


@leaf
def push(heap: Heap, size: int, key: float, item: int) -> None:
    """Add to the heap `0:size`, which then has one more."""
    at = np.uint64(size)
    while at:
        above = (at - np.uint64(1)) >> np.uint64(1)
        if heap.key[above] >= key:
            break
        heap.key[at], heap.item[at], at = heap.key[above], heap.item[above], above
    heap.key[at], heap.item[at] = key, item


@leaf
def heapify(heap: Heap, start: int, end: int) -> None:
    for place in range((end - start) // 2 - 1, -1, -1):
        _sink(heap, start, end - start, place, heap.key[start + place], heap.item[start + place])


@leaf
def move_highest_last(heap: Heap, start: int, end: int) -> None:
    """Put the highest at `end - 1`, and leave the rest a heap."""
    first, last = np.uint64(start), np.uint64(end - 1)
    key, item = heap.key[first], heap.item[first]
    _sink(heap, start, end - 1 - start, 0, heap.key[last], heap.item[last])
    heap.key[last], heap.item[last] = key, item


@leaf
def _sink(heap: Heap, start: int, size: int, place: int, key: float, item: int) -> None:
    while 2 * place + 1 < size:
        left, right = 2 * place + 1, min(2 * place + 2, size - 1)
        below = right if heap.key[np.uint64(start + right)] > heap.key[np.uint64(start + left)] else left
        source, target = np.uint64(start + below), np.uint64(start + place)
        if heap.key[source] <= key:
            break
        heap.key[target], heap.item[target], place = heap.key[source], heap.item[source], below
    heap.key[np.uint64(start + place)], heap.item[np.uint64(start + place)] = key, item
