"""Keeping freed memory in the process."""

import contextlib
import ctypes
import functools
import os
import sys

# glibc's names for them are M_TRIM_THRESHOLD and M_MMAP_THRESHOLD.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


@functools.cache
def keep_freed_memory() -> None:
    """Each step makes and frees arrays of some megabytes, which glibc would return and fault in again."""
    if sys.platform == "linux" and not any(
        name.startswith("MALLOC_") and "THRESHOLD" in name for name in os.environ
    ):
        with contextlib.suppress(OSError, AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_MMAP_THRESHOLD, 32 * 2**20)
            mallopt(_TRIM_THRESHOLD, 192 * 2**20)
