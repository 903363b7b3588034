"""The standard swaps under a matrix of swaptions, whose par rates are that matrix's forwards."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.dates.days import years_from
from jaxlgm.dates.indices import Index
from jaxlgm.dates.schedules import LegConvention, schedule
from jaxlgm.dates.tenors import Tenor
from jaxlgm.market.bootstrap import Legs, ParInstruments
from jaxlgm.market.curves import DAYS_PER_YEAR, Curves


def pillar_swaps(
    index: Index, today: int, expiries: Float[ndarray, "expiries"], tenors: Sequence[str]
) -> ParInstruments:
    """Returns the swap that starts at the spot of each expiry, for each tenor. Those of one expiry are adjacent."""
    starts = index.spot(today + np.round(DAYS_PER_YEAR * expiries).astype(np.int64))
    ends = np.column_stack([index.floating.tenor_end(starts, Tenor.parse(label)) for label in tenors]).ravel()

    def legs(convention: LegConvention) -> Legs:
        periods = schedule(np.repeat(starts, len(tenors)), ends, convention)
        start, end, pay = (years_from(today, days) for days in (periods.start, periods.end, periods.pay))
        return Legs(periods.legs.owner, start, end, pay, convention.day_count.fraction(periods.start, periods.end))

    floating = legs(index.floating)
    ones = np.ones(len(floating.pay))
    return ParInstruments(years_from(today, ends), legs(index.fixed), floating, scale=ones, known=-ones)


def forwards_on_host(swaps: ParInstruments, curves: Curves) -> Float[ndarray, "swaps"]:
    """Returns the par rates of some `pillar_swaps` in NumPy, where they are not worth a compilation."""

    def value(legs: Legs, amounts: Float[ndarray, "coupons"]) -> Float[ndarray, "swaps"]:
        discounts = np.exp(curves.discounting.log_discount_on_host(np.asarray(legs.pay)))
        return np.bincount(legs.instrument, amounts * discounts)

    at_start, at_end = curves.projection.log_discount_on_host(np.stack([swaps.floating.start, swaps.floating.end]))
    return value(swaps.floating, np.expm1(at_start - at_end)) / value(swaps.fixed, np.asarray(swaps.fixed.accrual))
