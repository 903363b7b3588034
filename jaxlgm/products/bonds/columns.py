"""The columns and the variants of bonds, and the checks on those columns that must agree."""

import re
from dataclasses import replace

import numpy as np

from jaxlgm._types import DealFlags, PerDeal
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.days import Days, month
from jaxlgm.interfaces.columns import Cells, Choice, Date, DateList, Elsewhere, Number, NumberList, Variant, between
from jaxlgm.interfaces.deal_terms import DealRows, ProductTerms
from jaxlgm.legs.terms import SwapTerms
from jaxlgm.parsers import values

SPREADS = (-0.2, 2.0)  # the least and the largest option-adjusted spread; they take in any price that is traded

_PER_HUNDRED = -2  # as a power of ten
_NOT_A_PRICE = "{} is not a price per 100, such as 101.5"
_HIGHEST_PRICE = 10  # times par. The lowest prices below are above that of par written as 1.
_A_REDEMPTION = between(0.05, _HIGHEST_PRICE, _NOT_A_PRICE)
_HIGHEST_MAKE_WHOLE_SPREAD = 0.05  # ten times the usual ceiling of 50 bp
_HIGHEST_USUAL_OAS = 0.3  # a larger bare number is more likely a percentage than a distressed bond's spread

# A price in 32nds of a point, such as 103-16. A plus adds half of one, and a third digit adds so many eighths.
_IN_32NDS = re.compile(r"(?P<points>\d{1,3})[-'](?P<ticks>[0-2]\d|3[01])(?P<eighths>[0-7+]?)")


class _QuotedPrice(Number):
    """A price per 100, which may be in 32nds."""

    def numbers(self, cells: Cells) -> PerDeal:
        codes, in_32nds = cells.coded(self.name, _from_32nds, np.nan)
        prices = np.array(in_32nds)[codes]
        with cells.only_for(np.isnan(prices)):
            return np.where(np.isnan(prices), super().numbers(cells), prices)


def _from_32nds(text: str) -> float:
    """Returns a price per unit of notional, or NaN if the text is not in 32nds."""
    match = _IN_32NDS.fullmatch(text)
    if not match:
        return np.nan
    eighths = 4 if match["eighths"] == "+" else int(match["eighths"] or 0)
    return (int(match["points"]) + (int(match["ticks"]) + eighths / 8) / 32) / 100


ISSUER = Choice(
    "issuer",
    "a `[credit.ISSUER]` of the market (none: no credit risk)",
    parser=str,
    default="",
    elsewhere=Elsewhere.LABEL,
)
MARKET_PRICE = _QuotedPrice(
    "market_price",
    "clean, per 100, as in `103.5` or `103-16`, for the option-adjusted spread and the yields",
    unit=_PER_HUNDRED,
    limits=(between(0.02, _HIGHEST_PRICE, _NOT_A_PRICE),),
    elsewhere=Elsewhere.REMARK,
)
OAS = Number(
    "oas",
    "a spread at which to price the bond, such as `85bp` (0)",
    default=0.0,
    limits=(between(*SPREADS, "{} is not a spread; write it like 85bp or 0.0085"),),
    elsewhere=Elsewhere.REMARK,
    is_carried=True,
)
SETTLEMENT_DATE = Date(
    "settlement_date",
    "the date of its prices per 100, accrued interest, OAS and yields (the valuation date)",
    fallbacks=("settle date",),
    elsewhere=Elsewhere.REMARK,
    is_carried=True,
)
SETTLEMENT_LAG = Choice(
    "settlement_lag",
    "that date in business days from today, such as `2` or `T+2`",
    parser=lambda text: values.lag(text.upper().removeprefix("T").lstrip("+ ")),
    default=0,
    fallbacks=("settlement days",),
    elsewhere=Elsewhere.REMARK,
    is_carried=True,
)
FIRST_COUPON_DATE = Date(
    "first_coupon_date",
    "the end of a long or short first period. If the later ones do not fit, the last is short",
    fallbacks=("first coupon", "first pay date", "first payment date"),
    elsewhere=Elsewhere.REMARK,
    is_carried=True,
)
REDEMPTION = Number(
    "redemption",
    "what is repaid at the end, per 100 (100)",
    default=1.0,
    unit=_PER_HUNDRED,
    limits=(_A_REDEMPTION,),
    fallbacks=("redemption price", "redemption value"),
    elsewhere=Elsewhere.REMARK,
    is_carried=True,
)

CALL_PRICE = NumberList(
    "call_price",
    "clean, per 100, of a call or a put; or a list, one per call, past ones included (100)",
    default=1.0,
    unit=_PER_HUNDRED,
    limits=(_A_REDEMPTION,),
    fallbacks=("next call price",),
)
CALL_PRICE_DATES = DateList(
    "call_price_dates",
    "the date from which each `call_price` applies, in place of one for each call. `first_call` defaults to the first",
    elsewhere=Elsewhere.REMARK,
    is_carried=True,
)
PUT_DATES = DateList(
    "put_dates",
    "the dates on which the holder may put it, with the same `notice` as any calls",
    fallbacks=("put date", "next put date"),
    elsewhere=Elsewhere.REMARK,
    is_carried=True,
)
PUT_PRICE = NumberList(
    "put_price",
    "clean, per 100, or a list, one per put (100)",
    unit=_PER_HUNDRED,
    limits=(_A_REDEMPTION,),
    elsewhere=Elsewhere.REMARK,
    is_carried=True,
)
PUT_EXERCISE = Choice(
    "put_exercise",
    "`american`: it may be put on any day from the first of `put_dates` to the last, and each price holds from its "
    "date (`bermudan`)",
    parser=values.one_of({"bermudan": False, "european": False, "american": True}),
    default=False,
    elsewhere=Elsewhere.REMARK,
    is_carried=True,
)
MAKE_WHOLE_SPREAD = Number(
    "make_whole_spread",
    "makes the calls [make-whole](#make-whole-calls) ones, at this spread over the discount curve",
    limits=(between(0, _HIGHEST_MAKE_WHOLE_SPREAD, "{} is not a spread from 0 to 500 bp; write it like 25bp"),),
    elsewhere=Elsewhere.REMARK,
    is_carried=True,
)
MAKE_WHOLE_END = Date(
    "make_whole_end",
    "the par call date, from which they are ordinary calls (the first of `call_price_dates` if that is after `start`, "
    "or else `end`)",
    fallbacks=("par call date",),
    elsewhere=Elsewhere.REMARK,
    is_carried=True,
)

_OF_ANY_BOND = (ISSUER, MARKET_PRICE, OAS, SETTLEMENT_DATE, SETTLEMENT_LAG, FIRST_COUPON_DATE, REDEMPTION)
_OF_ANY_RIGHT = (*_OF_ANY_BOND, CALL_PRICE, CALL_PRICE_DATES, PUT_DATES, PUT_PRICE, PUT_EXERCISE)

BULLET_BOND = Variant("bond", "a bond with no option", optional=_OF_ANY_BOND)
PUTTABLE_BOND = Variant(
    "puttable_bond", "the holder may redeem it", has_calls=True, optional=_OF_ANY_RIGHT, aliases=("putable bond",)
)
CALLABLE_BOND = replace(
    PUTTABLE_BOND,
    name="callable_bond",
    meaning="the issuer may redeem it, and so may the holder if it has `put_dates`",
    optional=(*_OF_ANY_RIGHT, MAKE_WHOLE_SPREAD, MAKE_WHOLE_END),
    aliases=(),
)


def has_put_dates(rows: DealRows) -> DealFlags:
    """Returns which deals are bonds whose puts have dates of their own."""
    return rows.product.is_variant(CALLABLE_BOND, PUTTABLE_BOND) & (rows.product[PUT_DATES].counts > 0)


def makes_whole(terms: ProductTerms) -> DealFlags:
    """Returns which deals are bonds with make-whole calls."""
    return terms.is_variant(CALLABLE_BOND) & ~np.isnan(terms[MAKE_WHOLE_SPREAD])


def make_whole_ends(terms: ProductTerms, swap: SwapTerms) -> Days:
    """Returns the unadjusted date from which each bond's calls are ordinary. It is zero if they all are."""
    first_price = terms[CALL_PRICE_DATES].first_or(swap.start)
    usual = np.where(first_price > swap.start, np.minimum(first_price, swap.end), swap.end)
    given = terms[MAKE_WHOLE_END]
    return np.where(makes_whole(terms), np.where(given < 0, usual, given), 0)


def check_bonds(rows: DealRows) -> None:
    """Fails the bonds whose columns do not agree, and warns those whose columns may not mean what they say."""
    _check_dates(rows)
    _check_call_prices(rows)
    _check_puts(rows)
    _warn_of_bare_act_act(rows)
    text = "oas = {} is read as a decimal; write 85bp or 0.85% if that is what it means"
    rows.refuse(rows.product[OAS] > _HIGHEST_USUAL_OAS, OAS.name, text, fatal=False)


def _check_dates(rows: DealRows) -> None:
    start, end = rows.swap.start, rows.swap.end
    for column in (FIRST_COUPON_DATE, MAKE_WHOLE_END):
        days = rows.product[column]
        rows.refuse((days >= 0) & ((days <= start) | (days > end)), column.name, "{} is not after start and by end")
    has_first_coupon = rows.product[FIRST_COUPON_DATE] >= 0
    rows.refuse(has_first_coupon & rows.cells.given("fixed_dates"), "fixed_dates", "give this or first_coupon_date")
    has_lone_end = rows.product.is_variant(CALLABLE_BOND) & (rows.product[MAKE_WHOLE_END] >= 0)
    has_lone_end &= np.isnan(rows.product[MAKE_WHOLE_SPREAD])
    text = "make_whole_end is not read without make_whole_spread; the calls start on first_call"
    rows.refuse(has_lone_end, MAKE_WHOLE_END.name, text, fatal=False)

    settlement = rows.product[SETTLEMENT_DATE]
    rows.refuse((settlement >= end) & (end >= 0), SETTLEMENT_DATE.name, "{} is not before end")
    text = "settlement_date = {} is past, so the prices per 100 are for the valuation date"
    rows.refuse((settlement >= 0) & (settlement < rows.market.today), SETTLEMENT_DATE.name, text, fatal=False)


def _check_call_prices(rows: DealRows) -> None:
    calls = rows.calls
    prices = rows.product[CALL_PRICE]
    dates = rows.product[CALL_PRICE_DATES]
    has_right = ~rows.product.is_variant(BULLET_BOND)
    is_dated = has_right & (dates.counts > 0)
    rows.refuse(is_dated & (dates.counts != prices.counts), CALL_PRICE_DATES.name, "give one for each call_price")

    is_by_call = has_right & ~is_dated & (prices.counts > 1)
    cause = "an American is callable every day, so a list of prices needs call_price_dates"
    rows.refuse(is_by_call & rows.is_american, CALL_PRICE.name, cause)
    if is_by_call.any():
        coupon_months = np.array([legs.fixed.months for legs in rows.conventions])[rows.convention]
        regular_calls = (month(rows.swap.end) - month(calls.first_call)) // calls.months
        is_called_between_coupons = (calls.listed.counts == 0) & (calls.months < coupon_months)
        is_suspect = (
            is_by_call & is_called_between_coupons & (prices.counts * coupon_months <= regular_calls * calls.months)
        )
        text = "call_price steps with each call, and not each year or coupon; give call_price_dates if it steps by date"
        rows.refuse(is_suspect, CALL_PRICE.name, text, fatal=False)

    needs_price = is_dated & rows.cells.given("first_call") & ~makes_whole(rows.product)
    has_no_price = needs_price & (calls.first_call < dates.first_or(calls.first_call))
    rows.refuse(has_no_price, "first_call", "{} is before the first of call_price_dates, and so has no price")


def _check_puts(rows: DealRows) -> None:
    dates = rows.product[PUT_DATES]
    is_dated = has_put_dates(rows)
    is_puttable = rows.product.is_variant(PUTTABLE_BOND)
    for name in ("first_call", "call_frequency", "call_dates", "call_price_dates", "last_call"):
        rows.refuse(is_puttable & is_dated & rows.cells.given(name), name, "give either this or put_dates")
    cause = "put_dates are the only days of the puts, unless put_exercise is american"
    rows.refuse(is_puttable & is_dated & rows.is_american & ~rows.product[PUT_EXERCISE], "exercise", cause)
    has_both_prices = rows.cells.given(CALL_PRICE.name) & rows.cells.given(PUT_PRICE.name)
    rows.refuse(is_puttable & has_both_prices, PUT_PRICE.name, "give either this or call_price")

    has_right = ~rows.product.is_variant(BULLET_BOND)
    rows.refuse(
        has_right & rows.product[PUT_EXERCISE] & (dates.counts < 2), PUT_DATES.name, "give the first and the last"
    )
    is_idle = rows.product.is_variant(CALLABLE_BOND) & ~is_dated & rows.cells.given(PUT_PRICE.name)
    rows.refuse(is_idle, PUT_PRICE.name, "put_price is not read without put_dates", fatal=False)
    rows.refuse(
        is_dated & (rows.product[PUT_PRICE].counts > dates.counts), PUT_PRICE.name, "more prices than put_dates"
    )
    puts, days = dates.flattened()
    is_outside = (days < rows.swap.start[puts.owner]) | (days > rows.swap.end[puts.owner])
    rows.refuse(is_dated & puts.any(is_outside & (days >= 0)), PUT_DATES.name, "a put is before start or after end")


def _warn_of_bare_act_act(rows: DealRows) -> None:
    """Bonds nearly always mean ICMA's rule by ACT/ACT, while swaps mean ISDA's."""
    is_isda = np.array([legs.fixed.day_count is DayCount.ACT_ACT for legs in rows.conventions])[rows.convention]
    if not (is_isda & rows.is_mine).any():
        return
    says_so = np.zeros(len(is_isda), bool)
    for name in ("day_count", "fixed_day_count"):
        codes, verdicts = rows.cells.coded(name, lambda text: "isda" in values.key(text), False)
        says_so |= np.array(verdicts)[codes]
    text = "ACT/ACT is read as ISDA's; most bonds count ACT/ACT ICMA, so write that or ACT/ACT ISDA"
    rows.refuse(is_isda & ~says_so, "day_count", text, fatal=False)
