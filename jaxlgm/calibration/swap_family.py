"""Standard swaps of every length, from which one or several are chosen to stand for an exercise."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxlgm.calibration.swaptions import Cuts, Swaptions, whole_month_tenor
from jaxlgm.legs.flows import Dates, Legs, strip_legs
from jaxlgm.market.curves import Curves

PerSwap = Float[Array, "calls periods"]


class SwapFamily(NamedTuple):
    """The standard swaps that start with each call and end at any of some cuts.

    The swap to a cut is the flows of a longer swap up to that cut's payment, with its notional repaid at the cut.
    """

    legs: Legs  # of swaps that run past every cut
    cuts: Cuts
    repaid: Float[Array, "periods"]  # the value of a unit paid at each cut

    @classmethod
    def of(cls, curves: Curves, swaptions: Swaptions) -> "SwapFamily":
        """Returns the family of a diagonal series that has cuts, on today's curves."""
        assert swaptions.cuts is not None
        return cls(strip_legs(curves, swaptions.strip), swaptions.cuts, curves.discounting.discount(swaptions.cuts.end))

    @property
    def tenors(self) -> PerSwap:
        """The tenor at which each swap reads the vol cube."""
        return whole_month_tenor(self.cuts.end - self.legs.dates.start[:, None])

    @property
    def is_open(self) -> Bool[Array, "calls periods"]:
        """Whether each swap exists: its cut is after its start, and is not padding, which repeats the last cut."""
        return (self.cuts.end > self.legs.dates.start[:, None]) & (jnp.diff(self.cuts.end, prepend=-jnp.inf) > 0)

    @property
    def _includes(self) -> Float[Array, "periods flows"]:
        """One where the swap to a cut includes a column of flows, and otherwise zero. All include their start."""
        return (jnp.append(-jnp.inf, self.legs.dates.later) <= self.cuts.pay[:, None]).astype(self.repaid.dtype)

    def blend(self, weights: PerSwap) -> Legs:
        """Returns for each call a weighted sum of its swaps. Their repayments get a further column for each cut."""
        notional = jnp.matmul(weights, self._includes, precision="highest")
        return Legs(
            dates=Dates(self.legs.dates.start, jnp.append(self.legs.dates.later, self.cuts.end)),
            annuity=jnp.hstack([self.legs.annuity * notional, jnp.zeros_like(weights)]),
            floating=jnp.hstack([self.legs.floating * notional, -weights * self.repaid]),
        )

    def moments(self, power: int) -> tuple[PerSwap, PerSwap]:
        """Returns Σ flow · (time since the start)ᵖ, of the annuity and of the floating leg of every swap."""
        times = self.legs.dates.since_start**power
        annuity = jnp.matmul(self.legs.annuity * times, self._includes.T, precision="highest")
        floating = jnp.matmul(self.legs.floating * times, self._includes.T, precision="highest")
        repayment = self.repaid * (self.cuts.end - self.legs.dates.start[:, None]) ** power
        return annuity, floating - repayment
