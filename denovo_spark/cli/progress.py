"""Progress while Spark works: a bar on a terminal, and a line now and then anywhere else."""

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator

from tqdm import tqdm

_BAR_SECONDS = 0.5
_LINE_SECONDS = 15.0

log = logging.getLogger(__name__)


@contextlib.contextmanager
def show_progress(title: str, count: Callable[[], int], total: int | None, unit: str) -> Iterator[None]:
    """Poll `count` from a thread until the block ends."""
    started, finished = time.monotonic(), threading.Event()
    # spark-submit pipes the driver's output, where a bar would be one endless line.
    bar = tqdm(desc=title, total=total, unit=f" {unit}", smoothing=0) if sys.stderr.isatty() else None

    def show() -> None:
        # A task that is run again counts again.
        done = count() if total is None else min(count(), total)
        if bar is None:
            log.info(tqdm.format_meter(done, total, time.monotonic() - started, 100, title, True, f" {unit}"))
        else:
            bar.n, bar.total = done, total
            bar.refresh()

    def poll() -> None:
        while not finished.wait(_LINE_SECONDS if bar is None else _BAR_SECONDS):
            show()

    thread = threading.Thread(target=poll, daemon=True)
    thread.start()
    try:
        try:
            yield
        finally:
            finished.set()
            thread.join()
        # The total may have been an estimate.
        total = count() if total is not None else None
        show()
    finally:
        if bar is not None:
            bar.close()
