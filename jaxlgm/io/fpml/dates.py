"""FpML's dates, periods and business day adjustments. Each method raises ValueError for what it cannot read."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxlgm.dates.calendars import CENTRES, Calendar, Roll
from jaxlgm.dates.days import Days
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.xml.nodes import Node
from jaxlgm.parsers import conventions, values

_roll = values.one_of(
    {
        "FOLLOWING": Roll.FOLLOWING,
        "MODFOLLOWING": Roll.MODIFIED_FOLLOWING,
        "PRECEDING": Roll.PRECEDING,
        "MODPRECEDING": Roll.MODIFIED_PRECEDING,
        "NONE": Roll.UNADJUSTED,
        "NotApplicable": Roll.UNADJUSTED,
    }
)
_CALENDARS = {name: Calendar((name,)) for name in CENTRES}


def date(text: str) -> int:
    """Returns the day of an ISO date, which may have a time zone."""
    match = re.fullmatch(r"(\d{4}-\d\d-\d\d)(?:Z|[+-]\d\d:\d\d)?", text)
    if not match:
        raise ValueError(f"{values.shown(text)} is not a date such as 2026-03-19")
    return values.date(match[1])


def number(text: str) -> float:
    """Returns a plain decimal, which is the only kind that FpML has."""
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text):
        raise ValueError(f"{values.shown(text)} is not a plain number such as 0.0425")
    return values.number(text)


def period(node: Node) -> Tenor | None:
    """Returns the length in an element with a periodMultiplier and a period, or None if that is the whole term."""
    count = int(node.value("periodMultiplier", number))
    lengths = {"D": Tenor(days=count), "W": Tenor(days=7 * count), "M": Tenor(count), "Y": Tenor(12 * count), "T": None}
    return node.value("period", values.one_of(lengths))


class Adjustment(NamedTuple):
    """How a date moves to a business day."""

    roll: Roll
    calendar: Calendar | None  # None if no business centre is named

    def apply(self, days: Days) -> Days:
        return self.calendar.adjust(days, self.roll) if self.calendar else days


class Offset(NamedTuple):
    """A length of time from other dates, forward or back, and the adjustment that follows."""

    length: Tenor
    in_business_days: bool
    adjustment: Adjustment

    def apply(self, days: Days) -> Days:
        calendar = self.adjustment.calendar
        if self.in_business_days and self.length.days and calendar:
            return calendar.advance(days, self.length.days)
        return self.adjustment.apply(self.length.after(days))


class Document(NamedTuple):
    """The elements of a document that others can refer to, by their ids."""

    by_id: Mapping[str, Node]

    def reference(self, node: Node, name: str) -> str:
        """Returns the id to which one child of an element refers."""
        references = [child.attributes.get("href", "") for child in node.named(name)]
        if len(references) != 1 or references[0] not in self.by_id:
            raise ValueError(f"{node.name} needs one {name} to an element of the document")
        return references[0]

    def calendar(self, node: Node) -> Calendar | None:
        """Returns the calendar of the business centres that an element lists or refers to, if it has any."""
        if node.named("businessCentersReference"):
            centres = self.by_id[self.reference(node, "businessCentersReference")].all("businessCenter")
        else:
            centres = node.all("businessCenters/businessCenter")
        if not centres:
            return None
        try:
            return conventions.calendar(_CALENDARS, "+".join(centre.text.strip() for centre in centres))
        except ValueError as error:
            raise ValueError(f"businessCenter: {error}") from None

    def adjustment(self, node: Node) -> Adjustment:
        """Returns the adjustment in an element with a businessDayConvention."""
        adjustment = Adjustment(node.value("businessDayConvention", _roll), self.calendar(node))
        if adjustment.roll is not Roll.UNADJUSTED and adjustment.calendar is None:
            raise ValueError(f"{node.name} needs its businessCenters")
        return adjustment

    def offset(self, node: Node) -> Offset:
        """Returns the offset in a relative date. What it is relative to is left to the caller."""
        node.allow("dayType", str, "Business", "Calendar")
        node.ignore("adjustedDate")
        in_business_days = node.value("dayType", str, "") == "Business"
        return Offset(period(node) or Tenor(), in_business_days, self.adjustment(node))

    def adjustable(self, node: Node) -> tuple[Days, Adjustment]:
        """Returns the unadjusted dates of an element that lists one or more, and their adjustment."""
        days = [own.parsed(date) for own in node.all("unadjustedDate")]
        adjusted = [own.parsed(date) for own in node.all("adjustedDate")]
        if not (days or adjusted):
            raise ValueError(f"{node.name} needs an unadjustedDate")
        if not days or not node.all("dateAdjustments"):
            return np.array(adjusted or days), Adjustment(Roll.UNADJUSTED, None)
        return np.array(days), self.adjustment(node.one("dateAdjustments"))

    def adjusted(self, node: Node) -> Days:
        """Returns the adjusted dates of such an element."""
        days, adjustment = self.adjustable(node)
        return adjustment.apply(days)
