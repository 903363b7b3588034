"""Reads the OptionData of an ORE trade, as the columns of its calls."""

from typing import Any

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.dates.calendars import Roll
from jaxlgm.dates.days import Days, to_date
from jaxlgm.io.ore import words
from jaxlgm.io.ore.leg_data import Legs
from jaxlgm.io.ore.nodes import Node
from jaxlgm.io.ore.schedule_data import in_force, read_schedule
from jaxlgm.parsers import values

settlement_type = values.one_of({"Physical": "physical", "Cash": "cash"}, physical="P", cash="C")
_is_percentage = values.one_of({"Absolute": False, "Percentage": True})


def call_columns(option: Node, legs: Legs, warnings: list[str]) -> dict[str, Any]:
    """Returns the columns of a deals table that describe the calls. Any doubt about them is added to `warnings`."""
    option.allow("Style", str.lower, "european", "bermudan")
    option.allow("MidCouponExercise", values.flag, False)
    # The legs say which way the swap runs, and ORE's swaption engines read neither of the other two.
    option.allow("OptionType", str.lower, "call", "put")
    option.allow("PayOffAtExpiry", values.flag, True, False)
    option.allow("AutomaticExercise", values.flag, True, False)
    _check_no_premium(option)

    # A date that is listed twice is one call, but takes two places in a list of fees.
    listed = _exercise_dates(option)
    days, places = np.unique(listed, return_index=True)
    columns: dict[str, Any] = {
        "position": option.value("LongShort"),
        "exercise": option.value("Style"),
        "settlement": _settlement(option, warnings),
        "notification_dates": list(map(to_date, _moved(option, "Notice", days, sign=-1))),
    }
    fee_days = _moved(option, "ExerciseFeeSettlement", days, sign=1)
    if fees := option.items("ExerciseFees/ExerciseFee"):
        columns["fee"] = _fee_amounts(fees, listed, legs)[places].tolist()
        columns["fee_dates"] = list(map(to_date, fee_days))
    return columns


def _check_no_premium(option: Node) -> None:
    """Refuses a premium other than zero, in either of the forms that ORE has for one."""
    option.allow("PremiumAmount", words.number, 0)
    option.ignore("PremiumCurrency", "PremiumPayDate")
    for premium in option.all("Premiums/Premium"):
        premium.allow("Amount", words.number, 0)
        premium.ignore("Currency", "PayDate")


def _settlement(option: Node, warnings: list[str]) -> str:
    """Returns "physical" or "cash", and refuses a cash amount that is not the swap's own value."""
    settlement = option.value("Settlement", settlement_type, "physical")
    option.allow("SettlementMethod", str.lower, "physicalotc", "physicalcleared", "collateralizedcashprice")
    if settlement == "cash" and not option.all("SettlementMethod"):
        if option.value("Style", str.lower) == "european":
            raise ValueError("cash settlement by ParYieldCurve, ORE's default SettlementMethod, is not supported")
        warnings.append("cash settlement with no SettlementMethod is priced at the collateralised price")
    return settlement


def _exercise_dates(option: Node) -> Days:
    """Returns the exercise dates in order, from a list or a schedule."""
    listed = option.items("ExerciseDates/ExerciseDate")
    if bool(listed) == bool(option.all("ExerciseSchedule")):
        raise ValueError("OptionData needs either ExerciseDates or an ExerciseSchedule")
    if listed:
        return np.sort([node.parsed(words.date) for node in listed])
    periods = read_schedule(option.one("ExerciseSchedule")).periods()
    return np.append(periods.start[:1], periods.end)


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
