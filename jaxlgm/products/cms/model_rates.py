"""Swap rates in a Gaussian model of one factor or two.

Under the measure of a coupon's payment, the states at its fixing are a mean plus R u, where u is a pair of independent
standard normal variables. The rate that it reads is fitted as a polynomial in u. Seen from an earlier date, u is still
Gaussian, so the rate's law there follows from that polynomial's derivatives.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm.gaussian.factors import GaussianFactors, applied, covariance, inverse, transposed
from jaxlgm.gaussian.nearly_normal import NearlyNormal
from jaxlgm.legs.flows import Legs
from jaxlgm.numerics.polynomials import DEGREE, Polynomials, fitting_nodes

PerReading = Float[Array, "observations"]
Pairs = Float[Array, "observations 2"]
Matrices = Float[Array, "observations 2 2"]
OnNodes = Float[Array, "observations ..."]

# This is added to the variances of u that are left, since a rate that is fixed on a call has none. It is a deviation of
# about 0.001 bp in a rate.
_LEAST_VARIANCE = 1e-10


class RateLaws(NamedTuple):
    """The law of each rate, as a function of the mean of u."""

    mean: Polynomials
    first_slope: Polynomials  # along the noise that moves the rate most
    second_slope: Polynomials  # along the rest of the noise
    quadratic: Polynomials
    cubic: PerReading  # this and the next two are too small to need a polynomial
    cross: PerReading
    rest: PerReading

    @classmethod
    def of(cls, rates: Polynomials, noise: Matrices) -> "RateLaws":
        """Returns the laws of some polynomials in u, given the covariance of u about its mean."""
        noise = noise + _LEAST_VARIANCE * jnp.eye(2)
        gradient = gradient_at_zero(rates)
        deviation = jnp.sqrt(covariance(gradient, noise, gradient))[:, None]
        first = applied(noise, gradient) / deviation
        area = jnp.sqrt(noise[:, 0, :1] * noise[:, 1, 1:] - noise[:, 0, 1:] ** 2)
        second = jnp.stack([-gradient[:, 1], gradient[:, 0]], -1) * area / deviation

        mean = rates.smoothed(first, second)
        first_slope, second_slope = mean.slope(first), mean.slope(second)
        quadratic = first_slope.slope(first / 2)
        return cls(
            mean=mean,
            first_slope=first_slope,
            second_slope=second_slope,
            quadratic=quadratic,
            cubic=quadratic.slope(first / 3).at_zero,
            cross=first_slope.slope(second).at_zero ** 2,
            rest=second_slope.slope(second).at_zero ** 2 / 2,
        )

    def at(self, x: OnNodes, y: OnNodes | None) -> NearlyNormal:
        """Returns each rate's law where the mean of u is (x, y). With one factor there is no y."""
        deviation = self.first_slope.at(x, y, DEGREE - 1)
        quadratic = self.quadratic.at(x, y, DEGREE - 2)
        cubic, cross, rest = (jnp.expand_dims(term, range(1, x.ndim)) for term in (self.cubic, self.cross, self.rest))
        if y is not None:
            deviation = jnp.sqrt(deviation**2 + self.second_slope.at(x, y, DEGREE - 1) ** 2)
        return NearlyNormal(self.mean.at(x, y), jnp.abs(deviation), quadratic, cubic, cross, rest)


def gradient_at_zero(rates: Polynomials) -> Pairs:
    """Returns the slopes of each rate in u."""
    return jnp.stack([rates.slope(jnp.broadcast_to(unit, (1, 2))).at_zero for unit in jnp.eye(2)], -1)


class ModelRates(NamedTuple):
    """The rate that each coupon reads, with the states at its fixing."""

    rates: Polynomials  # in u
    fixing: PerReading  # the time
    totals: Matrices  # the covariance of the states
    to_u: Matrices  # the inverse of R
    payment: Pairs  # the loadings of the coupon's payment

    @classmethod
    def of(cls, factors: GaussianFactors, swaps: Sequence[Legs], fixing: PerReading, pay: PerReading) -> "ModelRates":
        """Returns the par rate of the first of each reading's swaps, less that of any second."""
        totals = factors.move(jnp.zeros_like(fixing), fixing)
        root = _cholesky(totals)
        payment = factors.loadings(fixing, pay)
        x, y = fitting_nodes(factors.count_of_factors)

        def par_rates(legs: Legs) -> Float[Array, "observations first second"]:
            loadings = factors.loadings(fixing[:, None], legs.dates.map(lambda time: time)) - payment[:, None]
            on_x, on_y = jnp.moveaxis(applied(transposed(root)[:, None], loadings), -1, 0)
            along_x, along_y = (
                jnp.exp(-on[..., None] * (nodes + on[..., None] / 2)) for on, nodes in ((on_x, x), (on_y, y))
            )
            floating, annuity = (
                jnp.einsum("ofi,ofj->oij", leg[..., None] * along_x, along_y, precision="highest")
                for leg in (legs.floating, legs.annuity)
            )
            return floating / annuity

        long_rates, *short_rates = map(par_rates, swaps)
        return cls(Polynomials.through(long_rates - sum(short_rates)), fixing, totals, inverse(root), payment)

    def today(self) -> NearlyNormal:
        """Returns each rate's law as seen from today, with a last axis of length one."""
        zero = jnp.zeros_like(self.fixing)[:, None]
        return RateLaws.of(self.rates, jnp.broadcast_to(jnp.eye(2), self.totals.shape)).at(zero, zero)

    def slopes(self) -> Pairs:
        """Returns the slopes of each rate in the states at its fixing."""
        return applied(transposed(self.to_u), gradient_at_zero(self.rates))

    def seen_from(self, factors: GaussianFactors, time: PerReading, to_states: Matrices) -> "RatesOnGrid":
        """Returns each rate as a function of a grid's coordinates at an earlier time."""
        move = factors.move(time, self.fixing)
        inherited = self.totals - move
        carried = factors.decay(time, self.fixing)[..., None] * to_states
        return RatesOnGrid(
            laws=RateLaws.of(self.rates, _product(_product(self.to_u, move), transposed(self.to_u))),
            u_at_zero=applied(self.to_u, applied(inherited, self.payment)),
            u_slopes=_product(self.to_u, carried),
            log_growth_at_zero=-covariance(self.payment, inherited, self.payment) / 2,
            log_growth_slopes=-applied(transposed(carried), self.payment),
        )


class RatesOnGrid(NamedTuple):
    """Each rate's law, and the growth of its payment in units of the numeraire, on the grid of one date."""

    laws: RateLaws
    u_at_zero: Pairs
    u_slopes: Matrices  # for each deviation along and across
    log_growth_at_zero: PerReading
    log_growth_slopes: Pairs

    def at(self, along: Float[Array, "nodes"], across: Float[Array, "nodes"] | None) -> tuple[NearlyNormal, OnNodes]:
        """Returns the laws and the growth at some nodes. With one factor they have no second coordinate."""

        def linear(at_zero: PerReading, slopes: Pairs) -> OnNodes:
            return at_zero[:, None] + slopes[:, :1] * along + (0 if across is None else slopes[:, 1:] * across)

        x = linear(self.u_at_zero[:, 0], self.u_slopes[:, 0])
        y = None if across is None else linear(self.u_at_zero[:, 1], self.u_slopes[:, 1])
        return self.laws.at(x, y), jnp.exp(linear(self.log_growth_at_zero, self.log_growth_slopes))

    def cell_variance(self, spacings: Float[Array, "2"]) -> PerReading:
        """Returns the square of how far each rate's mean moves over one cell of the grid."""
        slopes = applied(transposed(self.u_slopes), gradient_at_zero(self.laws.mean))
        return ((slopes * spacings) ** 2).sum(-1)


def _cholesky(matrices: Matrices) -> Matrices:
    first = jnp.sqrt(matrices[:, 0, 0])
    shared = matrices[:, 0, 1] / first
    own = jnp.sqrt(matrices[:, 1, 1] - shared**2)
    return jnp.moveaxis(jnp.array([[first, jnp.zeros_like(first)], [shared, own]]), -1, 0)


def _product(left: Matrices, right: Matrices) -> Matrices:
    return (left[..., None] * right[:, None]).sum(-2)
