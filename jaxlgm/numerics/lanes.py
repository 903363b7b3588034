"""The spectral rollback of many options side by side, a segment of their calls at a time.

Each lane holds options one after the other, each from its last call to its first. A segment takes a fixed number of
steps in every lane and hands on only the values that it ends with, so one program serves any number of calls.

Between steps the values are held as the amplitudes of the grid's modes. The even and the odd modes are treated apart,
on half of the grid, which halves the matrix products.
"""

from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float
from numpy.polynomial.hermite_e import hermevander

from jaxlgm._types import AnyArray
from jaxlgm.numerics.kink import positive_parts
from jaxlgm.numerics.series import TERMS
from jaxlgm.numerics.spectral import Spectral, modes

ROWS = TERMS + 1  # that describe a call: its payoff as a Hermite series in z, and then the logarithm of its ζ


class Carry(NamedTuple):
    """The value of each lane's option on the last date that was rolled back."""

    even: Float[AnyArray, "modes lanes"]
    odd: Float[AnyArray, "modes lanes"]
    log_zeta: Float[AnyArray, "lanes"]

    @classmethod
    def empty(cls, grid: Spectral, lanes: int, dtype: type) -> "Carry":
        amplitudes: np.ndarray = np.zeros((grid.points // 2, lanes), dtype)
        return cls(amplitudes, amplitudes, np.zeros(lanes, dtype))


class Flags(NamedTuple):
    """What the host knows of each step."""

    is_last: Bool[AnyArray, "*segments steps lanes"]  # the last call of an option, with which its rollback begins
    is_smoothed: Bool[AnyArray, "*segments steps lanes"]  # by the step up to it, as `Spectral.smooths` judges


class _Matrices(NamedTuple):
    """For one parity."""

    rates: Float[AnyArray, "modes 1"]
    to_grid: Float[AnyArray, "half modes"]
    to_modes: Float[AnyArray, "modes half"]
    polynomials: Float[AnyArray, "half ROWS"]  # Hermite's of this parity, weighted as the values are; zero for the rest


@cache
def _matrices(grid: Spectral) -> tuple[_Matrices, ...]:
    nodes = grid.nodes[: grid.points // 2]
    polynomials = hermevander(nodes, ROWS - 1) * np.exp(-(nodes[:, None] ** 2) / 4) * (np.arange(ROWS) < TERMS)
    return tuple(
        _Matrices(rates[:, None], shapes, shapes.T.copy(), polynomials * (np.arange(ROWS) % 2 == parity))
        for parity, (rates, shapes) in enumerate(zip(*modes(grid), strict=True))
    )


def roll_segment(
    grid: Spectral, carry: Carry, calls: Float[Array, "ROWS steps lanes"], flags: Flags
) -> tuple[Carry, Float[Array, "3 steps lanes"]]:
    """Returns the carry after a segment, and three figures for each step.

    The figures are today's value of that call and the later ones, the size of the kink at its exercise boundary, and
    the size of any other kinks: the jump in slope times the density there.
    """
    even, odd = (_Matrices(*(jnp.asarray(each, calls.dtype) for each in parity)) for parity in _matrices(grid))
    half = grid.points // 2
    density = np.exp(-(grid.nodes**2) / 4) / np.sqrt(2 * np.pi)  # the other half of the normal density is in the values
    mode_means = jnp.asarray(2 * grid.spacing * density[:half] @ _matrices(grid)[0].to_grid, calls.dtype)

    def times(matrix: Array, columns: Array) -> Array:
        return jnp.matmul(matrix, columns, precision="highest")

    def step(later: tuple[Array, Array], call: tuple[Array, Array, Flags]) -> tuple[tuple[Array, Array], tuple]:
        rows, elapsed, (is_last, is_smoothed) = call
        hold_even = jnp.where(is_last, 0, later[0] * jnp.exp(-even.rates * elapsed))
        hold_odd = jnp.where(is_last, 0, later[1] * jnp.exp(-odd.rates * elapsed))
        gain_even = times(even.polynomials, rows) - times(even.to_grid, hold_even)
        gain_odd = times(odd.polynomials, rows) - times(odd.to_grid, hold_odd)
        gain = lax.optimization_barrier(jnp.concatenate([gain_even + gain_odd, (gain_even - gain_odd)[::-1]]))
        kinks = positive_parts(gain, jnp.asarray(density, calls.dtype), is_smoothed)
        taken = lax.optimization_barrier(gain * kinks.weights)
        lower, upper = taken[:half], taken[half:][::-1]
        value_even = hold_even + times(even.to_modes, lower + upper)
        value_odd = hold_odd + times(odd.to_modes, lower - upper)
        value = (mode_means[:, None] * value_even).sum(0)
        return (value_even, value_odd), (value, kinks.corrected / grid.spacing, kinks.uncorrected / grid.spacing)

    log_zeta = calls[TERMS]
    growth = jnp.concatenate([carry.log_zeta[None], log_zeta[:-1]]) - log_zeta
    steps = (jnp.swapaxes(calls, 0, 1), jnp.where(flags.is_last, 0, growth / 2), flags)
    amplitudes, figures = lax.scan(step, (carry.even, carry.odd), steps)
    return Carry(*amplitudes, log_zeta[-1]), jnp.stack(figures)
