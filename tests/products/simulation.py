"""A Monte Carlo of Hull-White's short rate in the risk-neutral measure, on QuantLib's dates.

It takes today's discount factors from the package, and nothing else.
"""

from itertools import pairwise

import numpy as np
import QuantLib as ql

from tests.markets import EURIBOR, SOFR, TODAY

KAPPA, SIGMA = 0.04, 0.011
MODEL = {"mean_reversion": KAPPA, "hw_volatility": SIGMA}
CALENDARS = {EURIBOR: ql.TARGET(), SOFR: ql.UnitedStates(ql.UnitedStates.SOFR)}
DISCOUNTING = {EURIBOR: "EUR-ESTR", SOFR: SOFR}


def _years(date):
    return (date.to_date() - TODAY).days / 365


def _decay(time, kappa=KAPPA):
    return -np.expm1(-kappa * time) / kappa


def _integral_variance(time):
    return SIGMA**2 / KAPPA**2 * (time - 2 * _decay(time) + _decay(time, 2 * KAPPA))


class Paths:
    def __init__(self, market, index, start, end, months, daily=False, paths=100_000):
        self.market, self.index, self.calendar = market, index, CALENDARS[index]
        first, last = (ql.DateParser.parseISO(each) for each in (start, end))
        dates = list(ql.MakeSchedule(first, last, ql.Period(months, ql.Months), calendar=self.calendar))
        self.periods = list(pairwise(dates))
        needed = [*dates, *map(self.fixing_date, dates), *map(self.pay_date, dates)]
        needed += self.calendar.businessDayList(dates[0], dates[-1]) if daily else []
        random, now, x, integral, self.states = np.random.default_rng(7), 0.0, 0.0, 0.0, {}
        for date in sorted(set(needed)):
            step, now = _years(date) - now, _years(date)
            std = SIGMA * _decay(step, 2 * KAPPA) ** 0.5
            shared = SIGMA**2 * _decay(step) ** 2 / 2 / std
            draws = random.standard_normal((2, paths // 2))
            one, other = np.hstack([draws, -draws])
            integral = (
                integral + x * _decay(step) + shared * one + max(_integral_variance(step) - shared**2, 0) ** 0.5 * other
            )
            x = x * np.exp(-KAPPA * step) + std * one
            self.states[date] = x, self._today(date) * np.exp(-integral - _integral_variance(now) / 2)

    def fixing_date(self, start):
        return self.calendar.advance(start, -2, ql.Days)

    def pay_date(self, end):
        return self.calendar.advance(end, 2 * (self.index == SOFR), ql.Days)

    def paid(self, end):
        """The discount factor of a coupon; a payment lag has no convexity."""
        return self.states[end][1] * self._today(self.pay_date(end)) / self._today(end)

    def forward(self, seen, start, end):
        def bond(date):
            t, T = _years(seen), _years(date)
            convexity = _integral_variance(T - t) - _integral_variance(T) + _integral_variance(t)
            return self._today(date) * np.exp(convexity / 2 - _decay(T - t) * self.states[seen][0])

        basis = self._today(start, self.index) / self._today(end, self.index) - self._today(start) / self._today(end)
        return (bond(start) / bond(end) - 1 + basis) * 360 / (end - start)

    def fixing(self, day):
        if self.index == SOFR:
            return self.forward(day, day, self.calendar.advance(day, 1, ql.Days))
        start = self.calendar.advance(day, 2, ql.Days)
        return self.forward(day, start, self.calendar.advance(start, 6, ql.Months, ql.ModifiedFollowing))

    def rate(self, start, end):
        if self.index == SOFR:
            return (self.states[start][1] / self.states[end][1] - 1) * 360 / (end - start)
        return self.forward(self.fixing_date(start), start, end)

    def share_in_range(self, start, end, low, high):
        rates = (self.fixing(self.calendar.adjust(start + day, ql.Preceding)) for day in range(end - start))
        return sum((low <= rate) & (rate <= high) for rate in rates) / (end - start)

    def coupons(self, rate):
        """The discounted coupons of a leg on ACT/360, a row per period."""
        return np.array([rate(start, end) * (end - start) / 360 * self.paid(end) for start, end in self.periods])

    def expected(self, values, date):
        """A regression of discounted values on the state of a date."""
        x, discount = self.states[date]
        x = (x - x.mean()) / x.std()
        knots = [-2, -1.2, -0.6, 0, 0.6, 1.2, 2]
        basis = np.array([x * 0 + 1, x, x**2, *(np.maximum(x - knot, 0) ** 2 for knot in knots)])
        return np.linalg.solve(basis @ basis.T, basis @ (values / discount).T).T @ basis * discount

    def option(self, flows, calls, fee=0.0):
        """The right to take the flows from one of the periods `calls` on."""
        value = 0 * flows[0]
        for call in reversed(calls):
            start = self.periods[call][0]
            taken = flows[call:].sum(0) - fee * self.states[start][1]
            value = np.where(self.expected(taken - value, self.fixing_date(start)) > 0, taken, value)
        return value

    def best_of(self, gains, rights, in_arrears):
        """The right to take some of the gains, each chosen on its fixing date or at its period's end."""
        values = np.zeros((rights + 1, gains.shape[1]))
        for (start, end), gain in zip(reversed(self.periods), gains[::-1], strict=True):
            seen = end if in_arrears else self.fixing_date(start)
            known = gain if in_arrears else self.expected(gain, seen)
            takes = known > np.maximum(self.expected(np.diff(values, axis=0), seen), 0)
            values[1:] = np.where(takes, gain + values[:-1], values[1:])
        return values[-1]

    def _today(self, date, curve=None):
        return self.market.discount(curve or DISCOUNTING[self.index], [date.to_date()])[0]


def estimate(values):
    """The mean and its standard error, in bp, over pairs of opposite paths."""
    pairs = 1e4 * values.reshape(2, -1).mean(0)
    return pairs.mean(), pairs.std() / len(pairs) ** 0.5
