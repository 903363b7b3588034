"""The two legs of a cross-currency swap, each fixed or floating, with their exchanges of notional."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.dates.days import to_date
from jaxlgm.dates.ragged import Lists, Ragged
from jaxlgm.products.coupons import Swaps
from jaxlgm.products.options import CallDates
from jaxlgm.products.payoffs import CurrencyLeg


def currency_leg(
    swaps: Swaps, floats: bool, is_held: Bool[ndarray, "deals"], calls: CallDates, fixings: Mapping[int, float]
) -> tuple[CurrencyLeg, list[Note]]:
    """The fixed or the floating leg of each swap. One that is not held needs no fixings, as it is entered later."""
    leg = swaps.floating if floats else swaps.fixed
    rows, periods = leg.periods.legs, leg.periods
    starts = periods.start[periods.containing(calls.rows, calls.effective)]
    inside = np.flatnonzero(calls.effective != starts)
    first = inside[np.unique(calls.rows.owner[inside], return_index=True)[1]]
    cause = "the call on {} starts no period of the {} leg"
    notes = [
        Note(
            calls.rows.owner[first],
            [cause.format(to_date(day), swaps.conventions.index.currency) for day in calls.effective[first]],
        )
    ]

    repaid = leg.notional - np.where(rows.position == rows.counts[rows.owner] - 1, 0, np.roll(leg.notional, -1))
    principal = (
        repaid * (periods.end > swaps.since),
        leg.notional * (rows.position == 0) * (periods.start > swaps.since),
    )
    kept = (periods.pay > swaps.since) & (is_held[rows.owner] | (periods.start > swaps.today))
    leg = leg.keep(kept)
    if floats:
        coupons, lacking = swaps.seasoned(leg, fixings)
        notes += lacking
    else:
        coupons = swaps.projected(leg)._replace(scale=0 * leg.rate, known=swaps.annuity(leg) * leg.rate)
    times = swaps.years(leg.periods.start), swaps.years(leg.periods.end)
    columns = (*coupons, *times, leg.notional, *(each[kept] for each in principal), np.full(kept.sum(), float(floats)))
    rows = leg.periods.legs
    closed = [np.insert(column, rows.last + 1, 0.0) for column in columns]
    lists: Any = Lists(
        "coupons", Ragged.of_counts(rows.counts + 1), CurrencyLeg(type(coupons)(*closed[:5]), *closed[5:])
    )
    return lists, notes
