"""Shows progress on standard error: a bar on a terminal, or an occasional line in a log. Both tell of compiling."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from jaxlgm._programs import compiling

# Both are in seconds, and are judgements that weigh a sign of life against clutter.
_DELAY = 1.0  # a quicker run shows nothing, and a longer one is refreshed at least this often
_BETWEEN_LINES = 10.0  # in a log
_COMPILING = "compiling programs, which are kept for later runs"


class _Lines:
    """Shows progress in a log: a line every so often, and one as soon as the run is seen to be compiling."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._last_line_time = time.monotonic()
        self._has_said_compiling = False

    def show(self, done: float, is_compiling: bool) -> None:
        """Prints the share of the work that is done, if a line is due."""
        is_due = time.monotonic() - self._last_line_time >= _BETWEEN_LINES
        if is_due or (is_compiling and not self._has_said_compiling):
            line = f"{self._label}: {done:.0%}"
            if is_compiling:
                line += f" ({_COMPILING})"
                self._has_said_compiling = True
            print(line, file=sys.stderr, flush=True)
            self._last_line_time = time.monotonic()

    def close(self) -> None:
        """Does nothing, since the lines of a log stay."""


class _Bar:
    """Shows progress on a terminal, as a bar that is drawn once the run has lasted `_DELAY` and wiped at its end."""

    def __init__(self, label: str) -> None:
        from rich.console import Console
        from rich.progress import Progress, TextColumn, TimeElapsedColumn

        usual_columns = Progress.get_default_columns()[:-1]  # all but the estimate of the time remaining
        columns = (*usual_columns, TimeElapsedColumn(), TextColumn("{task.fields[state]}"))
        self._bar = Progress(*columns, console=Console(file=sys.stderr), transient=True, redirect_stdout=False)
        self._task = self._bar.add_task(label, total=1, state="")
        self._began = time.monotonic()

    def show(self, done: float, is_compiling: bool) -> None:
        """Moves the bar to the share of the work that is done."""
        self._bar.update(self._task, completed=done, state=_COMPILING if is_compiling else "")
        if time.monotonic() - self._began >= _DELAY:
            self._bar.start()

    def close(self) -> None:
        """Wipes the bar, if it was ever drawn."""
        if self._bar.live.is_started:
            self._bar.stop()


@contextmanager
def progress_bar(label: str, wanted: bool) -> Iterator[Callable[[float], None] | None]:
    """Yields a function to call with the share of the work that is done, or None if no progress is `wanted`."""
    if not wanted:
        yield None
        return
    display = _Bar(label) if sys.stderr.isatty() else _Lines(label)
    done = 0.0
    is_over = threading.Event()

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
