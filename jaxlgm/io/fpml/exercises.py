"""Reads the exercise terms and premiums of an FpML swaption or cancelableProvision."""

import numpy as np

from jaxlgm.dates.calendars import Roll
from jaxlgm.dates.days import FIRST_DAY, LAST_DAY, Days, to_date
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.fpml.dates import Adjustment, Document, Offset, date, number, period
from jaxlgm.io.fpml.streams import Swap
from jaxlgm.io.xml.legs import american_columns, premium_columns
from jaxlgm.io.xml.nodes import Node
from jaxlgm.io.xml.trades import Columns
from jaxlgm.parsers import values

_STYLES = {"europeanExercise": "european", "bermudaExercise": "bermudan", "americanExercise": "american"}
# The value of an option does not depend on the time of day, or on the right to exercise it in parts.
_IMMATERIAL = ("earliestExerciseTime", "latestExerciseTime", "expirationTime", "partialExercise", "multipleExercise")
_CASH_METHODS = {
    "collateralizedCashPriceMethod": "cash",
    "cashPriceMethod": "cash",
    "cashPriceAlternateMethod": "cash",
    "midMarketIndicativeQuotations": "cash",
    "midMarketCalculationAgentDetermination": "cash",
    "parYieldCurveUnadjustedMethod": "par_yield",
    "parYieldCurveAdjustedMethod": "par_yield",
}
_ROLL_DAYS = 7  # by which a relevant date may miss the start of a period, for holidays, and still stand for it
_CASH_DATES = ("cashSettlementValuationDate", "cashSettlementPaymentDate")
_CASH_DAYS = 10  # from an exercise; a usual settlement lag is within this, even over a holiday
_USUAL_NOTICE = 2  # business days, of an American that gives none


def exercise_columns(option: Node, swap: Swap, document: Document, warnings: list[str]) -> Columns:
    """Returns the columns for the calls of an option on a swap. Any doubt about them is added to `warnings`."""
    exercises = [node for name in _STYLES for node in option.all(name)]
    if len(exercises) != 1:
        raise ValueError(f"{option.name} needs one of {', '.join(_STYLES)}")
    (exercise,) = exercises
    exercise.skip(*_IMMATERIAL)
    relative = exercise.all("relevantUnderlyingDate/relativeDates")
    listed = exercise.all("relevantUnderlyingDate/adjustableDates")
    dates_by_id = dict(swap.dates_by_id)
    effective = None
    for node in listed:
        effective = document.adjusted(node)
        for own in (node, exercise.one("relevantUnderlyingDate")):
            dates_by_id[own.attributes.get("id", "")] = (document.adjustable(node)[0], effective)

    def dates_in(name: str) -> Days:
        return _dates(exercise.one(name), dates_by_id, document)

    offset = None
    if relative and document.reference(relative[0], "dateRelativeTo") in dates_by_id:
        effective = dates_in("relevantUnderlyingDate")
    elif relative:
        offset = document.offset(relative[0])

    style = _STYLES[exercise.name]
    if style == "american":
        if effective is not None:
            raise ValueError("an americanExercise into listed relevantUnderlyingDates is not supported")
        return _american(dates_in("commencementDate")[0], dates_in("expirationDate")[0], offset, swap, warnings)
    notifications = np.unique(dates_in("expirationDate" if style == "european" else "bermudaExerciseDates"))
    if offset:
        effective = offset.apply(notifications)
    columns = {"exercise": style} | _listed_calls(notifications, effective, swap)
    for fee in exercise.all("exerciseFee"):
        if document.reference(fee, "payerPartyReference") != document.reference(option, "buyerPartyReference"):
            raise ValueError("an exerciseFee that the option's seller pays is not supported")
        rate = fee.value("feeRate", number, None)
        columns["fee"] = fee.value("feeAmount", number) if rate is None else rate * swap.legs.fixed.notionals[0]
        columns["fee_dates"] = list(map(to_date, document.offset(fee.one("feePaymentDate")).apply(notifications)))
    return columns


def _dates(node: Node, dates_by_id: dict[str, tuple[Days, Days]], document: Document) -> Days:
    """Returns the adjusted dates that an element lists, or gives relative to the dates of a stream."""
    for name in ("adjustableDate", "adjustableDates"):
        if node.all(name):
            return document.adjusted(node.one(name))
    relative = node.one("relativeDate" if node.all("relativeDate") else "relativeDates")
    reference = document.reference(relative, "dateRelativeTo")
    if reference not in dates_by_id:
        raise ValueError(f"{node.name} that are relative to a {document.by_id[reference].name} are not supported")
    unadjusted, adjusted = dates_by_id[reference]
    first = relative.value("scheduleBounds/unadjustedFirstDate", date, FIRST_DAY)
    last = relative.value("scheduleBounds/unadjustedLastDate", date, LAST_DAY)
    skip = max(relative.value("periodSkip", values.lag, 1), 1)
    days = document.offset(relative).apply(adjusted[(unadjusted >= first) & (unadjusted <= last)][::skip])
    if not len(days) or (relative.name == "relativeDate" and len(days) > 1):
        raise ValueError(f"the {relative.name} of {node.name} gives {len(days)} dates")
    return days


def _listed_calls(notifications: Days, effective: Days | None, swap: Swap) -> Columns:
    """Returns the columns for calls that are notified on some dates, and take effect on others if those are given.

    A call that takes effect at the next period of both legs keeps its own date of notice. Any other is in mid-period,
    and all must then have the same notice.
    """
    by_notification = {"notification_dates": list(map(to_date, notifications))}
    if effective is None:
        return by_notification
    if len(effective) != len(notifications) or np.any(effective < notifications):
        raise ValueError("each exercise date needs one relevantUnderlyingDate, which is no earlier")
    fixed = swap.legs.fixed
    effective = np.clip(effective, fixed.periods.start[0], fixed.periods.end[-1])
    boundaries = [np.append(leg.periods.start, [leg.periods.end[-1], LAST_DAY]) for leg in swap.legs]
    joined = np.array([own[np.searchsorted(own, notifications)] for own in boundaries])
    if np.all(np.abs(joined - effective) <= _ROLL_DAYS):
        return by_notification
    calendar = fixed.schedule.convention.calendar
    notices = {len(calendar.business_days(*span)) for span in zip(notifications, effective, strict=True)}
    if max(notices) - min(notices) > 1:  # holidays elsewhere can add a day
        raise ValueError("exercises in mid-period that have different periods of notice are not supported")
    return {"call_dates": list(map(to_date, effective)), "notice": f"{min(notices)}BD"}


def _american(first: int, last: int, offset: Offset | None, swap: Swap, warnings: list[str]) -> Columns:
    """Returns the columns for a right that can be notified on any day from `first` to `last`."""
    schedule = swap.legs.fixed.schedule
    if offset is None:
        warnings.append(f"with no relevantUnderlyingDate, an exercise takes effect after {_USUAL_NOTICE} business days")
        offset = Offset(Tenor(days=_USUAL_NOTICE), True, Adjustment(Roll.FOLLOWING, schedule.convention.calendar))
    if offset.length.months or offset.length.days < 0:
        raise ValueError("an American's relevantUnderlyingDate must be some days after its exercise")
    notice = f"{offset.length.days}{'BD' if offset.in_business_days else 'D'}"
    first_call, last_call = offset.apply(np.array([first, last])).tolist()
    return american_columns(first_call, last_call, schedule.start, notice, last_notification=last)


def settlement(swaption: Node, currency: str) -> str:
    """Returns how a swaption's exercise is settled, as the column of that name takes it."""
    swaption.skip("physicalSettlement")
    if not swaption.all("cashSettlement"):
        return "physical"
    cash = swaption.one("cashSettlement")
    _check_cash_dates(swaption, cash)
    cash.skip("cashSettlementValuationTime", *_CASH_DATES)
    for name, method in _CASH_METHODS.items():
        for node in cash.named(name):
            node.allow("cashSettlementCurrency", str, currency)
            node.ignore_contents()
            return method
    cash.refuse_unread()
    raise ValueError("cashSettlement names no method")


def _check_cash_dates(swaption: Node, cash: Node) -> None:
    """Refuses a cash settlement that is valued or paid far from its exercise, whether by an offset or on a date."""
    exercises = [day for name in _STYLES for node in swaption.named(name) for day in _written_dates(node)]
    for name in _CASH_DATES:
        for node in cash.all(name):
            if _has_long_offset(node) or any(_is_far(day, exercises) for day in _written_dates(node)):
                raise ValueError(f"a {name} over {_CASH_DAYS} days from the exercise is not supported")


def _has_long_offset(node: Node) -> bool:
    """Returns whether an element, or any within it, counts more days than a usual settlement does."""
    offsets = [period(own) or Tenor() for own in (node, *node.descendants()) if own.named("periodMultiplier")]
    return any(offset.months or abs(offset.days) > _CASH_DAYS for offset in offsets)


def _is_far(day: int, exercises: list[int]) -> bool:
    """Returns whether a day is far from every exercise date. With none written out, that cannot be told."""
    return bool(exercises) and all(abs(day - exercise) > _CASH_DAYS for exercise in exercises)


def _written_dates(node: Node) -> list[int]:
    """Returns every unadjustedDate within an element."""
    return [own.parsed(date) for own in node.descendants() if own.name == "unadjustedDate" and not own.is_empty]


def premiums(payments: list[Node], buyer: str, currency: str, document: Document) -> Columns:
    """Returns the columns for some payments between an option's buyer and its seller."""
    paid = []
    for payment in payments:
        sign = 1 if document.reference(payment, "payerPartyReference") == buyer else -1
        payment.allow("paymentAmount/currency", str, currency)
        payment.skip(
            "paymentType", "settlementInformation", "premiumType", "percentageOfNotional", "adjustedPaymentDate"
        )
        dates = payment.one("paymentDate")
        day = document.adjusted(dates.one("adjustableDate") if dates.all("adjustableDate") else dates)[0]
        paid.append((int(day), sign * payment.value("paymentAmount/amount", number)))
    return premium_columns(paid)
