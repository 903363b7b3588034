"""The standard normal distribution."""

import math
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float
from numpy.polynomial import Chebyshev, Polynomial

Values = Float[Array, "*shape"]

# Mills' ratio N(−x) / φ(x) is interpolated by a polynomial in scale / (scale + x), for x from zero to the furthest.
# Beyond that, φ is too small for the ratio to matter. The degree sets the error, and this scale makes it least.
_MILLS_DEGREE = 12
_MILLS_SCALE = 4.0
_MILLS_FURTHEST = 7.0


def cdf(x: Values) -> Values:
    """Returns N(x), the chance that a standard normal variable is below x. It keeps its precision far below zero."""
    return 0.5 * lax.erfc(-math.sqrt(0.5) * x)


def pdf(x: Values) -> Values:
    """Returns φ(x), the standard normal density."""
    return jnp.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


@jax.custom_jvp
def cdf_and_pdf(x: Values) -> tuple[Values, Values]:
    """Returns N(x) to within 1e-12, and φ(x), for little more than the cost of one exponential.

    It is for values on a grid. Far below zero it lacks the relative precision of `cdf`.
    """
    density = pdf(x)
    nearness = _MILLS_SCALE / (_MILLS_SCALE + jnp.abs(x))
    highest, *others = _mills_coefficients()
    ratio = jnp.full_like(x, highest)
    for coefficient in others:
        ratio = ratio * nearness + coefficient
    tail = density * ratio
    return jnp.where(x > 0, 1 - tail, tail), density


@cdf_and_pdf.defjvp
def _cdf_and_pdf_jvp(
    primals: tuple[Values], tangents: tuple[Values]
) -> tuple[tuple[Values, Values], tuple[Values, Values]]:
    """Returns the values with the changes of the true N and φ, which are cheaper than those of the polynomial."""
    (x,), (change,) = primals, tangents
    chance, density = cdf_and_pdf(x)
    return (chance, density), (density * change, -x * density * change)


@cache
def _mills_coefficients() -> list[float]:
    """Returns the polynomial for Mills' ratio, from the highest power down."""

    def ratio(nearness: float) -> float:
        x = _MILLS_SCALE / nearness - _MILLS_SCALE
        return math.sqrt(math.pi / 2) * math.erfc(x / math.sqrt(2)) * math.exp(x * x / 2)

    least_nearness = _MILLS_SCALE / (_MILLS_SCALE + _MILLS_FURTHEST)
    interpolant = Chebyshev.interpolate(np.vectorize(ratio), _MILLS_DEGREE, domain=[least_nearness, 1])
    return interpolant.convert(kind=Polynomial).coef[::-1].tolist()
