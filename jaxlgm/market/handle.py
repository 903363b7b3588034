"""The market as users hold it, with its contents out of sight."""

import datetime
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.dates.days import to_day, years_from
from jaxlgm.market.market_data import MarketData


@dataclass(frozen=True, eq=False)
class Market:
    """The quotes and fixings of one date. Get one from `read_market` or `from_quantlib`.

    Its curves are built once and reused, so pass it in place of a path when several calls share a market.

    Attributes:
        valuation_date: The date of the quotes, to which all values are discounted.

    Example:
        >>> market = jaxlgm.read_market("demo/market.toml")
        >>> market
        Market(valuation_date=datetime.date(2026, 3, 16))
    """

    valuation_date: datetime.date
    _data: MarketData = field(repr=False)

    def discount(self, index: str, dates: list[datetime.date]) -> Float[ndarray, "dates"]:
        """Returns discount factors on one of the market's curves.

        Args:
            index: The full name of the curve's index, such as "USD-SOFR". The factors are those of that index's own
                curve, even if its swaps are discounted on another.
            dates: The dates to discount from.

        Returns:
            For each date, the value on the valuation date of one unit that is paid then.

        Raises:
            InputError: If the market has no such curve.

        Example:
            >>> market = jaxlgm.read_market("demo/market.toml")
            >>> market.discount("USD-SOFR", [market.valuation_date, datetime.date(2036, 3, 17)]).round(3).tolist()
            [1.0, 0.664]
        """
        data = self._data
        if index not in data.curves:
            raise InputError(f"the market has no curve {index}; it has {', '.join(data.curves)}")
        times = years_from(data.today, np.array([to_day(date) for date in dates]))
        return np.exp(data.built_curves[index].log_discount_on_host(times))


def market_of(data: MarketData) -> Market:
    """Returns the public handle on a market's data."""
    return Market(data.valuation_date, data)


def data_of(market: Market) -> MarketData:
    """Returns what a public market holds."""
    return market._data  # noqa: SLF001 (this module owns the class)
