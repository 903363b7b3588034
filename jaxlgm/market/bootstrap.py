"""The curve that reprices deposits, FRAs, futures and swaps.

Each quote is first resolved to dated periods, in NumPy. The curve has one node for each quote, and all the nodes are
solved for together, in JAX. So the same method serves a spline, and derivatives by the quotes pass through it.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxlgm._types import AnyArray
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.days import LAST_DAY, Days, month, month_start, to_date, years_from
from jaxlgm.dates.indices import Index
from jaxlgm.dates.ragged import Ragged
from jaxlgm.dates.schedules import Periods, schedule
from jaxlgm.dates.tenors import Tenor
from jaxlgm.market.curves import Curve, Knots
from jaxlgm.numerics.roots import solve_system

INSTRUMENTS = ("deposit", "fra", "future", "swap")

# A future's month, counted from zero, by the exchanges' letter for it or by the start of its name.
_MONTH_LETTERS = "FGHJKMNQUVXZ"
_MONTH_NAMES = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_MONTH_OF_CODE = {code: number for codes in (_MONTH_LETTERS, _MONTH_NAMES) for number, code in enumerate(codes)}
_CENTURY = 2000  # of a contract whose year has two digits
_FUTURE_MONTHS = 3  # the length of a contract on an overnight rate
_EPOCH_YEAR = 1970  # from whose start days and months are counted
_WEDNESDAY = 6  # as a day modulo 7, since day zero was a Thursday


class InstrumentPeriods(NamedTuple):
    """The periods of both legs of one quoted instrument."""

    fixed: Periods
    floating: Periods


class Legs(NamedTuple):
    """The coupons of one leg of every instrument, end to end. Dates are in years from the valuation date."""

    instrument: Int[AnyArray, "coupons"]  # to which each coupon belongs
    start: Float[AnyArray, "coupons"]
    end: Float[AnyArray, "coupons"]
    pay: Float[AnyArray, "coupons"]
    accrual: Float[AnyArray, "coupons"]


class ParInstruments(NamedTuple):
    """The instruments of one curve, in order of maturity. A deposit, an FRA or a future is a swap of one period."""

    maturities: Float[AnyArray, "quotes"]  # the time of each instrument's node
    fixed: Legs
    floating: Legs

    def annuities(self, discounting: Curve) -> Float[Array, "quotes"]:
        """Returns the value of each instrument's fixed leg at a rate of one."""
        return self._leg_values(self.fixed, self.fixed.accrual, discounting)

    def par_rates(self, projection: Curve, discounting: Curve) -> Float[Array, "quotes"]:
        """Returns the fixed rate at which each instrument is worth nothing."""
        interest = projection.growth(self.floating.start, self.floating.end) - 1
        return self._leg_values(self.floating, interest, discounting) / self.annuities(discounting)

    def _leg_values(self, legs: Legs, amounts: Float[Array, "coupons"], discounting: Curve) -> Float[Array, "quotes"]:
        """Returns today's value of each instrument's leg, given the amount that each coupon pays."""
        return jax.ops.segment_sum(amounts * discounting.discount(legs.pay), legs.instrument, len(self.maturities))


def bootstrap(
    instruments: ParInstruments, knots: Knots, rates: Float[Array, "quotes"], discounting: Curve | None
) -> Curve:
    """Returns the curve with a knot at each maturity on which every instrument is at par.

    With no `discounting`, the curve discounts its own instruments. The caller must check that it reprices them.
    """

    def misses(zero_rates: Float[Array, "quotes"]) -> Float[Array, "quotes"]:
        return repricing_misses(instruments, rates, Curve.through(knots, zero_rates), discounting)

    # The par rates themselves are the first guess at the zero rates.
    return Curve.through(knots, solve_system(misses, rates))


def repricing_misses(
    instruments: ParInstruments, rates: Float[Array, "quotes"], curve: Curve, discounting: Curve | None
) -> Float[Array, "quotes"]:
    """Returns each instrument's par rate on a curve less its quoted rate. With no `discounting`, `curve` does that."""
    return instruments.par_rates(curve, curve if discounting is None else discounting) - rates


def instrument_periods(index: Index, today: int, instrument: str, tenor: str) -> InstrumentPeriods:
    """Returns the fixed and floating periods of a quote on one of the `INSTRUMENTS`.

    A tenor that cannot be read, or that gives no period within the supported dates, raises `ValueError`.
    """
    trade_day = np.array([today])
    if instrument == "swap":
        start = index.spot(trade_day)
        end = index.floating.tenor_end(start, Tenor.parse(tenor))
        legs = InstrumentPeriods(schedule(start, end, index.fixed), schedule(start, end, index.floating))
    else:
        find_dates = {"deposit": _deposit_dates, "fra": _fra_dates, "future": _future_dates}[instrument]
        start, end = find_dates(index, trade_day, tenor)
        one_period = Ragged.of_counts(np.array([1]))
        period = Periods(legs=one_period, start=start, end=end, pay=end).keep(end > start)
        legs = InstrumentPeriods(fixed=period, floating=period)
    if not all(len(leg.pay) for leg in legs) or end[0] > LAST_DAY:
        raise ValueError(f"{tenor!r} must end after it starts, and by {to_date(LAST_DAY)}")
    return legs


def _deposit_dates(index: Index, today: Days, tenor: str) -> tuple[Days, Days]:
    """Returns the start and end of a deposit. ON, TN and SN last one business day, and any other runs from spot."""
    start_lags = {"ON": 0, "TN": 1, "SN": index.spot_lag}
    lag = start_lags.get(tenor.upper().replace("/", ""))
    if lag is not None:
        start = index.calendar.advance(today, lag) if lag else today
        return start, index.calendar.advance(start, 1)
    spot = index.spot(today)
    length = Tenor.parse(tenor)
    end = index.tenor_end(spot, length)
    if length.months:
        return spot, index.calendar.adjust(end)
    # A tenor in days or weeks rolls to the following business day, even if that is in the next month.
    return spot, index.calendar.advance(end, 0)


def _fra_dates(index: Index, today: Days, tenor: str) -> tuple[Days, Days]:
    """Returns the start and end of an FRA such as 6Mx12M, which counts from spot. A bare number is in months."""
    parts = tenor.upper().replace(" ", "").split("X")
    if len(parts) != 2:
        raise ValueError(f"{tenor!r} is not an FRA period such as 6Mx12M")
    to_start, to_end = (Tenor.parse(f"{part}M" if part.isdigit() else part) for part in parts)
    start = index.calendar.adjust(index.tenor_end(index.spot(today), to_start))
    length = Tenor(to_end.months - to_start.months, to_end.days - to_start.days)
    return start, index.calendar.adjust(index.tenor_end(start, length))


def _future_dates(index: Index, today: Days, contract: str) -> tuple[Days, Days]:
    """Returns the start and end of a future's period, which starts on the third Wednesday of the contract's month.

    A term rate runs for the index's tenor, and an overnight rate to the third Wednesday of three months later.
    """
    first_month = _contract_month(contract)
    months = np.clip([first_month, first_month + _FUTURE_MONTHS], 0, month(np.array(LAST_DAY)))
    start, overnight_end = np.split(index.calendar.adjust(_third_wednesday(months)), 2)
    return start, overnight_end if index.overnight else index.term_end(start)


def _contract_month(contract: str) -> int:
    """Returns the month of a contract such as 2027-03, 2027-03-17, Mar27 or H27, counted from January 1970."""
    text = re.sub(r"[^A-Z0-9]", "", contract.upper())
    as_date = re.fullmatch(r"(?P<year>\d{4})(?P<month>0[1-9]|1[0-2])(?:\d\d)?", text)
    as_code = re.fullmatch(r"(?P<month>[A-Z]|[A-Z]{3})(?:20)?(?P<year>\d\d)", text)
    if as_date:
        year = int(as_date["year"])
        month_of_year = int(as_date["month"]) - 1
    elif as_code and as_code["month"] in _MONTH_OF_CODE:
        year = _CENTURY + int(as_code["year"])
        month_of_year = _MONTH_OF_CODE[as_code["month"]]
    else:
        raise ValueError(f"{contract!r} is not a contract month such as 2027-03, Mar27 or H27")
    return 12 * (year - _EPOCH_YEAR) + month_of_year


def _third_wednesday(months: Days) -> Days:
    """Returns the day of the third Wednesday in each month, which is two weeks after the first."""
    first_day = month_start(months)
    first_wednesday = first_day + (_WEDNESDAY - first_day) % 7
    return first_wednesday + 2 * 7


def par_instruments(
    index: Index, today: int, kinds: Sequence[str], periods: Sequence[InstrumentPeriods]
) -> ParInstruments:
    """Returns the arrays that price some instruments, given the kind and the periods of each in order of maturity."""
    fixed_day_counts = [index.fixed.day_count if kind == "swap" else index.day_count for kind in kinds]
    floating_day_counts = [index.day_count] * len(kinds)
    return ParInstruments(
        maturities=years_from(today, _node_days(periods)),
        fixed=_end_to_end(today, [instrument.fixed for instrument in periods], fixed_day_counts),
        floating=_end_to_end(today, [instrument.floating for instrument in periods], floating_day_counts),
    )


def _end_to_end(today: int, legs: Sequence[Periods], day_counts: Sequence[DayCount]) -> Legs:
    """Returns the coupons of one leg of each instrument, laid end to end."""
    accruals = [day_count.fraction(leg.start, leg.end) for day_count, leg in zip(day_counts, legs, strict=True)]
    return Legs(
        instrument=Ragged.of_counts(np.array([len(leg.pay) for leg in legs])).owner,
        start=years_from(today, np.concatenate([leg.start for leg in legs])),
        end=years_from(today, np.concatenate([leg.end for leg in legs])),
        pay=years_from(today, np.concatenate([leg.pay for leg in legs])),
        accrual=np.concatenate(accruals),
    )


def _node_days(periods: Sequence[InstrumentPeriods]) -> Days:
    """Returns the day of each instrument's node. They must be in order of their last accrual, which no two share.

    A node is at the last payment. But a quote depends on the curve only as far as its last accrual: the few days
    of a payment lag have next to no effect. So where one instrument is paid no sooner than the next stops accruing,
    the first node would settle both quotes and leave the second node free. Those two go at their last accruals.
    """
    ends = np.array([last_accrual(instrument) for instrument in periods])
    payments = np.array([_last_payment(instrument) for instrument in periods])
    overtakes_next = payments[:-1] >= ends[1:]
    is_crowded = np.append(overtakes_next, False) | np.append(False, overtakes_next)
    return np.where(is_crowded, ends, payments)


def last_accrual(periods: InstrumentPeriods) -> int:
    """Returns the day on which an instrument's last period ends."""
    return int(max(leg.end[-1] for leg in periods))


def _last_payment(periods: InstrumentPeriods) -> int:
    """Returns the day of an instrument's last payment, on either leg."""
    return int(max(leg.pay[-1] for leg in periods))
