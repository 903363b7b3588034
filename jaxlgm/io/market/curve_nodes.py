"""The reader of a curve that is given by its nodes, as discount factors or zero rates."""

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.days import Days, to_date, years_from
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.market.curve_checks import check_shape, check_unit, order_by_day, refuse_large_rates
from jaxlgm.io.market.sections import CurveSection
from jaxlgm.io.tables.reader import Reader
from jaxlgm.market.instruments import Trading
from jaxlgm.market.quotes import LARGEST_RATE, CurveQuotes
from jaxlgm.parsers import conventions, values

_DISCOUNT_ROUNDING = 1e-12  # by which a computed discount factor for the valuation date may differ from one

# How many times a year interest is compounded. Continuous and simple interest have codes that no frequency has.
_CONTINUOUS = 0
_SIMPLE = -1
_compounding = values.one_of(
    {"continuous": _CONTINUOUS, "simple": _SIMPLE, "annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12},
    continuous="continuously,cont,CC",
    annual="annually,yearly,1Y,12M",
    semiannual="semiannually,semi,6M",
    quarterly="3M",
    monthly="1M",
)


def read_nodes(reader: Reader, trading: Trading, section: CurveSection, discounting: str) -> CurveQuotes:
    """Returns the continuous zero rates of a table of dates or tenors, which has zero rates or discount factors.

    A row for the valuation date is checked, and then left out.
    """
    today = trading.today
    reader.require_values("date")
    days, labels = _node_days(reader, trading)
    reader.refuse(days < today, "date", f"{{}} is before the valuation date, {to_date(today)}")
    times = years_from(today, days)
    column = "discount_factor" if reader.has("discount_factor") else "zero_rate"
    reader.require_values(column)
    if column == "zero_rate":
        rates = _continuous_rates(reader, section, today, days)
    else:
        rates = _rates_of_discount_factors(reader, column, times)

    order = order_by_day(reader, days, "date", "is for")
    order = order[times[order] > 0]
    if not len(order):
        raise InputError(f"{reader.table.source}: no date after the valuation date")
    check_shape(reader, column, order, times[order], rates[order])
    check_unit(reader.table, section.unit_power, times[order], rates)
    return CurveQuotes(
        source=reader.table.source,
        labels=tuple(labels[row] for row in order),
        times=times[order],
        rates=rates[order],
        discounting=discounting,
        file_order=np.argsort(order),
    )


def _node_days(reader: Reader, trading: Trading) -> tuple[Days, list[str]]:
    """Returns each row's day and its label. A tenor counts from the valuation date, and rolls to a business day."""
    cells = reader.text("date")
    reader.rewrite("date", cells.str.replace(r"(?i)^O/?N$", "1D"))
    days = reader.dates("date", origins=np.full(len(cells), trading.today))
    reader.raise_errors()
    labels = np.datetime_as_string(days.astype("M8[D]")).tolist()
    calendar = trading.rate.calendar
    for row in reader.text("date").str.contains(r"^[\d.,]+\s*[A-Za-z]").arg_true():
        if values.is_tenor(text := reader.text("date")[row]):
            days[row] = calendar.adjust(days[row]) if Tenor.parse(text).months else calendar.advance(days[row], 0)
            labels[row] = cells[row]
    return days, labels


def _continuous_rates(reader: Reader, section: CurveSection, today: int, days: Days) -> Float[ndarray, "rows"]:
    """Returns each zero rate as a continuous one on ACT/365F. A row's compounding is its own, or else the section's."""
    rates = reader.numbers("zero_rate", unit=section.unit_power)
    refuse_large_rates(reader, "zero_rate", rates)
    try:
        usual_compounding = _compounding(section.compounding or "continuous")
        usual_day_count = conventions.day_count(section.day_count or DayCount.ACT_365F.value)
        frequency = reader.choices("compounding", _compounding, usual_compounding)
        codes, day_counts = reader.coded("day_count", conventions.day_count, usual_day_count)
        accruals = [day_count.fraction(np.full(len(days), today), days) for day_count in day_counts]
    except ValueError as error:
        raise InputError(f"{reader.table.source}, compounding or day_count: {error}") from None
    accrual = np.array(accruals)[codes, np.arange(len(days))]
    reader.refuse((frequency == _SIMPLE) & (rates * accrual <= -1), "zero_rate", "{} gives no discount factor")
    reader.raise_errors()

    periods_a_year = np.maximum(frequency, 1)
    compounded = np.where(frequency == _CONTINUOUS, rates, periods_a_year * np.log1p(rates / periods_a_year))
    times = np.where(days > today, years_from(today, days), np.inf)
    simple = np.log1p(np.where(frequency == _SIMPLE, rates * accrual, 0)) / times
    return np.where(frequency == _SIMPLE, simple, compounded * (accrual / times))


def _rates_of_discount_factors(reader: Reader, column: str, times: Float[ndarray, "rows"]) -> Float[ndarray, "rows"]:
    """Returns the zero rate of each discount factor, or zero where there is none, and notes those that are unusable."""
    factors = reader.numbers(column)
    reader.refuse(factors <= 0, column, "{} is not positive")
    is_not_one = np.abs(factors - 1) > _DISCOUNT_ROUNDING
    reader.refuse((times == 0) & is_not_one, column, "must be 1 on the valuation date, not {}")
    rates = -np.log(np.where(factors > 0, factors, 1)) / np.where(times > 0, times, np.inf)
    reader.refuse(np.abs(rates) > LARGEST_RATE, column, f"{{}} gives a zero rate beyond ±{LARGEST_RATE:.0%}")
    return rates
