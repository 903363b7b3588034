"""Reads ORE's deposit, FRA and swap quotes, as the par quotes of each built-in index."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from jaxlgm.dates.indices import INDICES, Index
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.ore import words
from jaxlgm.market.instruments import Trading
from jaxlgm.parsers import values

_OVERNIGHT = {"GBP": "GBP-SONIA", "CHF": "CHF-SARON", "JPY": "JPY-TONA"}  # USD's unnamed one is Fed Funds
_ESTR_FROM = values.date("2022-01-03")  # the day on which EONIA was discontinued
_LONGEST_SPOT_LAG = 3  # days; a swap whose name gives a later start is taken for a forward swap
_PREFERENCE = ("deposit", "fra", "swap")  # of two instruments that mature together, the later kind is kept
# How many periods end each kind of name: a start and a term, and for a swap the index's tenor between them.
_PERIODS_IN_NAME = {"MM": 2, "FRA": 2, "IR_SWAP": 3}


@dataclass(frozen=True)
class ParQuote:
    """One of ORE's quotes, under its name there, as an instrument of a curve file."""

    name: str
    index: Index
    instrument: str
    tenor: str
    names_index: bool  # otherwise the index is a guess from the currency
    odd_lag: int | None = None  # the days to a swap's start, if its name gives others than the index's spot lag


def usual_overnight(currency: str, today: int) -> Index | None:
    """Returns the overnight index that a quote is taken to be for if it names none."""
    if currency == "EUR":
        return INDICES["EUR-ESTR" if today >= _ESTR_FROM else "EUR-EONIA"]
    return INDICES.get(_OVERNIGHT.get(currency, ""))


def read_curves(quotes: Mapping[str, float], today: int) -> dict[Index, list[ParQuote]]:
    """Returns the quotes that make each index's curve, in order of maturity."""
    candidates = list(filter(None, (_par_quote(name, today) for name in quotes)))
    # Beside swaps that name an overnight index, unnamed quotes are of another one, as EONIA's are beside ESTR's.
    named = {quote.index for quote in candidates if quote.names_index and quote.instrument == "swap"}
    named_overnight = {index for index in named if index.overnight}
    candidates = [quote for quote in candidates if quote.names_index or quote.index not in named_overnight]
    # The better of two quotes comes later, and so replaces the other if they mature together.
    candidates.sort(key=lambda quote: (_PREFERENCE.index(quote.instrument), quote.names_index, quote.odd_lag is None))
    by_maturity: dict[Index, dict[int, ParQuote]] = defaultdict(dict)
    for quote in candidates:
        try:
            maturity = Trading(quote.index, today).instrument(quote.instrument, quote.tenor).last_accrual
        except ValueError:
            continue  # it is counted among those left out
        by_maturity[quote.index][maturity] = quote
    return {index: [curve[day] for day in sorted(curve)] for index, curve in by_maturity.items()}


def assumptions(index: Index, quotes: list[ParQuote]) -> list[str]:
    """Returns warnings about what had to be assumed of one curve's quotes."""
    warnings = []
    unnamed = [quote.name for quote in quotes if not quote.names_index]
    if index.overnight and unnamed:
        warnings.append(f"overnight quotes that name no index, such as {unnamed[-1]}, are taken as {index.name}")
    if odd := [quote for quote in quotes if quote.odd_lag is not None]:
        warnings.append(
            f"swaps such as {odd[0].name} are taken to start at {index.name}'s spot, in {index.spot_lag} business "
            f"days and not {odd[0].odd_lag}"
        )
    return warnings


def _par_quote(name: str, today: int) -> ParQuote | None:
    """Returns what a name such as IR_SWAP/RATE/EUR/ESTER/2D/1D/5Y stands for, or None if we have no such thing."""
    match name.split("/"):
        case [kind, "RATE", currency, *periods] if len(periods) > 1:
            family = None if values.is_tenor(periods[0]) else periods.pop(0)
        case _:
            return None
    if len(periods) != _PERIODS_IN_NAME.get(kind) or not all(map(values.is_tenor, periods)):
        return None
    start = Tenor.parse(periods[0])
    index_tenor = periods[1]  # which is also the term of a deposit or an FRA
    term = periods[-1]
    index = _index(currency, family, index_tenor, today)
    if index is None:
        return None
    if kind == "FRA" and not start.days and not index.overnight:
        tenor = f"{start.months}Mx{start.months + index.floating.months}M"
        return ParQuote(name, index, "fra", tenor, names_index=bool(family))
    if kind == "IR_SWAP" and not start.months and start.days <= _LONGEST_SPOT_LAG:
        # ORE takes the lag from its conventions file, which the name usually follows.
        odd_lag = None if start.days == index.spot_lag else start.days
        return ParQuote(name, index, "swap", term, names_index=bool(family), odd_lag=odd_lag)
    if kind == "MM" and not start.months:
        # A deposit does start when its name says, so it must be one that a curve file can hold.
        labels = {0: "ON", 1: "TN"} if index.overnight else {index.spot_lag: term}
        if start.days in labels:
            return ParQuote(name, index, "deposit", labels[start.days], names_index=bool(family))
    return None


def _index(currency: str, family: str | None, tenor: str, today: int) -> Index | None:
    """Returns the built-in index that a quote is for, if any. A term rate that names no family is Euribor."""
    if family is None and tenor == "1D":
        return usual_overnight(currency, today)
    return INDICES.get(words.index_name(f"{currency}-{family or 'EURIBOR'}-{tenor}"))
