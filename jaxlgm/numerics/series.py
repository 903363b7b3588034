"""Power series and Hermite series with a fixed number of terms, and options on a Hermite series.

The terms run along the first axis, and many series along the last. Series are evaluated by unrolled recurrences, which
become one vector loop each. Their derivatives are given by rules, so that those recurrences are never differentiated.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float
from numpy.polynomial.hermite_e import herme2poly

from jaxlgm.numerics.normal import cdf, pdf
from jaxlgm.numerics.roots import iterate_each, tiny

TERMS = 16  # two vectors of eight doubles
Series = Float[Array, "terms n"]
Values = Float[Array, "n"]

FURTHEST = 8.0  # deviations; the chance beyond is 6e-16, so a root there is as good as none

# Row n holds the coefficients of Heₙ, each times the factorial of its power.
_HERMITE = np.array([np.pad(herme2poly(unit), (0, TERMS - 1 - n)) for n, unit in enumerate(np.eye(TERMS))])
_HERMITE *= [float(math.factorial(power)) for power in range(TERMS)]


def _lowered(series: Array, axis: int = 0) -> Array:
    """Returns at each order the term of the order below, and zero at the first."""
    edges = [(1, -1, 0) if each == axis % series.ndim else (0, 0, 0) for each in range(series.ndim)]
    return lax.pad(series, jnp.zeros((), series.dtype), edges)


def _monomials(x: Array, axis: int, orders: np.ndarray, coefficients: np.ndarray) -> Array:
    """Returns each coefficient times x to its order, on a new `axis`, as a product of squarings that needs no loop."""
    square = jnp.expand_dims(x, axis)
    shape = [1] * square.ndim
    shape[axis] = len(orders)
    terms = jnp.asarray(coefficients.reshape(shape), x.dtype)
    for bit in range(int(orders.max()).bit_length() or 1):
        terms = terms * jnp.where((orders.reshape(shape) >> bit) & 1 == 1, square, 1)
        square = square * square
    return terms


@partial(jax.custom_jvp, nondiff_argnums=(1, 2, 3))
def taylor_terms(x: Array, count: int, axis: int, derivative: int = 0) -> Array:
    """Returns xⁿ / n! for the first `count` orders n, on a new `axis`; or a `derivative` of each."""
    orders = np.arange(count) - derivative
    coefficients = np.array([1 / math.factorial(order) if order >= 0 else 0.0 for order in orders])
    return _monomials(x, axis, np.maximum(orders, 0), coefficients)


@taylor_terms.defjvp
def _(count: int, axis: int, derivative: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    slopes = taylor_terms(primals[0], count, axis, derivative + 1)
    return taylor_terms(primals[0], count, axis, derivative), slopes * jnp.expand_dims(tangents[0], axis)


def powers(x: Values, count: int = TERMS) -> Series:
    """Returns xⁿ for the first `count` orders n."""
    return taylor_terms(x, count, 0) * jnp.array([[float(math.factorial(order))] for order in range(count)], x.dtype)


def _derivative(series: Series) -> Series:
    """Returns the coefficients of the derivative, of a power series or of a Hermite series alike."""
    return series[1:] * jnp.arange(1, len(series), dtype=series.dtype)[:, None]


@jax.custom_jvp
def power_sum(series: Series, x: Values) -> Values:
    """Returns Σ cₙ xⁿ."""
    total = series[-1]
    for order in reversed(range(len(series) - 1)):
        total = series[order] + x * total
    return total


@power_sum.defjvp
def _(primals: tuple[Series, Values], tangents: tuple[Series, Values]) -> tuple[Values, Values]:
    series, x = primals
    change = (powers(x, len(series)) * tangents[0]).sum(0) + power_slope(series, x) * tangents[1]
    return power_sum(series, x), change


def power_slope(series: Series, x: Values) -> Values:
    """Returns the derivative of `power_sum` in x."""
    return power_sum(_derivative(series), x)


def clenshaw(series: Series, x: Values, variance: Values | float) -> Values:
    """Returns Σ cₙ σⁿ Heₙ(x / σ), with σ² the `variance`, from the recurrence Heₙ₊₁ = z Heₙ − n Heₙ₋₁."""
    total, above = series[-1], jnp.zeros_like(x)
    for order in reversed(range(len(series) - 1)):
        total, above = series[order] + x * total - (order + 1) * variance * above, total
    return total


def clenshaw_slope(series: Series, x: Values, variance: Values | float) -> Values:
    """Returns the derivative of `clenshaw` in x."""
    return clenshaw(_derivative(series), x, variance)


def _hermite(z: Values, count: int) -> Series:
    """Returns the first `count` of the probabilists' Hermite polynomials at z."""
    return jnp.matmul(jnp.asarray(_HERMITE[:count], z.dtype), taylor_terms(z, TERMS, 0), precision="highest")


@jax.custom_jvp
def hermite_sum(series: Series, z: Values) -> Values:
    """Returns Σ cₙ Heₙ(z)."""
    return clenshaw(series, z, 1.0)


@hermite_sum.defjvp
def _(primals: tuple[Series, Values], tangents: tuple[Series, Values]) -> tuple[Values, Values]:
    series, z = primals
    change = (_hermite(z, len(series)) * tangents[0]).sum(0) + hermite_sum(_derivative(series), z) * tangents[1]
    return hermite_sum(series, z), change


def toward_root(value: Values, slope: Values, side: Values) -> Values:
    """Returns Newton's step for a function that rises if `side` is +1 and falls if it is −1, at most two deviations."""
    return jnp.clip(-side * value / jnp.maximum(side * slope, tiny(slope)), -2, 2)


@jax.custom_jvp
def _known_root(series: Series, root: Values) -> Values:
    """Returns a root of a Hermite series that is already known, with the derivatives that the series gives it."""
    return root


@_known_root.defjvp
def _(primals: tuple[Series, Values], tangents: tuple[Series, Values]) -> tuple[Values, Values]:
    root = _known_root(*primals)
    slope = hermite_sum(_derivative(primals[0]), root)
    exists = (jnp.abs(root) < FURTHEST) & (jnp.abs(slope) > tiny(slope))
    change = (_hermite(root, TERMS) * tangents[0]).sum(0)
    return root, change * jnp.where(exists, -1 / jnp.where(exists, slope, 1), 0)


@jax.custom_jvp
def option_at(series: Series, root: Values, side: Values) -> Values:
    """Returns E[max(P, 0)] for a Hermite series P that is positive above its `root` if `side` is +1, or else below.

    For n ≥ 1, Heₙ φ is the derivative of −Heₙ₋₁ φ, so each term integrates in closed form.
    """
    return series[0] * cdf(-side * root) + side * pdf(root) * hermite_sum(series[1:], root)


@option_at.defjvp
def _(primals: tuple[Series, Values, Values], tangents: tuple) -> tuple[Values, Values]:
    """The price is linear in the series and stationary in the root, which matters only to its second derivatives."""
    series, root, side = primals
    return option_at(*primals), (option_slopes(series, root, side) * tangents[0]).sum(0)


def option_slopes(series: Series, root: Values, side: Values) -> Series:
    """Returns the derivatives of `option_at` in the series."""
    root = _known_root(series, root)
    is_first = jnp.arange(TERMS)[:, None] == 0
    return jnp.where(is_first, cdf(-side * root), side * pdf(root) * _lowered(_hermite(root, TERMS)))


def option_value(series: Series, exposure: Values) -> tuple[Values, Bool[Array, "n"]]:
    """Returns E[max(P, 0)] for a Hermite series P that changes sign at most once, and whether its root was found.

    The root is sought for P(z) · exp(−`exposure` · z), which must be monotonic. For a swap that holds with the
    exposure of its first flow, since the swap is then a bond less a constant.
    """
    frozen, exposure = lax.stop_gradient((series, exposure))
    linear_slope = frozen[1] - exposure * frozen[0]
    side = jnp.where(linear_slope < 0, -1, 1).astype(frozen.dtype)

    def step(z: Values) -> tuple[Values, Values]:
        value = clenshaw(frozen, z, 1.0)
        slope = clenshaw_slope(frozen, z, 1.0) - exposure * value
        moved = jnp.clip(z + toward_root(value, slope, side), -FURTHEST, FURTHEST)
        return moved, (moved - z) * jnp.exp(-(z**2) / 8)  # a root far out hardly moves the price

    start = jnp.clip(-side * frozen[0] / (jnp.abs(linear_slope) + tiny(frozen)), -3, 3)
    root, found = iterate_each(step, start, digits=0.4)  # the price is stationary in the root
    return option_at(series, root, side), found
