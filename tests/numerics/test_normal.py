"""The quick normal distribution against SciPy's."""

import jax
import numpy as np
from scipy.stats import norm

from jaxlgm.numerics.normal import cdf_and_pdf

POINTS = np.concatenate([np.linspace(-40, 40, 8001), [-1e15, 1e15]])


def test_the_quick_distribution_is_right_everywhere(x64):
    chance, density = jax.jit(cdf_and_pdf)(POINTS)
    np.testing.assert_allclose(chance, norm.cdf(POINTS), rtol=0, atol=1e-12)
    np.testing.assert_allclose(density, norm.pdf(POINTS), rtol=0, atol=1e-15)


def test_its_first_two_derivatives_are_the_true_ones(x64):
    slope = jax.grad(lambda x: cdf_and_pdf(x)[0])
    first, second = jax.jit(jax.vmap(jax.value_and_grad(slope)))(POINTS)
    np.testing.assert_allclose(first, norm.pdf(POINTS), rtol=0, atol=1e-15)
    np.testing.assert_allclose(second, -POINTS * norm.pdf(POINTS), rtol=0, atol=1e-15)
