"""Files by location: a local path, or the URI of a shared or object store.

A location is literal text. Nothing in it is percent-decoded, and only `expand` reads wildcards.
"""

import contextlib
import errno
import fnmatch
import functools
import io
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple, cast
from urllib.parse import quote, unquote

import pyarrow as pa
from pyarrow import fs

from denovo_spark.errors import UserError

_URI = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://([^/]*)(.*)", re.DOTALL)
_FILE_URI = re.compile(r"file:(?://(?:localhost)?)?(/.*)", re.DOTALL | re.IGNORECASE)
_WILDCARD = re.compile(r"[*?\[]")
_COPY_BYTES = 32 << 20
# Of one request. The pauses between them double, and add up to half a minute at most.
_S3_ATTEMPTS, _FIRST_PAUSE_SECONDS = 10, 0.05
# How Arrow reports an answer that is longer than the bytes it asked for.
_ANSWER_TOO_LONG = "Failed to flush response stream"


class StoredFile(NamedTuple):
    location: str
    size: int


def absolute(location: str | os.PathLike[str]) -> str:
    """One spelling for each location, which holds on any machine that shares the store."""
    text = os.fspath(location)
    if local := _FILE_URI.fullmatch(text):
        text = local[1] if os.path.exists(local[1]) else unquote(local[1])
    return text.rstrip("/") if _URI.fullmatch(text) else os.path.abspath(os.path.expanduser(text))


def is_local(location: str) -> bool:
    return not _URI.fullmatch(absolute(location))


def join(folder: str, *names: str) -> str:
    return "/".join([folder.rstrip("/"), *names])


def name_of(location: str) -> str:
    return location.rstrip("/").rpartition("/")[2]


def exists(location: str) -> bool:
    if is_local(location):
        return os.path.exists(absolute(location))
    return _remote_info(location).type != fs.FileType.NotFound


def is_folder(location: str) -> bool:
    if is_local(location):
        return os.path.isdir(absolute(location))
    return _remote_info(location).type == fs.FileType.Directory


def size_of(location: str) -> int:
    with _explained(location, "read"):
        return os.path.getsize(absolute(location)) if is_local(location) else _remote_info(location).size


def list_files(folder: str) -> list[StoredFile]:
    """Every file under a folder, at any depth, in order of name. A missing folder has none."""
    folder = absolute(folder)
    with _explained(folder, "list"):
        if is_local(folder):
            paths = (os.path.join(parent, name) for parent, _, names in os.walk(folder) for name in names)
            return sorted(StoredFile(path, os.path.getsize(path)) for path in paths if os.path.isfile(path))
        return sorted(
            StoredFile(location, info.size)
            for location, info in _remote_entries(folder, recursive=True)
            if info.is_file
        )


def change_marks(folder: str) -> dict[StoredFile, str]:
    """Every file under a folder, with a mark that changes whenever it is written. A broken link has none."""
    folder = absolute(folder)
    if not is_local(folder):
        with _explained(folder, "list"):
            found = _remote_entries(folder, recursive=True)
        return {StoredFile(path, info.size): str(info.mtime_ns) for path, info in found if info.is_file}
    marks: dict[StoredFile, str] = {}
    # Unlike `list_files`, this fails at a folder that cannot be listed: its files are not gone.
    for path, is_a_folder in entries(folder):
        if is_a_folder and not os.path.islink(path) and not name_of(path).startswith((".", "lost+found")):
            marks |= change_marks(path)
        elif os.path.isfile(path):
            with _explained(path, "read"):
                status = os.stat(path)
            marks[StoredFile(path, status.st_size)] = f"{status.st_mtime_ns}:{status.st_ctime_ns}"
        elif not os.path.exists(path):
            marks[StoredFile(path, 0)] = ""
    return marks


def expand(pattern: str) -> list[str]:
    """What a location with `*`, `?`, `[...]` or `**` matches. A file of that very name wins."""
    pattern = absolute(pattern)
    if exists(pattern):
        return [pattern]
    wildcard = _WILDCARD.search(pattern)
    if not wildcard:
        return []
    cut = pattern.rindex("/", 0, wildcard.start())
    return sorted(set(_matches(pattern[:cut] or "/", pattern[cut + 1 :].split("/"))))


def _matches(folder: str, parts: list[str]) -> Iterator[str]:
    part, *rest = parts
    if part == "**":
        yield from _matches(folder, rest or ["*"])
    for location, is_a_folder in entries(folder):
        name = name_of(location)
        if name.startswith(".") and not part.startswith("."):
            continue
        if part == "**":
            if is_a_folder and not os.path.islink(location):
                yield from _matches(location, parts)
        elif name == part or fnmatch.fnmatchcase(name, part):
            if not rest:
                yield location
            elif is_a_folder:
                yield from _matches(location, rest)


def entries(folder: str) -> list[tuple[str, bool]]:
    """What lies right in a folder, and whether each is a folder."""
    with _explained(folder, "list"):
        if not is_local(folder):
            return [(path, not info.is_file) for path, info in _remote_entries(folder, recursive=False)]
        return [(entry.path, entry.is_dir()) for entry in os.scandir(folder)] if os.path.isdir(folder) else []


@contextlib.contextmanager
def open_read(location: str) -> Iterator[BinaryIO]:
    """A seekable stream of the file's bytes as stored."""
    if is_local(location):
        with _explained(location, "read"), open(absolute(location), "rb") as stream:
            yield stream
    else:
        store, path = _remote(location)
        with _explained(location, "read"), store.open_input_file(path) as remote:
            yield cast(BinaryIO, _RetryingReader(remote))


class _RetryingReader(io.RawIOBase):
    """Arrow retries a busy store only if its error message fits into the bytes that were asked for."""

    def __init__(self, remote: pa.NativeFile) -> None:
        self._remote = remote

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._remote.seek(offset, whence)

    def tell(self) -> int:
        return self._remote.tell()

    def read(self, size: int = -1) -> bytes:
        count = None if size < 0 else size
        for attempt in range(_S3_ATTEMPTS - 1):
            try:
                return self._remote.read(count)
            except OSError as error:
                if _ANSWER_TOO_LONG not in str(error):
                    raise
            time.sleep(_FIRST_PAUSE_SECONDS * 2**attempt)
        return self._remote.read(count)


@contextlib.contextmanager
def open_write(location: str) -> Iterator[BinaryIO]:
    """Create or replace a file, with its folders. A write that fails leaves no part of a file."""
    with _explained(location, "write"):
        if is_local(location):
            path = absolute(location)
            os.makedirs(os.path.dirname(path), exist_ok=True)
            partial = join(os.path.dirname(path), f".{uuid.uuid4().hex[:16]}.partial")
            try:
                with open(partial, "wb") as stream:
                    yield stream
                os.replace(partial, path)
            finally:
                with contextlib.suppress(OSError):
                    os.remove(partial)
        else:
            store, path = _remote(location)
            remote = store.open_output_stream(path, compression=None)
            try:
                yield remote
            except BaseException:
                # Closing stores what was written so far. If that fails too, any earlier object is untouched.
                with contextlib.suppress(OSError):
                    remote.close()
                    store.delete_file(path)
                raise
            remote.close()


def read_bytes(location: str) -> bytes:
    with open_read(location) as stream:
        return stream.read()


def write_bytes(location: str, content: bytes) -> None:
    with open_write(location) as stream:
        stream.write(content)


def make_folder(location: str) -> None:
    with _explained(location, "create"):
        if is_local(location):
            os.makedirs(absolute(location), exist_ok=True)
        else:
            store, path = _remote(location)
            store.create_dir(path)


def move(source: str, target: str) -> None:
    """Move one file within its store, in place of any file at the target."""
    with _explained(target, "write"):
        if is_local(target):
            os.makedirs(os.path.dirname(absolute(target)), exist_ok=True)
            os.replace(absolute(source), absolute(target))
            return
        store, path = _remote(target)
        if store.type_name != "s3":
            store.create_dir(path.rpartition("/")[0])
            store.move(_remote(source)[1], path)
            return
        copy(source, target)
    with _explained(source, "remove"):
        store.delete_file(_remote(source)[1])


def copy(source: str, target: str) -> None:
    """Copy one file within its store, whatever its size, in place of any file at the target."""
    if not is_local(target):
        store, path = _remote(target)
        # S3 copies an object itself only up to 5 GiB, and other stores have limits of their own.
        with contextlib.suppress(OSError):
            if store.type_name != "s3":
                store.create_dir(path.rpartition("/")[0])
            store.copy_file(_remote(source)[1], path)
            return
    with open_read(source) as original, open_write(target) as stream:
        shutil.copyfileobj(original, stream, _COPY_BYTES)


def flush(location: str) -> None:
    """Wait until a local file is on the disk, so that a power cut cannot leave its name without its bytes."""
    if is_local(location):
        with _explained(location, "write"), open(absolute(location), "rb") as stream:
            os.fsync(stream.fileno())


def remove_if_empty(folder: str) -> None:
    if is_local(folder):
        with contextlib.suppress(OSError):
            os.rmdir(absolute(folder))
    elif not list_files(folder):
        remove(folder)


def remove(location: str) -> None:
    """Delete a file, or a folder with all that it holds, if it is there."""
    location = absolute(location)
    with _explained(location, "remove"):
        if not is_local(location):
            if exists(location):
                store, path = _remote(location)
                (store.delete_dir if is_folder(location) else store.delete_file)(path)
        elif os.path.isdir(location) and not os.path.islink(location):
            shutil.rmtree(location)
        elif os.path.lexists(location):
            os.remove(location)


@contextlib.contextmanager
def _explained(location: str, verb: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise UserError(f"{location}: no such file or folder") from error
    except OSError as error:
        cause = " ".join(str(error.strerror or error).split())
        if error.errno == errno.ENOSPC:
            cause = f"the disk is full ({cause})"
        raise UserError(f"{location}: cannot {verb} it: {cause}") from error


def _remote_info(location: str) -> fs.FileInfo:
    store, path = _remote(location)
    with _explained(location, "reach"):
        return store.get_file_info(path)


def _remote_entries(folder: str, recursive: bool) -> list[tuple[str, fs.FileInfo]]:
    store, path = _remote(folder)
    found = store.get_file_info(fs.FileSelector(path, allow_not_found=True, recursive=recursive))
    return [(join(folder, info.path[len(path) :].lstrip("/")), info) for info in found]


def _remote(location: str) -> tuple[fs.FileSystem, str]:
    uri = _URI.fullmatch(absolute(location))
    assert uri
    scheme, authority, path = uri[1].lower(), uri[2], uri[3]
    try:
        if scheme in ("s3", "s3a"):
            endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
            region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
            return _s3(authority, endpoint, region), authority + path
        return fs.FileSystem.from_uri(f"{scheme}://{authority}{quote(path)}")
    except (OSError, ImportError, ValueError, pa.ArrowException) as error:
        raise UserError(f"{location}: cannot open this store: {' '.join(str(error).split())}") from error


@functools.cache
def _s3(bucket: str, endpoint: str | None, region: str | None) -> fs.FileSystem:
    # A store with its own endpoint is not AWS, so AWS must not be asked where the bucket is.
    region = region or ("us-east-1" if endpoint else fs.resolve_s3_region(bucket))
    # The standard strategy has a quota of 100 retries, which Arrow never refills.
    retries = fs.AwsDefaultS3RetryStrategy(max_attempts=_S3_ATTEMPTS)
    return fs.S3FileSystem(region=region, endpoint_override=endpoint, retry_strategy=retries)
