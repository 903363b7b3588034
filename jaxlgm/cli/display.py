"""Prints tables and messages on the terminal. Results go to standard output, and all else to standard error."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

# The style of a column's floats is a format specification, or `_IN_BASIS_POINTS`. A column not listed holds money.
_MONEY = ",.2f"
_IN_BASIS_POINTS = "bp"
_STYLES = {
    **dict.fromkeys(
        ["forward", "expected_rate", "strike", "boundary_rate", "hw_mean_reversion", "kappa", "displacement"], ".4%"
    ),
    **dict.fromkeys(["market_vol", "model_vol", "first_vol", "second_vol", "hw_volatility"], _IN_BASIS_POINTS),
    **dict.fromkeys(["calibration_error", "error_bp", "tenor"], ".2f"),
    **dict.fromkeys(["boundary_state", "H"], ".5f"),
    **dict.fromkeys(["probability", "confidence"], ".2%"),
    **dict.fromkeys(["clean_price", "dirty_price", "option_value", "effective_duration", "skew"], ".4f"),
    "zeta": ".4e",
}
_BASIS_POINTS_IN_ONE = 1e4
_MOST_MESSAGES = 10  # of warnings, and again of errors; a judgement of what fits on a screen with the last line


def printable(text: str) -> str:
    """Returns text with a space for each character that cannot be printed, so a file cannot control the terminal."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else " " for character in text)


def show(table: "pl.DataFrame", title: str | None = None) -> None:
    """Prints every row and every digit of a table, whatever the terminal's width."""
    columns = [_aligned_cells(column) for column in table]
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    if title:
        lines.insert(0, f"\n{title}")
    print(*lines, sep="\n")


def deliver(table: "pl.DataFrame", path: Path | None) -> None:
    """Writes a table to a file, or prints it if there is no path."""
    from jaxlgm.io.results.output import write_table

    if path:
        write_table(table, path)
    else:
        show(table)


def tell(text: str) -> None:
    """Prints a message on standard error."""
    print(text, file=sys.stderr)


def summarise(prices: "pl.DataFrame") -> int:
    """Reports a run's first warnings and errors and how many deals it priced, and returns the exit status."""
    warnings = prices.filter(status="warning")
    errors = prices.filter(status="error")
    _tell_messages("warning", warnings)
    _tell_messages("error", errors)
    tell(f"{len(prices) - len(errors):,} of {len(prices):,} deals priced, {len(warnings):,} with warnings")
    return 1 if len(errors) else 0


def _tell_messages(status: str, deals: "pl.DataFrame") -> None:
    """Prints the messages of the first few deals that have a status, and counts the rest."""
    for deal_id, message in deals.head(_MOST_MESSAGES).select("id", "message").iter_rows():
        tell(printable(f"{status}: {deal_id or '(no id)'}: {message}"))
    if len(deals) > _MOST_MESSAGES:
        tell(f"{status}: {len(deals) - _MOST_MESSAGES:,} more; `jaxlgm price` lists each in the column message")


def _aligned_cells(column: "pl.Series") -> list[str]:
    """Returns a column's header and cells as text of one width, with numbers to the right and all else to the left."""
    style = _STYLES.get(column.name, _MONEY)
    cells = [printable(column.name), *(_formatted(value, style) for value in column)]
    width = max(map(len, cells))
    if column.dtype.is_numeric():
        return [cell.rjust(width) for cell in cells]
    return [cell.ljust(width) for cell in cells]


def _formatted(value: object, style: str) -> str:
    """Returns one value as text. The style applies only to a float."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else ""
    if not isinstance(value, float):
        return printable(str(value))
    if style == _IN_BASIS_POINTS:
        return f"{_BASIS_POINTS_IN_ONE * value:.2f}bp"
    return format(value, "z" + style)  # with z, a small negative number rounds to 0.00 and not to -0.00
