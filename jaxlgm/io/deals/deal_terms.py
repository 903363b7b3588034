"""The swap and the calls of each row of a deals table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.dates.days import Days
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.devices.rows import groups
from jaxlgm.io.deals.product_terms import CALL_DATES, WITH_MARGIN, Products
from jaxlgm.io.tables.reader import NO_DATE, Reader
from jaxlgm.legs.terms import CallTerms, Conventions, SwapTerms
from jaxlgm.parsers import values

SWAP_COLUMNS = ("tenor", "spread", "notionals", "float_notionals", "float_spreads", "zero_coupon")
CALL_COLUMNS = (*CALL_DATES, "exercise", "notice", "fee", "fee_dates", "settlement")

LONGEST_YEARS = 100
_EARLIEST_CALL = 7  # days before `start`, which leaves room for a call date given already adjusted

_BERMUDAN, _EUROPEAN, _AMERICAN = range(3)
_exercise = values.one_of(
    {"bermudan": _BERMUDAN, "european": _EUROPEAN, "american": _AMERICAN},
    bermudan="berm,bermuda,B",
    european="euro,E",
    american="amer,A",
)
_settlement = values.one_of(
    {"physical": 0, "cash": 1},
    physical="swap,cleared,PhysicalOTC,PhysicalCleared",
    cash="CollateralizedCashPrice,collateralised,collateralized",
)


def _per_unit(steps: StepLists, size: Float[ndarray, "deals"]) -> StepLists:
    if not steps.values.any():
        return steps
    rows, listed = steps.flattened()
    return StepLists(listed / size[rows.owner], rows.first, rows.counts)


@dataclass(frozen=True)
class TermsReader:
    reader: Reader
    products: Products
    today: int
    conventions: Sequence[Conventions]
    convention: Int[ndarray, "deals"]

    def swap(self) -> tuple[Float[ndarray, "deals"], SwapTerms]:
        """Each deal's largest notional, and its terms per unit of that."""
        reader = self.reader
        notional = reader.numbers("notional")
        reader.refuse(notional <= 0, "notional", "{} is not positive; side and position give the direction")
        notionals = reader.number_lists("notionals", np.where(notional > 0, notional, 1))
        floating = reader.number_lists("float_notionals", None)
        for name, steps in (("notionals", notionals), ("float_notionals", floating)):
            reader.refuse(steps.any(lambda each: each < 0), name, "a notional is negative")
            reader.refuse(
                steps.any(lambda each: each > 1e18),
                name if reader.has(name) else "notional",
                "over the limit of 1e18",
            )
        rows, listed = notionals.flattened()
        size = np.maximum.reduceat(listed, rows.first) if len(listed) else listed
        unlike = (size > 1000 * notional) | (1000 * size < notional)
        reader.refuse(
            unlike & (notional > 0), "notionals", "these are far from notional; give amounts, not shares of it"
        )
        size = np.where(size > 0, size, 1)

        rates, spreads, own_spreads = (
            reader.number_lists(*each) for each in (("fixed_rate", 0.0), ("spread", 0.0), ("float_spreads", None))
        )
        rates, spreads = self._with_margins(rates, spreads)
        cause = "{} is over 25%; if it is in percent, write it like 4.25% or 0.0425"
        reader.refuse(rates.any(lambda each: np.abs(each) > 0.25), "fixed_rate", cause)
        for name, steps in (("spread", spreads), ("float_spreads", own_spreads)):
            reader.refuse(
                steps.any(lambda each: np.abs(each) >= 0.1),
                name,
                "{} is 10% or more; write it like 35bp, 0.35% or 0.0035",
            )
        self._either("spread", "float_spreads")
        compounds = reader.choices("zero_coupon", values.flag, False)
        for name in ("notionals", "float_notionals"):
            reader.refuse(compounds & reader.given(name), name, "a zero_coupon deal's notional grows by its coupons")
        amounts = (_per_unit(notionals, size), rates, spreads, compounds, _per_unit(floating, size), own_spreads)
        start, end = self._span()
        return size, SwapTerms(start, end, *amounts)

    def calls(
        self, swap: SwapTerms, size: Float[ndarray, "deals"], direction: ndarray, cancels: ndarray
    ) -> tuple[CallTerms, Bool[ndarray, "deals"]]:
        """Also gives which deals are Americans."""
        reader, spot = self.reader, self._spot()
        exercise = reader.choices("exercise", _exercise, _BERMUDAN)
        european = np.where(
            reader.given("exercise"), exercise == _EUROPEAN, self.products.named("caption", "floortion")
        )
        american = (exercise == _AMERICAN) & self.products.each(lambda product: product.has_calls)
        for name in ("call_frequency", "call_dates", "notification_dates"):
            reader.refuse(american & reader.given(name), name, "an American is callable every day from first_call")
        cause = "call_frequency is not read: with exercise = european the only call is the first"
        reader.refuse(european & reader.given("call_frequency"), None, cause, fatal=False)
        reader.choices("settlement", _settlement, 0)  # the collateralised cash price is the swap's own value
        months = reader.choices("call_frequency", values.frequency, 0)
        months = np.where(months > 0, months, self._each(lambda own: own.fixed.months))
        notice, in_business_days = reader.choices("notice", values.notice, (-1, True)).T
        notice = np.where(notice >= 0, notice, self._each(lambda own: own.index.spot_lag))
        fees = _per_unit(reader.number_lists("fee", 0.0), size)
        reader.refuse(american & (fees.counts > 1), "fee", "an American has one fee")
        reader.refuse(fees.any(lambda each: np.abs(each) > 1), "fee", "{} is more than the notional")
        reader.refuse(
            fees.any(lambda each: (each != 0) & (np.abs(each) < 1e-7)) & (size > 1e3),
            "fee",
            "{} is an amount of under 0.001 bp of the notional; a fee is not a rate",
        )

        first_call = reader.dates("first_call", spot)
        self._within("first_call", np.arange(len(first_call)), first_call, swap)
        effective, notified, fee_dates = (
            self._rising(name, spot) for name in ("call_dates", "notification_dates", "fee_dates")
        )
        rows, days = effective.flattened()
        self._within("call_dates", rows.owner, days, swap)
        self._either("call_dates", "first_call", "call_frequency")
        self._either("notification_dates", "first_call", "call_frequency", "call_dates", "notice")
        by_notice = notified.counts > 0
        listed = effective.replaced(by_notice, notified)
        reader.refuse(european & (listed.counts > 1), "exercise", "a European has one call date")
        reader.refuse(
            (fee_dates.counts > 0) & (fee_dates.counts != listed.counts), "fee_dates", "give one for each listed call"
        )
        first_call = np.where(first_call == NO_DATE, swap.start, first_call)
        return CallTerms(
            direction,
            cancels,
            european,
            first_call,
            months,
            listed,
            by_notice,
            notice,
            in_business_days > 0,
            fees,
            fee_dates,
        ), american

    def _with_margins(self, rates: StepLists, spreads: StepLists) -> tuple[StepLists, StepLists]:
        """A column `margin` is another name for `spread`, except that a floater's coupon has a margin of its own."""
        reader, own = self.reader, self.products.named(*WITH_MARGIN)
        if not (own := own & reader.given("margin")).any():
            return rates, spreads
        margins = spreads
        if reader.header("spread") == reader.header("margin"):
            spreads = spreads.replaced(own, StepLists.constant(np.zeros(len(own))))
        else:
            margins = reader.number_lists("margin", 0.0)
        twice = own & rates.any(lambda each: each != 0)
        reader.refuse(
            twice, "margin", "give the coupon's margin here or in fixed_rate, and the funding leg's in spread"
        )
        return rates.replaced(own, margins), spreads

    def _each(self, read: Callable[[Conventions], Any]) -> Int[ndarray, "deals"]:
        return np.array(list(map(read, self.conventions)), np.int64)[self.convention]

    def _spot(self) -> Days:
        return self._each(lambda own: own.index.spot(np.array(self.today)))

    def _either(self, name: str, *others: str) -> None:
        for other in others:
            self.reader.refuse(self.reader.given(name) & self.reader.given(other), other, f"give either this or {name}")

    def _span(self) -> tuple[Days, Days]:
        reader = self.reader
        start, end = reader.dates("start", self._spot()), reader.dates("end", self._spot())
        if not reader.has("end"):
            end = reader.dates("tenor", start)
        reader.fill("end" if reader.has("end") else "tenor")
        dated, empty = (start != NO_DATE) & (end != NO_DATE), end <= start
        short = np.flatnonzero(end - start < 366)  # only these can be rolled onto one day
        for members in groups(self.convention[short]) if len(short) else ():
            rows = short[members]
            own = self.conventions[self.convention[rows[0]]]
            for leg in {own.fixed, own.floating}:
                empty[rows] |= leg.adjust(end[rows]) <= leg.adjust(start[rows])
        name = "end" if reader.has("end") else "tenor"
        reader.refuse(
            dated & empty, name, "{} is not after start, once both are business days; a tenor counts from spot"
        )
        reader.refuse(
            dated & (end - start > 366 * LONGEST_YEARS), name, f"over the limit of {LONGEST_YEARS} years from start"
        )
        return start, end

    def _rising(self, name: str, spot: Days) -> StepLists:
        listed = self.reader.date_lists(name, spot)
        if len(listed.values):
            self.reader.refuse(
                listed.any_step(lambda day, before: (day <= before) & (day != NO_DATE)), name, "the dates must rise"
            )
        return listed

    def _within(self, name: str, deal: Int[ndarray, "dates"], days: Days, swap: SwapTerms) -> None:
        dated = (days != NO_DATE) & (swap.end[deal] != NO_DATE)
        early = np.unique(deal[dated & (days < swap.start[deal] - _EARLIEST_CALL)])
        late = np.unique(deal[dated & (days > swap.end[deal] if name == "call_dates" else days >= swap.end[deal])])
        cause = "a call is before start; give the date it takes effect, and the lead as notice"
        self.reader.notes += [Note(early, cause, name), Note(late, "a call is not before end", name)]
