"""Applies the amortization rules of an ORE leg to its notionals."""

from typing import NamedTuple

import numpy as np

from jaxlgm.dates.days import FIRST_DAY, LAST_DAY
from jaxlgm.dates.schedules import Periods
from jaxlgm.io.ore import words
from jaxlgm.io.xml.legs import PerPeriod
from jaxlgm.io.xml.nodes import Node
from jaxlgm.parsers import values

_KINDS = ("FixedAmount", "RelativeToInitialNotional", "RelativeToPreviousNotional", "Annuity", "LinearToMaturity")
_kind = values.one_of({name: name for name in _KINDS})
_DAYS_EARLY = 4  # ORE repays on a date that is less than this short of a whole Frequency after the last repayment


class _Rule(NamedTuple):
    """One AmortizationData element."""

    kind: str
    value: float
    start: int
    end: int
    frequency: words.Period
    may_underflow: bool


def amortized(leg: Node, notionals: PerPeriod, periods: Periods, interest: PerPeriod | None) -> PerPeriod:
    """Returns a leg's notionals after each of its rules in turn. `interest` is each fixed coupon on one unit."""
    for node in leg.all("Amortizations/AmortizationData"):
        rule = _Rule(
            kind=node.value("Type", _kind),
            value=node.value("Value", words.number, 0.0),
            start=node.value("StartDate", words.date, FIRST_DAY),
            end=node.value("EndDate", words.date, LAST_DAY),
            frequency=node.value("Frequency", words.Period.parse, words.Period()),
            may_underflow=node.value("Underflow", values.flag, False),
        )
        if rule.kind == "Annuity" and interest is None:
            raise ValueError("an Annuity amortization of a floating leg is not supported")
        notionals = _applied(rule, notionals, periods, np.zeros(len(notionals)) if interest is None else interest)
    return notionals


def _applied(rule: _Rule, before: PerPeriod, periods: Periods, interest: PerPeriod) -> PerPeriod:
    """Returns the notionals under one rule. From its first repayment on, they no longer follow those `before` it."""
    repaying = _repaying_periods(rule, periods)
    if not repaying:
        return before
    first_in_force = int(np.searchsorted(periods.start, rule.start))
    even_share = before[first_in_force] / (len(before) + 1 - first_in_force)  # ORE counts dates, and not periods
    notionals = before.copy()
    for earlier, period in zip([repaying[0] - 1, *repaying], repaying, strict=False):
        outstanding = notionals[period - 1]
        repayment = {
            "FixedAmount": rule.value,
            "RelativeToInitialNotional": rule.value * before[0],
            "RelativeToPreviousNotional": rule.value * outstanding,
            "Annuity": rule.value - outstanding * interest[period - 1],
            "LinearToMaturity": even_share * (period - earlier),
        }[rule.kind]
        notionals[period:] = outstanding - (repayment if rule.may_underflow else min(repayment, outstanding))
    return notionals


def _repaying_periods(rule: _Rule, periods: Periods) -> list[int]:
    """Returns the periods at whose start something is repaid. An annuity repays in each, whatever its frequency."""
    repaying = []
    next_due = FIRST_DAY
    for period, day in enumerate(periods.start.tolist()):
        if period and rule.start <= day < rule.end and (day > next_due or rule.kind == "Annuity"):
            repaying.append(period)
            next_due = int(rule.frequency.tenor.after(day)) - _DAYS_EARLY
    return repaying
