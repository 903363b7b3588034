"""The dates, notionals and rates of each row of a deals table."""

import numpy as np

from jaxlgm._types import DealFlags, PerDeal
from jaxlgm.dates.days import Days
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.devices.grouping import groups
from jaxlgm.interfaces.columns import DateList
from jaxlgm.io.deals.deal_conventions import DealConventions
from jaxlgm.io.deals.product_column import ProductColumn
from jaxlgm.io.tables.reader import NO_DATE, Reader
from jaxlgm.legs.terms import SwapTerms
from jaxlgm.parsers import values

LONGEST_YEARS = 100  # a century bond; the tables of dates reach no further

# Beyond these limits a number is far more likely to be in the wrong unit than to be meant.
_HIGHEST_RATE = 0.25
_HIGHEST_SPREAD = 0.1
_FURTHEST_FROM_NOTIONAL = 1000  # times, for the largest of `notionals`
_LARGEST_NOTIONAL = 1e18
_MOST_GEARING = 20

_ROLL_DAYS = 7  # by which a date may move for holidays, and still start the same period
_BY_PERIOD = ("notionals", "fixed_rate", "spread", "float_notionals", "float_spreads", "float_gearing")


def read_swaps(
    products: ProductColumn, conventions: DealConventions, has_margin: DealFlags, earliest_start: Days
) -> tuple[PerDeal, SwapTerms]:
    """Returns each deal's largest notional, and its terms per unit of that.

    `has_margin` marks the deals whose column `margin` stands for `fixed_rate`. `earliest_start` is the spot of a
    swaption's expiry, or `NO_DATE`.
    """
    reader = products.reader
    size, notionals, float_notionals = _notionals(reader)
    rates = reader.number_lists("fixed_rate", 0.0)
    spreads = reader.number_lists("spread", 0.0)
    float_spreads = reader.number_lists("float_spreads", None)
    if has_margin.any():
        rates, spreads = _with_margins(reader, has_margin, rates, spreads)

    cause = "{} is over 25%; if it is in percent, write it like 4.25% or 0.0425"
    reader.refuse(rates.any(lambda rate: np.abs(rate) > _HIGHEST_RATE), "fixed_rate", cause)
    for name, lists in (("spread", spreads), ("float_spreads", float_spreads)):
        cause = "{} is 10% or more; write it like 35bp, 0.35% or 0.0035"
        reader.refuse(lists.any(lambda spread: np.abs(spread) >= _HIGHEST_SPREAD), name, cause)
    refuse_both(reader, "spread", "float_spreads")

    compounds = reader.choices("zero_coupon", values.flag, False)
    for name in ("notionals", "float_notionals"):
        reader.refuse(compounds & reader.given(name), name, "a zero_coupon deal's notional grows by its coupons")
    start, end = _span(reader, conventions, earliest_start)
    fixed_dates, float_dates = _listed_dates(products, start, end)
    return size, SwapTerms(
        start=start,
        end=end,
        notionals=per_unit(notionals, size),
        fixed_rates=rates,
        spreads=spreads,
        compounds=compounds,
        float_notionals=per_unit(float_notionals, size),
        float_spreads=float_spreads,
        float_gearings=_gearings(reader),
        fixed_dates=fixed_dates,
        float_dates=float_dates,
    )


def per_unit(amounts: StepLists, size: PerDeal) -> StepLists:
    """Returns lists of amounts divided by each deal's size."""
    if not amounts.values.any():
        return amounts
    rows, listed = amounts.flattened()
    return StepLists(listed / size[rows.owner], rows.first, rows.counts)


def refuse_both(reader: Reader, name: str, *others: str) -> None:
    """Fails the deals that give a column together with one of the others that it replaces."""
    for other in others:
        reader.refuse(reader.given(name) & reader.given(other), other, f"give either this or {name}")


def _notionals(reader: Reader) -> tuple[PerDeal, StepLists, StepLists]:
    """Returns each deal's largest notional, and the lists of both legs. A deal that fails gets a size of one."""
    notional = reader.numbers("notional")
    reader.refuse(notional <= 0, "notional", "{} is not positive; side and position give the direction")
    fixed = reader.number_lists("notionals", np.where(notional > 0, notional, 1))
    floating = reader.number_lists("float_notionals", None)
    for name, lists in (("notionals", fixed), ("float_notionals", floating)):
        reader.refuse(lists.any(lambda amount: amount < 0), name, "a notional is negative")
        column = name if reader.has(name) else "notional"
        reader.refuse(lists.any(lambda amount: amount > _LARGEST_NOTIONAL), column, "over the limit of 1e18")

    rows, listed = fixed.flattened()
    size = rows.largest(listed) if len(listed) else listed
    is_far = (size > _FURTHEST_FROM_NOTIONAL * notional) | (_FURTHEST_FROM_NOTIONAL * size < notional)
    reader.refuse(is_far & (notional > 0), "notionals", "these are far from notional; give amounts, not shares of it")
    return np.where(size > 0, size, 1), fixed, floating


def _with_margins(
    reader: Reader, has_margin: DealFlags, rates: StepLists, spreads: StepLists
) -> tuple[StepLists, StepLists]:
    """Returns the rates and spreads, with some deals' margins as their rates.

    For the others, `margin` means `spread`.
    """
    if reader.header("spread") == reader.header("margin"):
        margins = spreads
        spreads = spreads.replaced(has_margin, StepLists.constant(np.zeros(len(has_margin))))
    else:
        margins = reader.number_lists("margin", 0.0)
    cause = "give the coupon's margin here or in fixed_rate, and the funding leg's in spread"
    reader.refuse(has_margin & rates.any(lambda rate: rate != 0), "margin", cause)
    return rates.replaced(has_margin, margins), spreads


def _gearings(reader: Reader) -> StepLists | None:
    """Returns what multiplies the index in each floating period, or None if the table has no such column."""
    if not reader.has("float_gearing"):
        return None
    gearings = reader.number_lists("float_gearing", None)
    is_out_of_range = gearings.any(lambda gearing: (gearing < 0) | (gearing > _MOST_GEARING))
    reader.refuse(is_out_of_range, "float_gearing", f"{{}} is not from 0 to {_MOST_GEARING}")
    return gearings


def _listed_dates(products: ProductColumn, start: Days, end: Days) -> tuple[StepLists | None, StepLists | None]:
    """Returns the listed ends of the fixed and of the floating periods. A product with one leg has them on both."""
    reader = products.reader
    names = ("fixed_dates", "float_dates")
    if not any(map(reader.has, names)):
        return None, None
    fixed, floating = (DateList(name, "").read(reader, start) for name in names)
    for name, lists in zip(names, (fixed, floating), strict=True):
        rows, days = lists.flattened()
        is_outside = (days != NO_DATE) & ((days < start[rows.owner]) | (days > end[rows.owner]))
        reader.refuse(rows.any(is_outside) & (end != NO_DATE), name, "a date is before start or after end")
    has_one_leg = products.by_product(lambda product: product.missing_leg is not None)
    either = fixed.replaced(fixed.counts == 0, floating)
    return fixed.replaced(has_one_leg, either), floating.replaced(has_one_leg, either)


def _span(reader: Reader, conventions: DealConventions, earliest_start: Days) -> tuple[Days, Days]:
    """Returns each swap's unadjusted start and end."""
    spot = conventions.spot()
    written_start = reader.dates("start", spot)
    start = np.maximum(written_start, earliest_start)
    is_moved = (written_start != NO_DATE) & (start > written_start + _ROLL_DAYS)
    for name in _BY_PERIOD if is_moved.any() else ():
        is_list = reader.text(name).str.contains("|", literal=True).fill_null(False).to_numpy()
        reader.refuse(is_moved & is_list, name, "it runs from start, but the swap begins after expiry; give first_call")
    by_tenor = ends_by_tenor(reader)
    end = reader.dates("end", spot)
    if by_tenor.any():
        with reader.only_for(by_tenor):
            end = np.where(by_tenor, reader.dates("tenor", start), end)
    reader.refuse(~by_tenor & ~reader.given("end"), "end" if reader.has("end") else "tenor", "a value is required")

    is_empty = end <= start
    short = np.flatnonzero(end - start < 366)  # only these can be rolled onto one day
    for members in groups(conventions.code[short]):
        rows = short[members]
        legs = conventions.distinct[conventions.code[rows[0]]]
        for leg in {legs.fixed, legs.floating}:
            is_empty[rows] |= leg.adjust(end[rows]) <= leg.adjust(start[rows])
    is_dated = (start != NO_DATE) & (end != NO_DATE)
    for name, uses_it in (("end", ~by_tenor), ("tenor", by_tenor)):
        cause = "{} is not after start, once both are business days; a tenor counts from spot"
        reader.refuse(uses_it & is_dated & is_empty, name, cause)
        cause = f"over the limit of {LONGEST_YEARS} years from start"
        reader.refuse(uses_it & is_dated & (end - start > 366 * LONGEST_YEARS), name, cause)
    return start, end


def ends_by_tenor(reader: Reader) -> DealFlags:
    """Returns which deals give a `tenor` and no `end`."""
    return ~reader.given("end") & reader.cells("tenor").is_not_null().to_numpy()
