"""A tenor structure and the shapes of its vols and correlations.

There are n rates between n + 1 dates. Rate j is fixed at time j, on or before date j, and step j ends then.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float
from numpy import ndarray

PerRate = Float[Array, "rates"]
Roots = Float[Array, "steps rates factors"]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class Abcd(NamedTuple):
    """The vol (a + b s) exp(−c s) + d of a rate that is fixed in s years."""

    a: Float[Array, ""]
    b: Float[Array, ""]
    c: Float[Array, ""]
    d: Float[Array, ""]

    def variance(self, near: Float[Array, "*shape"], far: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """While the time left falls from `far` to `near`."""
        left = near[..., None] + (far - near)[..., None] * (_NODES + 1) / 2
        return (
            (far - near) * (((self.a + self.b * left) * jnp.exp(-self.c * left) + self.d) ** 2 * _WEIGHTS).sum(-1) / 2
        )

    def step_variances(self, fixing: Float[Array, ""], times: PerRate) -> Float[Array, "steps"]:
        """Of a rate fixed at one of the `times`, in each step."""
        left = jnp.maximum(fixing - jnp.pad(times, (1, 0)), 0)
        return self.variance(left[1:], left[:-1])


class Correlation(NamedTuple):
    """floor + (1 − floor) exp(−decay · |s₁^power − s₂^power|), between rates fixed in s₁ and s₂ years."""

    floor: float = 0.5
    decay: float = 0.2
    power: float = 0.5

    def roots(self, times: Float[ndarray, "rates"], factors: int) -> Float[ndarray, "steps rates factors"]:
        """Unit rows, from the largest eigenvectors in the middle of each step; zero for the rates already fixed."""
        roots = np.zeros((len(times), len(times), min(factors, len(times))))
        for step, middle in enumerate(times - np.diff(times, prepend=0) / 2):
            left = (times[step:] - middle) ** self.power
            values, vectors = np.linalg.eigh(
                self.floor + (1 - self.floor) * np.exp(-self.decay * abs(left - left[:, None]))
            )
            root = (vectors * np.sqrt(np.maximum(values, 0)) * np.where(vectors[0] < 0, -1, 1))[:, ::-1][:, :factors]
            roots[step, step:, : root.shape[1]] = root / np.linalg.norm(root, axis=1, keepdims=True)
        return roots


def bonds(forwards: PerRate, accruals: PerRate) -> Float[Array, "dates"]:
    """In units of the first."""
    return 1 / jnp.cumprod(jnp.pad(1 + accruals * forwards, (1, 0), constant_values=1))


def bond_sum(amounts: Float[Array, "dates"], discounts: Float[Array, "rates paths"], first: Array) -> Array:
    """The value on date `first` of `amounts` paid on the dates, given each period's discount factor on each path."""
    discounts = jnp.where((jnp.arange(len(discounts)) >= first)[:, None], discounts, 1)
    total = amounts[-1]
    for rate in reversed(range(len(discounts))):  # written out, so that it is one pass over the paths
        total = amounts[rate] + total * discounts[rate]
    return total


def swap_rates(forwards: PerRate, accruals: PerRate) -> PerRate:
    """From each date to the last."""
    values = bonds(forwards, accruals)
    return (values[:-1] - values[-1]) / jnp.cumsum((accruals * values[1:])[::-1])[::-1]


def growths(swaps: Float[Array, "rates ..."], accruals: PerRate) -> Float[Array, "rates ..."]:
    """1 + accrual · forward, from co-terminal swap rates."""

    def step(later: tuple[Array, Array], rate: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        annuity = later[0] + rate[1] * later[1]
        return (annuity, 1 + rate[0] * annuity), (1 + rate[0] * annuity) / later[1]

    return lax.scan(step, (jnp.zeros_like(swaps[0]), jnp.ones_like(swaps[0])), (swaps, accruals), reverse=True)[1]


class Rates(NamedTuple):
    """Today's forwards, which move as lognormals once `shift` is added."""

    forwards: PerRate
    accruals: PerRate
    shift: Float[Array, ""]

    def elasticities(self, rates: Callable[[PerRate], Array]) -> Float[Array, "others rates"]:
        """Hull and White's frozen weights: the slope of each shifted log rate in each shifted log forward."""
        slopes = jax.jacfwd(lambda forwards: jnp.log(rates(forwards) + self.shift))(self.forwards)
        return slopes * (self.forwards + self.shift)

    def to_swaps(self) -> Float[Array, "rates rates"]:
        return self.elasticities(lambda forwards: swap_rates(forwards, self.accruals))

    def stubs(
        self, dates: Float[Array, "dates"], times: Array, values: Array, first: Array
    ) -> Float[Array, "*shape dates"]:
        """Bonds at other `times`, worth `values` of the first date's, as sums of those on the `dates` from `first` on.

        The shifted rate from a time to the next date is a fixed multiple of its period's (Jäckel, section III).
        """
        today = bonds(self.forwards, self.accruals)
        period = jnp.clip((times[..., None] >= dates[1:]).sum(-1), first, len(self.forwards) - 1)
        start, end, accrual = today[period], today[period + 1], self.accruals[period]
        left = accrual * (dates[period + 1] - times) / jnp.diff(dates)[period]
        on_start = (values - end * (1 - self.shift * left)) / (start - end * (1 - self.shift * accrual))
        place = jnp.arange(len(dates)) - period[..., None]
        return (place == 0) * on_start[..., None] + (place == 1) * ((values - on_start * start) / end)[..., None]


def variances(weights: Float[Array, "others rates"], roots: Float[Array, "steps rates factors"], last: Array) -> Array:
    """Of some sums of log rates, each up to the end of its `last` step."""
    moves = jnp.einsum("or,srf->osf", weights, roots, precision="highest")
    return jnp.where(jnp.arange(len(roots)) <= last[:, None], (moves**2).sum(-1), 0).sum(-1)
