"""Deals cut into *pieces* of a fixed size, so that a few programs serve deals of any length on any dates.

On an exposure date most of a deal's payments are worth a function of the state and of whether it has been exercised,
and are summed in a table. The others are *running*: their rate was fixed on the path, or they depend on which call was
taken. Those are valued one by one. A piece has some of a deal's dates, and some of its running payments.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

import jax
import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from jaxlgm._types import AnyArray
from jaxlgm.dates.ragged import Lists, Ragged
from jaxlgm.devices.grouping import Rows, groups, take
from jaxlgm.devices.padding import padded
from jaxlgm.legs.commitments import Commitments, days_from_today

# A date usually has one running payment, and now and then two or three.
DATES = 16
RUNNING = 20

# The widths of a deal's calls and payments. Each pair costs programs, so they are few.
_CLASSES = np.array([(32, 128), (128, 512), (1024, 4096), (1024, 16_384)])
MOST_PAYMENTS = int(_CLASSES[-1, 1]) - 1

_MOST_FLAGS = 1 << 24  # for the deals whose running payments are sought at once


class Status(NamedTuple):
    """What each payment is on each date. Both are false once it is paid."""

    is_tabled: Bool[AnyArray, "*deals dates payments"]
    is_running: Bool[AnyArray, "*deals dates payments"]


def status(deal: Commitments, days: Int[AnyArray, "*deals dates"], notified: Int[AnyArray, "*deals dates"]) -> Status:
    """Returns what some payments are on some days, by which so many calls were `notified`. It serves NumPy and JAX."""
    roles = jax.tree.map(lambda column: column[..., None, :], deal.payments.roles)
    day, notified = days[..., None], notified[..., None]
    is_unpaid = days_from_today(deal.payments.coupons.pay)[..., None, :] > day
    follows_some = (roles.first_call <= roles.last_call) & (roles.first_call < notified) & (roles.delivered != 0)
    follows_all = (roles.first_call == 0) & (roles.last_call >= notified - 1)
    is_tabled = is_unpaid & (deal.fixing[..., None, :] >= day) & (follows_all | ~follows_some)
    return Status(is_tabled, is_running=is_unpaid & ~is_tabled & (follows_some | (roles.held != 0)))


class Slots(NamedTuple):
    """Some exposure dates of one deal. A date may come more than once."""

    day: Int[AnyArray, "slots"]
    notified: Int[AnyArray, "slots"]  # how many of its calls have been by then
    row: Int[AnyArray, "slots"]  # of the batch's results; −1 for padding, which comes last

    @property
    def used(self) -> Int[AnyArray, ""]:
        """The number of slots that are not padding."""
        return (self.row >= 0).sum()


class Piece(NamedTuple):
    """One piece. On the host, each array has the pieces on a first axis."""

    deal: Commitments
    dates: Slots
    running: Slots
    payment: Int[AnyArray, "running"]  # that each running slot is for


class Pieces(NamedTuple):
    """The pieces of the deals of one size class."""

    owner: Rows  # the place in the batch of each one's deal; a deal's first piece begins with today
    pieces: Piece


def last_days(deals: Commitments) -> Int[ndarray, "deals"]:
    """Returns the day of each deal's last payment or call, which is that of its spare call."""
    notifications = cast(Lists, deals.notification)
    return np.asarray(notifications.items)[notifications.rows.last]


def cut(deals: Commitments, days: Int[ndarray, "dates"], first_rows: Int[ndarray, "deals"]) -> Iterator[Pieces]:
    """Yields the pieces of a batch, class by class. A deal's results go in a row for each date, from its first row."""
    sizes = np.column_stack([cast(Lists, lists).rows.counts for lists in (deals.notification, deals.payments)])
    size_class = np.argmax((sizes[:, None] <= _CLASSES).all(-1), -1)
    live_dates = np.maximum(np.searchsorted(days, last_days(deals)), 1)
    for members in groups(size_class):
        calls, payments = _CLASSES[size_class[members[0]]]
        dense = padded(deals, members, {"calls": calls, "payments": payments})
        real_calls = sizes[members, :1] - 1
        notified = np.minimum([np.searchsorted(own, days, "right") for own in dense.notification], real_calls)
        owner, pieces = _pieces(dense, days, notified, live_dates[members], first_rows[members])
        yield Pieces(members[owner], pieces)


def _pieces(
    deals: Commitments, days: Int[ndarray, "dates"], notified: ndarray, live_dates: Rows, first_rows: Rows
) -> tuple[Rows, Piece]:
    """Returns the pieces of some padded deals, after the deal that each belongs to."""
    running_deal, running_date, payment = _running_payments(deals, days, notified)
    dated = Ragged.of_counts(live_dates)
    running = Ragged(running_deal, dated.lists)
    pieces = Ragged.of_counts(np.maximum(-(-dated.counts // DATES), -(-running.counts // RUNNING)))

    def in_pieces(items: Ragged, values: ndarray, width: int, elsewhere: int = 0) -> Int[ndarray, "pieces width"]:
        slots = np.full(len(pieces.owner) * width, elsewhere, np.int32)
        slots[pieces.first[items.owner] * width + items.position] = values
        return slots.reshape(-1, width)

    def slots(items: Ragged, date: Rows, width: int) -> Slots:
        return Slots(
            day=in_pieces(items, days[date], width),
            notified=in_pieces(items, notified[items.owner, date], width),
            row=in_pieces(items, first_rows[items.owner] + date, width, elsewhere=-1),
        )

    return pieces.owner, Piece(
        deal=jax.tree.map(lambda array: array[pieces.owner], deals),
        dates=slots(dated, dated.position, DATES),
        running=slots(running, running_date, RUNNING),
        payment=in_pieces(running, payment, RUNNING),
    )


def _running_payments(deals: Commitments, days: Int[ndarray, "dates"], notified: ndarray) -> tuple[Rows, Rows, Rows]:
    """Returns the deal, the date and the payment of everything that is running."""
    count, payments = deals.fixing.shape
    at_once = max(1, _MOST_FLAGS // (payments * len(days)))
    found = []
    for first in range(0, count, at_once):
        some = slice(first, first + at_once)
        flags = status(take(deals, some), days, notified[some]).is_running
        found.append(np.argwhere(flags) + np.array([first, 0, 0]))
    deal, date, payment = np.concatenate(found).T
    return deal, date, payment
