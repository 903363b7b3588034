"""A progress bar on standard error."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_DELAY = 1.0  # seconds; a quicker run shows nothing


@contextmanager
def progress_bar(label: str, wanted: bool) -> Iterator[Callable[[float], None] | None]:
    if not wanted:
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns: tuple = (
        *Progress.get_default_columns()[:-1],
        TimeElapsedColumn(),
        "(each new size of deal is compiled once)",
    )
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
