"""A user's own choice of calibration instruments and of their strikes."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxlgm._errors import Note
from jaxlgm._programs import UserCode
from jaxlgm.calibration import strategy as toolkit
from jaxlgm.calibration.rule import Candidates, CustomSwaptions, Rule
from jaxlgm.dates.days import LAST_DAY, Days, to_date
from jaxlgm.dates.indices import Index
from jaxlgm.dates.ragged import Ragged
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.dates.tenors import Tenor
from jaxlgm.interfaces.resolver import MOST_CALLS
from jaxlgm.legs.exercise import CallDates
from jaxlgm.parsers import objects, values
from jaxlgm.parsers.objects import DateLike

_LARGEST_STRIKE = 0.25  # a judgement: a larger one is more likely a percentage without its sign than a rate


class DealDates(NamedTuple):
    """The dates of one deal, from which a strategy picks its instruments.

    Attributes:
        today: The valuation date.
        notifications: When each call that is still open is decided. For a deal with no calls, such as a cap, they are
            the dates on which the model is needed.
        end: The unadjusted end of the deal.
    """

    today: datetime.date
    notifications: list[datetime.date]
    end: datetime.date


class Instrument(NamedTuple):
    """A swaption to calibrate to. Its swap starts at its expiry's spot, and has the conventions of the deal's index.

    Attributes:
        expiry: A date, or a tenor from today such as "5Y". It is rolled to a business day.
        end: The end of its swap: a date, or a tenor from the swap's start.
        strike: None follows the first call on or after its expiry, as the setting `strikes` says.
    """

    expiry: DateLike
    end: DateLike
    strike: float | None = None


class Strategy:
    """A choice of the swaptions that ζ is calibrated to, and of their strikes.

    Give a subclass a `name`, and override either method or both. Between the expiries ζ is linear in time, and where
    it would fall it is held level.

    Attributes:
        name: Its value of the setting or the column `strategy`.

    Example:
        >>> class FirstAndLast(Strategy):
        ...     name = "first-and-last"
        ...
        ...     def instruments(self, deal):
        ...         return [Instrument(day, deal.end) for day in {deal.notifications[0], deal.notifications[-1]}]
    """

    name: str

    def instruments(self, deal: DealDates) -> Sequence[Instrument]:
        """Returns one deal's swaptions, with distinct expiries and in any order. It is plain Python.

        By default they are the diagonal ones, from each call to the deal's end.
        """
        return [Instrument(expiry, deal.end) for expiry in deal.notifications]

    def strikes(self, swaptions: Candidates) -> Float[Array, "swaptions"]:
        """Returns the strike of each swaption of one deal. It is JAX, and risks are taken through it.

        The arrays are in order of expiry, and are padded with repeats of the last swaption. A strike is afterwards
        limited to three deviations from its forward. By default it is `swaptions.strike`.
        """
        return swaptions.strike


def in_toolkit(strategy: Strategy) -> toolkit.Strategy:
    """Returns a user's strategy as a run follows it."""
    return toolkit.Strategy(series=(toolkit.Series.CUSTOM,), rule=_UserRule(UserCode(strategy)))


class _Dated(NamedTuple):
    """An instrument in day numbers, with a strike of NaN if it has none."""

    expiry: int
    end: int
    strike: float


@dataclass(frozen=True)
class _UserRule(Rule):
    strategy: UserCode[Strategy]

    def swaptions(self, index: Index, today: int, calls: CallDates, ends: Days) -> tuple[CustomSwaptions, Note]:
        notifications = np.split(calls.notification.astype("M8[D]"), calls.rows.first[1:])
        by_deal: list[list[_Dated]] = []
        causes = {}
        for deal, (days, end) in enumerate(zip(notifications, ends, strict=True)):
            by_deal.append([])
            if not len(days):
                continue
            chosen = list(self.strategy.code.instruments(DealDates(to_date(today), days.tolist(), to_date(end))))
            try:
                by_deal[deal] = _checked(index, today, chosen)
            except ValueError as error:
                causes[deal] = f"the strategy {self.strategy.code.name} {error}"

        rows = Ragged.of_counts(np.array([len(own) for own in by_deal]))
        expiry, end, strike = np.reshape([one for own in by_deal for one in own], (-1, len(_Dated._fields))).T
        columns = (expiry.astype(np.int64), end.astype(np.int64), strike)
        swaptions = CustomSwaptions(*(StepLists(column, rows.first, rows.counts) for column in columns))
        return swaptions, Note(list(causes), list(causes.values()))

    def strikes(self, swaptions: Candidates) -> Float[Array, "swaptions"]:
        return jnp.broadcast_to(self.strategy.code.strikes(swaptions), swaptions.strike.shape)


def _checked(index: Index, today: int, instruments: Sequence[Instrument]) -> list[_Dated]:
    """Returns one deal's instruments in order of expiry. Raises `ValueError` with the rest of a sentence on a fault."""
    if not 0 < len(instruments) <= MOST_CALLS:
        raise ValueError(f"gives {len(instruments)} instruments, and must give from 1 to {MOST_CALLS}")
    try:
        expiries = index.calendar.adjust(np.array([_day(one.expiry, today) for one in instruments]))
        starts = index.spot(expiries)
        ends = [_day(one.end, start) for one, start in zip(instruments, starts, strict=True)]
    except ValueError as error:
        raise ValueError(f"gives an instrument with a bad date: {error}") from None
    strikes = [math.nan if one.strike is None else float(one.strike) for one in instruments]

    for expiry, start, end, strike in zip(expiries, starts, ends, strikes, strict=True):
        if expiry <= today:
            raise ValueError(f"gives an instrument that expires on {to_date(expiry)}, which is not after today")
        if not start < end <= LAST_DAY:
            raise ValueError(f"gives an instrument that expires on {to_date(expiry)}, and does not end after its spot")
        if abs(strike) > _LARGEST_STRIKE:
            raise ValueError(f"gives a strike of {strike:g}, which is over 25%; write 4% as 0.04")
    dated = sorted(map(_Dated, expiries, ends, strikes))
    for earlier, later in pairwise(dated):
        if earlier.expiry == later.expiry:
            raise ValueError(f"gives two instruments that expire on {to_date(later.expiry)}")
    return dated


def _day(written: DateLike, origin: int) -> int:
    """Returns the day of a date, or of a tenor after an origin."""
    if isinstance(written, str) and values.is_tenor(written):
        return int(Tenor.parse(written).after(origin))
    return objects.day(written)
