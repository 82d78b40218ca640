import subprocess
import sys

import pytest

# The kernel sends the signal itself, so that it is handled as numba wraps the result.
SCRIPT = """
import ctypes, sys
from typing import NamedTuple
import numba
from denovo_spark.cli.interrupts import interrupted_safely

class Inner(NamedTuple):
    value: int

class Outer(NamedTuple):
    inner: Inner

send = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int)(("raise", ctypes.CDLL(None)))

@numba.njit(nogil=True)
def work(number):
    return Outer(Inner(send(number)))

def go_on():
    print("not interrupted")

work(0)
with interrupted_safely():
    try:
        work(int(sys.argv[1]))
        go_on()
    except KeyboardInterrupt:
        sys.exit(130)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_sigterm_during_a_kernel_ends_the_job_cleanly():
    done = subprocess.run([sys.executable, "-c", SCRIPT, "15"], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "")
