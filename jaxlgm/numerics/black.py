"""Bachelier's and Black's formulas, and the conversions between their vols.

Prices here are time values: the undiscounted price of whichever of the call and the put is out of the money. A
`deviation` is σ√t, and a `moneyness` is the strike less the forward.
"""

import math

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxlgm.numerics.normal import cdf, pdf
from jaxlgm.numerics.roots import implicit, iterate, limited_factor, tiny

Values = Float[Array, "*shape"]

# Below this size `exprel` uses its Taylor series, whose first omitted term, x⁷ / 8!, is then under 4e-17. Above it, the
# subtraction in eˣ − 1 magnifies rounding by at most 1 / 0.02.
_SERIES_LIMIT = 0.02

# This is added to the vega that a Newton step divides by, which vanishes far from the money. It is φ at about five
# deviations. The value is a judgement: a larger one would damp the step nearer to the money.
_VEGA_FLOOR = 1e-6


def exprel(x: Values) -> Values:
    """Returns (eˣ − 1) / x, which is smooth through zero."""
    is_small = jnp.abs(x) < _SERIES_LIMIT
    series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6 * (1 + x / 7)))))
    nonzero = jnp.where(is_small, 1, x)  # 0 / 0 in the branch that is not taken would still spoil the derivative
    return jnp.where(is_small, series, (jnp.exp(nonzero) - 1) / nonzero)


def _away_from_money(moneyness: Values) -> Values:
    """Returns −|moneyness|, with the derivatives of one side at zero, as befits a choice between call and put."""
    return jnp.where(moneyness > 0, -moneyness, moneyness)


def bachelier(moneyness: Values, deviation: Values) -> Values:
    """Returns the time value of an option on a normal variable. `moneyness` is strike − forward; `deviation` is σ√t."""
    gap = _away_from_money(moneyness)
    return gap * cdf(gap / deviation) + deviation * pdf(gap / deviation)


def black(forward: Values, strike: Values, deviation: Values) -> Values:
    """Returns the time value of an option on a lognormal variable, whose logarithm has the given `deviation`."""
    sign = jnp.where(strike > forward, 1, -1)  # +1 where the call is out of the money
    distance = jnp.log(forward / strike) / deviation
    forward_term = forward * cdf(sign * (distance + deviation / 2))
    strike_term = strike * cdf(sign * (distance - deviation / 2))
    return sign * (forward_term - strike_term)


def normal_deviation(forward: Values, strike: Values, deviation: Values) -> Values:
    """Returns the normal σ√t at which `bachelier` equals `black` at a lognormal `deviation`.

    It is Hagan's expansion followed by one Newton step, and is safe far from the money. With s the lognormal
    deviation, the expansion is s (F − K) / log(F / K) / (1 + s² / 24 + s⁴ / 5760). The divisor is the start of the
    series that makes it exact at the money, where the answer is √(2π) F (2 N(s / 2) − 1).
    """
    log_ratio = jnp.log(forward / strike)
    variance = deviation**2
    guess = deviation * strike * exprel(log_ratio) / (1 + variance / 24 + variance**2 / 5760)
    miss = black(forward, strike, deviation) - bachelier(strike - forward, guess)
    vega = pdf((strike - forward) / guess)
    return guess + miss / (vega + _VEGA_FLOOR)


def implied_deviation(time_value: Values, moneyness: Values, guess: Values | None = None) -> Values:
    """Returns the σ√t at which `bachelier` gives `time_value`, by Newton's method on the logarithm of the price."""
    floor = tiny(time_value)
    target = jnp.maximum(lax.stop_gradient(time_value), floor)
    frozen_moneyness = lax.stop_gradient(moneyness)

    def step(deviation: Values) -> tuple[Values, Values]:
        value = bachelier(frozen_moneyness, deviation) + floor
        relative_move = jnp.log(target / value) * value / (deviation * pdf(frozen_moneyness / deviation) + floor)
        return deviation * limited_factor(relative_move), relative_move

    def residual(deviation: Values) -> Values:
        return bachelier(moneyness, deviation) - time_value

    if guess is None:
        # The first term is exact at the money. The second puts the strike within two deviations, where there is vega.
        start = math.sqrt(2 * math.pi) * target + jnp.abs(frozen_moneyness) / 2
    else:
        start = lax.stop_gradient(guess)
    return implicit(residual, iterate(step, start))
