"""Progress on standard error: a bar on a terminal, and an occasional line in a log. Both say when it is compiling."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from jaxlgm._programs import compiling

_DELAY = 1.0  # seconds; a quicker run shows nothing
_BETWEEN_LINES = 10.0
_COMPILING = "compiling programs, which are kept for later runs"


class _Lines:
    """Progress in a log: a line every so often, and one as soon as the run is seen to be compiling."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._last_line = time.monotonic()
        self._has_said_compiling = False

    def show(self, done: float, is_compiling: bool) -> None:
        is_due = time.monotonic() - self._last_line >= _BETWEEN_LINES
        if is_due or (is_compiling and not self._has_said_compiling):
            print(f"{self._label}: {done:.0%}" + f" ({_COMPILING})" * is_compiling, file=sys.stderr, flush=True)
            self._has_said_compiling |= is_compiling
            self._last_line = time.monotonic()

    def close(self) -> None:
        pass


class _Bar:
    """Progress on a terminal. It is drawn when it is first shown, and then wiped."""

    def __init__(self, label: str) -> None:
        from rich.console import Console
        from rich.progress import Progress, TextColumn, TimeElapsedColumn

        columns = (*Progress.get_default_columns()[:-1], TimeElapsedColumn(), TextColumn("{task.fields[state]}"))
        self._bar = Progress(*columns, console=Console(file=sys.stderr), transient=True, redirect_stdout=False)
        self._task = self._bar.add_task(label, total=1, state="")
        self._began = time.monotonic()

    def show(self, done: float, is_compiling: bool) -> None:
        self._bar.update(self._task, completed=done, state=_COMPILING if is_compiling else "")
        if time.monotonic() - self._began >= _DELAY:
            self._bar.start()

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()


@contextmanager
def progress_bar(label: str, wanted: bool) -> Iterator[Callable[[float], None] | None]:
    """Gives a function to call with the share of the work that is done, or None if no progress is `wanted`."""
    if not wanted:
        yield None
        return
    display = _Bar(label) if sys.stderr.isatty() else _Lines(label)
    done, is_over = 0.0, threading.Event()

    def report(share: float) -> None:
        nonlocal done
        done = share
        display.show(done, compiling() > 0)

    def watch() -> None:
        """Keeps the display alive while nothing is reported, as during a compilation."""
        while not is_over.wait(_DELAY):
            display.show(done, compiling() > 0)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield report
    finally:
        is_over.set()
        watcher.join()
        display.close()
