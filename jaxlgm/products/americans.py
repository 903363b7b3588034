"""An American option as two Bermudans, one with twice the calls of the other, to extrapolate from."""

import datetime
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from jaxlgm.dates.calendars import Calendar, Roll
from jaxlgm.dates.days import Days, month, to_day
from jaxlgm.dates.ragged import Lists, Ragged
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.legs.exercise import CallDates, call_dates, notification_dates
from jaxlgm.legs.swaps import Swaps
from jaxlgm.legs.terms import CallTerms, SwapTerms
from jaxlgm.products.payoffs import American
from jaxlgm.products.waiting import share_of_loss

_STEP = 7.0  # days between calls on the fine grid, unless that would take over `_MOST_STEPS`
CALLS_A_YEAR = 365 / _STEP
_MOST_STEPS = 580
_GRADED = 365.0  # days from today over which steps grow to their full length
_UNMOVED = 21  # days from today in which the grids are so dense that no date is moved
_FEWEST_PILLARS = 4
_BUSINESS_DAYS_A_YEAR = 250
_A_MONDAY = to_day(datetime.date(2001, 1, 1))


class Grid(NamedTuple):
    calls: CallDates
    payoff: American
    pillars: Bool[ndarray, "calls"]  # the calls to calibrate on


def american_grid(swaps: Swaps, swap: SwapTerms, terms: CallTerms) -> Grid:
    """Both grids hold the start of every period, where the cost of waiting may jump, and split each period evenly."""
    calendar, first = swaps.conventions.fixed.calendar, _first_day(swaps, terms)
    periods, deals = swaps.fixed.periods, np.arange(len(first))
    end = np.maximum(periods.end[periods.legs.last], first)
    step = np.maximum(_STEP, (end - first) / _MOST_STEPS)

    every, starts = Ragged(deals, len(deals)), calendar.adjust(periods.start, Roll.FOLLOWING)
    pillars = np.append(every.keys(first), periods.legs.keys(starts)[starts > first[periods.legs.owner]])
    breaks = np.union1d(pillars, every.keys(end))
    keys, is_coarse = _split(*Ragged.of_keys(breaks, len(deals)), step, swaps, terms)
    rows, days = Ragged.of_keys(keys, len(deals))

    calls = call_dates(swaps, swap, terms._replace(listed=StepLists(days, rows.first, rows.counts)), rows.counts > 0)
    kept = rows.first[calls.rows.owner] + calls.number
    is_pillar = np.isin(keys[kept], pillars) | (calls.rows.position == 0)
    few = calls.rows.keep(is_pillar).counts < _FEWEST_PILLARS
    quarterly = np.diff(calls.rows.keys(month(calls.effective) // 3), prepend=-1) != 0
    coarse: Any = Lists("calls", calls.rows, is_coarse[kept].astype(float))
    fine, wide = (_even_step(calls.rows.keep(on), calls.effective[on]) for on in (kept >= 0, is_coarse[kept]))
    weight = np.clip((fine - _daily_step(swaps, terms, first)) / np.maximum(wide - fine, 1e-9), 0, 1.5)
    return Grid(calls, American(coarse, weight), is_pillar | (few[calls.rows.owner] & quarterly))


def _first_day(swaps: Swaps, terms: CallTerms) -> Days:
    """The first business day after the lockout for which notice can still be given."""
    convention, since = swaps.conventions.fixed, np.full(len(terms.notice), swaps.since)
    counted = convention.calendar.advance(since, terms.notice + 1)
    soonest = np.where(terms.notice_in_business_days, counted, convention.calendar.advance(since, 1) + terms.notice)
    return convention.calendar.adjust(np.maximum(convention.adjust(terms.first_call), soonest), Roll.FOLLOWING)


def _split(
    rows: Ragged, days: Days, step: Float[ndarray, "deals"], swaps: Swaps, terms: CallTerms
) -> tuple[ndarray, ndarray]:
    """Keys of business days that cut each span into an even number of steps, and which are on the coarse grid."""
    ahead = np.maximum(days - swaps.since, 0)
    clock = np.where(ahead < _GRADED, 2 * np.sqrt(_GRADED * ahead), ahead + _GRADED)
    spans = rows.following(clock, clock) - clock
    steps = Ragged.of_counts(2 * np.maximum(np.round(spans / (2 * step[rows.owner])), spans > 0).astype(np.int64))
    span = steps.owner
    clock = clock[span] + spans[span] * steps.position / steps.counts[span]
    ahead = np.where(clock < 2 * _GRADED, clock**2 / (4 * _GRADED), clock - _GRADED)
    dates = swaps.conventions.fixed.calendar.advance(swaps.since + np.round(ahead).astype(np.int64), 0)
    best = _shortest_notice(swaps, terms, rows.owner[span], dates)
    is_inner = (steps.position > 0) & (best > days[span]) & (best < days[span + 1]) & (ahead > _UNMOVED)
    keys = Ragged(rows.owner[span], rows.lists).keys(np.where(is_inner, best, dates))
    distinct = np.unique(keys)
    return distinct, np.isin(distinct, keys[steps.position % 2 == 0])


def _shortest_notice(swaps: Swaps, terms: CallTerms, deal: ndarray, days: Days) -> Days:
    """The nearest day whose notice spans the fewest holidays. An exerciser prefers it, for the later news."""
    calendar = swaps.conventions.fixed.calendar
    near = calendar.advance(days[:, None] + np.array([0, -1, 1, -2, 2, -3, 3, -4]), 0)
    leads = near - notification_dates(calendar, terms, deal[:, None], near)
    return np.take_along_axis(near, np.argmin(leads, -1)[:, None], -1)[:, 0]


def _daily_step(swaps: Swaps, terms: CallTerms, first: Days) -> Float[ndarray, "deals"]:
    """Returns the even step that is as good as a call on every business day.

    It is that of the days with the shortest notice over the first year, holidays and all, less what the other days add.
    """
    rows = Ragged.of_counts(np.full(len(first), _BUSINESS_DAYS_A_YEAR))
    days = swaps.conventions.fixed.calendar.advance(first[rows.owner], rows.position)
    is_best = _shortest_notice(swaps, terms, rows.owner, days) == days
    week = np.broadcast_to(_A_MONDAY + np.arange(5), (len(first), 5))
    leads = week - notification_dates(Calendar(("WEEKENDS",)), terms, np.arange(len(first))[:, None], week)
    shares = [share_of_loss(tuple(each)) for each in (leads - leads.min(-1, keepdims=True) // 7 * 7).tolist()]
    return _even_step(rows.keep(is_best), days[is_best]) * np.array(shares)


def _even_step(rows: Ragged, days: Days) -> Float[ndarray, "deals"]:
    """The step of an even grid that loses as much by waiting: Σ gap² / Σ gap."""
    gaps = np.diff(days, prepend=0) * (rows.position > 0)
    return np.bincount(rows.owner, gaps**2, rows.lists) / np.maximum(np.bincount(rows.owner, gaps, rows.lists), 1)
