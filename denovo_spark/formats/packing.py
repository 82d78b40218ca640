"""Packed files: gzip, bzip2, xz and zstd, known by their first bytes and unpacked within a limit."""

import bz2
import contextlib
import functools
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from typing import BinaryIO

import pyarrow as pa
from isal import igzip_lib

from denovo_spark.formats.limits import FREELY_UNPACKED_BYTES, MAX_PACKING_RATIO, MAX_XZ_MEMORY
from denovo_spark.formats.notices import DamagedStream

CHUNK_BYTES = 1 << 20
# For use in a pattern of file names.
PACKED_SUFFIX = r"\.(?:gz|gzip|bz2|bzip2|xz|zst|zstd)"

_MAGIC = re.compile(
    rb"(?P<gzip>\x1f\x8b)|(?P<bzip2>BZh[1-9])|(?P<xz>\xfd7zX)"
    # A parallel packer starts with a frame that is to be skipped.
    rb"|(?P<zstd>\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18)"
)
_ARCHIVES = {b"PK\x03\x04": "zip", b"7z\xbc\xaf": "7z", b"Rar!": "rar"}
_FEED_BYTES = _ZSTD_READ_BYTES = 1 << 12
_GZIP_FEED_BYTES = 1 << 16


def packing_of(start: bytes) -> str | None:
    match = _MAGIC.match(start)
    return match.lastgroup if match else None


def stored_chunks(stream: BinaryIO, size: int = CHUNK_BYTES) -> Iterator[bytes]:
    while chunk := stream.read(size):
        yield chunk


def unpacked_chunks(stream: BinaryIO, location: str) -> Iterator[bytes]:
    """A whole file, packed or not. Damage is raised after the bytes that came before it."""
    start = stream.read(4)
    stream.seek(0)
    if start in _ARCHIVES:
        raise DamagedStream(location, f"is a {_ARCHIVES[start]} archive; unpack it, or use gzip")
    packing = packing_of(start)
    if packing is None:
        yield from stored_chunks(stream)
        return
    # What an unpacker has been given counts towards its limit, and only gzip's own ratio is bounded.
    most = CHUNK_BYTES if packing == "gzip" else _FEED_BYTES
    packed, pending, total, cause = _ReadAhead(stream, most), bytearray(), 0, None
    try:
        for part in _UNPACKERS[packing](packed):
            pending += part
            total += len(part)
            if total > FREELY_UNPACKED_BYTES + MAX_PACKING_RATIO * packed.given:
                cause = f"unpacks to over the limit of {MAX_PACKING_RATIO:,} times its size; unpack it first"
                break
            if len(pending) >= CHUNK_BYTES:
                yield bytes(pending)
                pending.clear()
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        if packed.failure:
            raise packed.failure from None
        cause = "is cut short" if isinstance(error, EOFError) or "Truncated" in str(error) else "is corrupt"
    if pending:
        yield bytes(pending)
    if cause:
        raise DamagedStream(location, f"its {packing} stream {cause}")


class _ReadAhead(io.RawIOBase):
    """An unpacker asks for a few kilobytes at a time, and on an object store each read is a request."""

    def __init__(self, stream: BinaryIO, most: int) -> None:
        self._stream, self._most, self._chunk, self._position = stream, most, b"", 0
        self.given = 0
        # The store's own error, which is no damage to the file.
        self.failure: OSError | None = None

    def readable(self) -> bool:
        return True

    def rewind(self) -> None:
        self._stream.seek(0)
        self._chunk, self._position = b"", 0

    def read(self, size: int = _FEED_BYTES) -> bytes:
        size = min(size, self._most)
        if self._position + size > len(self._chunk):
            try:
                self._chunk = self._chunk[self._position :] + self._stream.read(CHUNK_BYTES)
            except OSError as error:
                self.failure = error
                raise
            self._position = 0
        part = self._chunk[self._position : self._position + size]
        self._position += len(part)
        self.given += len(part)
        return part


def _gzip_parts(packed: _ReadAhead) -> Iterator[bytes]:
    """ISA-L is nearly three times as fast as zlib, which goes on wherever ISA-L gives up.

    That is at damage, where it drops the text just before, and at a rare kind of header if a read cuts it.
    """
    start, done = functools.partial(igzip_lib.IgzipDecompressor, igzip_lib.DECOMP_GZIP), 0
    with contextlib.suppress(igzip_lib.IsalError, EOFError):  # type: ignore[arg-type]
        for part in _stream_parts(start, packed, _GZIP_FEED_BYTES):
            done += len(part)
            yield part
        return
    packed.rewind()
    with gzip.GzipFile(fileobj=packed, mode="rb") as unpacking:
        # read() would drop what it had unpacked when it meets the damage.
        while part := unpacking.read1(CHUNK_BYTES):
            yield part[done:]
            done = max(done - len(part), 0)


def _zstd_parts(packed: _ReadAhead) -> Iterator[bytes]:
    with pa.CompressedInputStream(pa.PythonFile(packed, mode="r"), "zstd") as unpacking:
        # A read that meets damage drops what it had unpacked, so reads are short.
        while part := unpacking.read(_ZSTD_READ_BYTES):
            yield part


def _stream_parts(
    start: Callable[[], igzip_lib.IgzipDecompressor | bz2.BZ2Decompressor | lzma.LZMADecompressor],
    packed: _ReadAhead,
    feed: int = _FEED_BYTES,
) -> Iterator[bytes]:
    """Parallel packers join many streams. BZ2File and LZMAFile would take a damaged one for the end."""
    data = b""
    while data or (data := packed.read(feed)):
        # gzip and xz allow zeros between streams.
        if data := data.lstrip(b"\0"):
            unpacker = start()
            while not unpacker.eof:
                if unpacker.needs_input and not (data or (data := packed.read(feed))):
                    raise EOFError
                yield unpacker.decompress(data, CHUNK_BYTES)
                data = b""
            data = unpacker.unused_data


_UNPACKERS: dict[str, Callable[[_ReadAhead], Iterator[bytes]]] = {
    "gzip": _gzip_parts,
    "bzip2": functools.partial(_stream_parts, bz2.BZ2Decompressor),
    "xz": functools.partial(_stream_parts, functools.partial(lzma.LZMADecompressor, memlimit=MAX_XZ_MEMORY)),
    "zstd": _zstd_parts,
}
