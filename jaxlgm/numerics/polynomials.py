"""Polynomials of low degree in two variables, and their means under Gaussian noise."""

import math
from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.polynomial import hermite_e

Values = Float[Array, "many ..."]
Directions = Float[Array, "many 2"]

# A swap rate is so nearly linear in a Gaussian state that its terms of higher degree are worth under 0.01 bp.
DEGREE = 4


@cache
def _rule(points: int) -> tuple[Float[np.ndarray, "points"], Float[np.ndarray, "orders points"], np.ndarray]:
    """Returns Gauss-Hermite nodes, what takes values there to Hermite coefficients, and what takes those to powers."""
    nodes, weights = hermite_e.hermegauss(points)
    norms = np.array([math.factorial(order) for order in range(points)])[:, None]
    projection = hermite_e.hermevander(nodes, points - 1).T * weights / weights.sum() / norms
    powers = [
        np.pad(hermite_e.herme2poly(unit[: order + 1]), (0, points - 1 - order))
        for order, unit in enumerate(np.eye(points))
    ]
    return nodes, projection, np.transpose(powers)


def fitting_nodes(variables: int) -> tuple[Float[np.ndarray, "first"], Float[np.ndarray, "second"]]:
    """Returns the values of each variable at which `Polynomials.through` needs a function of one variable or two."""
    return _rule(DEGREE + 1)[0], _rule(DEGREE + 1 if variables == 2 else 1)[0]


class Polynomials(NamedTuple):
    """Many polynomials in x and y. Those of x alone have one column."""

    coefficients: Float[Array, "many powers_of_x powers_of_y"]

    @classmethod
    def through(cls, values: Float[Array, "many first second"]) -> "Polynomials":
        """Returns the best fits, for independent standard normal variables, to values at the `fitting_nodes`."""
        (_, project_x, x_powers), (_, project_y, y_powers) = map(_rule, values.shape[1:])
        is_kept = np.add.outer(np.arange(len(x_powers)), np.arange(len(y_powers))) <= DEGREE
        to_powers = np.einsum("am,bn,mn,mi,nj->ijab", x_powers, y_powers, is_kept, project_x, project_y)
        return cls(jnp.tensordot(values, to_powers, 2, precision="highest"))

    def at(self, x: Values, y: Values | None, degree: int = DEGREE) -> Values:
        """Returns each polynomial at its own points, given that it is of no more than some degree."""
        coefficients = jnp.expand_dims(self.coefficients, range(1, x.ndim))
        total = jnp.zeros_like(x)
        for x_power in reversed(range(degree + 1)):
            y_powers = min(degree - x_power + 1, coefficients.shape[-1])
            row = coefficients[..., x_power, y_powers - 1]
            for y_power in reversed(range(y_powers - 1)):
                assert y is not None
                row = row * y + coefficients[..., x_power, y_power]
            total = total * x + row
        return total

    @property
    def at_zero(self) -> Float[Array, "many"]:
        """The constant terms."""
        return self.coefficients[:, 0, 0]

    def plus(self, constants: Float[Array, "many"]) -> "Polynomials":
        """Returns the polynomials with a constant added to each."""
        return Polynomials(self.coefficients.at[:, 0, 0].add(constants))

    def slope(self, direction: Directions) -> "Polynomials":
        """Returns each polynomial's derivative along its own vector."""
        _, x_powers, y_powers = self.coefficients.shape
        by_x = jnp.roll(self.coefficients * np.arange(x_powers)[:, None], -1, 1)
        by_y = jnp.roll(self.coefficients * np.arange(y_powers), -1, 2)
        return Polynomials(direction[:, 0, None, None] * by_x + direction[:, 1, None, None] * by_y)

    def smoothed(self, *noises: Directions) -> "Polynomials":
        """Returns the mean of each polynomial when a standard normal multiple of each vector is added to its point.

        That is exp(Δ / 2) applied to it, where Δ sums the second derivatives along the vectors.
        """
        total = term = self.coefficients
        for order in range(1, DEGREE // 2 + 1):
            bends = [Polynomials(term).slope(noise).slope(noise).coefficients for noise in noises]
            term = sum(bends[1:], bends[0]) / (2 * order)
            total = total + term
        return Polynomials(total)
