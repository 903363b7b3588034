"""The two variables in which moments are taken, and how far a series in each can be trusted.

Moments in time give a flow's value after a parallel shift, which sets strikes. Moments in H give its value in each
state of the model, which prices options.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxlgm.gaussian.state import hull_white_h
from jaxlgm.numerics.lists import pick
from jaxlgm.numerics.series import TERMS

PerDeal = Float[Array, "deals"]
Times = Float[Array, "*kinds n"]

# A flow that lies a = |centre − H| √ζ from the centre leaves a remainder of a¹⁶ / √16! of its value, in root mean
# square. At this reach that is 6e-9, or a fiftieth of the default tolerance.
LONGEST_REACH = 0.8
# A parallel shift λ leaves a remainder of (λ τ)¹⁶ / 16! in a flow that is τ years from the end. At this product that
# is 1e-7, which moves a strike by less than 0.001 bp. It allows a strike 8% from the forward of a 30-year swap.
LARGEST_GROWTH = 2.5

# Three depths d of the centre below zero, each of which keeps the largest exposure least in one case, for a constant σ.
#
# With no mean reversion and calls throughout a life of L years, the exposures on a call at t run from d σ√t to
# (L − t − d) σ√t. The first is largest at t = L, and the second at t = (L − d) / 3. They are equal when d = L / 4.
_LIFE_OVER_DEPTH = 4
# When κ is large and negative, H spans 1 / |κ|, and the middle of that is best. When it is large and positive, the
# early flows decide the largest exposure, and any depth up to 1 / κ is as good.
_DEPTH_TIMES_KAPPA = 0.5
# When the first call is late, ζ hardly grows over the calls, and the middle of the range of H is best. To stay a little
# short of it is a judgement, which favours the last calls, where ζ is largest.
_DEPTH_OVER_RANGE = 0.45
_LEAST_KAPPA = 1e-6  # it only keeps the second depth finite, and far greater than the others, when κ is zero


class TimeClock(NamedTuple):
    """The clock whose x is the time since the deal's end, and so negative.

    A parallel shift λ multiplies a flow by exp(−λ x), but for a factor that is common to the whole deal.
    """

    end: PerDeal
    terms: int = TERMS

    def at(self, time: Times, deal: Int[Array, "n"]) -> Times:
        """Returns x at some times, each of one `deal`."""
        return time - pick(self.end, deal)


class ModelClock(NamedTuple):
    """The clock whose x is centre − H, for a constant κ.

    When the state is z deviations, a flow has grown by Σ (x √ζ)ⁿ Heₙ(z) / n!. H is zero and has a slope of one at the
    deal's end. The centre changes no price, but a good one shortens the series.
    """

    mean_reversion: PerDeal
    end: PerDeal
    centre: PerDeal

    @property
    def terms(self) -> int:
        """How many moments are taken."""
        return TERMS

    @classmethod
    def uncalibrated(cls, mean_reversion: PerDeal, end: PerDeal, first_start: PerDeal) -> "ModelClock":
        """Returns the clock with a centre that suits a constant σ, for use before ζ is known.

        The largest exposure is least if the centre lies below zero by a quarter of the deal's life when κ is zero, by
        1 / 2|κ| when κ is large, and by almost half the range of H when the first call is late. The least of these
        three depths is taken.
        """
        if_late = -_DEPTH_OVER_RANGE * hull_white_h(mean_reversion, first_start - end)
        depth = jnp.minimum(end / _LIFE_OVER_DEPTH, if_late)
        if_reverting = _DEPTH_TIMES_KAPPA / jnp.maximum(jnp.abs(mean_reversion), _LEAST_KAPPA)
        depth = jnp.minimum(depth, if_reverting)
        return cls(mean_reversion, end, centre=lax.stop_gradient(-depth))

    def H(self, time: Times, deal: Int[Array, "n"]) -> Times:
        """Returns H at some times, each of one `deal`."""
        return hull_white_h(pick(self.mean_reversion, deal), time - pick(self.end, deal))

    def at(self, time: Times, deal: Int[Array, "n"]) -> Times:
        """Returns x at some times, each of one `deal`. Its powers are kept finite, to spoil no other deal's sums."""
        x = pick(self.centre, deal) - self.H(time, deal)
        largest = float(jnp.finfo(x.dtype).max) ** (1 / (TERMS + 1))  # no series with such an x is ever trusted
        return lax.optimization_barrier(jnp.clip(x, -largest, largest))
