"""Tables and messages on the terminal."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import polars as pl

_MONEY = ",.2f"
_FORMATS = {
    **dict.fromkeys(
        ["forward", "expected_rate", "strike", "boundary_rate", "hw_mean_reversion", "kappa", "displacement"], ".4%"
    ),
    **dict.fromkeys(["market_vol", "model_vol", "first_vol", "second_vol", "hw_volatility"], "bp"),
    **dict.fromkeys(["calibration_error", "error_bp", "tenor"], ".2f"),
    **dict.fromkeys(["boundary_state", "H"], ".5f"),
    **dict.fromkeys(["probability", "confidence"], ".2%"),
    **dict.fromkeys(["clean_price", "dirty_price", "option_value", "effective_duration", "skew"], ".4f"),
    "zeta": ".4e",
}
_MOST_MESSAGES = 10


def _cell(value: Any, style: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else ""
    if isinstance(value, float):
        return f"{1e4 * value:.2f}bp" if style == "bp" else format(value, "z" + style)
    return "" if value is None else printable(str(value))


def printable(text: str) -> str:
    return text if text.isprintable() else "".join(letter if letter.isprintable() else " " for letter in text)


def show(table: "pl.DataFrame", title: str | None = None) -> None:
    """Every row and every digit, whatever the terminal's width."""
    columns = []
    for column in table:
        cells = [printable(column.name), *(_cell(value, _FORMATS.get(column.name, _MONEY)) for value in column)]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if column.dtype.is_numeric() else cell.ljust(width) for cell in cells])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    print(*([f"\n{title}"] if title else []), *lines, sep="\n")


def deliver(table: "pl.DataFrame", path: Path | None) -> None:
    from jaxlgm.io.results.output import write_table

    if path:
        write_table(table, path)
    else:
        show(table)


def tell(text: str) -> None:
    print(text, file=sys.stderr)


def summarise(prices: "pl.DataFrame") -> int:
    """Reports what went wrong, and returns the exit status."""
    counts = {}
    for status in ("warning", "error"):
        rows = prices.filter(status=status)
        counts[status] = len(rows)
        for name, message in rows.head(_MOST_MESSAGES).select("id", "message").iter_rows():
            tell(printable(f"{status}: {name or '(no id)'}: {message}"))
        if len(rows) > _MOST_MESSAGES:
            tell(f"{status}: {len(rows) - _MOST_MESSAGES:,} more; `jaxlgm price` lists each in the column message")
    priced = len(prices) - counts["error"]
    tell(f"{priced:,} of {len(prices):,} deals priced, {counts['warning']:,} with warnings")
    return 1 if counts["error"] else 0
