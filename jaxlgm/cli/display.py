"""Prints tables and messages. Results go to standard output, and all else to standard error.

A pipe or a file gets each table whole, with a line for each row. A terminal gets what a person can read: see `show`.
"""

import shutil
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from jaxlgm.cli.cells import printable

if TYPE_CHECKING:
    import polars as pl

# These are judgements of what can be taken in on a screen or two.
_MOST_ROWS = 40  # of a table that a terminal gets whole; ten years of quarterly calls are within it
_ROWS_AT_EACH_END = 5  # of a longer table
_MOST_MESSAGES = 10  # of warnings, and again of errors

_STATUSES = ("ok", "warning", "error")


def show(table: "pl.DataFrame", title: str | None = None, *, full: bool = False) -> None:
    """Prints a table, with every digit of each figure.

    On a terminal it is fitted to the width, and has no empty columns. Its messages are left for `summarise` to print
    below it. Of a long table only the first and last rows are printed there, unless it is wanted in `full`.
    """
    from jaxlgm.cli.layout import fitted_lines, whole_lines

    if title:
        print(f"\n{title}")
    if not sys.stdout.isatty():
        print(*whole_lines(table), sep="\n")
        return

    width = shutil.get_terminal_size().columns
    table = table.drop("message", strict=False)
    if full or len(table) <= _MOST_ROWS:
        print(*fitted_lines(table, width), sep="\n")
        return
    ends = table.head(_ROWS_AT_EACH_END).vstack(table.tail(_ROWS_AT_EACH_END))
    print(*fitted_lines(ends, width, omission_before=_ROWS_AT_EACH_END), sep="\n")
    print(f"\n{_wrapped(_what_is_hidden(table))}")


def deliver(table: "pl.DataFrame", path: Path | None, *, full: bool = False) -> None:
    """Writes a table to a file, or prints it if there is no path."""
    from jaxlgm.io.results.output import write_table

    if path:
        write_table(table, path)
    else:
        show(table, full=full)


def show_totals(deals: "pl.DataFrame", amounts: Sequence[str]) -> None:
    """Prints, for each currency, how many deals have each status and the sums of some columns.

    Only a terminal gets them, since a script expects nothing after the rows. One deal needs none.
    """
    import polars as pl

    if not sys.stdout.isatty() or len(deals) <= 1:
        return
    counts = {status: (pl.col("status") == status).sum() for status in _STATUSES}
    # Where every deal failed there is no sum, which is not the same as a sum of zero.
    sums = {name: pl.when(pl.col(name).is_not_null().any()).then(pl.col(name).sum()) for name in amounts}
    totals = deals.group_by("currency").agg(**counts, **sums).sort("currency", nulls_last=True)
    title = "Totals, without the deals that failed" if "error" in deals["status"] else "Totals"
    show(totals.with_columns(pl.col("currency").fill_null("unknown")), title, full=True)


def tell(text: str) -> None:
    """Prints a message on standard error."""
    print(_wrapped(text) if sys.stderr.isatty() else text, file=sys.stderr)


def summarise(prices: "pl.DataFrame", *, full: bool = False) -> int:
    """Reports a run's warnings and errors and how many deals it priced, and returns the exit status.

    Only the first few messages are printed, unless they are wanted in `full`, or belong below a short table.
    """
    warnings = prices.filter(status="warning")
    errors = prices.filter(status="error")
    is_short_on_terminal = sys.stdout.isatty() and len(prices) <= _MOST_ROWS
    most_messages = len(prices) if full or is_short_on_terminal else _MOST_MESSAGES
    if sys.stdout.isatty() and sys.stderr.isatty():
        tell("")  # to part the messages from a table above them
    _tell_messages("warning", warnings, most_messages)
    _tell_messages("error", errors, most_messages)
    tell(f"{len(prices) - len(errors):,} of {len(prices):,} deals priced, {len(warnings):,} with warnings")
    return 1 if len(errors) else 0


def _tell_messages(status: str, deals: "pl.DataFrame", most: int) -> None:
    """Prints the messages of the first deals that have a status, and counts the rest."""
    for deal_id, message in deals.head(most).select("id", "message").iter_rows():
        tell(printable(f"{status}: {deal_id or '(no id)'}: {message}"))
    if len(deals) > most:
        tell(f"{status}: {len(deals) - most:,} more; --full lists them all")


def _what_is_hidden(table: "pl.DataFrame") -> str:
    """Returns the line that counts the rows between a long table's ends, and says how to see them."""
    hidden = table[_ROWS_AT_EACH_END:-_ROWS_AT_EACH_END]
    failed = len(hidden.filter(status="error")) if "status" in hidden.columns else 0
    of_which = f", of which {failed:,} failed" if failed else ""
    return f"{len(hidden):,} of {len(table):,} rows are not shown{of_which}. Add --full to see them all."


def _wrapped(text: str) -> str:
    """Returns text in lines that fit the terminal. They break only at spaces, so a date or a path stays whole."""
    width = shutil.get_terminal_size().columns
    return textwrap.fill(text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
