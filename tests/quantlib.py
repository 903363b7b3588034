"""The same markets and deals, built in QuantLib."""

import datetime

import polars as pl
import QuantLib as ql

from tests.markets import NOTIONAL, TODAY

A365, A360, BOND = ql.Actual365Fixed(), ql.Actual360(), ql.Thirty360(ql.Thirty360.BondBasis)
TARGET, USGS = ql.TARGET(), ql.UnitedStates(ql.UnitedStates.SOFR)


def date(value):
    return ql.DateParser.parseISO(str(value))


def day(value):
    return (value.to_date() - datetime.date(1970, 1, 1)).days


def set_today(today=TODAY):
    ql.Settings.instance().evaluationDate = date(today)
    ql.IndexManager.instance().clearHistories()


def flat_curve(rate=0.03):
    set_today()
    return ql.YieldTermStructureHandle(ql.FlatForward(date(TODAY), rate, A365))


def bootstrapped(helpers):
    curve = ql.PiecewiseLogLinearDiscount(
        date(TODAY), helpers, A365, [], [], ql.LogLinear(), ql.IterativeBootstrap(1e-14)
    )
    curve.enableExtrapolation()
    return ql.YieldTermStructureHandle(curve)


def _quotes(path):
    return [(kind, tenor, ql.makeQuoteHandle(rate / 100)) for kind, tenor, rate in pl.read_csv(path).iter_rows()]


def ois_curve(path, index, lag):
    calendar = index.fixingCalendar()
    return bootstrapped([
        ql.DepositRateHelper(rate, ql.Period("1D"), 0, calendar, ql.Following, False, A360)
        if kind == "deposit"
        else ql.OISRateHelper(2, ql.Period(tenor), rate, index, paymentLag=lag, endOfMonth=False)
        for kind, tenor, rate in _quotes(path)
    ])  # fmt: skip


def sample_curves(folder):
    """SOFR, ESTR and EURIBOR from the sample market's quotes."""
    set_today()
    estr, index = ois_curve(folder / "estr.csv", ql.Estr(), 1), ql.Euribor6M()
    no_spread = (ql.QuoteHandle(), ql.Period("0D"), estr)
    helpers = [
        ql.DepositRateHelper(rate, index)
        if kind == "deposit"
        else ql.FraRateHelper(rate, int(tenor.split("M")[0]), index)
        if kind == "fra"
        else ql.SwapRateHelper(rate, ql.Period(tenor), TARGET, ql.Annual, ql.ModifiedFollowing, BOND, index, *no_spread)
        for kind, tenor, rate in _quotes(folder / "euribor6m.csv")
    ]
    return ois_curve(folder / "sofr.csv", ql.Sofr(), 2), estr, bootstrapped(helpers)


def schedule(start, end, tenor, calendar=TARGET):
    roll = ql.ModifiedFollowing
    return ql.Schedule(
        date(start), date(end), ql.Period(tenor), calendar, roll, roll, ql.DateGeneration.Backward, False
    )


def _kind(side):
    return ql.Swap.Payer if side == "payer" else ql.Swap.Receiver


def euribor_swap(curve, start, end, side="payer", rate=0.03, spread=0.0, discounting=None, basis=BOND):
    legs = (schedule(start, end, "1Y"), rate, basis, schedule(start, end, "6M"), ql.Euribor6M(curve), spread, A360)
    swap = ql.VanillaSwap(_kind(side), NOTIONAL, *legs)
    swap.setPricingEngine(ql.DiscountingSwapEngine(discounting or curve))
    return swap


def sofr_swap(curve, start, end, side="payer", rate=0.04, spread=0.0):
    dates = schedule(start, end, "1Y", USGS)
    swap = ql.OvernightIndexedSwap(_kind(side), NOTIONAL, dates, rate, A360, ql.Sofr(curve), spread, 2)
    swap.setPricingEngine(ql.DiscountingSwapEngine(curve))
    return swap


def swaption(swap, engine, european=False):
    notices = [TARGET.advance(start, -2, ql.Days) for start in swap.fixedSchedule().dates()[:-1]]
    option = ql.Swaption(swap, ql.EuropeanExercise(notices[0]) if european else ql.BermudanExercise(notices))
    option.setPricingEngine(engine)
    return option.NPV()
