"""A market model's tenor structure, and the shapes of its vols and correlations.

There are n rates between n + 1 dates. Rate j is fixed at time j, on or before date j, and step j ends then.

A *root* is a matrix with a row for each rate and a column for each factor, whose product with its own transpose is the
covariance of the shifted log rates over a step. Its entries are the rates' *loadings* on the factors.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy import ndarray

Scalar = Float[Array, ""]
PerRate = Float[Array, "rates"]
Roots = Float[Array, "steps rates factors"]

# This is added under a square root, whose derivative is infinite at zero. Beside any true variance it is lost.
TINY_VARIANCE = 1e-60

# The Gauss-Legendre rule on [−1, 1] that integrates a squared abcd vol. Eight nodes are exact up to degree 15, which
# is judged ample for so smooth a function.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class Abcd(NamedTuple):
    """The vol (a + b s) exp(−c s) + d of a rate that is fixed in s years."""

    a: Scalar
    b: Scalar
    c: Scalar
    d: Scalar

    def variance(self, near: Float[Array, "*shape"], far: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """Returns the variance that a rate gathers while the time left to its fixing falls from `far` to `near`."""
        span = far - near
        time_left = near[..., None] + span[..., None] * (_NODES + 1) / 2
        vols = (self.a + self.b * time_left) * jnp.exp(-self.c * time_left) + self.d
        return span * (vols**2 * _WEIGHTS).sum(-1) / 2

    def step_variances(self, fixing: Scalar, times: PerRate) -> Float[Array, "steps"]:
        """Returns the variance in each step of a rate whose `fixing` is one of the `times` at which the steps end."""
        time_left = jnp.maximum(fixing - jnp.pad(times, (1, 0)), 0)
        return self.variance(near=time_left[1:], far=time_left[:-1])


class Correlation(NamedTuple):
    """The correlation floor + (1 − floor) exp(−decay · |s₁^power − s₂^power|) of rates fixed in s₁ and s₂ years.

    The defaults are those with which Ametrano and Joshi's tables are reproduced.
    """

    floor: float = 0.5
    decay: float = 0.2
    power: float = 0.5

    def roots(self, times: Float[ndarray, "rates"], factors: int) -> Float[ndarray, "steps rates factors"]:
        """Returns a root of the correlations in the middle of each step, for rates that are fixed at the `times`.

        Each rate's row has length one, or is zero once the rate is fixed.
        """
        count = len(times)
        roots = np.zeros((count, count, min(factors, count)))
        middles = times - np.diff(times, prepend=0) / 2
        for step, middle in enumerate(middles):
            root = _leading_root(self._matrix(times[step:] - middle), factors)
            roots[step, step:, : root.shape[1]] = root
        return roots

    def _matrix(self, time_left: Float[ndarray, "rates"]) -> Float[ndarray, "rates rates"]:
        """Returns the correlations between rates that have these times left to their fixings."""
        powers = time_left**self.power
        return self.floor + (1 - self.floor) * np.exp(-self.decay * abs(powers - powers[:, None]))


def _leading_root(correlations: Float[ndarray, "rates rates"], factors: int) -> Float[ndarray, "rates factors"]:
    """Returns the root made of the largest eigenvectors, with each row scaled back to length one."""
    eigenvalues, eigenvectors = np.linalg.eigh(correlations)  # the smallest comes first
    signs = np.where(eigenvectors[0] < 0, -1, 1)  # an eigenvector's sign is arbitrary, so the first rate settles it
    whole_root = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0)) * signs
    root = whole_root[:, ::-1][:, :factors]
    return root / np.linalg.norm(root, axis=1, keepdims=True)


def bonds(forwards: PerRate, accruals: PerRate) -> Float[Array, "dates"]:
    """Returns the value of one unit on each date, in units of the bond on the first date."""
    return 1 / jnp.cumprod(jnp.pad(1 + accruals * forwards, (1, 0), constant_values=1))


def bond_sum(
    amounts: Float[Array, "dates"], discounts: Float[Array, "rates paths"], first: Int[Array, ""]
) -> Float[Array, "paths"]:
    """Returns the value on date `first` of `amounts` paid on the dates, given each period's discount on each path."""
    is_ahead = jnp.arange(len(discounts)) >= first
    discounts = jnp.where(is_ahead[:, None], discounts, 1)
    total = amounts[-1]
    for rate in reversed(range(len(discounts))):  # written out, so that it is one pass over the paths
        total = amounts[rate] + total * discounts[rate]
    return total


def swap_rates(forwards: PerRate, accruals: PerRate) -> PerRate:
    """Returns the co-terminal swap rates: the par rate from each date to the last."""
    values = bonds(forwards, accruals)
    floating_legs = values[:-1] - values[-1]
    annuities = jnp.cumsum((accruals * values[1:])[::-1])[::-1]
    return floating_legs / annuities


class _Coterminal(NamedTuple):
    """A co-terminal swap's annuity and the bond on its start, in units of the last bond."""

    annuity: Float[Array, "..."]
    bond: Float[Array, "..."]


def growths_from_swaps(swaps: Float[Array, "rates ..."], accruals: PerRate) -> Float[Array, "rates ..."]:
    """Returns 1 + accrual · forward for each period, from the co-terminal swap rates, by working back from the end."""

    def add_period(later: _Coterminal, period: tuple[Array, Array]) -> tuple[_Coterminal, Array]:
        swap_rate, accrual = period
        annuity = later.annuity + accrual * later.bond
        bond = 1 + swap_rate * annuity
        return _Coterminal(annuity, bond), bond / later.bond

    at_end = _Coterminal(annuity=jnp.zeros_like(swaps[0]), bond=jnp.ones_like(swaps[0]))
    _, growths = lax.scan(add_period, at_end, (swaps, accruals), reverse=True)
    return growths


class Rates(NamedTuple):
    """Today's forwards, which move as lognormals once `shift` is added."""

    forwards: PerRate
    accruals: PerRate
    shift: Scalar

    def elasticities(self, other_rates: Callable[[PerRate], Float[Array, "others"]]) -> Float[Array, "others rates"]:
        """Returns Hull and White's frozen weights: today's slope of each shifted log rate in each shifted log forward.

        `other_rates` gives the rates in question as a function of the forwards.
        """
        slopes = jax.jacfwd(lambda forwards: jnp.log(other_rates(forwards) + self.shift))(self.forwards)
        return slopes * (self.forwards + self.shift)

    def to_swaps(self) -> Float[Array, "rates rates"]:
        """Returns the matrix that takes moves of the shifted log forwards to those of the co-terminal swap rates."""
        return self.elasticities(lambda forwards: swap_rates(forwards, self.accruals))

    def stubs(
        self,
        dates: Float[Array, "dates"],
        times: Float[Array, "*shape"],
        values: Float[Array, "*shape"],
        first: Int[Array, "*#shape"],
    ) -> Float[Array, "*shape dates"]:
        """Returns bonds that are paid at other `times` as amounts of those on the model's `dates`, from `first` on.

        `values` are their values today, in units of the bond on the first date. The shifted rate from a time to the
        next date is taken as a fixed multiple of its period's (Jäckel, section III). Each bond is then a fixed sum of
        those at the two ends of its period, and today's value settles the multiple.
        """
        bonds_today = bonds(self.forwards, self.accruals)
        dates_passed = (times[..., None] >= dates[1:]).sum(-1)
        period = jnp.clip(dates_passed, first, len(self.forwards) - 1)
        start_bond = bonds_today[period]
        end_bond = bonds_today[period + 1]
        accrual = self.accruals[period]
        stub_accrual = accrual * (dates[period + 1] - times) / jnp.diff(dates)[period]

        # Each of these is today's value of the interest at a shifted rate.
        stub_interest = values - end_bond * (1 - self.shift * stub_accrual)
        period_interest = start_bond - end_bond * (1 - self.shift * accrual)
        on_start = stub_interest / period_interest
        on_end = (values - on_start * start_bond) / end_bond

        dates_from_start = jnp.arange(len(dates)) - period[..., None]
        return (dates_from_start == 0) * on_start[..., None] + (dates_from_start == 1) * on_end[..., None]


def variances(
    weights: Float[Array, "others rates"], roots: Roots, last: Int[Array, "others"]
) -> Float[Array, "others"]:
    """Returns the variances of some weighted sums of the log rates, each up to the end of its `last` step."""
    loadings = jnp.einsum("or,srf->osf", weights, roots, precision="highest")
    is_counted = jnp.arange(len(roots)) <= last[:, None]
    return jnp.where(is_counted, (loadings**2).sum(-1), 0).sum(-1)
