"""ForwardPeriods such as 10Y, 18M, 1W and 2BD."""

import re
from typing import NamedTuple

import numpy as np

from jaxlgm.dates.days import TABLE_DAYS, Days, add_months

_PATTERN = re.compile(
    r"(?:(\d{1,3}(?:[.,](?:0+|25|50?|75))?)Y(?:RS?|EARS?)?)?(?:(\d{1,4})M(?:OS?|THS?|ONTHS?)?)?"
    r"(?:(\d{1,4})W(?:KS?|EEKS?)?)?(?:(\d{1,5})D(?:AYS?)?)?",
    re.ASCII,
)


class Tenor(NamedTuple):
    months: int = 0
    days: int = 0

    @classmethod
    def parse(cls, text: str) -> "Tenor":
        match = _PATTERN.fullmatch("".join(text[:100].split()).upper())
        if not match or not any(match.groups()):
            raise ValueError(f"{text[:60]!r} is not a tenor such as 1W, 6M or 10Y")
        months, weeks, days = (int(part or 0) for part in match.groups()[1:])
        return cls(round(12 * float((match[1] or "0").replace(",", "."))) + months, 7 * weeks + days)

    @property
    def years(self) -> float:
        return self.months / 12 + self.days / 365.25

    def after(self, days: Days | int) -> Days:
        """The unadjusted date one tenor later."""
        return np.clip(add_months(np.asarray(days), self.months) + self.days, 0, TABLE_DAYS - 1)
