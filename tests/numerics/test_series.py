"""Sums over lists, and Hermite series, against plain loops and quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermeval
from scipy import integrate, stats

from jaxlgm.numerics import series
from jaxlgm.numerics.lists import Slots


def slots_for(counts, size):
    owner = np.repeat(np.arange(len(counts)), counts)
    return Slots(
        *(
            np.int32(each)
            for each in (np.pad(owner, (0, size - len(owner)), "edge"), np.cumsum(counts) - counts, counts)
        )
    )


def test_sums_and_maxima_stay_within_each_list(x64):
    """The lists cross blocks, and blocks of blocks, and one is 1e30 times its neighbours."""
    counts, size = np.array([3, 1, 700, 16, 4500, 17, 40]), 5296
    random, slots = np.random.default_rng(0), slots_for(counts, size)
    terms = random.uniform(1, 2, (size, 2)) * np.where(slots.owner == 3, 1e30, 1)[:, None]
    deal = np.repeat(np.arange(len(counts), dtype=np.int32), 5)
    position = np.int32(np.outer(counts, [0, 0.1, 0.5, 0.99, 1]).ravel())
    found = jax.jit(Slots.sums_from)(slots, terms, deal, position)
    expected = [
        terms[slots.first[i] + k : slots.first[i] + counts[i]].sum(0) for i, k in zip(deal, position, strict=True)
    ]
    np.testing.assert_allclose(found.T, expected, rtol=1e-13)

    best = jax.jit(Slots.largest_so_far)(slots, terms[:, 0])[: counts.sum()]
    lists = np.split(terms[: counts.sum(), 0], slots.first[1:])
    np.testing.assert_array_equal(terms[best, 0], np.concatenate(list(map(np.maximum.accumulate, lists))))


def test_an_option_on_a_series_and_its_first_two_derivatives(x64):
    """A bond of exposure 0.7 less a strike, whose option is Black's call."""
    bond = np.array([0.7**n / np.prod(np.arange(1.0, n + 1)) for n in range(series.TERMS)])

    def call(strike):
        payoff = (bond - strike * (np.arange(series.TERMS) == 0))[:, None]
        return series.option_value(payoff, jnp.zeros(1))[0][0]

    def second_order(strike):
        return call(strike), *jax.jvp(jax.grad(call), (strike,), (1.0,))

    for strike in (0.3, 1.0, 4.0):
        root = np.log(strike) / 0.7 + 0.35
        value = integrate.quad(lambda z, k=strike: (hermeval(z, bond) - k) * stats.norm.pdf(z), root, 12)[0]
        expected = (value, -stats.norm.sf(root), stats.norm.pdf(root) / (0.7 * strike))
        assert jax.jit(second_order)(strike) == pytest.approx(expected, rel=1e-6)
