"""The reader of the market file, which names the tables of one day's market."""

import warnings

from jaxlgm._errors import InputError, InputWarning
from jaxlgm.io.market.market_loader import WHOLE_FILE, MarketLoader, MarketSource
from jaxlgm.market.handle import Market, market_of
from jaxlgm.market.market_data import MarketData


def read_market(source: MarketSource, *, partial: bool = False) -> Market:
    """Reads a market file and the files that it names, and builds the curves.

    Args:
        source: The path of a TOML file, to which the paths within it are relative. A dict with the same sections will
            also do, in which each `file` may be a DataFrame, and a section may be one of the parts that `make_market`
            takes. The sections are described in docs/market.md.
        partial: Whether to leave out a faulty section of quotes, with a warning. The deals that need it then fail.

    Returns:
        The market, which can be passed to any number of calls.

    Raises:
        InputError: If any part of the market cannot be used, or with `partial` if none can. The message lists every
            problem, one to a line.

    Example:
        >>> jaxlgm.read_market("demo/market.toml").valuation_date
        datetime.date(2026, 3, 16)
        >>> import polars as pl
        >>> curve = pl.DataFrame({"date": ["2056-03-16"], "zero_rate": [0.03]})
        >>> flat = jaxlgm.read_market({"valuation_date": "2026-03-16", "curves": {"USD-SOFR": {"file": curve}}})
        >>> flat.discount("USD-SOFR", ["2027-03-16"]).round(4).tolist()
        [0.9704]
    """
    market, problems = read_with_problems(source)
    if problems and not (partial and can_run(market)):
        raise InputError("\n".join(problems))
    warn_of_faults(market)
    return market_of(market)


def read_with_problems(source: MarketSource) -> tuple[MarketData, list[str]]:
    """Returns the market without its faulty parts, and a message for each fault."""
    loader = MarketLoader(source)
    with loader.noting_problems(*WHOLE_FILE):
        loader.load()
    return loader.market, loader.problems


def can_run(market: MarketData) -> bool:
    """Returns whether a market has a curve, and no problem but for sections of quotes that were left out."""
    return bool(market.curves) and WHOLE_FILE not in market.faults


def warn_of_faults(market: MarketData) -> None:
    """Gives Python's warning for each section that was left out of a market."""
    for (heading, name), fault in market.faults.items():
        warnings.warn(f"[{heading}.{name}] is left out of the market: {fault}", InputWarning, stacklevel=3)
