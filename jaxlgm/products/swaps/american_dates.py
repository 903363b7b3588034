"""The dates of an American option as two Bermudans, one with twice the calls of the other, to extrapolate from."""

import datetime
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from jaxlgm._types import PerDeal
from jaxlgm.dates.calendars import Calendar, Roll
from jaxlgm.dates.days import Days, month, to_day
from jaxlgm.dates.ragged import Ragged, in_lists
from jaxlgm.legs.exercise import CallDates, call_dates, notification_dates, on_dates
from jaxlgm.legs.swaps import Swaps
from jaxlgm.legs.terms import CallTerms, SwapTerms
from jaxlgm.pricing.claims import Extrapolation
from jaxlgm.products.swaps.waiting import share_of_loss

WEEKLY = 7.0  # days between calls on the fine grid, so that each can fall on the weekday with the shortest notice
CALLS_A_YEAR = 365 / WEEKLY
_MOST_STEPS = 580  # a longer deal has longer steps; with its period starts it must stay within the limit on calls
_GRADED = 365.0  # days from today over which steps grow to their full length, since the boundary moves fastest early
_UNMOVED = 21  # days from today in which the grids are so dense that no date is moved
_NEARBY_DAYS = np.array([0, -1, 1, -2, 2, -3, 3, -4])  # nearest first, and enough to reach every weekday
_FEWEST_PILLARS = 4  # with fewer period starts, ζ is calibrated quarterly
_LARGEST_WEIGHT = 1.5  # it is one if the coarse steps are twice the fine ones; more would magnify their irregularity
_LEAST_STEP_GAP = 1e-9  # days; the two grids are the same for a deal with only a few days left
_BUSINESS_DAYS_A_YEAR = 250
_NO_KEYS = np.zeros(0, np.int64)
_A_MONDAY = to_day(datetime.date(2001, 1, 1))


class AmericanGrid(NamedTuple):
    """The calls of the fine Bermudan, and how the American follows from it."""

    calls: CallDates
    extrapolation: Extrapolation
    is_pillar: Bool[ndarray, "calls"]  # the call gets a calibration instrument


def american_grid(
    swaps: Swaps,
    swap: SwapTerms,
    terms: CallTerms,
    marked: Int[ndarray, "dates"] = _NO_KEYS,
    least_step: PerDeal | float = WEEKLY,
) -> AmericanGrid:
    """Returns both grids.

    They hold the start of every period, where the cost of waiting may jump, and split it evenly. They also hold the
    `marked` dates, which are keys of a `Ragged`, whether or not those are between a deal's first and last call.
    """
    periods = swaps.fixed.periods
    calendar = swaps.conventions.fixed.calendar
    first = _first_day(swaps, terms)
    last = calendar.adjust(terms.last_call, Roll.PRECEDING)
    swap_end = periods.end[periods.legs.last]
    end = np.maximum(np.minimum(swap_end, last), first)
    step = np.maximum(least_step, (end - first) / _MOST_STEPS)

    deals = len(first)
    one_each = Ragged(np.arange(deals), deals)

    def is_inside(keys: Int[ndarray, "dates"]) -> Bool[ndarray, "dates"]:
        rows, days = Ragged.of_keys(keys, deals)
        return (days >= first[rows.owner]) & (days <= np.minimum(end, last)[rows.owner])

    starts = periods.legs.keys(calendar.adjust(periods.start, Roll.FOLLOWING))
    last_keys = one_each.keys(last)[(first <= last) & (last < swap_end)]
    pillar_keys = np.concatenate([one_each.keys(first), starts[is_inside(starts)], last_keys])
    break_keys = np.unique(np.concatenate([pillar_keys, one_each.keys(end), marked[is_inside(marked)]]))
    step_keys, is_coarse_step = _split_spans(*Ragged.of_keys(break_keys, deals), step, swaps, terms)
    keys = np.unique(np.concatenate([step_keys, last_keys, marked]))
    is_coarse_key = ~np.isin(keys, step_keys[~is_coarse_step]) | np.isin(keys, np.append(last_keys, marked))

    rows, days = Ragged.of_keys(keys, deals)
    calls = call_dates(swaps, swap, on_dates(terms, rows, days), rows.counts > 0)
    key_of_call = rows.first[calls.rows.owner] + calls.number
    is_coarse = is_coarse_key[key_of_call]
    is_daily = is_inside(keys[key_of_call])

    # What each grid loses by waiting is in proportion to its even step, and the value is taken to that of daily calls.
    fine_step, coarse_step = (
        _even_step(calls.rows.keep(is_on_grid), calls.effective[is_on_grid])
        for is_on_grid in (is_daily, is_daily & is_coarse)
    )
    weight = (fine_step - _daily_step(swaps, terms, first)) / np.maximum(coarse_step - fine_step, _LEAST_STEP_GAP)
    coarse = in_lists("calls", calls.rows, is_coarse.astype(float))
    extrapolation = Extrapolation(coarse, np.clip(weight, 0, _LARGEST_WEIGHT))
    return AmericanGrid(calls, extrapolation, _pillars(calls, np.isin(keys[key_of_call], pillar_keys) | ~is_daily))


def _pillars(calls: CallDates, starts_period: Bool[ndarray, "calls"]) -> Bool[ndarray, "calls"]:
    """Returns the calls to calibrate on: the first, the period starts, and if those are few, each quarter's first."""
    is_pillar = starts_period | (calls.rows.position == 0)
    has_few = calls.rows.keep(is_pillar).counts < _FEWEST_PILLARS
    starts_quarter = np.diff(calls.rows.keys(month(calls.effective) // 3), prepend=-1) != 0
    return is_pillar | (has_few[calls.rows.owner] & starts_quarter)


def _first_day(swaps: Swaps, terms: CallTerms) -> Days:
    """Returns the first business day after the lockout for which notice can still be given."""
    convention = swaps.conventions.fixed
    calendar = convention.calendar
    today = np.full(len(terms.notice), swaps.since)
    after_business_days = calendar.advance(today, terms.notice + 1)
    after_calendar_days = calendar.advance(today, 1) + terms.notice
    soonest = np.where(terms.notice_in_business_days, after_business_days, after_calendar_days)
    return calendar.adjust(np.maximum(convention.adjust(terms.first_call), soonest), Roll.FOLLOWING)


def _to_clock(days_ahead: ndarray) -> ndarray:
    """Returns a time in which the steps are even: the root of the days at first, and then the days themselves."""
    return np.where(days_ahead < _GRADED, 2 * np.sqrt(_GRADED * days_ahead), days_ahead + _GRADED)


def _from_clock(clock: ndarray) -> ndarray:
    return np.where(clock < 2 * _GRADED, clock**2 / (4 * _GRADED), clock - _GRADED)


def _split_spans(
    breaks: Ragged, days: Days, step: PerDeal, swaps: Swaps, terms: CallTerms
) -> tuple[Int[ndarray, "calls"], Bool[ndarray, "calls"]]:
    """Returns the keys of business days that cut each span into an even number of steps, and which are coarse."""
    clock = _to_clock(np.maximum(days - swaps.since, 0))
    lengths = breaks.following(clock, clock) - clock
    coarse_steps = np.maximum(np.round(lengths / (2 * step[breaks.owner])), lengths > 0)
    steps = Ragged.of_counts(2 * coarse_steps.astype(np.int64))
    span = steps.owner
    deal = breaks.owner[span]

    days_ahead = _from_clock(clock[span] + lengths[span] * steps.position / steps.counts[span])
    dates = swaps.conventions.fixed.calendar.advance(swaps.since + np.round(days_ahead).astype(np.int64), 0)
    dates = np.where(steps.position == 0, days[span], dates)  # a marked date may be a holiday
    preferred = _shortest_notice(swaps, terms, deal, dates)
    stays_in_span = (preferred > days[span]) & (preferred < days[span + 1])
    may_move = (steps.position > 0) & stays_in_span & (days_ahead > _UNMOVED)
    keys = Ragged(deal, breaks.lists).keys(np.where(may_move, preferred, dates))
    distinct = np.unique(keys)
    return distinct, np.isin(distinct, keys[steps.position % 2 == 0])


def _shortest_notice(swaps: Swaps, terms: CallTerms, deal: Int[ndarray, "days"], days: Days) -> Days:
    """Returns the nearest day whose notice spans the fewest holidays. An exerciser prefers it, for the later news."""
    calendar = swaps.conventions.fixed.calendar
    nearby = calendar.advance(days[:, None] + _NEARBY_DAYS, 0)
    leads = nearby - notification_dates(calendar, terms, deal[:, None], nearby)
    return np.take_along_axis(nearby, np.argmin(leads, -1)[:, None], -1)[:, 0]


def _daily_step(swaps: Swaps, terms: CallTerms, first: Days) -> PerDeal:
    """Returns the even step that is as good as a call on every business day.

    It is that of the days with the shortest notice over the first year, holidays and all, less what the other days add.
    """
    deals = len(first)
    year = Ragged.of_counts(np.full(deals, _BUSINESS_DAYS_A_YEAR))
    days = swaps.conventions.fixed.calendar.advance(first[year.owner], year.position)
    is_best = _shortest_notice(swaps, terms, year.owner, days) == days

    week = np.broadcast_to(_A_MONDAY + np.arange(5), (deals, 5))
    leads = week - notification_dates(Calendar(("WEEKENDS",)), terms, np.arange(deals)[:, None], week)
    whole_weeks = leads.min(-1, keepdims=True) // 7 * 7  # they change nothing, and would only fill the cache
    shares = [share_of_loss(tuple(pattern)) for pattern in (leads - whole_weeks).tolist()]
    return _even_step(year.keep(is_best), days[is_best]) * np.array(shares)


def _even_step(rows: Ragged, days: Days) -> PerDeal:
    """Returns the step of an even grid that loses as much by waiting: Σ gap² / Σ gap."""
    gaps = np.diff(days, prepend=0) * (rows.position > 0)
    return rows.totals(gaps**2) / np.maximum(rows.totals(gaps), 1)
