"""Bachelier's and Black's formulas, as time values: the undiscounted price of the out-of-the-money option."""

import math

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxlgm.numerics.normal import cdf, pdf
from jaxlgm.numerics.roots import implicit, iterate, tiny

Values = Float[Array, "*shape"]


def away_from_money(moneyness: Values) -> Values:
    """−|moneyness|, with the derivatives of one side at zero, as befits a choice between call and put."""
    return jnp.where(moneyness > 0, -moneyness, moneyness)


def bachelier(moneyness: Values, deviation: Values) -> Values:
    """`moneyness` is strike − forward and `deviation` is σ√t."""
    gap = away_from_money(moneyness)
    return gap * cdf(gap / deviation) + deviation * pdf(gap / deviation)


def black(forward: Values, strike: Values, deviation: Values) -> Values:
    sign = jnp.where(strike > forward, 1, -1)
    d = jnp.log(forward / strike) / deviation
    return sign * (forward * cdf(sign * (d + deviation / 2)) - strike * cdf(sign * (d - deviation / 2)))


def implied_deviation(time_value: Values, moneyness: Values, guess: Values | None = None) -> Values:
    """The σ√t at which `bachelier` gives `time_value`."""
    floor = tiny(time_value)
    target, gap = jnp.maximum(lax.stop_gradient(time_value), floor), lax.stop_gradient(moneyness)

    def step(deviation: Array) -> tuple[Array, Array]:
        value = bachelier(gap, deviation) + floor
        move = jnp.log(target / value) * value / (deviation * pdf(gap / deviation) + floor)
        return deviation * jnp.clip(1 + move, 0.5, 2), move

    start = math.sqrt(2 * math.pi) * target + jnp.abs(gap) / 2 if guess is None else lax.stop_gradient(guess)
    return implicit(lambda deviation: bachelier(moneyness, deviation) - time_value, iterate(step, start))
