"""The standard normal distribution."""

import math

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float


def cdf(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Returns N(x), the chance that a standard normal variable is below x. It keeps its precision far below zero."""
    return 0.5 * lax.erfc(-math.sqrt(0.5) * x)


def pdf(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Returns φ(x), the standard normal density."""
    return jnp.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)
