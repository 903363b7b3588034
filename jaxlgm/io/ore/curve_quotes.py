"""ORE's deposit, FRA and swap quotes, as the par quotes of each built-in index."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from jaxlgm.dates.indices import INDICES, Index
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.ore import words
from jaxlgm.market.bootstrap import instrument_periods, last_accrual
from jaxlgm.parsers import values

_OVERNIGHT = {"GBP": "GBP-SONIA", "CHF": "CHF-SARON", "JPY": "JPY-TONA"}  # USD's unnamed one is Fed Funds
_ESTR_FROM = values.date("2022-01-03")  # the day on which EONIA was discontinued
_LONGEST_SPOT_LAG = 3  # days; a swap whose name gives a later start is taken for a forward swap
_PREFERENCE = ("deposit", "fra", "swap")  # of two instruments that mature together, the later kind is kept


@dataclass(frozen=True)
class ParQuote:
    name: str
    index: Index
    instrument: str
    tenor: str
    names_index: bool  # otherwise the index is a guess from the currency
    odd_lag: int | None = None  # the days to a swap's start, if its name gives others than the index's spot lag


def usual_overnight(currency: str, today: int) -> Index | None:
    """The overnight index that a quote is taken to be for if it names none."""
    if currency == "EUR":
        return INDICES["EUR-ESTR" if today >= _ESTR_FROM else "EUR-EONIA"]
    return INDICES.get(_OVERNIGHT.get(currency, ""))


def read_curves(quotes: Mapping[str, float], today: int) -> dict[Index, list[ParQuote]]:
    """The quotes that make each index's curve, in order of maturity."""
    found = [quote for name in quotes if (quote := _par_quote(name, today))]
    # Beside swaps that name an overnight index, unnamed quotes are of another one, as EONIA's are beside ESTR's.
    named = {quote.index for quote in found if quote.names_index and quote.instrument == "swap"}
    found = [quote for quote in found if quote.names_index or not (quote.index.overnight and quote.index in named)]
    found.sort(key=lambda quote: (_PREFERENCE.index(quote.instrument), quote.names_index, quote.odd_lag is None))
    by_maturity: dict[Index, dict[int, ParQuote]] = defaultdict(dict)
    for quote in found:
        try:
            maturity = last_accrual(instrument_periods(quote.index, today, quote.instrument, quote.tenor))
        except ValueError:
            continue  # it is counted among those left out
        by_maturity[quote.index][maturity] = quote
    return {index: [own[day] for day in sorted(own)] for index, own in by_maturity.items()}


def assumptions(index: Index, quotes: list[ParQuote]) -> list[str]:
    """Warnings about what had to be assumed of one curve's quotes."""
    warnings = []
    if index.overnight and (unnamed := [quote.name for quote in quotes if not quote.names_index]):
        warnings.append(f"overnight quotes that name no index, such as {unnamed[-1]}, are taken as {index.name}")
    if odd := [quote for quote in quotes if quote.odd_lag is not None]:
        warnings.append(
            f"swaps such as {odd[0].name} are taken to start at {index.name}'s spot, in {index.spot_lag} business "
            f"days and not {odd[0].odd_lag}"
        )
    return warnings


def _par_quote(name: str, today: int) -> ParQuote | None:
    """What a name such as IR_SWAP/RATE/EUR/ESTER/2D/1D/5Y stands for; None if it is no instrument of ours."""
    match name.split("/"):
        case [kind, "RATE", currency, *periods] if len(periods) > 1:
            family = None if values.is_tenor(periods[0]) else periods.pop(0)
        case _:
            return None
    if len(periods) != {"MM": 2, "FRA": 2, "IR_SWAP": 3}.get(kind) or not all(map(values.is_tenor, periods)):
        return None
    index = _index(currency, family, periods[1], today)
    start = Tenor.parse(periods[0])
    if index is None:
        return None
    if kind == "FRA" and not start.days and not index.overnight:
        tenor = f"{start.months}Mx{start.months + index.floating.months}M"
        return ParQuote(name, index, "fra", tenor, bool(family))
    if kind == "IR_SWAP" and not start.months and start.days <= _LONGEST_SPOT_LAG:
        # ORE takes the lag from its conventions file, which the name usually follows.
        odd_lag = None if start.days == index.spot_lag else start.days
        return ParQuote(name, index, "swap", periods[2], bool(family), odd_lag)
    if kind == "MM" and not start.months:
        # A deposit does start when its name says, so it must be one that a curve file can hold.
        labels = {0: "ON", 1: "TN"} if index.overnight else {index.spot_lag: periods[1]}
        if start.days in labels:
            return ParQuote(name, index, "deposit", labels[start.days], bool(family))
    return None


def _index(currency: str, family: str | None, tenor: str, today: int) -> Index | None:
    if family is None and tenor == "1D":
        return usual_overnight(currency, today)
    return INDICES.get(words.index_name(f"{currency}-{family or 'EURIBOR'}-{tenor}"))
