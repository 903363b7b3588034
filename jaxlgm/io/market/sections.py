"""The sections of a market file, as the schemas that they are checked against.

A `file` is a path, a DataFrame or a `Table`, and a date may be text. msgspec cannot check such unions, so these
settings are typed as `Any`, and are checked when they are read.
"""

from typing import Any, Literal

from msgspec import Struct

from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.parsers import values


class MarketSettings(Struct):
    """The top level of a market file. Each section is checked later, so that a fault in one does not hide the rest."""

    valuation_date: Any
    curves: dict[str, Any]
    vols: dict[str, Any] = {}
    caplets: dict[str, Any] = {}
    fixings: dict[str, Any] = {}
    swap_fixings: dict[str, Any] = {}
    credit: dict[str, Any] = {}
    fx: dict[str, Any] = {}
    indices: dict[str, Any] = {}
    calendars: dict[str, Any] = {}


class FixingSection(FileOptions, frozen=True, kw_only=True):
    """The settings of `[fixings.INDEX]`."""

    file: Any
    unit: Literal["decimal", "percent", "bp"] | None = None  # by default, percent for a publisher's own file


class FileSection(FileOptions, frozen=True, kw_only=True):
    """A section that names a table of numbers."""

    file: Any
    unit: Literal["decimal", "percent", "bp"] = "decimal"

    @property
    def unit_power(self) -> int:
        """The unit of the table's bare numbers, as a power of ten."""
        return values.UNITS[self.unit]


class CurveSection(FileSection, frozen=True, kw_only=True):
    """The settings of `[curves.INDEX]`."""

    discounting: str | None = None  # the curve itself, if none is named
    interpolation: Literal["log_linear", "log_cubic"] = "log_linear"
    compounding: str | None = None  # of zero rates
    day_count: str | None = None  # likewise


class VolSection(FileSection, frozen=True, kw_only=True):
    """The settings that swaption and caplet vols share."""

    type: Literal["normal", "lognormal", "shifted_lognormal"]
    shift: float | None = None


class CreditSection(FileSection, frozen=True, kw_only=True):
    """The settings of `[credit.ISSUER]`, whose meanings are given in `Credit`."""

    quotes: Literal["cds", "spreads"] = "cds"
    currency: str | None = None
    recovery: float = 0.4  # the usual convention for senior unsecured debt
    volatility: float = 0.0
    mean_reversion: float = 0.0
    correlation: float = 0.0


class ExchangeSection(FileSection, frozen=True, kw_only=True):
    """The settings of `[fx.PAIR]`, whose meanings are given in `Exchange`. Its `file` holds the vols."""

    spot: float
    basis: float = 0.0
    shift: float = 0.0
    rates_correlation: float = 0.0
    domestic_correlation: float = 0.0
    foreign_correlation: float = 0.0


class CalendarSection(FileOptions, frozen=True, kw_only=True):
    """The settings of `[calendars.NAME]`: the calendar to start from, and holidays to add from a list or a table."""

    like: str | None = None
    holidays: list[Any] = []  # noqa: RUF012 (msgspec copies it)
    file: Any = None
