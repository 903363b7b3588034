"""The two legs of a cross-currency swap, each fixed or floating, with their exchanges of notional."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.legs.exercise import CallDates
from jaxlgm.legs.swaps import Swaps, closed
from jaxlgm.legs.terms import CurrencyTerms, SwapTerms
from jaxlgm.products.payoffs import CurrencyLeg


def currency_leg(
    swaps: Swaps, floats: bool, is_held: Bool[ndarray, "deals"], calls: CallDates, fixings: Mapping[int, float]
) -> tuple[CurrencyLeg, list[Note]]:
    """The fixed or the floating leg of each swap. One that is not held needs no fixings, as it is entered later."""
    leg = swaps.floating if floats else swaps.fixed
    rows, periods = leg.periods.legs, leg.periods
    notes = [calls.inside(periods, f"the call on {{}} starts no period of the {swaps.conventions.index.currency} leg")]
    principal = (
        leg.repaid * (periods.end > swaps.since),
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
    floating = np.full(kept.sum(), float(floats))
    whole = CurrencyLeg(coupons, *times, leg.notional, principal[0][kept], principal[1][kept], floating)
    return closed(leg.periods.legs, whole), notes


def foreign_terms(domestic: SwapTerms, terms: CurrencyTerms) -> SwapTerms:
    rows, listed = domestic.notionals.flattened()
    notionals = StepLists(listed * terms.notional[rows.owner], rows.first, rows.counts)
    rates, spreads = StepLists.constant(terms.rate), StepLists.constant(terms.spread)
    return SwapTerms(domestic.start, domestic.end, notionals, rates, spreads, domestic.compounds)
