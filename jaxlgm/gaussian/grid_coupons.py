"""Coupons with options, as functions of the state on a grid.

An option that is nearly fixed has a kink or a step, which a grid cannot hold. It is *blurred*: it is given the variance
of a cell, and the first-order effect of that is taken off again.

A range accrual has thousands of options on every node. So whatever does not depend on the node is found once, and what
is left is one loop along the nodes.
"""

from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxlgm.gaussian.optionlets import LEAST_VARIANCE, Lognormals, Optionlets, PerObservation
from jaxlgm.numerics.normal import cdf_and_pdf

Nodes = Float[Array, "points"]  # the state, in deviations from zero
OnNodes = Float[Array, "observations points"]


class _Line(NamedTuple):
    """A figure of each observation that is linear in the state."""

    at_zero: PerObservation
    slope: PerObservation  # for each deviation of the state

    def at(self, nodes: Nodes) -> OnNodes:
        """Returns the figure on each node."""
        return self.at_zero[:, None] + self.slope[:, None] * nodes


class _BlurredOptions(NamedTuple):
    """One option of each observation, on a lognormal variable X that is struck at one."""

    size: PerObservation
    sign: PerObservation  # +1 pays above the strike, and −1 below it
    moneyness: _Line  # log E[X]
    distance: _Line  # Black's d₂
    deviation: PerObservation  # of log X, with the blur
    deviation_change: PerObservation  # that the blur makes to first order, as a share of the deviation

    @classmethod
    def of(cls, options: Lognormals, slope: PerObservation, blur: PerObservation) -> "_BlurredOptions":
        """Returns `options`, which are given at a state of zero, with a `blur` added to their variance.

        Their moneyness has a `slope` for each deviation of the state.
        """
        distance, deviation = options._replace(variance=options.variance + blur).distance_and_deviation()
        return cls(
            size=options.size,
            sign=options.sign,
            moneyness=_Line(options.moneyness, slope),
            distance=_Line(distance, slope / deviation),
            deviation=deviation,
            deviation_change=blur / deviation / deviation / 2,
        )

    def digital_rates(self, nodes: Nodes) -> OnNodes:
        """Returns the rate that each is expected to pay as a digital. Its slope in log deviation is ∓φ(d₂) d₁."""
        sign = self.sign[:, None]
        distance = self.distance.at(nodes)
        chance, density = cdf_and_pdf(sign * distance)
        effect_of_blur = -sign * self.deviation_change[:, None] * density * (distance + self.deviation[:, None])
        return self.size[:, None] * (chance - effect_of_blur)

    def vanilla_rates(self, nodes: Nodes) -> OnNodes:
        """Returns the rate that each is expected to pay as a call or a put. Its slope in the deviation is φ(d₂)."""
        sign = self.sign[:, None]
        deviation = self.deviation[:, None]
        distance = self.distance.at(nodes)
        chance, density = cdf_and_pdf(sign * distance)
        chance_weighted_by_x, _ = cdf_and_pdf(sign * (distance + deviation))
        premium = sign * (jnp.exp(self.moneyness.at(nodes)) * chance_weighted_by_x - chance)
        effect_of_blur = self.deviation_change[:, None] * deviation * density
        return self.size[:, None] * (premium - effect_of_blur)


class GridCoupons(NamedTuple):
    """`Optionlets` that are each seen on a date of its own. Every array has one entry for each observation."""

    annuity: PerObservation
    log_growth: _Line  # of the annuity, in units of the numeraire
    constant: PerObservation
    linear: PerObservation
    log_mean: _Line  # of the variable that `linear` multiplies
    vanillas: list[_BlurredOptions]
    digitals: list[_BlurredOptions]

    @classmethod
    def of(cls, coupons: Optionlets, zeta: PerObservation, spacing: float) -> "GridCoupons":
        """Returns the coupons as seen on dates of variance `zeta`, for nodes that are `spacing` deviations apart."""
        state_deviation = jnp.sqrt(zeta)
        origin = coupons.H * zeta  # a state of zero, from its mean under the measure of the payment, which is −H ζ
        blurred = []
        for column in range(2):
            options, adjusters = jax.tree.map(itemgetter((..., column)), (coupons.options, coupons.adjusters))
            options = options.given(origin, zeta)
            slope = options.loading * state_deviation

            # The blur fades once an option has more variance left than a cell, since the grid can then hold it.
            cell_variance = (slope * spacing) ** 2
            blur = cell_variance * jnp.exp(-options.variance / (cell_variance + LEAST_VARIANCE))
            parts = [options] if adjusters is None else adjusters.split(options)
            blurred += [_BlurredOptions.of(part, slope, blur) for part in parts]

        loading = coupons.loading
        has_vanillas = coupons.vanillas is not None
        return cls(
            annuity=coupons.annuity,
            log_growth=_Line(-coupons.H * origin / 2, -coupons.H * state_deviation),
            constant=coupons.constant,
            linear=coupons.linear,
            log_mean=_Line(loading * (origin - loading * zeta / 2), loading * state_deviation),
            vanillas=blurred if has_vanillas else [],
            digitals=[] if has_vanillas else blurred,
        )

    def values(self, nodes: Nodes) -> OnNodes:
        """Returns each coupon's value on each node, in units of the numeraire."""
        coupons = lax.optimization_barrier(self)  # or XLA finds every field again for each node, with no vectors
        rates = coupons.constant[:, None]
        if coupons.vanillas:
            rates += coupons.linear[:, None] * jnp.exp(coupons.log_mean.at(nodes))
        rates += sum(options.vanilla_rates(nodes) for options in coupons.vanillas)
        rates += sum(options.digital_rates(nodes) for options in coupons.digitals)
        return coupons.annuity[:, None] * jnp.exp(coupons.log_growth.at(nodes)) * rates
