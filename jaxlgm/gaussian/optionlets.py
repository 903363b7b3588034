"""Caplets, floorlets and digitals under LGM, at any date and state before their rates are fixed.

A rate is a constant plus a lognormal variable, whose logarithm moves in proportion to the state. Each observation of a
rate carries two options, such as a floor and a cap, or the two ends of a range.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm.numerics.normal import cdf

Values = Float[Array, "*shape"]
PerObservation = Float[Array, "observations"]

# This is added to a variance that is divided by, which is zero once a rate is fixed. Its root, 1e-15, is about the
# rounding of a double, and it is still a normal number in single precision.
LEAST_VARIANCE = 1e-30


class Lognormals(NamedTuple):
    """Options on lognormal variables X, each struck at one, under the measure of its payment."""

    size: Float[Array, "*observations 2"]  # as a rate
    sign: Float[Array, "*observations 2"]  # +1 pays above the strike, and −1 below it
    moneyness: Float[Array, "*observations 2"]  # log E[X]
    variance: Float[Array, "*observations 2"]  # of log X
    loading: Float[Array, "*observations 2"]  # of log X on the state

    def given(self, state: Values, zeta: Values | float) -> "Lognormals":
        """Returns the same options as seen on a date of variance `zeta`, once the state on that date is known.

        The `state` is measured from its mean under the measure of the payment.
        """
        resolved_variance = self.loading**2 * zeta
        return self._replace(
            moneyness=self.moneyness + self.loading * state - resolved_variance / 2,
            variance=jnp.maximum(self.variance - resolved_variance, 0),
        )

    def chances(self) -> Values:
        """Returns the chance that each option finishes in the money."""
        distance, _ = self.distance_and_deviation()
        return cdf(self.sign * distance)

    def premiums(self) -> Values:
        """Returns the expected payoff of a call or a put of size one, by Black's formula."""
        distance, deviation = self.distance_and_deviation()
        return self.sign * (jnp.exp(self.moneyness) * cdf(self.sign * (distance + deviation)) - self.chances())

    def time_values(self) -> Values:
        """Returns the premium of whichever of the call and the put is out of the money."""
        return self._replace(sign=jnp.where(self.moneyness > 0, -1.0, 1.0)).premiums()

    def distance_and_deviation(self) -> tuple[Values, Values]:
        """Returns Black's d₂, the mean of log X in deviations, and the deviation of log X."""
        deviation = jnp.sqrt(self.variance + LEAST_VARIANCE)
        return self.moneyness / deviation - deviation / 2, deviation


class Adjusters(NamedTuple):
    """Corrections to the prices of options, which fade away from the strike.

    Each option gains `weight` times what a further `variance` would add to it.
    """

    variance: Float[Array, "*observations 2"]
    weight: Float[Array, "*observations 2"]

    def split(self, options: Lognormals) -> list[Lognormals]:
        """Returns two sets of plain options, which together are worth as much as the `options` with their adjusters."""
        as_they_are = options._replace(size=(1 - self.weight) * options.size)
        more_volatile = options._replace(size=self.weight * options.size, variance=options.variance + self.variance)
        return [as_they_are, more_volatile]


class Optionlets(NamedTuple):
    """Coupons that each pay the rate `constant` + `linear` · X + their options, where X has a mean of one.

    The options are either `vanillas` or `digitals`. Only coupons with vanillas have a linear part.
    """

    annuity: PerObservation  # today's value of a rate of one; zero for padding
    H: PerObservation  # at its payment
    constant: PerObservation
    linear: PerObservation
    loading: PerObservation  # of log X on the state
    vanillas: Lognormals | None
    digitals: Lognormals | None
    adjusters: Adjusters | None = None  # of the vanillas

    @property
    def options(self) -> Lognormals:
        """The vanillas or the digitals, whichever the coupons have."""
        if self.vanillas is not None:
            return self.vanillas
        assert self.digitals is not None
        return self.digitals

    def rates(self) -> PerObservation:
        """Returns the rate that each coupon is expected to pay."""
        rates = self.constant + self.linear
        for options in [self.options] if self.adjusters is None else self.adjusters.split(self.options):
            per_unit = options.chances() if self.vanillas is None else options.premiums()
            rates += (options.size * per_unit).sum(-1)
        return rates

    def value(self) -> Float[Array, ""]:
        """Returns today's value of all the coupons."""
        return (self.annuity * self.rates()).sum()
