"""The text of a table's cells."""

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
    **dict.fromkeys(["beta", "rho", "nu"], ".4f"),
    "atm_vol": ".4%",
    "zeta": ".4e",
}
_BASIS_POINTS_IN_ONE = 1e4


def printable(text: str) -> str:
    """Returns text with a space for each character that cannot be printed, so a file cannot control the terminal."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else " " for character in text)


def cells_of(column: "pl.Series") -> list[str]:
    """Returns each value of a column as text, in the style that goes with the column's name."""
    style = _STYLES.get(column.name, _MONEY)
    return [_formatted(value, style) for value in column]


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
