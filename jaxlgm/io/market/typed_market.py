"""A market that is made in memory, from typed parts."""

from collections.abc import Mapping
from typing import Any

from jaxlgm.io.market.market_file import read_market
from jaxlgm.io.market.typed_sections import (
    ByDate,
    CapletVols,
    CreditCurve,
    ExchangeRate,
    Fixings,
    SwapFixings,
    SwaptionVols,
    YieldCurve,
)
from jaxlgm.market.handle import Market
from jaxlgm.parsers.objects import DateLike


def make_market(
    valuation_date: DateLike,
    *,
    curves: Mapping[str, YieldCurve],
    vols: Mapping[str, SwaptionVols] | None = None,
    caplets: Mapping[str, CapletVols] | None = None,
    fixings: Mapping[str, ByDate] | None = None,
    swap_fixings: Mapping[str, Mapping[str, ByDate]] | None = None,
    credit: Mapping[str, CreditCurve] | None = None,
    fx: Mapping[str, ExchangeRate] | None = None,
    indices: Mapping[str, Mapping[str, Any]] | None = None,
    calendars: Mapping[str, Mapping[str, Any]] | None = None,
) -> Market:
    """Returns a market from quotes that are in memory, with the same checks as `read_market` makes of files.

    Args:
        valuation_date: The date of the quotes: ISO text, or a date of Python, NumPy or pandas.
        curves: The curve of each index, by its name such as "USD-SOFR".
        vols: The swaption vols of some of those indices.
        caplets: Their caplet or cap vols.
        fixings: Their past rates as decimals, each in a dict or a pandas series by date.
        swap_fixings: Their past swap rates likewise, by tenor, for the CMS products.
        credit: The curve of each issuer of bonds, by its name.
        fx: The quotes of each pair of currencies, by its name such as "EURUSD".
        indices: The settings of each index that is new or changed, as in docs/market.md.
        calendars: Those of each calendar that is new or changed, such as its `holidays`.

    Returns:
        The market, with its curves built. It does not follow later changes to the arrays and dicts that it came from.

    Raises:
        InputError: If any part of the market cannot be used. The message lists every problem, one to a line.

    Example:
        >>> sofr = jaxlgm.YieldCurve(discount_factors={"2027-03-16": 0.96, "2036-03-17": 0.66})
        >>> market = jaxlgm.make_market("2026-03-16", curves={"USD-SOFR": sofr})
        >>> market.discount("USD-SOFR", ["2026-03-16", "2027-03-16"]).round(4).tolist()
        [1.0, 0.96]
    """
    return read_market(
        {
            "valuation_date": valuation_date,
            "curves": curves,
            "vols": vols or {},
            "caplets": caplets or {},
            "fixings": {index: Fixings(rates) for index, rates in (fixings or {}).items()},
            "swap_fixings": {index: SwapFixings(rates) for index, rates in (swap_fixings or {}).items()},
            "credit": credit or {},
            "fx": fx or {},
            "indices": indices or {},
            "calendars": calendars or {},
        }
    )
