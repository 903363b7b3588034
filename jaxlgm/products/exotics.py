"""Structured swaps and the products made of caplets, resolved to payoffs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.dates.days import Days
from jaxlgm.dates.ragged import Lists, Ragged
from jaxlgm.legs import observations
from jaxlgm.legs.anchors import Anchors
from jaxlgm.legs.exercise import CallDates
from jaxlgm.legs.swaps import Swaps
from jaxlgm.legs.terms import CouponTerms, Family
from jaxlgm.products.payoffs import Callables, Outright, Payoff, Rights

PerDeal = Float[ndarray, "deals"]

MOST_OBSERVATIONS = 16_384
MOST_RIGHTS = 128


class Part(NamedTuple):
    """Some deals of a block that share a type of payoff."""

    signs: PerDeal  # of our position; zero for the other deals
    calls: CallDates  # the dates on which the claim needs the model
    payoff: Payoff | None = None


@dataclass(frozen=True)
class Exotics:
    family: Family
    swaps: Swaps
    terms: CouponTerms
    calls: CallDates
    fixings: Mapping[int, float]
    notes: list[Note] = field(default_factory=list)

    def held_legs(self) -> Swaps:
        """A revolver holds a swap on what must be drawn, or is already drawn, and pays its fee on the rest."""
        if self.family is not Family.REVOLVER:
            return self.swaps
        fixed, floating, terms = self.swaps.fixed, self.swaps.floating, self.terms
        deal, chosen = fixed.periods.legs.owner, self._unpaid & ~self._open
        lacking = np.unique(deal[chosen & np.isnan(terms.drawn[deal])])
        self.notes.append(Note(lacking, "a period is already fixed, so the amount drawn for it is required", "drawn"))
        drawn = np.nan_to_num(terms.drawn[deal]) / np.maximum(fixed.notional, 1e-12)
        share = np.where(chosen, drawn, terms.min_drawn[deal])
        outside = np.unique(
            deal[(share > 1 + 1e-12) | ((share < terms.min_drawn[deal] - 1e-12) & ~np.isnan(terms.drawn[deal]))]
        )
        self.notes.append(Note(outside, "is outside the running period's limits", "drawn"))
        return self.swaps._replace(
            fixed=fixed._replace(rate=share * fixed.rate + (1 - share) * terms.commitment_fee[deal]),
            floating=floating._replace(notional=share * floating.notional),
        )

    def strikes(self) -> Float[ndarray, "periods"] | None:
        """Of the deals' own caplets, to calibrate on."""
        legs = self.swaps.fixed, self.swaps.floating
        return observations.strikes(self.family, self.terms, *legs) if self.family.calibrates_on_caplets else None

    def parts(self, held: PerDeal, owned: PerDeal, anchors: Anchors) -> Iterator[Part]:
        family, calls, deals = self.family, self.calls, len(held)
        read = observations.readings(self.swaps, family, self._open if family is Family.REVOLVER else self._unpaid)
        found, notes = observations.observations(self.swaps, family, self.terms, read, calls, self.fixings)
        count, has_calls = read.rows.counts, calls.rows.counts > 0
        too_many = np.flatnonzero(count > MOST_OBSERVATIONS)
        self.notes.extend(
            [*notes, Note(too_many, f"over the limit of {MOST_OBSERVATIONS} fixings still to come", "end")]
        )
        coupons: Any = (count, Lists("observations", read.rows, found))
        if family.is_structured_swap or family is Family.CAPTION:
            cause = "the call on {} is within a period; this product is called on coupon dates"
            self.notes.append(calls.inside(self.swaps.fixed.periods, cause))  # its coupon would depend on the path
            yield Part(owned * has_calls, calls, Callables(*coupons, held * owned))  # type: ignore[call-arg]
            yield Part(held * (count > 0) * ~has_calls, anchors.dates, Outright(*coupons, np.ones(deals)))  # type: ignore[call-arg]
            return
        left = self._rights_left(count) if family in (Family.RIGHTS, Family.REVOLVER) else count
        is_limited = (left < count) | (family is Family.RIGHTS)
        yield Part(owned * (left > 0) * ~is_limited, anchors.dates, Outright(*coupons, np.zeros(deals)))  # type: ignore[call-arg]
        self.notes.append(Note(np.flatnonzero(is_limited & (left > MOST_RIGHTS)), f"over {MOST_RIGHTS} left", "rights"))
        rows = Ragged.of_counts(left)
        states = Lists("rights", rows, rows.position + 1.0)
        yield Part(owned * (left > 0) * is_limited, anchors.dates, Rights(*coupons, states, self.terms.automatic))  # type: ignore[call-arg]

    @cached_property
    def _expiries(self) -> Days:
        return observations.caplet_expiries(self.swaps, self.swaps.fixed.periods.start)

    @cached_property
    def _unpaid(self) -> Bool[ndarray, "periods"]:
        return self.swaps.fixed.periods.pay > self.swaps.since

    @cached_property
    def _open(self) -> Bool[ndarray, "periods"]:
        return self._expiries > self.swaps.since

    def _rights_left(self, count: ndarray) -> ndarray:
        terms, legs = self.terms, self.swaps.fixed.periods.legs
        unknown = (legs.counts > count) & (count > 0) & np.isfinite(terms.rights) & np.isnan(terms.rights_used)
        cause = "some periods are past, so the number of rights that they used is required"
        self.notes.append(Note(np.flatnonzero(unknown), cause, "rights_used"))
        used = np.nan_to_num(terms.rights_used)
        self.notes.append(
            Note(np.flatnonzero(used > legs.counts - count), "is more than the periods past", "rights_used")
        )
        return np.clip(terms.rights - used, 0, count).astype(np.int64)
