"""What a deal pays beyond plain swaps, resolved to dates. Each type is priced by one kind of claim."""

from typing import NamedTuple

from jaxtyping import Bool, Float, Int

from jaxlgm._types import AnyArray
from jaxlgm.legs.swaps import FloatingCoupons
from jaxlgm.models.lmm.forward_periods import ForwardPeriods

Column = Float[AnyArray, "observations"]


class Options(NamedTuple):
    """Two options on each observed rate. One of no size is padding."""

    strike: Float[AnyArray, "observations 2"]
    size: Float[AnyArray, "observations 2"]
    sign: Float[AnyArray, "observations 2"]  # +1 pays above the strike, −1 below it


class Observations(NamedTuple):
    """Each reads the index once, and pays `weight` · (`constant` + `gearing` · rate + its options).

    The rate is (`growth` · P(start) / P(end) − 1) / `accrual` on the projection curve. Times are in years.
    """

    expiry: Column  # of a caplet on this rate
    variance_time: Column  # for how long that caplet's vol acts
    start: Column  # of the part of the rate that is not yet fixed
    end: Column
    growth: Column
    accrual: Column
    compounded: Bool[AnyArray, "observations"] | None  # it moves until its end; None if no rate can
    period_end: Column  # of its coupon
    pay: Column
    weight: Column  # notional × accrual
    call: Column  # the last call that cancels it; −1 if none does
    plain_rate: Column  # what the deal's fixed leg adds to the coupon
    constant: Column
    gearing: Column
    vanillas: Options | None
    digitals: Options | None


class American(NamedTuple):
    """The calls are a fine grid of dates. The value is V(fine) + `weight` · (V(fine) − V(coarse))."""

    coarse: Float[AnyArray, "calls"]  # one on the dates of the coarse grid
    weight: Float[AnyArray, ""]


class Outright(NamedTuple):
    """Coupons that nobody can cancel."""

    count: Int[AnyArray, ""]
    observations: Observations
    held: Float[AnyArray, ""]  # one if they belong to a swap, zero if they are an option


class Callables(NamedTuple):
    """Coupons that each exercise delivers along with its plain flows."""

    count: Int[AnyArray, ""]
    observations: Observations
    held: Float[AnyArray, ""]  # how many of them a long position in the option also holds in its swap


class Rights(NamedTuple):
    """Caplets of which only some pay."""

    count: Int[AnyArray, ""]
    observations: Observations
    states: Float[AnyArray, "rights"]  # 1, 2, … up to the rights left, which padding repeats
    automatic: Bool[AnyArray, ""]


class Payments(NamedTuple):
    """Each is paid at one time if the issuer survives to another."""

    pay: Float[AnyArray, "payments"]
    survive: Float[AnyArray, "payments"]
    amount: Float[AnyArray, "payments"]
    recovered: Float[AnyArray, "payments"]  # one if only the recovery rate of it is paid
    call: Float[AnyArray, "payments"]  # the last call that cancels it; −1 if none does


class Redemptions(NamedTuple):
    pay: Float[AnyArray, "calls"]
    survive: Float[AnyArray, "calls"]
    amount: Float[AnyArray, "calls"]  # with accrued interest


class BondQuotes(NamedTuple):
    """What turns a bond's value into the figures that are quoted of it."""

    outstanding: Float[AnyArray, ""]  # today
    accrued: Float[AnyArray, ""]
    market_price: Float[AnyArray, ""]  # clean, per unit outstanding; NaN if there is none
    issuer: Int[AnyArray, ""]  # its place in the market that the bond was resolved on, from one; zero for none


class Bond(NamedTuple):
    count: Int[AnyArray, ""]
    payments: Payments
    redemptions: Redemptions
    direction: Float[AnyArray, ""]  # +1 if the issuer can call, −1 if the holder can put, 0 if neither
    quotes: BondQuotes
    spread: Float[AnyArray, ""]  # added to every discount rate, in the calibration too


class CurrencyLeg(NamedTuple):
    """The periods of one leg of a cross-currency swap that are still to be paid. An empty one ends them."""

    coupons: FloatingCoupons
    start: Float[AnyArray, "coupons"]
    end: Float[AnyArray, "coupons"]
    notional: Float[AnyArray, "coupons"]
    repaid: Float[AnyArray, "coupons"]  # at its end, if that is still to come
    lent: Float[AnyArray, "coupons"]  # at its start, likewise
    floats: Float[AnyArray, "coupons"]  # one or zero


class CrossCurrency(NamedTuple):
    tenors: ForwardPeriods
    domestic: CurrencyLeg
    foreign: CurrencyLeg
    exchanges: Float[AnyArray, ""]  # one if notionals change hands on a call
    held: Float[AnyArray, ""]  # how many times a long position in the option receives the domestic leg in its swap


Payoff = American | Outright | Callables | Rights | Bond | ForwardPeriods | CrossCurrency
