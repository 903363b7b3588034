"""Reads the OptionData of an ORE trade, as the columns of its calls."""

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.dates.calendars import Roll
from jaxlgm.dates.days import Days, to_date
from jaxlgm.io.ore import words
from jaxlgm.io.ore.schedule_data import in_force, read_dates
from jaxlgm.io.xml.legs import Legs, american_columns, premium_columns
from jaxlgm.io.xml.nodes import Node
from jaxlgm.io.xml.trades import Columns
from jaxlgm.parsers import values

settlement_type = values.one_of({"Physical": "physical", "Cash": "cash"}, physical="P", cash="C")
_is_percentage = values.one_of({"Absolute": False, "Percentage": True})


def call_columns(option: Node, legs: Legs, warnings: list[str]) -> Columns:
    """Returns the columns of a deals table that describe the calls. Any doubt about them is added to `warnings`."""
    option.allow("Style", str.lower, "european", "bermudan", "american")
    style = option.value("Style", str.lower)
    # The legs say which way the swap runs, and ORE's swaption engines read none of the other three.
    option.allow("OptionType", str.lower, "call", "put")
    option.allow("PayOffAtExpiry", values.flag, True, False)
    option.allow("AutomaticExercise", values.flag, True, False)
    option.skip("PaymentData")

    # A date that is listed twice is one call, but takes two places in a list of fees.
    listed = _exercise_dates(option)
    days, places = np.unique(listed, return_index=True)
    notifications = _moved(option, "Notice", days, sign=-1)
    columns: Columns = {
        "position": option.value("LongShort"),
        "exercise": option.value("Style"),
        "settlement": _settlement(option, style, warnings),
        **read_premiums(option, legs.fixed.currency),
    }
    if style == "american":
        option.allow("MidCouponExercise", values.flag, True)
        if len(listed) != 2:
            raise ValueError("an American needs two ExerciseDates: its first and its last")
        columns |= american_columns(days[0], days[-1], legs.fixed.schedule.start, _notice(option), notifications[-1])
    elif option.value("MidCouponExercise", values.flag, False):
        columns |= {"call_dates": list(map(to_date, days)), "notice": _notice(option)}
    else:
        columns["notification_dates"] = list(map(to_date, notifications))

    fee_days = _moved(option, "ExerciseFeeSettlement", days, sign=1)
    if fees := option.items("ExerciseFees/ExerciseFee"):
        amounts = _fee_amounts(fees, listed, legs)[places]
        if style != "american":
            columns |= {"fee": amounts.tolist(), "fee_dates": list(map(to_date, fee_days))}
        elif len(fees) == 1 and np.array_equal(fee_days, days):
            columns["fee"] = amounts[0]
        else:
            raise ValueError("an American may have one ExerciseFee, which is paid on exercise")
    return columns


def read_premiums(node: Node, currency: str) -> Columns:
    """Returns the columns for the premiums below an element, in either of the forms that ORE has for them."""
    premiums = []
    for premium, prefix in [(node, "Premium"), *((listed, "") for listed in node.all("Premiums/Premium"))]:
        premium.ignore(f"{prefix}Currency", f"{prefix}PayDate")
        if amount := premium.value(f"{prefix}Amount", words.number, 0):
            premium.allow(f"{prefix}Currency", str, currency)
            premiums.append((premium.value(f"{prefix}PayDate", words.date), amount))
    return premium_columns(premiums)


def _notice(option: Node) -> str:
    """Returns the NoticePeriod as the column `notice` takes it."""
    period = option.value("NoticePeriod", words.Period.parse, words.Period())
    if period.tenor.months:
        raise ValueError("a NoticePeriod in months is not supported for an exercise in mid-period")
    has_calendar = option.value("NoticeCalendar", words.calendar, None) is not None
    return f"{period.tenor.days}{'BD' if period.in_business_days and has_calendar else 'D'}"


def _settlement(option: Node, style: str, warnings: list[str]) -> str:
    """Returns how an exercise is settled. ORE's default for cash is the par yield, which only a European can have."""
    settlement = option.value("Settlement", settlement_type, "physical")
    methods = ["physicalotc", "physicalcleared", "collateralizedcashprice"]
    option.allow("SettlementMethod", str.lower, *methods, *["paryieldcurve"] * (style == "european"))
    if settlement == "physical" or option.value("SettlementMethod", str.lower, None) in methods:
        return settlement
    if style == "european":
        return "par_yield"
    warnings.append("cash settlement with no SettlementMethod is priced at the collateralised price")
    return settlement


def _exercise_dates(option: Node) -> Days:
    """Returns the exercise dates in order, from a list or a schedule."""
    listed = option.items("ExerciseDates/ExerciseDate")
    if bool(listed) == bool(option.all("ExerciseSchedule")):
        raise ValueError("OptionData needs either ExerciseDates or an ExerciseSchedule")
    if listed:
        return np.sort([node.parsed(words.date) for node in listed])
    return read_dates(option.one("ExerciseSchedule"))


def _moved(option: Node, prefix: str, days: Days, sign: int) -> Days:
    """Returns dates moved by the Period, Calendar and Convention whose names have a prefix; back if `sign` is −1."""
    period = option.value(f"{prefix}Period", words.Period.parse, words.Period())
    calendar = option.value(f"{prefix}Calendar", words.calendar, None)
    roll = option.value(f"{prefix}Convention", words.roll, Roll.UNADJUSTED)
    return period.advance(days, sign, calendar, roll)


def _fee_amounts(fees: list[Node], days: Days, legs: Legs) -> Float[ndarray, "days"]:
    """Returns the fee for an exercise on each date, in the legs' currency."""
    currencies = {fee.attribute("currency", str, None) for fee in fees}
    foreign = set(filter(None, currencies)) - {legs.fixed.currency}
    if foreign:
        raise ValueError(f"an ExerciseFee with currency = {min(foreign)} is not supported; only the legs' currency is")
    if len(currencies) > 1:
        raise ValueError("give a currency on every ExerciseFee or on none; ORE takes the two kinds as separate lists")
    amounts = np.array([fee.parsed(words.number) for fee in fees])
    is_percentage = np.array([fee.attribute("type", _is_percentage, False) for fee in fees])
    chosen = in_force(fees, days)
    return amounts[chosen] * np.where(is_percentage[chosen], _next_notionals(legs, days), 1)


def _next_notionals(legs: Legs, days: Days) -> Float[ndarray, "days"]:
    """Returns the notional for a percentage fee: that of either leg's first period to start on or after each date.

    Of two periods that start together ORE takes the smaller notional, and after the last one it takes zero.
    """
    starts = np.concatenate([leg.periods.start for leg in legs])
    notionals = np.concatenate([leg.notionals for leg in legs])
    order = np.lexsort((notionals, starts))
    return np.append(notionals[order], 0.0)[np.searchsorted(starts[order], days)]
