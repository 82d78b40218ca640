"""A count that the driver can watch while tasks are still running."""

import contextlib
import os
from dataclasses import dataclass

from pyspark import AccumulatorParam, TaskContext


@dataclass(frozen=True)
class LiveCount(AccumulatorParam[int]):
    """Spark sends a task's additions when it ends. On the driver's machine they also go to a file at once."""

    journal: str

    def zero(self, value: int) -> int:
        return 0

    def addInPlace(self, value1: int, value2: int) -> int:
        if TaskContext.get() is not None:
            # On any other machine there is no such file, and none is made.
            with (
                contextlib.suppress(OSError),
                open(os.open(self.journal, os.O_WRONLY | os.O_APPEND), "wb") as file,
            ):
                file.write(b"%d\n" % value2)
        return value1 + value2
