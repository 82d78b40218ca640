"""numba decorators whose cache is always writable and never stale (see `kernel_cache`)."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from denovo_spark import kernel_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# numba sets these attributes as it starts, so type checkers cannot see them.
_CONFIG: Any = numba.config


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
    kernel_cache.attach(dispatcher)
    return cast(Function, dispatcher)
