"""Power series and Hermite series with a fixed number of terms, and options on a Hermite series.

The terms run along the first axis, and many series along the last. Series are evaluated by unrolled recurrences, which
become one vector loop each. Their derivatives are given by rules, so that those recurrences are never differentiated.

Heₙ is the probabilists' Hermite polynomial of order n, and z is a standard normal variable.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int
from numpy.polynomial.hermite_e import herme2poly

from jaxlgm.numerics.normal import cdf, pdf
from jaxlgm.numerics.roots import BOUNDARY_DIGITS, iterate_each, tiny

Series = Float[Array, "terms n"]
Values = Float[Array, "n"]

# A series has this many terms, which fill two vectors of eight doubles. docs/derivations.md bounds the remainder.
TERMS = 16

# The chance of z beyond this many deviations is 6e-16, so a root there is as good as none.
FURTHEST = 8.0

# The search for a root starts within three deviations of zero, and moves by at most two in a step. Both are judgements:
# wider limits would reach a far root sooner, but a truncated series is least accurate far out.
_FURTHEST_START = 3
_LONGEST_STEP = 2

# A root far out hardly moves the price, so a step at z counts as exp(−z² / this) of its size. The price's error is
# φ(z) times the square of the root's, which would justify 4. Doubling that is a cautious judgement.
_FAR_ROOT_SCALE = 8

# Row n holds the coefficients of Heₙ, each times the factorial of its power, so that they apply to `taylor_terms`.
_HERMITE = np.array([np.pad(herme2poly(unit), (0, TERMS - 1 - order)) for order, unit in enumerate(np.eye(TERMS))])
_HERMITE *= [float(math.factorial(power)) for power in range(TERMS)]


def _order_below(series: Series) -> Series:
    """Returns at each order the term of the order below, and zero at the first."""
    one_down = (1, -1, 0)  # `lax.pad` takes the entries to add before, after and between
    unchanged = (0, 0, 0)
    return lax.pad(series, jnp.zeros((), series.dtype), [one_down] + [unchanged] * (series.ndim - 1))


def _monomials(
    x: Float[Array, "*shape"], axis: int, orders: Int[np.ndarray, "terms"], coefficients: Float[np.ndarray, "terms"]
) -> Float[Array, "..."]:
    """Returns each coefficient times x to its order, on a new `axis`.

    xⁿ is the product of those of x, x², x⁴, … whose bit is set in n, so no loop runs over the orders.
    """
    power = jnp.expand_dims(x, axis)
    along_axis = [1] * power.ndim
    along_axis[axis] = len(orders)
    terms = jnp.asarray(coefficients.reshape(along_axis), x.dtype)
    bits = max(int(orders.max()).bit_length(), 1)  # one pass at least, to give the terms the shape of x
    for bit in range(bits):
        has_bit = ((orders.reshape(along_axis) >> bit) & 1) == 1
        terms = terms * jnp.where(has_bit, power, 1)
        power = power * power
    return terms


@partial(jax.custom_jvp, nondiff_argnums=(1, 2, 3))
def taylor_terms(x: Float[Array, "*shape"], count: int, axis: int, derivative: int = 0) -> Float[Array, "..."]:
    """Returns xⁿ / n! for the first `count` orders n, on a new `axis`; or a `derivative` of each."""
    orders = np.arange(count) - derivative
    coefficients = np.array([1 / math.factorial(order) if order >= 0 else 0.0 for order in orders])
    return _monomials(x, axis, np.maximum(orders, 0), coefficients)


@taylor_terms.defjvp
def _taylor_terms_jvp(
    count: int, axis: int, derivative: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    """Returns the terms and their change. The slope of each term is the term of the order below."""
    (x,) = primals
    (x_change,) = tangents
    slopes = taylor_terms(x, count, axis, derivative + 1)
    return taylor_terms(x, count, axis, derivative), slopes * jnp.expand_dims(x_change, axis)


def powers(x: Values, count: int = TERMS) -> Series:
    """Returns xⁿ for the first `count` orders n."""
    factorials = [[float(math.factorial(order))] for order in range(count)]
    return taylor_terms(x, count, 0) * jnp.array(factorials, x.dtype)


def _derivative(series: Series) -> Series:
    """Returns the coefficients of the derivative, of a power series or of a Hermite series alike: Heₙ′ = n Heₙ₋₁."""
    return series[1:] * jnp.arange(1, len(series), dtype=series.dtype)[:, None]


@jax.custom_jvp
def power_sum(series: Series, x: Values) -> Values:
    """Returns Σ cₙ xⁿ, by Horner's rule."""
    total = series[-1]
    for order in reversed(range(len(series) - 1)):
        total = series[order] + x * total
    return total


@power_sum.defjvp
def _power_sum_jvp(primals: tuple[Series, Values], tangents: tuple[Series, Values]) -> tuple[Values, Values]:
    """Returns the sum and its change."""
    series, x = primals
    series_change, x_change = tangents
    change = (powers(x, len(series)) * series_change).sum(0) + power_slope(series, x) * x_change
    return power_sum(series, x), change


def power_slope(series: Series, x: Values) -> Values:
    """Returns the derivative of `power_sum` in x."""
    return power_sum(_derivative(series), x)


def clenshaw(series: Series, x: Values, variance: Values | float) -> Values:
    """Returns Σ cₙ σⁿ Heₙ(x / σ), with σ² the `variance`.

    It is Clenshaw's method, which runs the recurrence Heₙ₊₁ = z Heₙ − n Heₙ₋₁ from the highest order down.
    """
    total = series[-1]
    previous_total = jnp.zeros_like(x)
    for order in reversed(range(len(series) - 1)):
        next_total = series[order] + x * total - (order + 1) * variance * previous_total
        previous_total = total
        total = next_total
    return total


def clenshaw_slope(series: Series, x: Values, variance: Values | float) -> Values:
    """Returns the derivative of `clenshaw` in x."""
    return clenshaw(_derivative(series), x, variance)


def _hermite(z: Values, count: int) -> Series:
    """Returns the first `count` of the Hermite polynomials at z."""
    return jnp.matmul(jnp.asarray(_HERMITE[:count], z.dtype), taylor_terms(z, TERMS, 0), precision="highest")


@jax.custom_jvp
def hermite_sum(series: Series, z: Values) -> Values:
    """Returns Σ cₙ Heₙ(z)."""
    return clenshaw(series, z, variance=1.0)


@hermite_sum.defjvp
def _hermite_sum_jvp(primals: tuple[Series, Values], tangents: tuple[Series, Values]) -> tuple[Values, Values]:
    """Returns the sum and its change."""
    series, z = primals
    series_change, z_change = tangents
    change = (_hermite(z, len(series)) * series_change).sum(0) + hermite_sum(_derivative(series), z) * z_change
    return hermite_sum(series, z), change


def toward_root(value: Values, slope: Values, side: Values) -> Values:
    """Returns Newton's step for a function that rises if `side` is +1 and falls if it is −1, at most two deviations.

    A slope of the wrong sign is taken as nearly zero, so the step still goes toward the root.
    """
    return jnp.clip(-side * value / jnp.maximum(side * slope, tiny(slope)), -_LONGEST_STEP, _LONGEST_STEP)


@jax.custom_jvp
def _known_root(series: Series, root: Values) -> Values:
    """Returns a root of a Hermite series that is already known, with the derivatives that the series gives it."""
    return root


@_known_root.defjvp
def _known_root_jvp(primals: tuple[Series, Values], tangents: tuple[Series, Values]) -> tuple[Values, Values]:
    """Returns the root and the change in it that keeps the series at zero. A root at `FURTHEST` does not move."""
    series, given_root = primals
    series_change, _ = tangents
    root = _known_root(series, given_root)  # so that this rule can be differentiated too
    slope = hermite_sum(_derivative(series), root)
    exists = (jnp.abs(root) < FURTHEST) & (jnp.abs(slope) > tiny(slope))
    sum_change = (_hermite(root, TERMS) * series_change).sum(0)
    return root, sum_change * jnp.where(exists, -1 / jnp.where(exists, slope, 1), 0)


@jax.custom_jvp
def option_at(series: Series, root: Values, side: Values) -> Values:
    """Returns E[max(P, 0)] for a Hermite series P that is positive above its `root` if `side` is +1, or else below.

    For n ≥ 1, Heₙ φ is the derivative of −Heₙ₋₁ φ, so each term integrates in closed form.
    """
    return series[0] * cdf(-side * root) + side * pdf(root) * hermite_sum(series[1:], root)


@option_at.defjvp
def _option_at_jvp(
    primals: tuple[Series, Values, Values], tangents: tuple[Series, Values, Values]
) -> tuple[Values, Values]:
    """Returns the price and its change.

    The price is linear in the series and stationary in the root, which matters only to its second derivatives.
    """
    series, root, side = primals
    series_change, _root_change, _side_change = tangents
    return option_at(series, root, side), (option_slopes(series, root, side) * series_change).sum(0)


def option_slopes(series: Series, root: Values, side: Values) -> Series:
    """Returns the derivatives of `option_at` in the series."""
    root = _known_root(series, root)
    is_constant_term = jnp.arange(TERMS)[:, None] == 0
    return jnp.where(is_constant_term, cdf(-side * root), side * pdf(root) * _order_below(_hermite(root, TERMS)))


def option_value(series: Series, exposure: Values) -> tuple[Values, Bool[Array, "n"]]:
    """Returns E[max(P, 0)] for a Hermite series P that changes sign at most once, and whether its root was found.

    The root is sought for P(z) · exp(−`exposure` · z), which must be monotonic. For a swap that holds with the
    exposure of its first flow, since the swap is then a bond less a constant.
    """
    frozen, exposure = lax.stop_gradient((series, exposure))
    linear_slope = frozen[1] - exposure * frozen[0]  # of that product at zero, from the first two terms
    side = jnp.where(linear_slope < 0, -1, 1).astype(frozen.dtype)

    def step(z: Values) -> tuple[Values, Values]:
        # The exponential is a factor of both the product and its slope, so it drops out of Newton's step.
        value = clenshaw(frozen, z, variance=1.0)
        slope = clenshaw_slope(frozen, z, variance=1.0) - exposure * value
        moved = jnp.clip(z + toward_root(value, slope, side), -FURTHEST, FURTHEST)
        return moved, (moved - z) * jnp.exp(-(z**2) / _FAR_ROOT_SCALE)

    linear_root = -side * frozen[0] / (jnp.abs(linear_slope) + tiny(frozen))
    start = jnp.clip(linear_root, -_FURTHEST_START, _FURTHEST_START)
    root, has_converged = iterate_each(step, start, digits=BOUNDARY_DIGITS)
    return option_at(series, root, side), has_converged
