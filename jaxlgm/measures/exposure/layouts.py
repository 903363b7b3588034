"""The pieces of a batch as the programs take them: each one's tables, and where on the paths it reads those."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxlgm._types import AnyArray
from jaxlgm.legs.commitments import Roles, days_from_today
from jaxlgm.measures.exposure.pieces import Piece, Slots
from jaxlgm.measures.exposure.tables import Tables


class RunningSlots(NamedTuple):
    """The running payments of a piece, each on one date."""

    date: Slots
    fixing: Int[AnyArray, "*running"]  # this and the next are no later than that date
    end: Int[AnyArray, "*running"]
    roles: Roles
    compounds: Float[AnyArray, "*running"]
    option: Float[AnyArray, "*running"]

    @property
    def days(self) -> tuple[AnyArray, AnyArray, AnyArray]:
        """The days on which each reads the paths: its date, its fixing and its end."""
        return self.date.day, self.fixing, self.end

    @property
    def calls(self) -> tuple[AnyArray, AnyArray]:
        """The first call that delivers each, and the one after the last of those that have been notified."""
        first = self.roles.first_call
        return first, jnp.maximum(jnp.minimum(self.roles.last_call + 1, self.date.notified), first)


class Layout(NamedTuple):
    """The days and the rules by which the paths read one piece's tables. A chunk has each day's place instead."""

    dates: Slots
    notification: Int[AnyArray, "calls"]
    running: RunningSlots

    @classmethod
    def of(cls, pieces: Piece) -> "Layout":
        """Returns the layouts of some pieces, on the host."""

        def of_running(by_payment: AnyArray) -> np.ndarray:
            return np.take_along_axis(np.asarray(by_payment), np.asarray(pieces.payment), 1)

        deal = pieces.deal
        running = RunningSlots(
            date=pieces.running,
            fixing=np.minimum(of_running(deal.fixing), pieces.running.day),
            end=np.minimum(of_running(days_from_today(deal.payments.coupons.end)), pieces.running.day),
            roles=jax.tree.map(of_running, deal.payments.roles),
            compounds=of_running(deal.compounds),
            option=of_running(deal.payments.option),
        )
        return cls(pieces.dates, deal.notification, running)

    @property
    def days(self) -> tuple[AnyArray, ...]:
        """All the days on which it reads the paths."""
        return self.dates.day, self.notification, *self.running.days

    @property
    def notified(self) -> Int[Array, ""]:
        """The number of calls that are notified by its last date."""
        return jnp.maximum(self.dates.notified.max(), self.running.date.notified.max())

    def among(self, days: Int[np.ndarray, "read"]) -> "Layout":
        """Returns the layouts with each day's place among some rising days, on the host."""

        def places(own: AnyArray) -> np.ndarray:
            return np.asarray(np.searchsorted(days, own), np.int32)

        running = self.running._replace(
            date=self.running.date._replace(day=places(self.running.date.day)),
            fixing=places(self.running.fixing),
            end=places(self.running.end),
        )
        return Layout(self.dates._replace(day=places(self.dates.day)), places(self.notification), running)


class Chunk(NamedTuple):
    """Some pieces, each array with those on a first axis."""

    count: Int[AnyArray, ""]  # the others are padding
    tables: Tables
    layouts: Layout

    def piece(self, number: Int[Array, ""]) -> tuple[Tables, Layout]:
        return jax.tree.map(lambda array: array[number], (self.tables, self.layouts))


class Chunks(NamedTuple):
    """All the pieces of a batch."""

    days: Int[AnyArray, "read"]  # that any of them reads, in order
    chunks: tuple[Chunk, ...]  # one for each size class
