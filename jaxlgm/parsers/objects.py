"""Reads the dates, numbers and lists that a Python program passes, whichever library's types they have."""

import datetime
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from jaxlgm.dates.days import to_day
from jaxlgm.parsers import values

DateLike = datetime.date | np.datetime64 | str  # a `datetime` and a pandas `Timestamp` are both kinds of `date`
NumberLike = float | np.number | str  # text may have a unit, as in "4.25%", "85bp" and "10m"


def is_list(value: object) -> bool:
    """Returns whether a value is several items in order, as a list, an array or a series is, and text is not."""
    if not isinstance(value, Iterable) or isinstance(value, str | bytes | Mapping | Set):
        return False
    return getattr(value, "ndim", None) != 0


def on_host(value: Any) -> Any:
    """Returns a NumPy or JAX array as a NumPy one, or as a scalar if it has no axes. Other values are not changed."""
    is_array = hasattr(value, "__dlpack__")  # Series lack it, and would lose their time zones as arrays.
    return np.asarray(value)[()] if is_array else value


def day(date: object) -> int:
    """Returns a date of any type as days since 1970, without its time of day. Raises ValueError if it is no date."""
    if type(date) is datetime.date:
        return to_day(date)
    return values.date(str(date))
