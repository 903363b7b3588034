"""LGM with a second Gaussian factor for an issuer's hazard rate.

The state y has no drift, and is correlated with LGM's x. A flow paid at T if the issuer survives to S grows by
exp(−H(T) x − G(S) y), over that variable's mean, in units of a numeraire that also grows at the hazard rate.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm.gaussian.term_structures import TermStructure

Times = Float[Array, "*shape"]

_NOISE = 1e-14  # of variance a year: it keeps y apart from x, so that the two always span a plane


class Covariance(NamedTuple):
    xx: Times
    xy: Times
    yy: Times

    def between(self, one: tuple[Array | float, ...], other: tuple[Array | float, ...]) -> Times:
        """Of two sums a x + b y, each given as (a, b)."""
        (a, b), (c, d) = one, other
        return a * c * self.xx + (a * d + b * c) * self.xy + b * d * self.yy


class TwoFactors(NamedTuple):
    """Both variances grow linearly between some knots, and every time asked about must be one."""

    H: TermStructure
    G: TermStructure
    knots: Float[Array, "knots"]
    totals: Covariance  # at the knots
    moments: Float[Array, "3 knots"]  # the integrals of H, G and H G over the covariance

    @classmethod
    def of(
        cls,
        H: TermStructure,
        zeta: TermStructure,
        G: TermStructure,
        variance: TermStructure,
        correlation: Array,
        times: Array,
    ) -> "TwoFactors":
        knots = jnp.sort(jnp.append(times, 0))
        xx, yy, h, g = (shape.at(knots) for shape in (zeta, variance, H, G))
        product = jnp.diff(xx) * jnp.diff(yy)
        moves = (product > 0) & (jnp.diff(xx) > 1e-12 * xx[1:])
        steps = correlation * moves * jnp.sqrt(jnp.where(moves, product, 1))
        mean_h, mean_g = (h[1:] + h[:-1]) / 2, (g[1:] + g[:-1]) / 2
        integrands = jnp.stack([jnp.ones_like(steps), mean_h, mean_g, mean_h * mean_g + jnp.diff(h) * jnp.diff(g) / 12])
        sums = jnp.cumsum(jnp.pad(integrands * steps, ((0, 0), (1, 0))), -1)
        return cls(H, G, knots, Covariance(xx, sums[0], yy + _NOISE * knots), sums[1:])

    def covariance(self, time: Times) -> Covariance:
        return Covariance(*(each[self._at(time)] for each in self.totals))

    def convexity(self, pay: Times, survive: Times) -> Times:
        """What correlation multiplies a flow's value by: exp Cov(∫ rate up to `pay`, ∫ hazard up to `survive`)."""
        i, H, G = self._at(jnp.minimum(pay, survive)), self.H.at(pay), self.G.at(survive)
        with_h, with_g, with_both = self.moments[:, i]
        return jnp.exp(H * G * self.totals.xy[i] - H * with_g - G * with_h + with_both)

    def _at(self, time: Times) -> Array:
        return jnp.searchsorted(self.knots, time)
