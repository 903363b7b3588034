"""A deal as a Python object, whose fields are the columns of a deals file.

It checks only what would be lost in becoming a row of a table. The reader of that table checks the rest.
"""

from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from jaxlgm._errors import InputError
from jaxlgm.parsers.objects import DateLike, NumberLike, is_list, on_host

# A user can add products, indices, calendars and strategies, so the fields that name those take any text too.
ProductName = Literal[
    "swaption",
    "callable_swap",
    "swap",
    "callable_inverse_floater",
    "inverse_floater",
    "callable_capped_floater",
    "capped_floater",
    "callable_super_floater",
    "super_floater",
    "callable_range_accrual",
    "range_accrual",
    "cap",
    "floor",
    "collar",
    "digital_cap",
    "digital_floor",
    "caption",
    "floortion",
    "autocap",
    "chooser_cap",
    "revolver",
    "callable_cms",
    "cms",
    "callable_cms_spread",
    "cms_spread",
    "callable_cms_range_accrual",
    "cms_range_accrual",
    "cms_cap",
    "cms_floor",
    "bond",
    "callable_bond",
    "puttable_bond",
    "cross_currency_swaption",
    "callable_cross_currency_swap",
]
IndexName = Literal[
    "USD-SOFR",
    "EUR-ESTR",
    "EUR-EONIA",
    "EUR-EURIBOR-6M",
    "EUR-EURIBOR-3M",
    "GBP-SONIA",
    "CHF-SARON",
    "JPY-TONA",
    "USD-FEDFUNDS",
    "CAD-CORRA",
    "AUD-AONIA",
    "EUR-EURIBOR-1M",
    "EUR-EURIBOR-12M",
    "USD-SOFR-1M",
    "USD-SOFR-3M",
    "USD-SOFR-6M",
    "USD-SOFR-12M",
    "AUD-BBSW-1M",
    "AUD-BBSW-3M",
    "AUD-BBSW-6M",
]
CalendarName = Literal[
    "USGS", "US-GOV", "TARGET", "LONDON", "ZURICH", "TOKYO", "US-FED", "US-SET", "CATO", "AUSY", "FRPA", "WEEKENDS"
]
DayCountName = Literal["ACT/360", "ACT/365F", "ACT/ACT", "ACT/ACT ICMA", "30/360", "30/360 US", "30E/360"]
RollName = Literal["modified_following", "following", "preceding", "modified_preceding", "unadjusted"]
StubName = Literal["short_front", "long_front", "short_back", "long_back"]
Numbers = NumberLike | Iterable[NumberLike]  # one for the whole deal, or a list whose last value repeats


@dataclass(frozen=True, kw_only=True, repr=False)
class Deal:
    """One deal of any product. Every function that takes deals accepts one, or a list of them.

    Each field is the column of the same name in docs/deals.md, and None leaves it to its default. A rate is a decimal,
    or text such as "4.25%". A date may also be a tenor from spot, such as "5Y". In a list of numbers the last repeats.
    The terms are checked when the deal is priced, or by `check`. `dataclasses.replace` gives a copy with other terms.

    Args:
        id: The deal's name in the results.
        product: What it is: a swaption, unless this says otherwise.
        index: The floating index, which also gives the curves, the vols and the default conventions.
        side: Whether we pay or receive the fixed leg, in the swap entered or held. Caps and bonds have none.
        position: "long" if we own the right to exercise, or hold the bond; "short" if the counterparty does.
        notional: The size, which is positive.
        fixed_rate: The strike or coupon, or one for each fixed period; or text such as "ATM" or "ATM+25bp".
        start: The unadjusted start of the swap. Only a swaption with an `expiry` needs none.
        end: Its unadjusted end.
        tenor: Its length from `start`, in place of `end`.
        spread: The margin over the index, or one for each fixed period.
        notionals: One for each fixed period.
        float_notionals: One for each floating period, where those differ.
        float_spreads: Likewise, for spreads.
        float_gearing: What multiplies the index on the floating leg, or one for each period.
        fixed_dates: The unadjusted ends of the fixed periods, in place of regular ones.
        float_dates: Likewise, for the floating periods.
        averaging: How an overnight leg makes one rate of its daily fixings.
        lookback: The business days by which each of those fixings precedes its day.
        observation_shift: Whether the days' weights look back too.
        lockout: The business days at the end of each period that repeat the fixing before them.
        zero_coupon: Whether the notional grows by each fixed coupon.
        currency: It is only checked against the index's.
        exercise: The style of the calls, which is Bermudan for all but captions and floortions.
        expiry: A swaption's first notification date, or a tenor from today. The swap starts at its spot.
        last_call: The last date on which an exercise may take effect.
        first_call: The first date on which an exercise takes effect. By default it is `start`.
        call_frequency: That of the later calls, such as "6M". By default it is the fixed leg's.
        call_dates: The dates on which an exercise takes effect, in place of the two above.
        notice: How long before a call it is notified: "2BD" in business days, or "30D" in calendar days.
        notification_dates: The dates on which calls are notified, in place of the four above.
        fee: The amount that the exerciser pays, or one for each call.
        fee_dates: When each listed call's fee is paid, if not on the call.
        settlement: "cash" is at the collateralised price, and is worth the same as "physical". A European may
            settle at the "par_yield".
        premium: What the option's buyer pays for it, or a list of payments.
        premium_date: When each is paid.
        mean_reversion: κ, in place of the run's.
        hw_volatility: A constant Hull-White σ, in place of calibration.
        netting_set: The set whose exposure it is part of. By default there is one for each currency.
        skew: QGM's γ, in place of the run's.
        second_mean_reversion: Under two factors, the second's κ, in place of the run's.
        second_volatility_ratio: Its σ over the first's, likewise.
        second_correlation: That of their moves, likewise.
        strategy: The calibration, such as "diagonal+row", in place of the run's.
        strikes: Where its instruments are struck.
        amortizer: What stands for an exercise whose notional varies.
        gearing: What a structured coupon multiplies the index by.
        floor: The lowest structured coupon, or one for each period.
        cap: The highest, likewise.
        range_low: The bottom of a range accrual's range, or one for each period.
        range_high: Its top, likewise.
        cms_tenor: That of the swap rate which sets a CMS coupon, such as "10Y".
        short_cms_tenor: That of the swap rate which a spread takes off it.
        cms_fixing: Whether those rates are fixed before the start of their period, or before its end.
        payout: The rate that a digital pays.
        rights: How many periods of an autocap, a chooser cap or a revolver may pay.
        rights_used: How many of those already have.
        min_drawn: The least amount that a revolver's borrower must draw.
        drawn: The amount that is drawn in the running period.
        commitment_fee: The rate that is paid on what is not drawn.
        issuer: A bond's issuer, among the market's credit curves.
        market_price: A bond's clean price per 100, for its option-adjusted spread.
        call_price: The clean price per 100 of a bond's call or put, or one for each call.
        call_price_dates: The date from which each of those prices applies, in place of one for each call.
        put_dates: The dates on which the holder may put a bond.
        put_price: The clean price per 100 of those puts, or one for each.
        put_exercise: "american" if it may be put on any day from the first of those dates to the last.
        make_whole_spread: Makes the calls make-whole ones, at this spread over the discount curve.
        make_whole_end: The par call date, from which they are ordinary calls.
        oas: A spread at which to price a bond.
        settlement_date: The date of its prices per 100, accrued interest, spread and yields.
        settlement_lag: That date in business days from today.
        first_coupon_date: The end of a long or short first period.
        redemption: What is repaid at the end, per 100.
        foreign_index: The index of a cross-currency swap's foreign leg.
        foreign_notional: That leg's notional, in its own currency.
        foreign_rate: Its fixed rate.
        foreign_spread: Its spread over the foreign index, in place of a fixed rate.
        foreign_frequency: The length of its periods.
        foreign_day_count: Its day count.
        exchange_on_call: Whether the notionals change hands on the call date, as they do by default.
        frequency: The length of both legs' periods, such as "3M". This and the seven below override the index's
            conventions. With `fixed_` or `float_` before its name, each is for one leg.
        day_count: How interest accrues.
        calendar: The holidays: one calendar's name, or several joined by "+".
        roll: How a period's end moves to a business day.
        pay_lag: The business days from a period's end to its payment.
        pay_roll: With no lag, how the payment on an unadjusted end moves.
        stub: Where an odd period goes.
        end_of_month: Whether a schedule that rolls from a month's last business day stays on month ends.
        extra: Further columns by name: the terms of your own product, or labels to carry to the results.

    Raises:
        InputError: If a term is NaN, an empty list or a set, or is given both as a field and in `extra`.

    Example:
        >>> deal = jaxlgm.Deal(
        ...     id="10nc1", index="USD-SOFR", side="payer", notional=10e6, fixed_rate=0.04, start="1Y", end="10Y"
        ... )
        >>> jaxlgm.price(deal, "demo/market.toml")["status"].to_list()
        ['ok']
    """

    id: str
    product: ProductName | str | None = None
    index: IndexName | str
    side: Literal["payer", "receiver", "straddle"] | None = None
    position: Literal["long", "short"] | None = None
    notional: NumberLike
    fixed_rate: Numbers | None = None
    start: DateLike | None = None
    end: DateLike | None = None
    tenor: str | None = None
    spread: Numbers | None = None
    notionals: Iterable[NumberLike] | None = None
    float_notionals: Iterable[NumberLike] | None = None
    float_spreads: Iterable[NumberLike] | None = None
    float_gearing: Numbers | None = None
    fixed_dates: Iterable[DateLike] | None = None
    float_dates: Iterable[DateLike] | None = None
    averaging: Literal["compounded", "simple"] | None = None
    lookback: int | None = None
    observation_shift: bool | None = None
    lockout: int | None = None
    zero_coupon: bool | None = None
    currency: str | None = None

    # Calls
    exercise: Literal["bermudan", "european", "american"] | None = None
    expiry: DateLike | None = None
    last_call: DateLike | None = None
    first_call: DateLike | None = None
    call_frequency: str | None = None
    call_dates: Iterable[DateLike] | None = None
    notice: str | None = None
    notification_dates: Iterable[DateLike] | None = None
    fee: Numbers | None = None
    fee_dates: Iterable[DateLike] | None = None
    settlement: Literal["physical", "cash", "par_yield"] | None = None
    premium: Numbers | None = None
    premium_date: DateLike | Iterable[DateLike] | None = None

    # The model
    mean_reversion: NumberLike | None = None
    hw_volatility: NumberLike | None = None
    netting_set: str | None = None
    skew: NumberLike | None = None
    second_mean_reversion: NumberLike | None = None
    second_volatility_ratio: NumberLike | None = None
    second_correlation: NumberLike | None = None
    strategy: str | None = None
    strikes: Literal["deal", "atm", "boundary"] | None = None
    amortizer: Literal["auto", "none", "ratio", "payoff", "basket-a", "basket-b"] | None = None

    # Structured swaps
    gearing: NumberLike | None = None
    floor: Numbers | None = None
    cap: Numbers | None = None
    range_low: Numbers | None = None
    range_high: Numbers | None = None
    cms_tenor: str | None = None
    short_cms_tenor: str | None = None
    cms_fixing: Literal["advance", "arrears"] | None = None

    # Products of caplets
    payout: NumberLike | None = None
    rights: int | None = None
    rights_used: int | None = None
    min_drawn: NumberLike | None = None
    drawn: NumberLike | None = None
    commitment_fee: NumberLike | None = None

    # Bonds
    issuer: str | None = None
    market_price: NumberLike | None = None
    call_price: Numbers | None = None
    call_price_dates: Iterable[DateLike] | None = None
    put_dates: Iterable[DateLike] | None = None
    put_price: Numbers | None = None
    put_exercise: Literal["bermudan", "american"] | None = None
    make_whole_spread: NumberLike | None = None
    make_whole_end: DateLike | None = None
    oas: NumberLike | None = None
    settlement_date: DateLike | None = None
    settlement_lag: int | None = None
    first_coupon_date: DateLike | None = None
    redemption: NumberLike | None = None

    # Cross-currency swaps
    foreign_index: IndexName | str | None = None
    foreign_notional: NumberLike | None = None
    foreign_rate: NumberLike | None = None
    foreign_spread: NumberLike | None = None
    foreign_frequency: str | None = None
    foreign_day_count: DayCountName | None = None
    exchange_on_call: bool | None = None

    # The conventions of both legs
    frequency: str | None = None
    day_count: DayCountName | None = None
    calendar: CalendarName | str | None = None
    roll: RollName | None = None
    pay_lag: int | None = None
    pay_roll: RollName | None = None
    stub: StubName | None = None
    end_of_month: bool | None = None

    # Those of the fixed leg alone
    fixed_frequency: str | None = None
    fixed_day_count: DayCountName | None = None
    fixed_calendar: CalendarName | str | None = None
    fixed_roll: RollName | None = None
    fixed_pay_lag: int | None = None
    fixed_pay_roll: RollName | None = None
    fixed_stub: StubName | None = None
    fixed_end_of_month: bool | None = None

    # Those of the floating leg alone
    float_frequency: str | None = None
    float_day_count: DayCountName | None = None
    float_calendar: CalendarName | str | None = None
    float_roll: RollName | None = None
    float_pay_lag: int | None = None
    float_pay_roll: RollName | None = None
    float_stub: StubName | None = None
    float_end_of_month: bool | None = None

    extra: Mapping[str, object] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        terms = _given_fields(self)
        for name, value in terms.items():
            object.__setattr__(self, name, _frozen_term(value, f"deal {self.id}, {name}"))
        if repeated := [name for name in self.extra if name in terms]:
            raise InputError(f"deal {self.id}, {repeated[0]}: is given both as a field and in extra")
        object.__setattr__(self, "extra", dict(self.extra))

    def __repr__(self) -> str:
        shown = _given_fields(self) | ({"extra": self.extra} if self.extra else {})
        arguments = ", ".join(f"{name}={value!r}" for name, value in shown.items())
        return f"{type(self).__name__}({arguments})"


def record_of(deal: Deal) -> dict[str, object]:
    """Returns a deal's row of a table: the value of each column that it gives."""
    return {**_given_fields(deal), **deal.extra}


def _given_fields(deal: Deal) -> dict[str, object]:
    """Returns the fields that are not None, but for `extra`. Those that a subclass adds are among them."""
    return {name: value for name, value in vars(deal).items() if value is not None and name != "extra"}


def _frozen_term(value: object, place: str) -> object:
    """Returns a term with any list as a tuple, so that a later change to the caller's list cannot reach the deal.

    An empty list or a missing number would become an empty cell, and so silently get the default. They are refused.
    """
    if isinstance(value, str):
        return value
    if isinstance(value, Set | Mapping):
        raise InputError(f"{place}: give a value, or a list of them in order, and not a {type(value).__name__}")
    term = on_host(value)
    items = (term,)
    if is_list(term):
        term = items = tuple(map(on_host, term))
    if not items:
        raise InputError(f"{place}: the list is empty; None gives the default")
    for item in items:
        if is_list(item):
            raise InputError(f"{place}: the list must have one axis")
        if _is_missing(item):
            raise InputError(f"{place}: {item} is not a value")
    return term


def _is_missing(item: object) -> bool:
    """Returns whether an item is None, or is NaN, NaT or pandas' NA, none of which equals itself."""
    equals_itself = item == item
    return item is None or not (equals_itself is True or equals_itself is np.True_)
