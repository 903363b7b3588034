"""Bachelier's and Black's formulas, as time values: the undiscounted price of the out-of-the-money option."""

import math

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxlgm.numerics.normal import cdf, pdf
from jaxlgm.numerics.roots import implicit, iterate, tiny

Values = Float[Array, "*shape"]


def exprel(x: Values) -> Values:
    """(eˣ − 1) / x, smooth through zero."""
    small = jnp.abs(x) < 0.02
    series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6 * (1 + x / 7)))))
    safe = jnp.where(small, 1, x)
    return jnp.where(small, series, (jnp.exp(safe) - 1) / safe)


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


def normal_deviation(forward: Values, strike: Values, deviation: Values) -> Values:
    """The σ√t at which `bachelier` equals `black`: Hagan's expansion and one Newton step, safe far from the money."""
    log, square = jnp.log(forward / strike), deviation**2
    guess = deviation * strike * exprel(log) / (1 + square / 24 + square**2 / 5760)
    miss = black(forward, strike, deviation) - bachelier(strike - forward, guess)
    return guess + miss / (pdf((strike - forward) / guess) + 1e-6)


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
