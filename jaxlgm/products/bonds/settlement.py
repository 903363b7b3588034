"""What a bond's buyer gets on its settlement date: the accrued interest, the price then, and the yields."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._types import PerDeal
from jaxlgm.dates.days import Days
from jaxlgm.dates.ragged import Lists, Ragged
from jaxlgm.dates.schedules import Periods
from jaxlgm.engines.moments.issuers import hazards
from jaxlgm.interfaces.resolver import Issuers
from jaxlgm.market.market_data import MarketData
from jaxlgm.products.bonds.listed_bonds import brackets
from jaxlgm.products.bonds.payments import BondLegs
from jaxlgm.products.bonds.rights import Rights

_MOST_YIELD_STEPS = 50  # of Newton's method, which needs four or five
_YIELD_MATCHED = 1e-11  # in the logarithm of a price
# The continuous yields that are sought. A bond above its price for a call that is days away has one far below zero.
_RATES = (-20.0, 20.0)
_LARGEST_EXPONENT = 200.0  # keeps finite a far coupon's growth at such a yield


class _Early(NamedTuple):
    """The coupons that are paid by the settlement date, and so go to the seller."""

    pay: Float[ndarray, "coupons"]
    survive: Float[ndarray, "coupons"]
    amount: Float[ndarray, "coupons"]


class _Owed(NamedTuple):
    """The buyer's coupons. Times are in years from settlement, as the bond counts days."""

    time: Float[ndarray, "coupons"]
    amount: Float[ndarray, "coupons"]


class _Ending(NamedTuple):
    """A call, or the maturity: what it pays, and when."""

    time: Float[ndarray, "endings"]
    amount: Float[ndarray, "endings"]
    coupons: Int[ndarray, "endings"]  # how many of the buyer's come before it


class Settlement(NamedTuple):
    """Some bonds on their settlement dates, per unit of their largest notionals. It stays on the host."""

    time: PerDeal  # in years from today
    outstanding: PerDeal
    accrued: PerDeal
    coupons_a_year: PerDeal
    early: Lists  # of `_Early`
    owed: Lists  # of `_Owed`
    endings: Lists  # of `_Ending`, with the maturity last

    @classmethod
    def of(cls, bonds: BondLegs, rights: Rights, days: Days, ordinary_from: Days) -> "Settlement":
        """Returns the bonds of a block, each on one of some dates.

        A call before `ordinary_from` makes the holder whole. It has no known price, and so no yield.
        """
        swaps = bonds.swaps
        periods = swaps.fixed.periods
        legs = periods.legs
        one_each = Ragged(np.arange(legs.lists), legs.lists)
        amounts = bonds.period_amounts()
        is_owed = periods.pay > days[legs.owner]
        is_early = ~is_owed & (periods.pay > swaps.since)
        early = _Early(swaps.years(periods.pay[is_early]), swaps.years(periods.end[is_early]), amounts[is_early])

        accruals = swaps.fixed_accrual(periods)
        to_ends = np.cumsum(accruals)  # on one clock, which runs through all the bonds

        def clock(rows: Ragged, dates: Days) -> Float[ndarray, "dates"]:
            period = periods.containing(rows, dates)
            so_far = swaps.fixed_accrual(Periods(rows, periods.start[period], dates, dates))
            return to_ends[period] - accruals[period] + so_far

        settled = clock(one_each, days)
        owed_rows = legs.keep(is_owed)
        owed = _Owed(np.maximum(to_ends - settled[legs.owner], 0)[is_owed], amounts[is_owed])

        dates = rights.dates
        is_call = ~np.isnan(rights.call_price) & (dates.effective > days[dates.rows.owner])
        is_call &= dates.effective >= ordinary_from[dates.rows.owner]
        calls = dates.rows.keep(is_call)
        call_days = dates.effective[is_call]
        coupons_so_far = np.searchsorted(owed_rows.keys(periods.end[is_owed]), calls.keys(call_days), "right")
        at_calls = _Ending(
            time=clock(calls, call_days) - settled[calls.owner],
            amount=bonds.dirty_amounts(dates, rights.call_price)[is_call],
            coupons=coupons_so_far - owed_rows.first[calls.owner],
        )
        at_maturity = _Ending(time=np.zeros(legs.lists), amount=np.zeros(legs.lists), coupons=owed_rows.counts)
        endings = _Ending(*(np.insert(a, calls.last + 1, b) for a, b in zip(at_calls, at_maturity, strict=True)))
        return cls(
            swaps.years(days),
            *bonds.outstanding(one_each, days),
            coupons_a_year=np.full(legs.lists, 12 / swaps.conventions.fixed.months),
            early=Lists("early", legs.keep(is_early), early),
            owed=Lists("owed", owed_rows, owed),
            endings=Lists("endings", Ragged.of_counts(calls.counts + 1), endings),
        )

    def yields(self, dirty: PerDeal) -> tuple[PerDeal, PerDeal]:
        """Returns the yields to maturity and to worst of some dirty prices, compounded as often as coupons are paid."""
        rows = self.endings.rows
        to_maturity = self._rate(dirty, rows.last, Ragged(np.arange(rows.lists), rows.lists), np.zeros(rows.lists))
        to_worst = to_maturity
        if len(rows.owner) > rows.lists:
            to_worst = self._rate(dirty, np.arange(len(rows.owner)), rows, np.nan_to_num(to_maturity))
        frequency = self.coupons_a_year
        return frequency * np.expm1(to_maturity / frequency), frequency * np.expm1(to_worst / frequency)

    def _rate(self, dirty: PerDeal, chosen: Int[ndarray, "chosen"], rows: Ragged, rate: PerDeal) -> PerDeal:
        """Returns the lowest continuous yield to any of each bond's `chosen` endings, from a first guess; or NaN.

        At the lowest yield, the least of the endings' values is the price. So Newton's method is applied to that least.
        """
        coupons = self.owed.rows
        owed: _Owed = self.owed.items
        ending = _Ending(*(column[chosen] for column in self.endings.items))

        def before_ending(by_coupon: Float[ndarray, "coupons"]) -> Float[ndarray, "chosen"]:
            by_bond = np.zeros((coupons.lists, coupons.counts.max() + 1))
            by_bond[coupons.owner, coupons.position + 1] = by_coupon
            return np.cumsum(by_bond, 1)[rows.owner, ending.coupons]

        for _ in range(_MOST_YIELD_STEPS):
            of_coupons = owed.amount * np.exp(np.minimum(-rate[coupons.owner] * owed.time, _LARGEST_EXPONENT))
            of_ending = ending.amount * np.exp(np.minimum(-rate[rows.owner] * ending.time, _LARGEST_EXPONENT))
            values = before_ending(of_coupons) + of_ending
            durations = (before_ending(of_coupons * owed.time) + of_ending * ending.time) / values
            least = rows.smallest(values)
            miss = np.log(least / dirty)
            is_open = np.abs(miss) > _YIELD_MATCHED
            if not is_open.any():
                break
            step = is_open * miss / rows.largest(np.where(values == least[rows.owner], durations, 0))
            rate = np.clip(rate + np.nan_to_num(step), *_RATES)
        return np.where(np.abs(miss) <= _YIELD_MATCHED, rate, np.nan)


@dataclass(frozen=True)
class ToSettlement:
    """Carries today's values of some bonds to their settlement dates, given that their issuers survive until then."""

    time: PerDeal
    discount: PerDeal  # to the settlement date, with survival
    early: Ragged  # what the seller keeps: coupons, and the recovery on a default before settlement
    early_time: Float[ndarray, "early"]
    early_value: Float[ndarray, "early"]

    @classmethod
    def of(cls, settlement: Settlement, issuers: Issuers, market: MarketData, index: str) -> "ToSettlement":
        """Returns the carrying of some bonds on one index, on the curves of a market."""
        time = settlement.time
        one_each = Ragged(np.arange(len(time)), len(time))
        log_discount = market.built_curves[market.curves[index].discounting].log_discount_on_host
        integrals = np.zeros((issuers.credit.times.shape[1] + 1, len(time)))
        if time.any():
            integrals[1:], _ = hazards(market.index_markets[index].curves, np.zeros(len(time), np.int64), issuers)

        def survival(rows: Ragged, times: Float[ndarray, "n"]) -> Float[ndarray, "n"]:
            knot, share = brackets(np.maximum(times, 0), rows, issuers.credit.times)
            return np.exp(-(1 - share) * integrals[knot, rows.owner] - share * integrals[knot + 1, rows.owner])

        rows = settlement.early.rows
        early: _Early = settlement.early.items
        coupons = early.amount * np.exp(log_discount(early.pay)) * survival(rows, early.survive)
        discount = np.exp(log_discount(time))
        survives = survival(one_each, time)
        recovered = issuers.credit.recovery * settlement.outstanding * (1 - survives) * discount
        return cls(
            time=time,
            discount=discount * survives,
            early=Ragged.of_counts(rows.counts + 1),
            early_time=np.insert(early.pay, rows.last + 1, time),
            early_value=np.insert(coupons, rows.last + 1, recovered),
        )

    def dirty(self, today: PerDeal, spread: PerDeal) -> PerDeal:
        """Returns the dirty prices, from the values today with a spread on every discount rate."""
        sellers = self.early.totals(self.early_value * np.exp(-spread[self.early.owner] * self.early_time))
        return (today - sellers) * np.exp(spread * self.time) / self.discount
