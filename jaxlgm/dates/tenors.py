"""Lengths of time as the market quotes them, such as 10Y, 18M, 1W and 2D."""

import re
from typing import NamedTuple

import numpy as np

from jaxlgm.dates.days import TABLE_DAYS, Days, add_months

# Each unit is optional, but they must come in this order. Years may have a fraction that is a whole number of quarters,
# after a point or a comma. The limits on the digits allow any length that fits the date tables.
_PATTERN = re.compile(
    r"""
    (?: (?P<years>  \d{1,3} (?:[.,](?:0+|25|50?|75))? )  Y (?:RS?|EARS?)?       )?
    (?: (?P<months> \d{1,4} )                            M (?:OS?|THS?|ONTHS?)? )?
    (?: (?P<weeks>  \d{1,4} )                            W (?:KS?|EEKS?)?       )?
    (?: (?P<days>   \d{1,5} )                            D (?:YS?|AYS?)?        )?
    """,
    re.ASCII | re.VERBOSE,
)

# Only so many characters of a text are read, and only so many are quoted in an error. Both are judgements: they are
# longer than any tenor, and bound the work and the message for a huge cell.
_LONGEST_READ = 100
_LONGEST_QUOTED = 60

_DAYS_IN_MEAN_YEAR = 365.25  # with a leap day every four years


class Tenor(NamedTuple):
    """A length of time, in whole months and then calendar days."""

    months: int = 0
    days: int = 0

    @classmethod
    def parse(cls, text: str) -> "Tenor":
        """Returns the tenor that a text such as "6M", "1Y6M" or "2.5 years" gives. Case and spaces do not matter.

        Raises:
            ValueError: If the text is not a tenor.
        """
        compact = "".join(text[:_LONGEST_READ].split()).upper()
        match = _PATTERN.fullmatch(compact)
        if not match or not any(match.groups()):
            raise ValueError(f"{text[:_LONGEST_QUOTED]!r} is not a tenor such as 1W, 6M or 10Y")
        parts = match.groupdict(default="0")
        years = float(parts["years"].replace(",", "."))
        return cls(months=round(12 * years) + int(parts["months"]), days=7 * int(parts["weeks"]) + int(parts["days"]))

    @property
    def years(self) -> float:
        """The approximate length in years, for uses that have no start date."""
        return self.months / 12 + self.days / _DAYS_IN_MEAN_YEAR

    def after(self, days: Days | int) -> Days:
        """Returns the unadjusted date one tenor after each date, kept within the date tables."""
        return np.clip(add_months(np.asarray(days), self.months) + self.days, 0, TABLE_DAYS - 1)


def months_label(months: int) -> str:
    """Returns the usual label of a tenor of so many months, such as 18M or 2Y."""
    return f"{months}M" if months % 12 else f"{months // 12}Y"
