"""Where compiled kernels are kept, so that a machine compiles each of them once.

numba's own cache sits beside the source, which fails from a read-only install. It is named after the
source's path, which is new each time Spark unpacks an archive. It misses a change in a callee in another
file, and workers that start together all compile. Here a module caches in a per-user folder named after
a hash of its source and of every module of this package that it imports, and one process compiles a
kernel while the others wait for the result.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numba
import numpy as np
from numba.core import caching
from numba.core.compiler_lock import global_compiler_lock

# numba sets these attributes as it starts, so type checkers cannot see them.
_CONFIG: Any = numba.config
_PACKAGE_IMPORT = re.compile(r"^from (denovo_spark[\w.]*) import", re.MULTILINE)


def attach(dispatcher: Any) -> None:
    """Give a numba dispatcher the machine-wide cache."""
    cache = dispatcher._cache = _Cache(dispatcher.py_func)
    compile_signature = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        with global_compiler_lock:
            outermost = cache.lock is None  # A recursive kernel compiles inside its own compilation.
            try:
                return compile_signature(signature)
            finally:
                if outermost:
                    cache.unlock()

    dispatcher.compile = compile_once


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any], source_path: str) -> None:
        self._function, self._py_file = function, source_path

    @classmethod
    def from_function(cls, function: Callable[..., Any], source_path: str) -> "_Locator":
        return cls(function, source_path)

    def get_cache_path(self) -> str:
        module = self._function.__module__
        return str(cache_root() / f"{module}-{_fingerprint(module)}")

    def get_source_stamp(self) -> str:
        return _fingerprint(self._function.__module__)

    def get_disambiguator(self) -> str:
        return str(self._function.__code__.co_firstlineno)


class _Implementation(caching.CompileResultCacheImpl):
    _locator_classes: Any = [_Locator]


class _Cache(caching.FunctionCache):
    """Takes the kernel's lock on a miss. Callers lock before their callees, so there is no deadlock."""

    _impl_class: Any = _Implementation
    lock: IO[bytes] | None = None

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = super().load_overload(signature, context)
        if found is None and self.lock is None:
            self.lock = _wait_for_lock(Path(self.cache_path, f"{self._impl.filename_base}.lock"))
            found = super().load_overload(signature, context)
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # A full disk costs the next process a compilation, no more.
            super().save_overload(signature, compiled)

    def unlock(self) -> None:
        if self.lock is not None:
            self.lock.close()
            self.lock = None


def _wait_for_lock(path: Path) -> IO[bytes] | None:
    """The open file that holds the lock, which ends with its process; None where files cannot be locked."""
    with contextlib.suppress(ImportError, OSError), contextlib.ExitStack() as on_failure:
        import fcntl

        path.parent.mkdir(parents=True, exist_ok=True)
        file = on_failure.enter_context(path.open("ab"))
        fcntl.flock(file, fcntl.LOCK_EX)
        on_failure.pop_all()
        return file
    return None


@functools.cache
def cache_root() -> Path:
    """The first usable of $NUMBA_CACHE_DIR, the user's cache folder and the temporary folder."""
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), home_cache)):
        folder = Path(parent, "denovo-spark").absolute()
        # A container's user may have no home, which leaves the "~" as it is.
        if not parent.startswith("~") and _is_private_and_writable(folder):
            return folder
    shared = Path(tempfile.gettempdir(), f"denovo-spark-{_user_id()}")
    return shared if _is_private_and_writable(shared) else Path(tempfile.mkdtemp(prefix="denovo-spark-"))


def _is_private_and_writable(folder: Path) -> bool:
    # The cache holds machine code, so a folder that another user made is not trusted.
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return folder.stat().st_uid == _user_id()
    except OSError:
        return False


def _user_id() -> int:
    return os.getuid() if hasattr(os, "getuid") else 0


@functools.cache
def _source(module: str) -> str:
    return inspect.getsource(sys.modules[module])


@functools.cache
def _fingerprint(module: str) -> str:
    reached, pending = set(), [module]
    while pending:
        name = pending.pop()
        if name not in reached and name in sys.modules:
            reached.add(name)
            pending += _PACKAGE_IMPORT.findall(_source(name))
    versions = [numba.__version__, np.__version__, str(_CONFIG.BOUNDSCHECK)]
    parts = [*versions, *(_source(name) for name in sorted(reached))]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]
