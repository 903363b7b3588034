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

# This many rows describe a call: its payoff as a Hermite series in z, and then the logarithm of its ζ.
ROWS = TERMS + 1
_LOG_ZETA_ROW = TERMS


class Carry(NamedTuple):
    """The value of each lane's option on the last date that was rolled back, as amplitudes of modes, and its ζ."""

    even: Float[AnyArray, "modes lanes"]
    odd: Float[AnyArray, "modes lanes"]
    log_zeta: Float[AnyArray, "lanes"]

    @classmethod
    def empty(cls, grid: Spectral, lanes: int, dtype: type) -> "Carry":
        """Returns the carry with which the first segment starts."""
        amplitudes: np.ndarray = np.zeros((grid.points // 2, lanes), dtype)
        return cls(even=amplitudes, odd=amplitudes, log_zeta=np.zeros(lanes, dtype))


class Flags(NamedTuple):
    """What the host knows of each step."""

    is_last: Bool[AnyArray, "*segments steps lanes"]  # the last call of an option, with which its rollback begins
    is_smoothed: Bool[AnyArray, "*segments steps lanes"]  # by the step up to it, as `Spectral.smooths` judges


class _Matrices(NamedTuple):
    """The constants of a step for the modes of one parity, on the lower half of the grid."""

    rates: Float[AnyArray, "modes 1"]  # of decay
    to_grid: Float[AnyArray, "half modes"]
    to_modes: Float[AnyArray, "modes half"]
    polynomials: Float[AnyArray, "half ROWS"]  # Hermite's of this parity, weighted as the values are; zero for the rest

    def on_device(self, dtype: np.dtype) -> "_Matrices":
        """Returns the same matrices as JAX arrays of one precision."""
        return _Matrices(*(jnp.asarray(matrix, dtype) for matrix in self))


class _Amplitudes(NamedTuple):
    """The value of each lane's option on one date."""

    even: Float[Array, "modes lanes"]
    odd: Float[Array, "modes lanes"]


class _Step(NamedTuple):
    """What one step reads: a call in each lane."""

    rows: Float[Array, "ROWS lanes"]
    elapsed: Float[Array, "lanes"]  # from this call to the option's next
    flags: Flags


class _Figures(NamedTuple):
    """What one step reports, in the order of the rows that `roll_segment` returns."""

    value: Float[Array, "lanes"]
    kink: Float[Array, "lanes"]
    stray_kinks: Float[Array, "lanes"]


@cache
def _matrices(grid: Spectral) -> tuple[_Matrices, _Matrices]:
    """Returns the matrices of the even modes and those of the odd modes."""
    half = grid.points // 2
    rates, shapes = modes(grid)
    orders = np.arange(ROWS)
    is_payoff_row = orders < TERMS
    polynomials = hermevander(grid.nodes[:half], ROWS - 1) * grid.weight[:half, None] * is_payoff_row

    def of_parity(parity: int) -> _Matrices:
        return _Matrices(
            rates=rates[parity][:, None],
            to_grid=shapes[parity],
            to_modes=shapes[parity].T.copy(),
            polynomials=polynomials * (orders % 2 == parity),
        )

    return of_parity(0), of_parity(1)


def _product(matrix: Float[Array, "rows inner"], columns: Float[Array, "inner lanes"]) -> Float[Array, "rows lanes"]:
    """Returns a matrix product at full precision, which is not the default on every device."""
    return jnp.matmul(matrix, columns, precision="highest")


def roll_segment(
    grid: Spectral, carry: Carry, calls: Float[Array, "ROWS steps lanes"], flags: Flags
) -> tuple[Carry, Float[Array, "3 steps lanes"]]:
    """Returns the carry after a segment, and three figures for each step.

    The figures are today's value of that call and the later ones, the size of the kink at its exercise boundary, and
    the size of any other kinks: the jump in slope times the density there.
    """
    half = grid.points // 2
    host_even, host_odd = _matrices(grid)
    even = host_even.on_device(calls.dtype)
    odd = host_odd.on_device(calls.dtype)
    rest_of_density = grid.weight / np.sqrt(2 * np.pi)  # the other half of the normal density is in the values

    # An even mode's mean is twice its integral over the lower half of the grid. An odd mode's is zero.
    mode_means = jnp.asarray(2 * grid.spacing * rest_of_density[:half] @ host_even.to_grid, calls.dtype)

    def step(later: _Amplitudes, call: _Step) -> tuple[_Amplitudes, _Figures]:
        # After an option's last call there is nothing to hold: what the lane carries belongs to another option.
        hold_even = jnp.where(call.flags.is_last, 0, later.even * jnp.exp(-even.rates * call.elapsed))
        hold_odd = jnp.where(call.flags.is_last, 0, later.odd * jnp.exp(-odd.rates * call.elapsed))

        # The gain from exercise is put on the whole grid, whose upper half mirrors the lower.
        gain_even = _product(even.polynomials, call.rows) - _product(even.to_grid, hold_even)
        gain_odd = _product(odd.polynomials, call.rows) - _product(odd.to_grid, hold_odd)
        gain = lax.optimization_barrier(jnp.concatenate([gain_even + gain_odd, (gain_even - gain_odd)[::-1]]))

        # Its positive part is folded back into modes, and added to the value of holding.
        kinks = positive_parts(gain, jnp.asarray(rest_of_density, calls.dtype), call.flags.is_smoothed)
        taken = lax.optimization_barrier(gain * kinks.weights)
        lower = taken[:half]
        upper = taken[half:][::-1]
        value = _Amplitudes(
            even=hold_even + _product(even.to_modes, lower + upper),
            odd=hold_odd + _product(odd.to_modes, lower - upper),
        )
        return value, _Figures(
            value=(mode_means[:, None] * value.even).sum(0),
            kink=kinks.corrected / grid.spacing,
            stray_kinks=kinks.uncorrected / grid.spacing,
        )

    log_zeta = calls[_LOG_ZETA_ROW]
    log_growth = jnp.concatenate([carry.log_zeta[None], log_zeta[:-1]]) - log_zeta  # of ζ, up to the next call
    steps = _Step(rows=jnp.swapaxes(calls, 0, 1), elapsed=jnp.where(flags.is_last, 0, log_growth / 2), flags=flags)
    amplitudes, figures = lax.scan(step, _Amplitudes(carry.even, carry.odd), steps)
    return Carry(even=amplitudes.even, odd=amplitudes.odd, log_zeta=log_zeta[-1]), jnp.stack(figures)
