"""The type of the lists in a record that is built on the host and read on a page."""

from typing import TypeVar, cast

from jaxlgm.dates.ragged import Lists, Ragged
from jaxlgm.numerics.lists import Listed

Items = TypeVar("Items")


def to_be_listed(axis: str, rows: Ragged, items: Items) -> Listed[Items]:
    """Returns `Lists` under the type that they will have on a page.

    As with `in_lists`, a record's field is typed for the program that reads it. Before that program sees the record,
    its `Lists` have been laid on pages and have become `Listed`.
    """
    return cast(Listed[Items], Lists(axis, rows, items))
