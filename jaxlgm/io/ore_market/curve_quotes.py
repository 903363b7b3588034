"""Reads ORE's deposit, FRA, future, swap and basis swap quotes, as the par quotes of each built-in index."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from jaxlgm.dates.days import FIRST_TABLE_YEAR, to_date
from jaxlgm.dates.indices import INDICES, Index
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.ore import words
from jaxlgm.market.instruments import Trading
from jaxlgm.parsers import values

# The indices of the quotes that name none.
_OVERNIGHT = {
    "USD": "USD-FEDFUNDS",
    "GBP": "GBP-SONIA",
    "CHF": "CHF-SARON",
    "JPY": "JPY-TONA",
    "CAD": "CAD-CORRA",
    "AUD": "AUD-AONIA",
}
_TERM_FAMILIES = {"EUR": "EURIBOR", "AUD": "BBSW"}
_DOLLAR_FUTURES = {
    **dict.fromkeys(["SRA", "SR3", "SR1", "S1R", "SFR", "SER"], "SOFR"),
    "FF": "FedFunds",
    "ZQ": "FedFunds",
}

_ESTR_FROM = values.date("2022-01-03")  # the day on which EONIA was discontinued
_LONGEST_SPOT_LAG = 3  # days; a swap whose name gives a later start is taken for a forward swap
_PREFERENCE = ("deposit", "fra", "future", "swap")  # of two instruments that mature together, the later kind is kept
# How many periods end each kind of name: a start and a term, and for a swap the index's tenor between them.
_PERIODS_IN_NAME = {"MM": 2, "FRA": 2, "IR_SWAP": 3}
_DATE = re.compile(r"\d{4}-?\d\d-?\d\d")

Fixings = Mapping[Index, Mapping[int, float]]


@dataclass(frozen=True)
class ParQuote:
    """One of ORE's quotes, under its name there, as an instrument of a curve file."""

    name: str
    index: Index
    instrument: str
    tenor: str
    names_index: bool  # otherwise the index is a guess from the currency
    odd_lag: int | None = None  # the days to a swap's start, if its name gives others than the index's spot lag
    basis_to: str | None = None  # these two are the columns of a basis swap
    spread_on: str | None = None


def usual_overnight(currency: str, today: int) -> Index | None:
    """Returns the overnight index that a quote is taken to be for if it names none."""
    if currency == "EUR":
        return INDICES["EUR-ESTR" if today >= _ESTR_FROM else "EUR-EONIA"]
    return INDICES.get(_OVERNIGHT.get(currency, ""))


def quoted_index(currency: str, family: str | None, tenor: str, today: int) -> Index | None:
    """Returns the built-in index that a quote is for, if any."""
    if family is None and tenor == "1D":
        return usual_overnight(currency, today)
    return INDICES.get(words.index_name(f"{currency}-{family or _TERM_FAMILIES.get(currency)}-{tenor}"))


def read_curves(quotes: Mapping[str, float], today: int, fixings: Fixings) -> dict[Index, list[ParQuote]]:
    """Returns the quotes that make each index's curve, in order of maturity."""
    candidates = [quote for name in quotes if (quote := _par_quote(name, today) or _future(name, today))]
    # Beside swaps that name an overnight index, unnamed spot quotes are of another one, as EONIA's are beside ESTR's.
    named = {quote.index for quote in candidates if quote.names_index and quote.instrument == "swap"}
    named_overnight = {index for index in named if index.overnight}
    candidates = [
        quote for quote in candidates if quote.names_index or quote.index not in named_overnight or "-" in quote.tenor
    ]
    # The better of two quotes comes later, and so replaces the other if they mature together.
    candidates.sort(key=lambda quote: (_PREFERENCE.index(quote.instrument), quote.names_index, quote.odd_lag is None))
    by_maturity: dict[Index, dict[int, ParQuote]] = defaultdict(dict)
    for quote in candidates:
        if maturity := _maturity(quote, today, fixings):
            by_maturity[quote.index][maturity] = quote

    horizons = {index: max(curve) for index, curve in by_maturity.items()}
    for quote in _basis_swaps(quotes, today, horizons):
        maturity = _maturity(quote, today, fixings)
        if maturity and maturity > horizons.get(quote.index, today):
            by_maturity[quote.index].setdefault(maturity, quote)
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
    if basis := [quote for quote in quotes if quote.basis_to]:
        warnings.append(
            f"basis swaps such as {basis[0].name} build {index.name}, with the spread on {basis[0].spread_on}"
        )
    if any(quote.instrument == "future" for quote in quotes):
        warnings.append(f"the futures on {index.name} have no convexity; add the column convexity to give them some")
    return warnings


def _maturity(quote: ParQuote, today: int, fixings: Fixings) -> int | None:
    """Returns the day on which an instrument ends, or None if it has ended, or has begun and cannot be priced."""
    kind = "swap" if quote.instrument == "basis" else quote.instrument
    try:
        instrument = Trading(quote.index, today, fixings.get(quote.index, {})).instrument(kind, quote.tenor)
    except ValueError:
        return None
    is_usable = instrument.floating.start[0] >= today and instrument.lacking_fixing is None
    return instrument.last_accrual if is_usable and instrument.fixed.end[-1] > today else None


def _par_quote(name: str, today: int) -> ParQuote | None:
    """Returns what a name such as IR_SWAP/RATE/EUR/ESTER/2D/1D/5Y stands for, or None if we have no such thing."""
    match name.split("/"):
        case [kind, "RATE", currency, *periods] if len(periods) > 1:
            family = None if values.is_tenor(periods[0]) or _DATE.fullmatch(periods[0]) else periods.pop(0)
        case _:
            return None
    if len(periods) != _PERIODS_IN_NAME.get(kind):
        return None
    index_tenor = periods[1]  # which is also the term of a deposit or an FRA
    term = periods[-1]
    index = quoted_index(currency, family, index_tenor, today)
    if index is None:
        return None
    if kind == "IR_SWAP" and _DATE.fullmatch(periods[0]) and _DATE.fullmatch(term):
        try:
            dates = "x".join(str(to_date(words.date(text))) for text in (periods[0], term))
        except ValueError:
            return None
        return ParQuote(name, index, "swap", dates, names_index=bool(family))
    if not all(map(values.is_tenor, periods)):
        return None
    start = Tenor.parse(periods[0])
    if kind == "FRA" and not start.days and not index.overnight:
        tenor = f"{start.months}Mx{start.months + index.floating.months}M"
        return ParQuote(name, index, "fra", tenor, names_index=bool(family))
    if kind == "IR_SWAP" and not start.months and start.days <= _LONGEST_SPOT_LAG:
        # ORE takes the lag from its conventions file, which the name usually follows.
        odd_lag = None if start.days == index.spot_lag else start.days
        return ParQuote(name, index, "swap", term, names_index=bool(family), odd_lag=odd_lag)
    if kind == "MM" and not start.months:
        # A deposit does start when its name says, so it must be one that a curve file can hold.
        labels = {0: "ON", 1: "TN"} if index.overnight else {index.fixing_days: term}
        if start.days in labels:
            return ParQuote(name, index, "deposit", labels[start.days], names_index=bool(family))
    return None


def _future(name: str, today: int) -> ParQuote | None:
    """Returns what a name such as OI_FUTURE/PRICE/USD/2025-06/XCME:SRA/3M stands for, if it is a future that we have.

    ORE names a three-month overnight future by the month in which it ends, and any other by that in which it starts.
    """
    match = re.fullmatch(r"(MM|OI)_FUTURE/PRICE/(\w+)/(\d{4})-(\d\d)/(?:\w+:)?(\w+)/([13])M", name)
    if not match:
        return None
    kind, currency, year, month, product, months = match.groups()
    first_month = 12 * (int(year) - FIRST_TABLE_YEAR) + int(month) - 1
    if kind == "MM":
        index = quoted_index(currency, None, f"{months}M", today) if currency == "EUR" else None
    else:
        index = quoted_index(currency, _DOLLAR_FUTURES.get(product, "?") if currency == "USD" else None, "1D", today)
        first_month -= 0 if months == "1" else int(months)
    years, month_of_year = divmod(first_month, 12)
    contract = f"{FIRST_TABLE_YEAR + years}-{month_of_year + 1:02}" + "+1" * (months == "1")
    return None if index is None else ParQuote(name, index, "future", contract, names_index=True)


def _basis_swaps(quotes: Mapping[str, float], today: int, horizons: Mapping[Index, int]) -> list[ParQuote]:
    """Returns the basis swaps, each for whichever of its two curves is the shorter without them.

    ORE's conventions say which leg has the spread, and the names do not. It is the shorter tenor's, unless the name
    puts the longer one second and the shortest swap's quote is negative. Of two overnight rates, it is the first.
    """
    by_pair = defaultdict(list)
    for name in quotes:
        if name.startswith("BASIS_SWAP/BASIS_SPREAD/") and values.is_tenor(name.rpartition("/")[2]):
            by_pair[name.rpartition("/")[0]].append(name)
    swaps = []
    for pair, names in by_pair.items():
        match pair.split("/")[2:]:
            case ["1D", "1D", currency, families] if families.count("_") == 1:
                first, second = (quoted_index(currency, family, "1D", today) for family in families.split("_"))
            case [first_tenor, second_tenor, currency, *_]:
                first, second = (quoted_index(currency, None, tenor, today) for tenor in (first_tenor, second_tenor))
            case _:
                continue
        if first is None or second is None or horizons.get(first) == horizons.get(second) is None or first == second:
            continue
        first_months, second_months = (0 if index.overnight else index.floating.months for index in (first, second))
        is_negative = quotes[min(names, key=lambda name: Tenor.parse(name.rpartition("/")[2]).years)] < 0
        is_on_second = second_months < first_months or (second_months > first_months and is_negative)
        built, known = sorted((first, second), key=lambda index: horizons.get(index, today))
        if built.overnight and not known.overnight:
            continue  # the term rate is discounted on the very curve that it would have to give
        spread_on = second.name if is_on_second else first.name
        swaps += [
            ParQuote(name, built, "basis", name.rpartition("/")[2], True, basis_to=known.name, spread_on=spread_on)
            for name in names
        ]
    return swaps
