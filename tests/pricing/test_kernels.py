"""The public rollback where a date has several exercise boundaries."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxlgm


def test_four_boundaries_on_one_date(x64):
    def payoff(x):
        return -(x + 1.9) * (x + 0.4) * (x - 0.7) * (x - 2.2)

    pieces = [(-1.9, -0.4), (0.7, 2.2)]
    exact = sum(integrate.quad(lambda x: payoff(x) * stats.norm.pdf(x), *piece)[0] for piece in pieces)
    assert jaxlgm.rollback(payoff, jnp.array([1.0])) == pytest.approx(exact, abs=1e-10)


def test_a_right_with_two_boundaries_and_its_slope(x64):
    """x² − k may be taken when ζ is 0.5 or 1. Waiting adds variance, so the early right is worth nothing."""

    def value(k):
        return jaxlgm.rollback(lambda x: x**2 - k, jnp.array([0.5, 1.0]))

    root = np.sqrt(0.8)
    exact = 2 * (root * stats.norm.pdf(root) + (1 - 0.8) * stats.norm.sf(root))
    assert jax.jit(jax.value_and_grad(value))(0.8) == pytest.approx((exact, -2 * stats.norm.sf(root)), abs=1e-8)
