"""PySpark's worker daemon, importing PySpark from its installed files and not from Spark's zip of them.

Python cannot cache bytecode in a zip, so each worker would compile PySpark anew, and would read the
directories of the zip and of Spark's jar again for every task.
"""

import gc
import os
import runpy
import sys
import traceback
from typing import Any


def _prefer_installed_pyspark() -> None:
    archives = [entry for entry in sys.path if entry.endswith(os.path.join("python", "lib", "pyspark.zip"))]
    for archive in archives:
        # pip puts the zip inside the package that it was made from; any other may be another version.
        package = os.path.dirname(os.path.dirname(os.path.dirname(archive)))
        if os.path.isfile(os.path.join(package, "worker.py")) and os.path.dirname(package) in sys.path:
            for entry in [entry for entry in sys.path if entry.startswith(package + os.sep)]:
                if "py4j" not in os.path.basename(entry):
                    sys.path.remove(entry)
                    sys.path_importer_cache.pop(entry, None)


def _hush_abandoned_tasks() -> None:
    """When one task fails, Spark hangs up on the others, and each of their workers would print a trace."""
    print_trace = traceback.print_exc

    def print_unless_hung_up(*arguments: Any, **options: Any) -> None:
        if not isinstance(sys.exception(), BrokenPipeError | ConnectionResetError):
            print_trace(*arguments, **options)

    traceback.print_exc = print_unless_hung_up


def _collect_modules_once() -> None:
    """PySpark collects garbage after each task, which takes a tenth of a second once numba is loaded.

    What outlives a worker's first task is mostly modules and kernels, so later collections pass over it.
    """
    collect = gc.collect

    def collect_and_freeze(generation: int = 2) -> int:
        gc.collect = collect
        found = collect(generation)
        gc.freeze()
        return found

    gc.collect = collect_and_freeze


if __name__ == "__main__":
    _prefer_installed_pyspark()
    _hush_abandoned_tasks()
    _collect_modules_once()
    runpy.run_module("pyspark.daemon", run_name="__main__", alter_sys=True)
