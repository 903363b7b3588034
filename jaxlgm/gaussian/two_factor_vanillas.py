"""European options on fixed flows under two Gaussian factors, by quadrature in one dimension."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxlgm.gaussian.factors import Matrices, Pairs, applied, covariance
from jaxlgm.gaussian.vanillas import european
from jaxlgm.numerics.roots import tiny

Flows = Float[Array, "options flows"]

# The Gauss-Hermite rule over the state that a swap's value does not depend on to first order. The integrand is then so
# smooth that these few points leave under 1e-6 bp.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


def main_direction(slopes: Pairs) -> Pairs:
    """Returns the weights of the sum of the states that has these slopes, or the first state if they are zero.

    No price depends on the direction of an axis, so it is not differentiated.
    """
    slopes = lax.stop_gradient(slopes)
    size = jnp.abs(slopes).sum(-1, keepdims=True)
    return jnp.where(size > tiny(size), slopes / (size + tiny(size)), jnp.array([1.0, 0.0]))


def uncorrelated_with(weights: Pairs, matrix: Matrices) -> Pairs:
    """Returns the weights of a sum of the states that is uncorrelated with a given sum, under a covariance matrix."""
    first, second = jnp.moveaxis(applied(matrix, weights), -1, 0)
    return jnp.stack([-second, first], -1) / (matrix[..., 0, :1] + matrix[..., 1, 1:])


def standardised(weights: Pairs, totals: Matrices) -> Pairs:
    """Returns the weights of a sum of the states, scaled to give it a variance of one."""
    return weights / jnp.sqrt(covariance(weights, totals, weights))[..., None]


def european_on_two_factors(
    values: Flows, loadings: Float[Array, "options flows 2"], totals: Float[Array, "options 2 2"]
) -> Float[Array, "options"]:
    """Returns today's value of the right to take each row of flows. `totals` are the states' covariances by then."""
    along = standardised(main_direction((values[..., None] * loadings).sum(-2)), totals)
    across = standardised(uncorrelated_with(along, totals), totals)
    on_along, on_across = (covariance(loadings, totals[:, None], axis[:, None]) for axis in (along, across))
    return european_by_quadrature(values, on_along, on_across)


def european_by_quadrature(values: Flows, along: Flows, across: Flows) -> Float[Array, "options"]:
    """Returns the same, given the flows' exposures to two independent standard normal states.

    Given the second state, the option has LGM's closed form in the first.
    """
    sizes = jnp.abs(values)
    across -= lax.stop_gradient((sizes * across).sum(-1) / (sizes.sum(-1) + tiny(sizes)))[:, None]  # a numeraire
    given_across = values * jnp.exp(-across * (_NODES[:, None, None] + across / 2))
    prices = european(given_across, along, jnp.ones(len(values), values.dtype))
    return (_WEIGHTS[:, None] * prices).sum(0) / _WEIGHTS.sum()
