"""Caplets, floorlets and digitals under LGM, at any date and state before their rates are fixed.

A rate is a constant plus a lognormal variable, whose logarithm moves in proportion to the state.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm.numerics.normal import cdf

Values = Float[Array, "*shape"]

_LEAST_VARIANCE = 1e-30


class Lognormals(NamedTuple):
    """Options on variables X, each struck at one, under the measure of its payment."""

    size: Float[Array, "*observations 2"]  # as a rate
    sign: Float[Array, "*observations 2"]  # +1 pays above the strike
    moneyness: Float[Array, "*observations 2"]  # log E[X]
    variance: Float[Array, "*observations 2"]  # of log X
    loading: Float[Array, "*observations 2"]  # of log X on the state

    def given(self, state: Values, zeta: Values | float) -> "Lognormals":
        """Once the state, measured from its mean under that measure, is known on a date of variance `zeta`."""
        known = self.loading**2 * zeta
        return self._replace(
            moneyness=self.moneyness + self.loading * state - known / 2, variance=jnp.maximum(self.variance - known, 0)
        )

    def chances(self) -> Values:
        """Of finishing in the money."""
        return cdf(self.sign * self._distance()[0])

    def premiums(self) -> Values:
        distance, std = self._distance()
        return self.sign * (jnp.exp(self.moneyness) * cdf(self.sign * (distance + std)) - self.chances())

    def time_values(self) -> Values:
        return self._replace(sign=jnp.where(self.moneyness > 0, -1.0, 1.0)).premiums()

    def _distance(self) -> tuple[Values, Values]:
        std = jnp.sqrt(self.variance + _LEAST_VARIANCE)
        return self.moneyness / std - std / 2, std


class Adjusters(NamedTuple):
    """Each option gains `weight` times what a further `variance` would add to it. That fades away from the strike."""

    variance: Float[Array, "*observations 2"]
    weight: Float[Array, "*observations 2"]


class Optionlets(NamedTuple):
    """Coupons that each pay the rate `constant` + `linear` · X + their options, where X has a mean of one."""

    annuity: Float[Array, "observations"]  # today's value of a rate of one; zero for padding
    H: Float[Array, "observations"]  # at its payment
    constant: Float[Array, "observations"]
    linear: Float[Array, "observations"]
    loading: Float[Array, "observations"]
    vanillas: Lognormals | None
    digitals: Lognormals | None
    adjusters: Adjusters | None = None  # of the vanillas

    @property
    def options(self) -> Lognormals:
        found = self.vanillas or self.digitals
        assert found
        return found

    def rates(self) -> Float[Array, "observations"]:
        """What each is expected to pay."""
        return self.constant + self.linear + self._paid(self.options, self.adjusters).sum(-1)

    def value(self) -> Float[Array, ""]:
        return (self.annuity * self.rates()).sum()

    def values(
        self, nodes: Float[Array, "points"], zeta: Float[Array, "observations"], spacing: float
    ) -> Float[Array, "observations points"]:
        """In units of the numeraire, each on its own date, where the state is `nodes` deviations from zero.

        An option that is nearly fixed has a kink or a step, which a grid cannot hold. It is given the variance of a
        cell, and the first-order effect of that is taken off again.
        """
        zeta, H, loading = zeta[:, None], self.H[:, None], self.loading[:, None]
        state = jnp.sqrt(zeta) * nodes + H * zeta
        options, adjusters = jax.tree.map(lambda column: column.T[..., None], (self.options, self.adjusters))
        options = options.given(state, zeta)
        cell = options.loading**2 * zeta * spacing**2
        extra = cell * jnp.exp(-options.variance / (cell + _LEAST_VARIANCE))
        blurred, change = jax.jvp(
            lambda variance: self._paid(options._replace(variance=variance), adjusters),
            (options.variance + extra,),
            (extra,),
        )
        paid = blurred - change
        rates = self.constant[:, None] + paid[0] + paid[1]
        if self.vanillas:
            rates += self.linear[:, None] * jnp.exp(loading * (state - loading * zeta / 2))
        return self.annuity[:, None] * jnp.exp(-H * (state - H * zeta / 2)) * rates

    def _paid(self, options: Lognormals, adjusters: Adjusters | None) -> Values:
        rates = options.premiums() if self.vanillas else options.chances()
        if adjusters:
            rates += adjusters.weight * (
                options._replace(variance=options.variance + adjusters.variance).premiums() - rates
            )
        return options.size * rates
