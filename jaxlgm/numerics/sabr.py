"""SABR's implied vols, and the fit of one smile.

The formulas are those of Hagan, Kumar, Lesniewski and Woodward, "Managing smile risk": (2.17) for lognormal vols and
(B.69) for normal ones. A smile is given here by its vol at the money in place of α, which is solved from that.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxlgm._types import AnyArray
from jaxlgm.numerics.roots import divide, solve_system

Values = Float[Array, "*#shape"]
Pair = Float[Array, "2"]

LARGEST_RHO = 0.999  # x(z) has a pole at ρ = ±1

# Below this size of z, x(z) / z is summed as a series of so many terms, whose remainder is then under 1e-15.
_SERIES_LIMIT = 0.004
_SERIES_TERMS = 6

# Newton's method finds α from a guess that is right but for terms of order σ²T, which leaves only rounding after so
# many steps. Its slope is kept above a floor, which binds only where the expansion itself has broken down.
_ALPHA_STEPS = 5
_DIFFERENTIATED_STEPS = 2  # taken from the root, these give it exact derivatives up to the third
_LEAST_SLOPE = 0.1
_ALPHA_TOLERANCE = 1e-4  # relative; a larger miss means that no α gives the vol, and single precision still meets it

# A fit starts from the best of these, and takes so many damped Gauss-Newton steps before Newton's method finishes it.
_FIRST_GUESSES = np.stack(np.meshgrid(np.linspace(-1.5, 1.5, 7), np.log([0.1, 0.2, 0.4, 0.8, 1.6])), -1).reshape(-1, 2)
_DAMPED_STEPS = 60
_FIRST_DAMPING = 1e-3
_DAMPING_FACTOR = 4  # the damping falls by this after a step that helps, and rises by it after one that does not

# The unknowns are tied to a typical smile with this weight, beside misses that are shares of the vol at the money. So
# a flat smile, which says nothing of ρ, still has one best fit. Known parameters come back to about 1e-6.
_TIE = 1e-5
_TYPICAL_UNKNOWNS = np.array([0.0, np.log(0.3)])


class Backbone(NamedTuple):
    """How the vol depends on the level of the rate: dF = α (F + `shift`)^β dW.

    With no shift, β is zero and the vols are normal. The formula is then the limit of a large shift, and holds at any
    rate.
    """

    beta: Float[AnyArray, ""]
    shift: Float[AnyArray, ""] | None


class Smile(NamedTuple):
    """The smiles of some options."""

    expiry: Values
    forward: Values
    at_the_money: Values  # the vol there
    rho: Values
    nu: Values

    def vol(self, strike: Values, backbone: Backbone, is_lognormal: bool) -> Values:
        """Returns the vol at each strike, in the type of `at_the_money`. It is zero if no α gives that vol."""
        vol_of_vol_term = (2 - 3 * self.rho**2) * self.nu**2 / 24
        if backbone.shift is None:
            correction = 1 + self.expiry * vol_of_vol_term
            alpha = self.at_the_money / jnp.maximum(correction, _LEAST_SLOPE)
            vol = self.at_the_money * _z_over_x(self.nu * (self.forward - strike) / alpha, self.rho)
            return jnp.where(correction > _LEAST_SLOPE, vol, 0)

        beta = backbone.beta
        forward = self.forward + backbone.shift
        correction_of = _Correction(
            constant=1 + self.expiry * vol_of_vol_term,
            linear=self.expiry * self.rho * beta * self.nu / 4,
            quadratic=self.expiry * ((1 - beta) ** 2 if is_lognormal else -beta * (2 - beta)) / 24,
        )
        wanted = self.at_the_money if is_lognormal else self.at_the_money / forward
        level = correction_of.level_for(wanted)
        is_solved = jnp.abs(level * correction_of.at(level) / wanted - 1) < _ALPHA_TOLERANCE

        log_ratio = jnp.log(forward / (strike + backbone.shift))
        level_at_strike = level * jnp.exp((1 - beta) * log_ratio / 2)
        ratio = _z_over_x(self.nu * log_ratio / level_at_strike, self.rho) / _sinh_series((1 - beta) * log_ratio)
        if not is_lognormal:  # a normal vol is a lognormal one times the logarithmic mean of the two rates
            ratio *= jnp.exp(-log_ratio / 2) * _sinh_series(log_ratio)
        vol = self.at_the_money * ratio * level_at_strike * correction_of.at(level_at_strike) / wanted
        return jnp.where(is_solved, vol, 0)


class _Correction(NamedTuple):
    """The formulas' factor 1 + (…) T, as a polynomial in the *level* α / (FK)^((1 − β) / 2)."""

    constant: Values
    linear: Values
    quadratic: Values

    def at(self, level: Values) -> Values:
        """Returns the factor."""
        return self.constant + level * (self.linear + level * self.quadratic)

    def level_for(self, wanted: Values) -> Values:
        """Returns the level that, times the factor, is the `wanted` lognormal vol at the money."""
        frozen, frozen_wanted = lax.stop_gradient((self, wanted))
        level = frozen_wanted / jnp.maximum(frozen.constant, _LEAST_SLOPE)
        for _ in range(_ALPHA_STEPS):
            level = jnp.clip(frozen.nearer(level, frozen_wanted), level / 2, 2 * level)
        for _ in range(_DIFFERENTIATED_STEPS):
            level = self.nearer(level, wanted)
        return level

    def nearer(self, level: Values, wanted: Values) -> Values:
        """Returns the level after one step of Newton's method."""
        slope = self.constant + level * (2 * self.linear + 3 * level * self.quadratic)
        return level - (level * self.at(level) - wanted) / jnp.maximum(slope, _LEAST_SLOPE)


def _sinh_series(x: Values) -> Values:
    """Returns sinh(x / 2) / (x / 2), as far as the paper expands it."""
    return 1 + x**2 / 24 + x**4 / 1920


def _z_over_x(z: Values, rho: Values) -> Values:
    """Returns z / x(z), where x is the integral of 1 / √(1 − 2ρz + z²) from zero.

    That integrand generates Legendre's polynomials, so near zero x / z = Σ Pₙ(ρ) zⁿ / (n + 1).
    """
    legendre = [jnp.ones_like(rho), rho]
    for order in range(1, _SERIES_TERMS - 1):
        legendre.append(((2 * order + 1) * rho * legendre[-1] - order * legendre[-2]) / (order + 1))
    is_small = jnp.abs(z) < _SERIES_LIMIT
    small = jnp.where(is_small, z, 0)
    series = jnp.zeros_like(small)
    for order in reversed(range(_SERIES_TERMS)):
        series = series * small + legendre[order] / (order + 1)

    large = jnp.where(is_small, 1, z)
    x = jnp.arcsinh((large - rho) / jnp.sqrt(1 - rho**2)) + jnp.arctanh(rho)
    return jnp.where(is_small, 1 / series, large / x)


class QuotedSmile(NamedTuple):
    """The quotes of one option's smile."""

    expiry: Float[Array, ""]
    forward: Float[Array, ""]
    at_the_money: Float[Array, ""]
    offsets: Float[Array, "strikes"]  # of the strikes from the forward; zero for a quote that is left out
    spreads: Float[Array, "strikes"]  # of their vols over that at the money; likewise

    def misses(self, rho: Values, nu: Values, backbone: Backbone, is_lognormal: bool) -> Float[Array, "strikes"]:
        """Returns SABR's vol less the quoted one at each strike."""
        smile = Smile(self.expiry, self.forward, self.at_the_money, rho, nu)
        return smile.vol(self.forward + self.offsets, backbone, is_lognormal) - self.at_the_money - self.spreads

    def fitted(self, backbone: Backbone, is_lognormal: bool) -> Pair:
        """Returns the ρ and ν with the least sum of squared misses.

        Their derivatives, of every order, are those that keep that sum's gradient at zero.
        """

        def residuals(quotes: QuotedSmile, unknowns: Pair) -> Float[Array, "strikes+2"]:
            rho, nu = _parameters(unknowns)
            misses = quotes.misses(rho, nu, backbone, is_lognormal) / quotes.at_the_money
            return jnp.append(misses, _TIE * (unknowns - _TYPICAL_UNKNOWNS))

        frozen = lax.stop_gradient(self)
        guess = _nearly_least(lambda unknowns: residuals(frozen, unknowns))
        gradient = jax.grad(lambda unknowns: (residuals(self, unknowns) ** 2).sum())
        return _parameters(solve_system(gradient, lax.stop_gradient(guess)))


def _parameters(unknowns: Pair) -> Pair:
    """Returns ρ and ν, within their bounds, from two unknowns that have none."""
    return jnp.stack([LARGEST_RHO * jnp.tanh(unknowns[0]), jnp.exp(unknowns[1])])


def _nearly_least(residuals: Callable[[Pair], Float[Array, "residuals"]]) -> Pair:
    """Returns unknowns near the least sum of squared residuals, by the method of Levenberg and Marquardt."""

    def loss(unknowns: Pair) -> Float[Array, ""]:
        return jnp.nan_to_num((residuals(unknowns) ** 2).sum(), nan=jnp.inf)

    def step(_: int, search: tuple[Pair, Array]) -> tuple[Pair, Array]:
        unknowns, damping = search
        jacobian = jax.jacfwd(residuals)(unknowns)
        move = divide(residuals(unknowns) @ jacobian, jacobian.T @ jacobian + damping * jnp.eye(2))
        tried = unknowns - move / jnp.maximum(1, jnp.abs(move).max())
        helps = loss(tried) < loss(unknowns)
        return jnp.where(helps, tried, unknowns), damping * jnp.where(helps, 1 / _DAMPING_FACTOR, _DAMPING_FACTOR)

    guesses = jnp.asarray(_FIRST_GUESSES)
    start = guesses[jnp.argmin(jax.vmap(loss)(guesses))]
    unknowns, _ = lax.fori_loop(0, _DAMPED_STEPS, step, (start, jnp.asarray(_FIRST_DAMPING)))
    return unknowns
