"""Progress on standard error: a bar on a terminal, and an occasional line in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_DELAY = 1.0  # seconds; a quicker run shows nothing
_BETWEEN_LINES = 10.0


def _lines(label: str) -> Callable[[float], None]:
    last = time.monotonic()

    def report(done: float) -> None:
        nonlocal last
        if time.monotonic() - last >= _BETWEEN_LINES:
            print(f"{label}: {done:.0%}", file=sys.stderr, flush=True)
            last = time.monotonic()

    return report


@contextmanager
def progress_bar(label: str, wanted: bool) -> Iterator[Callable[[float], None] | None]:
    if not (wanted and sys.stderr.isatty()):
        yield _lines(label) if wanted else None
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns: tuple = (*Progress.get_default_columns()[:-1], TimeElapsedColumn(), "(each size of deal compiles once)")
    bar = Progress(*columns, console=Console(file=sys.stderr), transient=True, redirect_stdout=False)
    task, timer = bar.add_task(label, total=1), threading.Timer(_DELAY, bar.start)
    timer.start()
    try:
        yield lambda done: bar.update(task, completed=done)
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
