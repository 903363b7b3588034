"""Tenors such as 10Y, 18M, 1W and 2BD."""

import re
from typing import NamedTuple

import numpy as np

from jaxlgm.dates.days import TABLE_DAYS, Days, add_months

_PATTERN = re.compile(r"(?:(\d{1,3})Y)?(?:(\d{1,4})M)?(?:(\d{1,4})W)?(?:(\d{1,5})D)?")


class Tenor(NamedTuple):
    months: int = 0
    days: int = 0

    @classmethod
    def parse(cls, text: str) -> "Tenor":
        match = _PATTERN.fullmatch(text.replace(" ", "").upper())
        if not match or not any(match.groups()):
            raise ValueError(f"{text!r} is not a tenor such as 1W, 6M or 10Y")
        years, months, weeks, days = (int(part or 0) for part in match.groups())
        return cls(12 * years + months, 7 * weeks + days)

    @property
    def years(self) -> float:
        return self.months / 12 + self.days / 365.25

    def after(self, days: Days | int) -> Days:
        """The unadjusted date one tenor later."""
        return np.minimum(add_months(np.asarray(days), self.months) + self.days, TABLE_DAYS - 1)
