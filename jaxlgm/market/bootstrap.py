"""The curve that reprices deposits, FRAs and swaps."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxlgm._types import AnyArray
from jaxlgm.dates.days import LAST_DAY, Days, month, month_start, to_date, years_from
from jaxlgm.dates.indices import Index
from jaxlgm.dates.ragged import Ragged
from jaxlgm.dates.schedules import Periods, schedule
from jaxlgm.dates.tenors import Tenor
from jaxlgm.market.curves import Curve, Knots
from jaxlgm.numerics.roots import solve_system

INSTRUMENTS = ("deposit", "fra", "future", "swap")
_MONTH_CODES = [*"FGHJKMNQUVXZ", "JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]


class Legs(NamedTuple):
    """The coupons of one leg of every instrument, end to end."""

    instrument: Int[AnyArray, "coupons"]
    start: Float[AnyArray, "coupons"]
    end: Float[AnyArray, "coupons"]
    pay: Float[AnyArray, "coupons"]
    accrual: Float[AnyArray, "coupons"]


class ParInstruments(NamedTuple):
    """Instruments in order of maturity. A deposit, an FRA or a future is a swap of one period."""

    maturities: Float[AnyArray, "quotes"]
    fixed: Legs
    floating: Legs

    def annuities(self, discounting: Curve) -> Float[Array, "quotes"]:
        return self._sum(self.fixed, self.fixed.accrual, discounting)

    def par_rates(self, projection: Curve, discounting: Curve) -> Float[Array, "quotes"]:
        interest = projection.growth(self.floating.start, self.floating.end) - 1
        return self._sum(self.floating, interest, discounting) / self.annuities(discounting)

    def _sum(self, legs: Legs, amounts: Float[Array, "coupons"], discounting: Curve) -> Float[Array, "quotes"]:
        return jax.ops.segment_sum(amounts * discounting.discount(legs.pay), legs.instrument, len(self.maturities))


def bootstrap(
    instruments: ParInstruments, knots: Knots, rates: Float[Array, "quotes"], discounting: Curve | None
) -> Curve:
    """The curve with a knot at each maturity on which every instrument is at par."""

    def misses(zero_rates: Array) -> Array:
        curve = Curve.through(knots, zero_rates)
        return instruments.par_rates(curve, discounting or curve) - rates

    return Curve.through(knots, solve_system(misses, rates))


def instrument_periods(index: Index, today: int, instrument: str, tenor: str) -> tuple[Periods, Periods]:
    """The fixed and floating periods of one quoted instrument."""
    now = np.array([today])
    spot = index.spot(now)
    if instrument == "swap":
        end = index.floating.tenor_end(spot, Tenor.parse(tenor))
        legs = schedule(spot, end, index.fixed), schedule(spot, end, index.floating)
    else:
        dates = {"deposit": _deposit_dates, "fra": _fra_dates, "future": _future_dates}[instrument]
        start, end = dates(index, now, tenor)
        period = Periods(Ragged.of_counts(np.array([1])), start, end, end).keep(end > start)
        legs = period, period
    if not all(len(leg.pay) for leg in legs) or end[0] > LAST_DAY:
        raise ValueError(f"{tenor!r} must end after it starts, and by {to_date(LAST_DAY)}")
    return legs


def _deposit_dates(index: Index, today: Days, tenor: str) -> tuple[Days, Days]:
    if (lag := {"ON": 0, "TN": 1, "SN": index.spot_lag}.get(tenor.upper().replace("/", ""))) is not None:
        start = index.calendar.advance(today, lag) if lag else today
        return start, index.calendar.advance(start, 1)
    spot, length = index.spot(today), Tenor.parse(tenor)
    end = index.tenor_end(spot, length)
    return spot, index.calendar.adjust(end) if length.months else index.calendar.advance(end, 0)


def _fra_dates(index: Index, today: Days, tenor: str) -> tuple[Days, Days]:
    parts = tenor.upper().replace(" ", "").split("X")
    if len(parts) != 2:
        raise ValueError(f"{tenor!r} is not an FRA period such as 6Mx12M")
    first, last = (Tenor.parse(part + "M" * part.isdigit()) for part in parts)
    start = index.calendar.adjust(index.tenor_end(index.spot(today), first))
    length = Tenor(last.months - first.months, last.days - first.days)
    return start, index.calendar.adjust(index.tenor_end(start, length))


def _future_dates(index: Index, today: Days, contract: str) -> tuple[Days, Days]:
    """From the third Wednesday of the contract's month: for the index's tenor, or to that of three months later."""
    text = re.sub(r"[^A-Z0-9]", "", contract.upper())
    if match := re.fullmatch(r"(\d{4})(0[1-9]|1[0-2])(?:\d\d)?", text):
        months = 12 * (int(match[1]) - 1970) + int(match[2]) - 1
    elif (match := re.fullmatch(r"([A-Z]|[A-Z]{3})(?:20)?(\d\d)", text)) and match[1] in _MONTH_CODES:
        months = 12 * (30 + int(match[2])) + _MONTH_CODES.index(match[1]) % 12
    else:
        raise ValueError(f"{contract!r} is not a contract month such as 2027-03, Mar27 or H27")
    first = month_start(np.clip([months, months + 3], 0, month(np.array(LAST_DAY))))
    start, later = np.split(index.calendar.adjust(first + (6 - first) % 7 + 14), 2)
    return start, later if index.overnight else index.term_end(start)


def par_instruments(
    index: Index, today: int, kinds: Sequence[str], periods: Sequence[tuple[Periods, Periods]]
) -> ParInstruments:
    def legs(side: int) -> Legs:
        each = [pair[side] for pair in periods]
        day_counts = [index.fixed.day_count if kind == "swap" and side == 0 else index.day_count for kind in kinds]
        accruals = [day_count.fraction(leg.start, leg.end) for day_count, leg in zip(day_counts, each, strict=True)]
        owner = Ragged.of_counts(np.array([len(leg.pay) for leg in each])).owner
        times = (years_from(today, np.concatenate([leg[field] for leg in each])) for field in (1, 2, 3))
        return Legs(owner, *times, np.concatenate(accruals))  # type: ignore[call-arg]

    return ParInstruments(years_from(today, _node_days(periods)), legs(0), legs(1))


def _node_days(periods: Sequence[tuple[Periods, Periods]]) -> Days:
    """The day of each instrument's node. The instruments are in order of their last accrual, which no two share.

    A node is at the last payment. But a quote depends on the curve only as far as its last accrual: the few days
    of a payment lag have next to no effect. So where one instrument is paid no sooner than the next stops accruing,
    the first node would settle both quotes and leave the second node free. Those two go at their last accruals.
    """
    ends = np.array([last_accrual(pair) for pair in periods])
    payments = np.array([last_payment(pair) for pair in periods])
    overtakes_next = payments[:-1] >= ends[1:]
    is_crowded = np.append(overtakes_next, False) | np.append(False, overtakes_next)
    return np.where(is_crowded, ends, payments)


def last_accrual(periods: tuple[Periods, Periods]) -> int:
    """The day on which an instrument's last period ends."""
    return int(max(leg.end[-1] for leg in periods))


def last_payment(periods: tuple[Periods, Periods]) -> int:
    return int(max(leg.pay[-1] for leg in periods))
