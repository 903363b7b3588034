"""QuantLib: a Gsr model bootstrapped to each deal's diagonal swaptions, and Gaussian1dSwaptionEngine.

A setting is "DEVIATIONS:POINTS", the engine's range and its integration points on either side of the mean.
SOFR is stood in for by a 12M term index on the same curve, without the payment lag.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import QuantLib as ql

from experiments.benchmark.books import Deal
from experiments.benchmark.markets import Curve, MarketData
from experiments.benchmark.timing import Run, repeated

_YEAR = ql.Period(1, ql.Years)
_SPOT_LAG = 2
_SOLVER_TOLERANCE = 1e-4  # a tighter one costs time and barely moves a price
_STRIKE_LIMIT = 3  # ATM standard deviations from the forward


class _Market(NamedTuple):
    index: ql.IborIndex
    fixed_basis: ql.DayCounter
    discounting: ql.YieldTermStructureHandle
    vols: ql.SwaptionVolatilityMatrix
    single_curve: bool


def run(deals: Sequence[Deal], market: MarketData, setting: str) -> Run:
    """Times building, calibrating and pricing each deal, with the market already built."""
    deviations, points = setting.split(":")
    built = _build(market)
    prices, seconds = repeated(lambda: {deal.id: _price(deal, built, float(deviations), int(points)) for deal in deals})
    return Run(prices, [took / len(deals) for took in seconds])


def _build(market: MarketData) -> _Market:
    today = ql.Settings.instance().evaluationDate = ql.Date.from_date(market.today)

    def handle(curve: Curve) -> ql.YieldTermStructureHandle:
        dates = [today + day for day in (0, *curve.days)]
        return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, [1.0, *curve.discounts], ql.Actual365Fixed()))

    projection = handle(market.projection)
    if market.index == "USD-SOFR":
        calendar, fixed_basis = ql.UnitedStates(ql.UnitedStates.SOFR), ql.Actual360()
        currency, tenor = ql.USDCurrency(), _YEAR
    else:
        calendar, fixed_basis = ql.TARGET(), ql.Thirty360(ql.Thirty360.BondBasis)
        currency, tenor = ql.EURCurrency(), ql.Period(6, ql.Months)
    index = ql.IborIndex(
        market.index, tenor, _SPOT_LAG, currency, calendar, ql.ModifiedFollowing, False, ql.Actual360(), projection
    )
    axes = ([ql.Period(label) for label in labels] for labels in (market.expiries, market.tenors))
    vols = ql.SwaptionVolatilityMatrix(
        calendar, ql.ModifiedFollowing, *axes, ql.Matrix(market.vols), ql.Actual365Fixed(), True, ql.Normal
    )
    vols.enableExtrapolation()
    return _Market(index, fixed_basis, handle(market.discounting), vols, len(market.curves) == 1)


def _price(deal: Deal, market: _Market, deviations: float, points: int) -> float:
    start, end = ql.Date.from_date(deal.start), ql.Date.from_date(deal.end)
    index, calendar = market.index, market.index.fixingCalendar()
    rules = (calendar, ql.ModifiedFollowing, ql.ModifiedFollowing, ql.DateGeneration.Backward, False)
    fixed, floating = (ql.Schedule(start, end, tenor, *rules) for tenor in (_YEAR, index.tenor()))
    side = ql.Swap.Payer if deal.side == "payer" else ql.Swap.Receiver
    swap = ql.VanillaSwap(
        side, deal.notional, fixed, deal.fixed_rate, market.fixed_basis, floating, index, 0.0, index.dayCounter()
    )
    notices = [calendar.advance(call, -_SPOT_LAG, ql.Days) for call in list(fixed)[:-1]]

    sigmas = [ql.makeQuoteHandle(0.01) for _ in notices]
    horizon = market.discounting.timeFromReference(end + _YEAR)  # of the numeraire: after every payment
    model = ql.Gsr(market.discounting, notices[:-1], sigmas, [ql.makeQuoteHandle(deal.mean_reversion)], horizon)
    engine = ql.Gaussian1dSwaptionEngine(model, points, deviations, True, False, market.discounting)

    # The closed form is much the quicker, but knows only one curve.
    european = ql.Gaussian1dJamshidianSwaptionEngine(model) if market.single_curve else engine
    helpers = [_diagonal(notice, end, deal.fixed_rate, market) for notice in notices]
    for helper in helpers:
        helper.setPricingEngine(european)
    solver = ql.LevenbergMarquardt(1e-8, _SOLVER_TOLERANCE, _SOLVER_TOLERANCE)
    model.calibrateVolatilitiesIterative(helpers, solver, ql.EndCriteria(100, 10, *[_SOLVER_TOLERANCE] * 3))

    swaption = ql.Swaption(swap, ql.BermudanExercise(notices))
    swaption.setPricingEngine(engine)
    return swaption.NPV()


def _diagonal(expiry: ql.Date, end: ql.Date, strike: float, market: _Market) -> ql.SwaptionHelper:
    """The European from `expiry` to `end`, at the deal's strike unless that is too far from the money."""
    index = market.index
    months = round((end - index.valueDate(expiry)) / 365.25 * 12)
    vol = market.vols.volatility(expiry, ql.Period(months, ql.Months), strike)

    def helper(rate: float) -> ql.SwaptionHelper:
        legs = (index, _YEAR, market.fixed_basis, index.dayCounter(), market.discounting)
        error = ql.BlackCalibrationHelper.RelativePriceError
        return ql.SwaptionHelper(expiry, end, ql.makeQuoteHandle(vol), *legs, error, rate, 1.0, ql.Normal)

    at_strike = helper(strike)
    forward = at_strike.underlying().fairRate()
    limit = _STRIKE_LIMIT * vol * math.sqrt(market.vols.timeFromReference(expiry))
    return at_strike if abs(strike - forward) <= limit else helper(forward + math.copysign(limit, strike - forward))
