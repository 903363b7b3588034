"""Warnings for the cells of a deals table that play no part in their deal's price.

A term that is ignored gives a wrong price, and no list of names can hold every term. So a cell is judged by what it
holds: a number, a rate or a date is reported whatever its header, unless that header is plainly bookkeeping or the
setting `carry` names it. Text is reported only if it, or its header, looks like a term of a deal.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from jaxlgm._types import DealFlags
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.deals.product_column import ProductColumn
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.uncalculated import UNCALCULATED
from jaxlgm.legs.terms import SwapTerms
from jaxlgm.parsers import values

# These two patterns are matched against a header's words, in lower case with one space between. The first must match
# the whole header, and the second any part of it.
_BOOKKEEPING_HEADER = re.compile(
    r"""
    (.*\ )?(id|ids|identifier|uuid|cusip|isin|sedol|figi|lei|uti|usi|upi)  # identifiers
    | (  # who and where, such as parent trade id
        (sub|parent|external|internal|legal|source|our|their|gl)\ ?
      )?
      (trade|deal|ticket|transaction|contract|order|book|portfolio|folder|desk|trader|sales(person)?|counter\ ?party
       |cpt?y|ctpy|client|customer|broker|dealer|account|entity|branch|netting\ ?set|(cost|profit)\ ?cent(re|er)
       |system|batch|row|line|record|ref|reference|version|status|comments?|notes?|remarks?|description|name|label|tags?
      )
      (\ ?(id|number|num|no|nr|ref|reference|code|key|name|version|status))?
    | (counter\ ?party|client|customer|account|book|portfolio|entity)\ (type|rating|sector|country|region)
    # When the deal was booked, or the file was made.
    | (trade|deal|transaction|booking|entry|execution|creation|report|snapshot|extract|business|cob)\ ?
      (date|dt|time|date\ ?time|time\ ?stamp)
    | (last\ ?)?(traded|booked|entered|executed|created|updated?|modified|amended|as\ ?of)
      (\ ?(on|at|by|date|time|time\ ?stamp))?
    | time\ ?stamp
    | (unnamed|level)\ \d+  # the row numbers that pandas writes
    """,
    re.VERBOSE,
)
_TERM_HEADER = re.compile(
    r"""
    \b(call|put(t?able)?\b|cancel|extend|break|exercise|expir|lock\ ?out|notice|style|direction|instrument|bought|buy
       |freq|dcc|day\ ?count|basis|stub|roll|convention|calendar|holiday|settle|reset|fixing|arrears|averag|compound
       |look\ ?back|observation|cut\ ?off|amort|accret|sink|redemption|make\ whole|floor|cap\b|gearing|premium|barrier
       |trigger|knock|cms|coupon|strike|foreign|range|rights|payout|drawn|commitment|exchange\ on|[bl]\ s\b|p\ r\b)
    | ^((trade|deal|product|option|rate|swap|leg)\ ?)?type$
    """,
    re.VERBOSE,
)

# These patterns are matched against whole columns of cells, by polars.
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
_WEEKDAY = r"(?:mon|tue|tues|wed|wednes|thu|thurs|fri|sat|satur|sun)(?:day)?"
_CURRENCY = r"usd|eur|gbp|chf|jpy|cad|aud|nzd|sek|nok|dkk"
_UNIT = (
    r"k|m[mn]?|mio|million|bn?|billion|pct|percent|[ymwd]|yrs?|mos?|mths?|wks?|bd|(?:business\s*|calendar\s*)?days?"
    r"|(?:week|month|year)s?|st|nd|rd|th|e|t|z|x|nc|utc|[ap]m"
)
# A cell whose only letters are units after a digit, months, weekdays or currencies.
_ONLY_FIGURES = rf"(?i)^(?:\P{{L}}|\d\s*(?:{_UNIT})|{_MONTH}|{_WEEKDAY}|{_CURRENCY})*$"  # -5, USD 10m, 1Y|2Y, 3-Mar-27
# A cell with a percentage, basis points or a date anywhere in it, or that begins with a word plus a number.
_HAS_RATE_OR_DATE = r"(?i)\d\s*(?:%|bps?\b)|\d{4}-\d\d-\d\d|\d[/.]\d\d?[/.]\d{4}|^[a-z]+\s*\+\s*\d"  # SOFR + 50, T+2
# A cell that is just a word from a term sheet.
_TERM_VALUE = (
    r"(?i)^(?:american|bermudan|european|payer|receiver|straddle|(?:call|putt?|cancell?|extend)[ai]ble|amorti[sz]ing"
    r"|accreting|(?:in\s)?arrears|in\sadvance|compound(?:ed|ing)|averag(?:ed?|ing)|arithmetic|act(?:ual)?/.*|30e?/360.*"
    r"|(?:mod(?:ified)?[\s_]?)?(?:following|preceding)|unadjusted|(?:semi[\s-]?)?annual(?:ly)?|quarterly|monthly"
    r"|physical|par[\s_]yield|zero[\s_-]coupon|step[\s_-]?up)$"
)

# The results of `price`. Those in the second set could also be terms, such as a spread at which to price a bond, so
# they are taken for results only in a table that has all of the first set.
_RESULTS = {"status", "npv", "option_npv", "swap_npv", "max_european", "switch_value", "calibration_error", "message"}
_RESULTS_OR_TERMS = {
    "clean_price",
    "dirty_price",
    "option_value",
    "oas_bp",
    "effective_duration",
    "effective_convexity",
    "accrued",
    "yield_to_maturity",
    "yield_to_worst",
    "atm_strike",
    "premium_npv",
    "skew",
    "displacement",
    "standard_error",
    "max_european_error",
    "upper_bound",
    "upper_bound_error",
}
CARRIED_PREFIX = "input_"  # goes before a carried column that has the name of a result

# The days by which adjusted dates may differ from the tenor between them. A week allows for a weekend and holidays.
_TENOR_SLACK = 7


@dataclass(frozen=True)
class UnreadColumns:
    """The judge of a table's unread columns. It adds its warnings to the notes of the products' reader."""

    products: ProductColumn
    carry: Sequence[str]  # the columns that the user has called bookkeeping

    @property
    def reader(self) -> Reader:
        """The reader of the deals table."""
        return self.products.reader

    def warn_of_unknown(self, headers: Iterable[str], known: Iterable[str], swap: SwapTerms) -> None:
        """Reports the columns that no deal reads. `known` are the names that one of them may be a misspelling of."""
        absent = [name for name in known if not self.reader.has(name)]
        for header in headers:
            words = _words(header)
            if self._is_carried(header) or self._is_result(header) or _BOOKKEEPING_HEADER.fullmatch(words):
                continue
            cells = self.reader.cells(header)
            hint = values.suggestion(header, absent)
            names_a_term = bool(hint or _TERM_HEADER.search(words))
            is_suspect = cells.is_not_null().to_numpy() if names_a_term else _may_be_terms(cells)
            if header == self.reader.header("tenor"):
                is_suspect = is_suspect & ~_is_length_of(swap, cells)
            if not hint:
                hint = ", though it may be a term of the deal; if it is not, name it in carry"
            self.reader.refuse(is_suspect, None, f"the column {header} is not read{hint}", fatal=False)

    def warn_of_ignored(self, ignored: Iterable[tuple[str, DealFlags]]) -> None:
        """Reports columns that we know, each on the deals whose product does not read it."""
        for name, deals in ignored:
            if self.reader.has(name) and not self._is_carried(name):
                is_given = self.reader.cells(name).is_not_null().to_numpy()
                self.products.refuse(deals & is_given, name, "is not read for a {product}", fatal=False)

    def _is_carried(self, name: str) -> bool:
        """Returns whether the setting `carry` names a column, however either is spelt."""
        return self.reader.header(name) in map(self.reader.header, self.carry)

    def _is_result(self, header: str) -> bool:
        """Returns whether a column was written by an earlier run, and has been joined to the deals."""
        name = re.sub(f"^({CARRIED_PREFIX})+", "", header)
        if name in _RESULTS_OR_TERMS:
            return all(self.reader.has(result) for result in _RESULTS)
        return name in _RESULTS


def joined_results(headers: Sequence[str]) -> set[str]:
    """Returns the results of an earlier run among a table's headers that could pass for terms, as `oas_bp` could."""
    return _RESULTS_OR_TERMS.intersection(headers) if _RESULTS.issubset(headers) else set()


def _words(header: str) -> str:
    """Returns the words of a header such as TradeDate, trade_date or "Trade #", in lower case and one space apart."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)
    return " ".join(re.findall(r"[^\W_]+", values.folded(spaced)))


def _may_be_terms(cells: pl.Series) -> DealFlags:
    """Returns which cells hold a number, a rate, a date, a tenor or a word from a term sheet.

    A formula with no stored value counts too, since it could hold any of those.
    """
    distinct = cells.drop_nulls().unique()
    is_figure = distinct.str.contains(r"\d") & distinct.str.contains(_ONLY_FIGURES)
    is_term = distinct.str.contains(_HAS_RATE_OR_DATE) | distinct.str.contains(_TERM_VALUE)
    suspects = distinct.filter(is_figure | is_term | distinct.str.starts_with(UNCALCULATED))
    if suspects.is_empty():
        return np.zeros(len(cells), bool)
    return cells.is_in(suspects.implode()).fill_null(False).to_numpy()


def _is_length_of(swap: SwapTerms, tenors: pl.Series) -> DealFlags:
    """Returns which tenors only repeat the time from their swap's start to its end."""
    agrees = np.zeros(len(tenors), bool)
    for label in filter(values.is_tenor, tenors.drop_nulls().unique()):
        rows = np.flatnonzero(tenors.eq_missing(label).to_numpy())
        implied_end = Tenor.parse(label).after(swap.start[rows])
        agrees[rows] = np.abs(implied_end - swap.end[rows]) <= _TENOR_SLACK
    return agrees
