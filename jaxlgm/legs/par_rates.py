"""Par rates on the host, for strikes that are quoted from the money. They are too few to be worth a compilation."""

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.dates.days import Days
from jaxlgm.legs.swaps import Leg, Swaps
from jaxlgm.market.market_data import MarketData


def par_rates_on_host(swaps: Swaps, market: MarketData, entered: Days) -> Float[ndarray, "deals"]:
    """Returns the fixed rate at which each swap is worth nothing, if it is entered on a date. NaN if none is left."""
    name = swaps.conventions.index.name
    projection = market.built_curves[name].log_discount_on_host
    discounting = market.built_curves[market.curves[name].discounting].log_discount_on_host

    def from_entry(whole: Leg) -> Leg:
        leg = whole.keep(whole.periods.end > entered[whole.periods.legs.owner])
        start = np.maximum(leg.periods.start, entered[leg.periods.legs.owner])
        return leg._replace(periods=leg.periods._replace(start=start))

    def value(leg: Leg, amounts: Float[ndarray, "coupons"]) -> Float[ndarray, "deals"]:
        return leg.periods.legs.totals(amounts * np.exp(discounting(swaps.years(leg.periods.pay))))

    fixed = from_entry(swaps.fixed)
    floating = from_entry(swaps.floating)
    coupons = swaps.projected(floating)
    if coupons.daily is None:
        growth = np.exp(projection(np.asarray(coupons.start)) - projection(np.asarray(coupons.end)))
    else:
        growth = coupons.daily.growth(projection, np)
    annuity = value(fixed, np.asarray(swaps.annuity(fixed)))
    return value(floating, np.asarray(coupons.scale * growth + coupons.known)) / np.where(annuity > 0, annuity, np.nan)
