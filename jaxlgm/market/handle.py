"""The market as users hold it, with its contents out of sight."""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.dates.days import years_from
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.quote_tree import MEAN_REVERSION, QuoteTree, move_to, quotes_of
from jaxlgm.market.shifts import Shifts, built_after, shifted_market
from jaxlgm.parsers import objects
from jaxlgm.parsers.objects import DateLike


@dataclass(frozen=True, eq=False)
class Market:
    """The quotes and fixings of one date. Get one from `read_market`, `make_market` or `from_quantlib`.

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

    @overload
    def discount(self, index: str, dates: DateLike) -> float: ...  # type: ignore[overload-overlap]

    @overload
    def discount(self, index: str, dates: Iterable[DateLike]) -> Float[ndarray, "dates"]: ...

    def discount(self, index: str, dates: Any) -> float | Float[ndarray, "dates"]:
        """Returns discount factors on one of the market's curves.

        Args:
            index: The full name of the curve's index, such as "USD-SOFR". The factors are those of that index's own
                curve, even if its swaps are discounted on another.
            dates: One date to discount from, or several. Each is ISO text, or a date of Python, NumPy or pandas. Any
                time of day is dropped.

        Returns:
            For each date, the value on the valuation date of one unit that is paid then. One date gives one number.

        Raises:
            InputError: If the market has no such curve, or if a date cannot be read.

        Example:
            >>> market = jaxlgm.read_market("demo/market.toml")
            >>> market.discount("USD-SOFR", [market.valuation_date, "2036-03-17"]).round(3).tolist()
            [1.0, 0.664]
        """
        data = self._data
        if index not in data.curves:
            raise InputError(f"the market has no curve {index}; it has {', '.join(data.curves)}")
        is_one_date = isinstance(dates, str) or not np.iterable(dates)
        try:
            days = np.array([objects.day(date) for date in ([dates] if is_one_date else dates)])
        except ValueError as error:
            raise InputError(f"dates: {error}") from None
        factors = np.exp(data.built_curves[index].log_discount_on_host(years_from(data.today, days)))
        return float(factors[0]) if is_one_date else factors

    @property
    def quotes(self) -> QuoteTree:
        """A new dict of the quotes of curves and vols, as NumPy arrays in decimals and in the order of their files.

        - `quotes["curves"][INDEX]`: par rates, with a future as its rate less its convexity. A curve that was given by
          dates has the continuously compounded zero rate of each date after today.
        - `quotes["vols"][INDEX]`: at-the-money swaption vols, by expiry and tenor.
        - `quotes["smiles"][INDEX]`: spreads, one for each row of the file. A row at the money has no effect.
        - `quotes["caplets"][INDEX]`: caplet or cap vols, by expiry and strike.
        - `quotes["sabr_rho"][INDEX]` and `quotes["sabr_nu"][INDEX]`: SABR's parameters, only where they are given.
        """
        return quotes_of(self._data)

    def with_quotes(self, quotes: Mapping[str, object]) -> "Market":
        """Returns a copy of the market with other quotes, and its curves built again.

        Args:
            quotes: A dict like `self.quotes`, from which any entry may be left out. A compiled book's will do, since
                its `mean_reversion` is passed over.

        Returns:
            The new market, on the same date. This one is not changed.

        Raises:
            InputError: If a key is unknown, a shape is wrong, or the quotes cannot be bootstrapped or stripped.

        Example:
            >>> market = jaxlgm.read_market("demo/market.toml")
            >>> flat = market.with_quotes({"vols": {"USD-SOFR": 0.01}})
            >>> flat.quotes["vols"]["USD-SOFR"].std().round(12).item()
            0.0
        """
        if isinstance(quotes, Mapping):
            quotes = {key: entry for key, entry in quotes.items() if key != MEAN_REVERSION}
        return market_of(built_after(move_to(self._data, quotes), self._data, "with_quotes"))

    def moved(
        self,
        *,
        curves: Shifts | None = None,
        vols: Shifts | None = None,
        smiles: Shifts | None = None,
        caplets: Shifts | None = None,
        credit: Shifts | None = None,
    ) -> "Market":
        """Returns a copy of the market with shifts added to some of its quotes, and its curves built again.

        Each argument is one shift for all quotes of its kind, or a dict by index. An index in turn has one shift, or a
        dict of them by label. A shift is a decimal or text such as "10bp", whatever the unit that the quotes came in.
        Shifts that reach the same quote add up.

        Args:
            curves: Shifts of par rates by tenor. A curve that was given by dates has its zero rates shifted, by date.
                A future's rate is shifted, and not its price.
            vols: Shifts of at-the-money swaption vols by (expiry, tenor), in the vols' own type. In such a tuple, a
                label that is None or left off the end stands for all.
            smiles: Shifts of the spreads over those vols, by (expiry, tenor, offset).
            caplets: Shifts of caplet or cap vols, by (expiry, strike).
            credit: Shifts of issuers' spreads by tenor, with each issuer in place of an index.

        Returns:
            The new market, on the same date. This one is not changed.

        Raises:
            InputError: If an index or a label is unknown, if a shift is so large that its unit must be wrong, if a vol
                would not be positive, or if the moved quotes cannot be bootstrapped or stripped.

        Example:
            >>> market = jaxlgm.read_market("demo/market.toml")
            >>> round(market.moved(curves="100bp").discount("USD-SOFR", "2036-03-17"), 2)
            0.6
            >>> market.moved(curves={"USD-SOFR": {"10Y": "1bp"}}, vols={"USD-SOFR": {("5Y", "10Y"): "2bp"}})
            Market(valuation_date=datetime.date(2026, 3, 16))
        """
        lattices = {"vol": vols, "smile": smiles, "caplet": caplets}
        return market_of(shifted_market(self._data, curves, lattices, credit))


def market_of(data: MarketData) -> Market:
    """Returns the public handle on a market's data."""
    return Market(data.valuation_date, data)


def data_of(market: Market) -> MarketData:
    """Returns what a public market holds."""
    return market._data  # noqa: SLF001 (this module owns the class)
