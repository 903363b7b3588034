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
    """Quotes and fixings on one date. Get one from `read_market`; its curves are built once and reused."""

    valuation_date: datetime.date
    _data: MarketData = field(repr=False)

    def discount(self, index: str, dates: list[datetime.date]) -> Float[ndarray, "dates"]:
        """Discount factors on the curve named `index`."""
        data = self._data
        if index not in data.curves:
            raise InputError(f"the market has no curve {index}; it has {', '.join(data.curves)}")
        times = years_from(data.today, np.array([to_day(date) for date in dates]))
        return np.exp(data.built[index].log_discount_on_host(times))


def market_of(data: MarketData) -> Market:
    """Returns the public handle on a market's data."""
    return Market(data.valuation_date, data)


def data_of(market: Market) -> MarketData:
    """Returns what a public market holds."""
    return market._data  # noqa: SLF001 (this module owns the class)
