"""Options on a rate that is a smooth function of Gaussian states, and so is nearly normal."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm.numerics.normal import cdf_and_pdf

Values = Float[Array, "*#shape"]

# The curvature moves a strike's place by at most this many deviations, and is read no further out than the second
# figure. Neither binds where the rate is nearly normal and the strike can be reached.
_LARGEST_BEND = 2.0
_FURTHEST = 6.0


class NearlyNormal(NamedTuple):
    """The rate `mean` + `deviation` · z + `quadratic` · He₂(z) + `cubic` · He₃(z), for a standard normal z.

    A second state adds a small term of no mean, whose variance is `cross` · z² + `rest`. That is taken to first order.
    """

    mean: Values
    deviation: Values
    quadratic: Values
    cubic: Values
    cross: Values
    rest: Values

    def with_noise(self, variance: Values) -> "NearlyNormal":
        """Returns the rate plus an independent normal noise, which leaves its higher cumulants as they are."""
        deviation = jnp.sqrt(self.deviation**2 + variance)
        share = self.deviation / deviation
        return self._replace(
            deviation=deviation,
            quadratic=self.quadratic * share**2,
            cubic=self.cubic * share**3,
            cross=self.cross * share**2,
        )

    def blurred(self, variance: Values) -> "NearlyNormal":
        """Returns a rate whose options have no kinks, and the same values but for the square of a small `variance`."""
        noisy = self.with_noise(variance)
        return noisy._replace(rest=noisy.rest - variance)

    def at(self, z: Values) -> Values:
        """Returns the rate at a value of z, without the second state's term."""
        return self.mean + self.deviation * z + self._bend(z)

    def vanilla(self, strike: Values, sign: Values) -> Values:
        """Returns the mean of (`sign` · (rate − strike))⁺."""
        z = self._place_of(strike, steps=1)  # the value is stationary in it
        chance, density = cdf_and_pdf(-sign * z)
        near = jnp.clip(z, -_FURTHEST, _FURTHEST)
        spread = self.deviation + self.quadratic * near + self.cubic * (near**2 - 1)
        from_second_state = (self.cross * near**2 + self.rest) / (2 * self.deviation)
        return sign * (self.mean - strike) * chance + density * (spread + from_second_state)

    def digital(self, strike: Values, sign: Values) -> Values:
        """Returns the chance that the rate is above the strike if `sign` is +1, or below it if −1."""
        z = self._place_of(strike, steps=3)
        chance, density = cdf_and_pdf(-sign * z)
        near = jnp.clip(z, -_FURTHEST, _FURTHEST)
        from_second_state = near * (self.cross * (near**2 - 2) + self.rest) / (2 * self.deviation**2)
        return chance + sign * density * from_second_state

    def _bend(self, z: Values) -> Values:
        return self.quadratic * (z**2 - 1) + self.cubic * z * (z**2 - 3)

    def _place_of(self, strike: Values, steps: int) -> Values:
        """Returns the z at which the rate is at the strike, by some steps of a fixed-point iteration."""
        linear = z = (strike - self.mean) / self.deviation
        for _ in range(steps):
            bend = self._bend(jnp.clip(z, -_FURTHEST, _FURTHEST)) / self.deviation
            z = linear - jnp.clip(bend, -_LARGEST_BEND, _LARGEST_BEND)
        return z
