"""Caplets, floorlets and digitals under LGM, at any date and state before their rates are fixed.

A rate is a constant plus a lognormal variable, whose logarithm moves in proportion to the state. Each observation of a
rate carries two options, such as a floor and a cap, or the two ends of a range.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm.numerics.normal import cdf

Values = Float[Array, "*shape"]
PerObservation = Float[Array, "observations"]

# This is added to a variance that is divided by, which is zero once a rate is fixed. Its root, 1e-15, is about the
# rounding of a double, and it is still a normal number in single precision.
_LEAST_VARIANCE = 1e-30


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
        distance, _ = self._distance_and_deviation()
        return cdf(self.sign * distance)

    def premiums(self) -> Values:
        """Returns the expected payoff of a call or a put of size one, by Black's formula."""
        distance, deviation = self._distance_and_deviation()
        return self.sign * (jnp.exp(self.moneyness) * cdf(self.sign * (distance + deviation)) - self.chances())

    def time_values(self) -> Values:
        """Returns the premium of whichever of the call and the put is out of the money."""
        return self._replace(sign=jnp.where(self.moneyness > 0, -1.0, 1.0)).premiums()

    def _distance_and_deviation(self) -> tuple[Values, Values]:
        """Returns Black's d₂, the mean of log X in deviations, and the deviation of log X."""
        deviation = jnp.sqrt(self.variance + _LEAST_VARIANCE)
        return self.moneyness / deviation - deviation / 2, deviation


class Adjusters(NamedTuple):
    """Corrections to the prices of options, which fade away from the strike.

    Each option gains `weight` times what a further `variance` would add to it.
    """

    variance: Float[Array, "*observations 2"]
    weight: Float[Array, "*observations 2"]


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
        return self.constant + self.linear + self._option_rates(self.options, self.adjusters).sum(-1)

    def value(self) -> Float[Array, ""]:
        """Returns today's value of all the coupons."""
        return (self.annuity * self.rates()).sum()

    def values(
        self, nodes: Float[Array, "points"], zeta: PerObservation, spacing: float
    ) -> Float[Array, "observations points"]:
        """Returns each coupon's value in units of the numeraire, where the state is `nodes` deviations from zero.

        Each is valued on its own date, of variance `zeta`. The nodes are `spacing` apart.

        An option that is nearly fixed has a kink or a step, which a grid cannot hold. It is given the variance of a
        cell, and the first-order effect of that is taken off again.
        """
        zeta = zeta[:, None]
        H = self.H[:, None]
        loading = self.loading[:, None]
        state = jnp.sqrt(zeta) * nodes + H * zeta  # from its mean under the measure of the payment, which is −H ζ

        # The axes become: the two options, the observations, and the nodes.
        options, adjusters = jax.tree.map(lambda column: column.T[..., None], (self.options, self.adjusters))
        options = options.given(state, zeta)

        def rates_at(variance: Values) -> Float[Array, "2 observations points"]:
            return self._option_rates(options._replace(variance=variance), adjusters)

        # The blur fades once an option has more variance left than a cell, since the grid can then hold it.
        cell_variance = options.loading**2 * zeta * spacing**2
        blur = cell_variance * jnp.exp(-options.variance / (cell_variance + _LEAST_VARIANCE))
        blurred, first_order_effect = jax.jvp(rates_at, (options.variance + blur,), (blur,))
        option_rates = blurred - first_order_effect

        rates = self.constant[:, None] + option_rates[0] + option_rates[1]
        if self.vanillas is not None:
            rates += self.linear[:, None] * jnp.exp(loading * (state - loading * zeta / 2))
        annuity = self.annuity[:, None] * jnp.exp(-H * (state - H * zeta / 2))
        return annuity * rates

    def _option_rates(self, options: Lognormals, adjusters: Adjusters | None) -> Values:
        """Returns the rate that each of the `options` is expected to pay, as a vanilla or a digital."""
        per_unit = options.chances() if self.vanillas is None else options.premiums()
        if adjusters is not None:
            more_volatile = options._replace(variance=options.variance + adjusters.variance)
            per_unit += adjusters.weight * (more_volatile.premiums() - per_unit)
        return options.size * per_unit
