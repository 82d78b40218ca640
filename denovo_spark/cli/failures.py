"""One line for any error, wherever it was raised."""

import re

from denovo_spark.errors import UserError

# An executor's exception reaches the driver as text, inside a Python and a JVM trace.
_WORKER_USER_ERROR = re.compile(rf"\b{re.escape(UserError.__module__)}\.{UserError.__name__}: (.+)")
_PYTHON_ERROR = re.compile(r"^\s*[\w.]+(?:Error|Exception): .+", re.MULTILINE)
_KNOWN_CAUSES = {
    "No space left on device": "a disk is full: the output's, or that of Spark's temporary files",
    "Disk quota exceeded": "the disk quota is used up",
    "java.lang.OutOfMemoryError": "Spark ran out of memory; give it more with spark-submit --driver-memory",
    "No module named 'denovo_spark'": "denovo-spark is not installed in the Python that the executors run",
}
_LONGEST_LINE = 500


def describe_failure(error: BaseException) -> str:
    # Control characters of a file's name must not break the line or drive the terminal.
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in _describe(error))


def _describe(error: BaseException) -> str:
    text = str(error)
    if isinstance(error, UserError):
        return text
    if raised := _WORKER_USER_ERROR.search(text):
        return raised[1].strip()
    for sign, cause in _KNOWN_CAUSES.items():
        if sign in text:
            return cause
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    inner = _PYTHON_ERROR.findall(text)
    cause = inner[-1].strip() if inner else f"{type(error).__name__}: {' '.join(text.splitlines()[:2])}"
    return f"{cause[:_LONGEST_LINE]} (--verbose shows the trace)"
