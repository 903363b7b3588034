"""The two variables in which moments are taken, and how far a series in each can be trusted."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxlgm.gaussian.state import hull_white_h
from jaxlgm.numerics.lists import pick
from jaxlgm.numerics.series import TERMS

PerDeal = Float[Array, "deals"]

# A flow that lies a = |centre − H| √ζ from the centre leaves a remainder of a¹⁶ / √16! of its value, in root mean
# square. At this reach that is 6e-9, or a fiftieth of the default tolerance.
LONGEST_REACH = 0.8
# A parallel shift λ leaves a remainder of (λ τ)¹⁶ / 16! in a flow that is τ years from the end. At this product that
# is 1e-7, which moves a strike by less than 0.001 bp. It allows a strike 8% from the forward of a 30-year swap.
LARGEST_GROWTH = 2.5


class TimeClock(NamedTuple):
    """x is the time since the deal's end, and so negative. A parallel shift λ multiplies a flow by exp(−λ x)."""

    end: PerDeal
    terms: int = TERMS

    def at(self, time: Array, deal: Int[Array, "n"]) -> Array:
        """Returns x at some times, each of one `deal`."""
        return time - pick(self.end, deal)


class ModelClock(NamedTuple):
    """x is centre − H, for a constant κ. When the state is z deviations, a flow has grown by Σ (x √ζ)ⁿ Heₙ(z) / n!.

    H is zero and has a slope of one at the deal's end. The centre changes no price, but a good one shortens the series.
    """

    mean_reversion: PerDeal
    end: PerDeal
    centre: PerDeal

    @property
    def terms(self) -> int:
        return TERMS

    @classmethod
    def uncalibrated(cls, mean_reversion: PerDeal, end: PerDeal, first_start: PerDeal) -> "ModelClock":
        """Returns the clock with a centre that suits a constant σ.

        The largest exposure is least if the centre lies below zero by a quarter of the deal's life when κ is zero, by
        1 / 2|κ| when κ is large, and by almost half the range of H when the first call is late.
        """
        late = -0.45 * hull_white_h(mean_reversion, first_start - end)
        depth = jnp.minimum(jnp.minimum(end / 4, late), 0.5 / jnp.maximum(jnp.abs(mean_reversion), 1e-6))
        return cls(mean_reversion, end, lax.stop_gradient(-depth))

    def H(self, time: Array, deal: Int[Array, "n"]) -> Array:
        """Returns H at some times, each of one `deal`."""
        return hull_white_h(pick(self.mean_reversion, deal), time - pick(self.end, deal))

    def at(self, time: Array, deal: Int[Array, "n"]) -> Array:
        """Returns x at some times, each of one `deal`. Its powers are kept finite, to spoil no other deal's sums."""
        x = pick(self.centre, deal) - self.H(time, deal)
        largest = float(jnp.finfo(x.dtype).max) ** (1 / (TERMS + 1))  # no series with such an x is ever trusted
        return lax.optimization_barrier(jnp.clip(x, -largest, largest))
