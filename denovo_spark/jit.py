"""numba decorators whose cache is always writable and never stale.

numba's own cache sits beside the source, which fails from a read-only install, and it misses a change
in a kernel's callee in another file. Here each module caches in a per-user folder named after a hash
of its source and of every module of this package that it imports.
"""

import functools
import hashlib
import inspect
import os
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# numba sets these attributes as it starts, so type checkers cannot see them.
_CONFIG: Any = numba.config
_PACKAGE_IMPORT = re.compile(r"^from (denovo_spark[\w.]*) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function on its first call, once per machine."""
    return _compile(function)


def leaf(function: Function) -> Function:
    """Compile a helper for inner loops: inlined, and free of reference counting, so it cannot allocate."""
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: Function, **options: Any) -> Function:
    if _CONFIG.DISABLE_JIT:
        return function
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    users_folder = _CONFIG.CACHE_DIR
    _CONFIG.CACHE_DIR = str(_cache_root() / _fingerprint(function.__module__))
    try:
        dispatcher.enable_caching()
    finally:
        _CONFIG.CACHE_DIR = users_folder
    return cast(Function, dispatcher)


@functools.cache
def _cache_root() -> Path:
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), home_cache)):
        folder = Path(parent, "denovo-spark").absolute()
        if _is_private_and_writable(folder):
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
    parts = [str(_CONFIG.BOUNDSCHECK), *(_source(name) for name in sorted(reached))]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]
