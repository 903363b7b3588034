"""LGM with a second Gaussian factor for an issuer's hazard rate.

The state y has no drift, and is correlated with LGM's x. A flow paid at T if the issuer survives to S grows by
exp(−H(T) x − G(S) y), over that variable's mean, in units of a numeraire that also grows at the hazard rate.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jaxlgm.gaussian.term_structures import TermStructure

Times = Float[Array, "*shape"]
Values = Float[Array, "*shape"]
Loadings = tuple[Array | float, ...]  # the pair (a, b), which stands for the sum a x + b y

# This much variance a year is added to y. It keeps y apart from x, so that the two always span a plane. The size is a
# judgement: it is a vol of 0.001 bp.
_NOISE = 1e-14

# ζ counts as level over an interval in which it grows by less than this share, since the slope of a square root would
# magnify what is only rounding. It is a judgement: a few thousand roundings of a double.
_LEAST_GROWTH = 1e-12


class Covariance(NamedTuple):
    """The covariance matrix of the states x and y, at some times."""

    xx: Values
    xy: Values
    yy: Values

    def between(self, one: Loadings, other: Loadings) -> Values:
        """Returns the covariance of two sums a x + b y, each given as (a, b)."""
        one_x, one_y = one
        other_x, other_y = other
        return one_x * other_x * self.xx + (one_x * other_y + one_y * other_x) * self.xy + one_y * other_y * self.yy


class TwoFactors(NamedTuple):
    """The joint model of rates and credit.

    Both variances grow linearly between some knots, and every time that is asked about must be a knot.
    """

    H: TermStructure
    G: TermStructure  # is to y what H is to x
    knots: Float[Array, "knots"]
    totals: Covariance  # at the knots
    moments: Float[Array, "3 knots"]  # the integrals of H, G and H G over the covariance of x and y, up to each knot

    @classmethod
    def of(
        cls,
        H: TermStructure,
        zeta: TermStructure,
        G: TermStructure,
        variance: TermStructure,
        correlation: Float[Array, ""],
        times: Float[Array, "times"],
    ) -> "TwoFactors":
        """Returns the model whose knots are zero and the `times`, which may come in any order.

        `zeta` is the variance of x, `variance` is that of y, and `correlation` is between their moves.
        """
        knots = jnp.sort(jnp.append(times, 0))
        xx, yy, h, g = (function.at(knots) for function in (zeta, variance, H, G))

        variance_product = jnp.diff(xx) * jnp.diff(yy)
        both_move = (variance_product > 0) & (jnp.diff(xx) > _LEAST_GROWTH * xx[1:])
        xy_steps = correlation * both_move * jnp.sqrt(jnp.where(both_move, variance_product, 1))

        # H and G are taken as linear between knots. The mean of their product is then the product of their means, plus
        # the product of their rises times 1/12, the variance of a point that is uniform on the unit interval.
        mean_h = (h[1:] + h[:-1]) / 2
        mean_g = (g[1:] + g[:-1]) / 2
        ones = jnp.ones_like(xy_steps)
        mean_product = mean_h * mean_g + jnp.diff(h) * jnp.diff(g) / 12
        integrands = jnp.stack([ones, mean_h, mean_g, mean_product])
        integrals = jnp.cumsum(jnp.pad(integrands * xy_steps, ((0, 0), (1, 0))), -1)
        totals = Covariance(xx=xx, xy=integrals[0], yy=yy + _NOISE * knots)
        return cls(H=H, G=G, knots=knots, totals=totals, moments=integrals[1:])

    def covariance(self, time: Times) -> Covariance:
        """Returns the covariance of the states at each time."""
        return Covariance(*(total[self._knot_number(time)] for total in self.totals))

    def convexity(self, pay: Times, survive: Times) -> Values:
        """Returns what correlation multiplies a flow's value by: exp Cov(∫ rate to `pay`, ∫ hazard to `survive`).

        That covariance is the integral of (H(pay) − H(t)) (G(survive) − G(t)) over the covariance of x and y, up to
        the earlier of the two times. Multiplied out, it needs only the `moments`.
        """
        earlier = self._knot_number(jnp.minimum(pay, survive))
        H = self.H.at(pay)
        G = self.G.at(survive)
        h_moment, g_moment, product_moment = self.moments[:, earlier]
        return jnp.exp(H * G * self.totals.xy[earlier] - H * g_moment - G * h_moment + product_moment)

    def _knot_number(self, time: Times) -> Int[Array, "*shape"]:
        """Returns which of the knots each time is."""
        return jnp.searchsorted(self.knots, time)
