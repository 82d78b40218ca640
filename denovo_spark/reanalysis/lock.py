"""One run at a time in a folder.

The operating system's lock ends with its process, but object stores have none, and some shared file systems
keep theirs to one machine. So the holder also renews a lease, which any machine may take over once it is old.
"""

import contextlib
import errno
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from denovo_spark import storage
from denovo_spark.errors import UserError
from denovo_spark.reanalysis import FORMAT_VERSION

LOCK_FILE = ".denovo-spark-lock"
LEASE_FILE = ".denovo-spark-lease.json"
LEASE_SECONDS = 300.0
_RENEWAL_SECONDS = 30.0
# Without a lock, two runs may both find the lease free. The later write wins, and both wait to see whose.
_SETTLING_SECONDS = 2.0
# A reader of an object store asks for the size first. A lease that grew in between would be cut short.
_LEASE_BYTES = 512


class Busy(UserError):
    """Another run is at work in the folder."""

    # EX_TEMPFAIL, which schedulers take as "try again later".
    exit_status = 75


class LockLost(UserError):
    """This run fell silent for so long that another took over."""


class Lease(NamedTuple):
    token: str
    host: str
    process: int
    renewed: float


class Lock:
    def __init__(self, folder: str) -> None:
        self._folder, self._location = folder, storage.join(folder, LEASE_FILE)
        self._token = uuid.uuid4().hex

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        with self._system_lock() as is_locked:
            if (other := self._read()) and _is_alive(other, is_locked):
                raise self._busy(other)
            self._write()
            if not is_locked or (other and other.host != socket.gethostname()):
                time.sleep(_SETTLING_SECONDS)
                if not self._is_ours():
                    raise self._busy(self._read())
            released = threading.Event()
            renewal = threading.Thread(target=self._renew, args=[released], daemon=True)
            renewal.start()
            try:
                yield
            finally:
                released.set()
                renewal.join()
                with contextlib.suppress(UserError):
                    if self._is_ours():
                        storage.remove(self._location)

    def require(self) -> None:
        """Call before each change to the folder."""
        if not self._is_ours():
            raise LockLost(f"{self._folder}: another run has taken this run's lock, so this one stops")

    @contextlib.contextmanager
    def _system_lock(self) -> Iterator[bool]:
        if not storage.is_local(self._folder) or os.name != "posix":
            yield False
            return
        import fcntl

        with open(storage.join(self._folder, LOCK_FILE), "ab") as file:
            is_locked = True
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    raise self._busy(self._read()) from None
                is_locked = False
            yield is_locked

    def _renew(self, released: threading.Event) -> None:
        while not released.wait(_RENEWAL_SECONDS):
            # The store may be back in time for the next try.
            with contextlib.suppress(UserError):
                if self._is_ours():
                    self._write()

    def _is_ours(self) -> bool:
        lease = self._read()
        return lease is not None and lease.token == self._token

    def _write(self) -> None:
        lease = Lease(self._token, socket.gethostname(), os.getpid(), time.time())
        record = {"format_version": FORMAT_VERSION, **lease._asdict()}
        storage.write_bytes(self._location, json.dumps(record).encode().ljust(_LEASE_BYTES))

    def _read(self) -> Lease | None:
        if not storage.exists(self._location):
            return None
        try:
            record = json.loads(storage.read_bytes(self._location))
            return Lease(record["token"], record["host"], int(record["process"]), float(record["renewed"]))
        except (ValueError, KeyError, TypeError):
            return None

    def _busy(self, holder: Lease | None) -> Busy:
        message = f"{self._folder}: another run is at work there and holds the lock"
        if holder:
            seen = datetime.fromtimestamp(holder.renewed, UTC)
            message += f" (process {holder.process} on {holder.host}, last seen {seen:%Y-%m-%d %H:%M:%S} UTC)"
        return Busy(f"{message}; a dead run's lock ends within {LEASE_SECONDS / 60:.0f} minutes")


def _is_alive(holder: Lease, is_locked: bool) -> bool:
    if time.time() - holder.renewed > LEASE_SECONDS:
        return False
    if holder.host != socket.gethostname() or os.name != "posix":
        return True
    # On this machine, a living holder would still have the lock that we have just got.
    return not is_locked and _is_running(holder.process)


def _is_running(process: int) -> bool:
    try:
        os.getpgid(process)
    except ProcessLookupError:
        return False
    except OSError:
        pass
    return True
