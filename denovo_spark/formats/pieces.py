"""Share spectrum files out among tasks: cut the large, stripe what cannot be cut, pack the small."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from denovo_spark import storage
from denovo_spark.errors import UserError
from denovo_spark.formats import parquet, thermo
from denovo_spark.formats.file_types import extension_of, is_raw, unpacked_name
from denovo_spark.formats.notices import DamagedStream, Notice, Notify
from denovo_spark.formats.packing import packing_of
from denovo_spark.formats.spectra import Piece, open_records, read_pieces
from denovo_spark.formats.text import wide_encoding

# About 20,000 spectra of MGF: a minute of sequencing, which is all that a lost task costs.
SPLIT_BYTES = 64 << 20
# Each stripe unpacks the whole file, so more of them would only add work.
MAX_STRIPES = 64
# Each stripe of a remote or packed RAW file makes a copy of it on its executor's disk.
MAX_COPIED_STRIPES = 8
MIN_STRIPE_BYTES = 16 << 10
FILE_COST_BYTES = 4 << 10
PACKING_RATIO = 3
RAW_BYTES_A_SPECTRUM = 20 << 10
SAMPLED_FILES = 8
_PARALLEL_LOOKS = 16
SAMPLED_BYTES = 16 << 20


class RecordCount(NamedTuple):
    records: int
    fragment_spectra: int


class Plan(NamedTuple):
    tasks: list[list[Piece]]
    estimated_spectra: int


def count_records(piece: Piece) -> RecordCount:
    records = fragment_spectra = 0
    with storage.open_read(piece.location) as stream:
        spectrum_format, _, cutter = open_records(stream, piece)
        for record in cutter:
            records += 1
            fragment_spectra += not spectrum_format.is_other_level(record)
    return RecordCount(records, fragment_spectra)


def plan_tasks(
    files: Sequence[storage.StoredFile],
    cores: int,
    split_bytes: int = SPLIT_BYTES,
    stripe: bool = True,
    apply: Callable[..., Iterable[RecordCount]] = map,
) -> Plan:
    """Tasks of about equal size, as many as there are cores or a multiple of that.

    `apply` maps a function over byte ranges, to count the records before each; Spark can stand in for it.
    """
    if split_bytes < 1:
        raise UserError(f"the split size must be at least 1 byte, but got {split_bytes}")
    total = sum(map(_weight, files))
    task_count = cores * math.ceil(total / (cores * split_bytes))
    # Pieces smaller than a task let the packing even out files of different sizes.
    share = max(total / cores / 2, MIN_STRIPE_BYTES)
    weighted: list[tuple[float, Piece]] = []
    ranges: list[Piece] = []
    uncut = []
    large = [file.location for file in files if file.size > split_bytes]
    # In an object store, each look is a round trip.
    with ThreadPoolExecutor(_PARALLEL_LOOKS) as pool:
        can_cut = dict(zip(large, pool.map(_can_cut, large), strict=True))
    for file in files:
        if can_cut.get(file.location):
            parts = math.ceil(file.size * task_count / total)
            cuts = [file.size * part // parts for part in range(parts)]
            ranges += [Piece(file.location, *span) for span in itertools.pairwise([*cuts, file.size])]
        else:
            uncut.append(file)
            stripes = (
                min(max(round(_weight(file) / share), 1), cores, _most_stripes(file.location))
                if stripe
                else 1
            )
            weighted += [
                (_weight(file) / stripes, Piece(file.location, stripe=number, stripes=stripes))
                for number in range(stripes)
            ]
    counts = list(apply(count_records, ranges)) if ranges else []
    first_index = 0
    for piece, counted in zip(ranges, counts, strict=True):
        first_index = first_index if piece.start else 0
        weighted.append(((piece.stop or 0) - piece.start, piece._replace(first_index=first_index)))
        first_index += counted.records
    estimate = sum(counted.fragment_spectra for counted in counts) + _estimate_spectra(uncut)
    return Plan(_pack(weighted, task_count), estimate)


def unstriped(tasks: Iterable[Iterable[Piece]]) -> list[list[Piece]]:
    """One piece for all the stripes of a file. Where little is parsed, each would only unpack it again."""
    whole = ([piece._replace(stripes=1) for piece in pieces if not piece.stripe] for pieces in tasks)
    return list(filter(None, whole))


def has_spectra(locations: Iterable[str], notify: Notify) -> bool:
    """Usually this reads only the start of the first file."""
    return any(next(read_pieces([Piece(location)], notify), None) is not None for location in locations)


def require_spectra(files: Sequence[storage.StoredFile]) -> None:
    """Refuse input without a single MS2 spectrum."""
    notices: list[Notice] = []
    if has_spectra([file.location for file in files], notices.append):
        return
    cause = str(notices[0]) if notices else f"{files[0].location}: holds no MS2 spectra"
    raise UserError(cause if len(files) == 1 else f"none of the {len(files)} files has MS2 spectra; {cause}")


def _has_packed_name(location: str) -> bool:
    return unpacked_name(location) != storage.name_of(location)


def _most_stripes(location: str) -> int:
    is_copied = extension_of(location) == thermo.EXTENSION and thermo.needs_copy(location)
    return MAX_COPIED_STRIPES if is_copied else MAX_STRIPES


def _weight(file: storage.StoredFile) -> int:
    packed = _has_packed_name(file.location) or extension_of(file.location) == ".parquet"
    return file.size * (PACKING_RATIO if packed else 1) + FILE_COST_BYTES


def _can_cut(location: str) -> bool:
    with storage.open_read(location) as stream:
        start = stream.read(len(thermo.MAGIC))
        if start.startswith((parquet.MAGIC, thermo.MAGIC)) or packing_of(start) or wide_encoding(start):
            return False
        stream.seek(0)
        try:
            open_records(stream, Piece(location))
        except DamagedStream:
            return False
    return True


def _pack(weighted: Iterable[tuple[float, Piece]], task_count: int) -> list[list[Piece]]:
    """Give each piece, heaviest first, to the lightest task."""
    tasks: list[tuple[float, int, list[Piece]]] = [(0.0, number, []) for number in range(task_count)]
    for weight, piece in sorted(weighted, key=lambda entry: -entry[0]):
        load, number, pieces = tasks[0]
        pieces.append(piece)
        heapq.heapreplace(tasks, (load + weight, number, pieces))
    ordered = [sorted(pieces, key=_file_order) for _, _, pieces in tasks if pieces]
    return sorted(ordered, key=lambda pieces: _file_order(pieces[0]))


def _file_order(piece: Piece) -> tuple[str, int, int]:
    return piece.location, piece.start, piece.stripe


def _estimate_spectra(files: Sequence[storage.StoredFile]) -> int:
    """Exact for a few small files; otherwise scaled up from the start of some of them."""
    sample = files[:: math.ceil(len(files) / SAMPLED_FILES)] if files else []
    spectra = sum(_estimate_file(file) for file in sample)
    return round(spectra * sum(map(_weight, files)) / sum(map(_weight, sample))) if sample else 0


def _estimate_file(file: storage.StoredFile) -> float:
    spectra = seen = 0
    try:
        if extension_of(file.location) == ".parquet":
            return parquet.read_metadata(file.location).num_rows
        with storage.open_read(file.location) as stream:
            if is_raw(file.location, stream.read(len(thermo.MAGIC))):
                if thermo.needs_copy(file.location):
                    return math.ceil(_weight(file) / RAW_BYTES_A_SPECTRUM)
                return thermo.estimate_spectra(file.location)
            stream.seek(0)
            spectrum_format, _, records = open_records(stream, Piece(file.location))
            for record in records:
                spectra += not spectrum_format.is_other_level(record)
                seen += len(record)
                if seen > SAMPLED_BYTES and stream.tell() < file.size:
                    return spectra * file.size / stream.tell()
    except DamagedStream:
        pass
    return spectra
