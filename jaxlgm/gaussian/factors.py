"""Gaussian models of the curve with one factor or two, behind one interface.

The state is a pair y that starts at zero. Between two times its mean is multiplied by a *decay*, and it gains a
Gaussian move. A flow at T that is worth `value` today is worth

    value · exp(−L · y − ½ Var(L · y))

at t, in units of the numeraire, where L is that flow's pair of *loadings* at t.
"""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm.gaussian.state import hull_white_h
from jaxlgm.gaussian.term_structures import TermStructure

Times = Float[Array, "*#shape"]
Pairs = Float[Array, "*shape 2"]
Matrices = Float[Array, "*shape 2 2"]

# Two factors with one κ and a correlation of ±1 would not span a plane, so the correlation is shrunk by this share.
# That moves a price by far less than 0.001 bp.
_SHRINKAGE = 1e-8


class GaussianFactors(Protocol):
    """One deal's model, within a compiled program."""

    @property
    def count_of_factors(self) -> int:
        """How many of the two states move rates."""

    def loadings(self, time: Times, pay: Times) -> Pairs:
        """Returns the loadings, at each time, of a flow that is paid at another."""

    def decay(self, start: Times, end: Times) -> Pairs:
        """Returns the factors by which the state at the `start` counts in its mean at the `end`."""

    def move(self, start: Times, end: Times) -> Matrices:
        """Returns the covariance of the state at the `end`, given that at the `start`."""

    def with_steady_vol(self) -> "GaussianFactors":
        """Returns a model that differs only in its vol, and whose correlations do not depend on any calibration."""


def covariance(one: Pairs, matrix: Matrices, other: Pairs) -> Float[Array, "*shape"]:
    """Returns the covariance of two sums of the states, given their weights and the states' covariance."""
    return (one * applied(matrix, other)).sum(-1)


def applied(matrix: Matrices, pair: Pairs) -> Pairs:
    """Returns the product of each matrix and its pair."""
    return (matrix * pair[..., None, :]).sum(-1)


def transposed(matrices: Matrices) -> Matrices:
    """Returns the transpose of each matrix."""
    return jnp.swapaxes(matrices, -1, -2)


def inverse(matrices: Float[Array, "many 2 2"]) -> Float[Array, "many 2 2"]:
    """Returns the inverse of each matrix."""
    (a, b), (c, d) = jnp.moveaxis(matrices, 0, -1)
    return jnp.moveaxis(jnp.array([[d, -b], [-c, a]]) / (a * d - b * c), -1, 0)


class OneFactor(NamedTuple):
    """LGM. Its second state only fills the pair, and no flow loads on it."""

    H: TermStructure
    variance: TermStructure
    centre: Float[Array, ""]  # is taken off H, which chooses the numeraire

    @property
    def count_of_factors(self) -> int:
        return 1

    def loadings(self, time: Times, pay: Times) -> Pairs:
        first = self.H.at(pay) - self.centre + jnp.zeros_like(time)
        return jnp.stack([first, jnp.zeros_like(first)], -1)

    def decay(self, start: Times, end: Times) -> Pairs:
        return jnp.ones((*(end - start).shape, 2), end.dtype)

    def move(self, start: Times, end: Times) -> Matrices:
        return (self.variance.at(end) - self.variance.at(start))[..., None, None] * jnp.eye(2)

    def with_steady_vol(self) -> "OneFactor":
        """Returns itself, since all its rates are perfectly correlated whatever its vol."""
        return self


class SecondFactor(NamedTuple):
    """What a second factor adds to Hull and White's model."""

    mean_reversion: Float[Array, ""]
    volatility_ratio: Float[Array, ""]  # its σ, over the first factor's
    correlation: Float[Array, ""]


class FactorPair(NamedTuple):
    """Two mean-reverting parts of the short rate, whose vols keep one ratio. With a constant σ it is G2++.

    Both states have the vol σ(t), and the ratio is in the loadings. So they span a plane even if the ratio is zero.
    The numeraire is the bond that matures at the time `anchor`.
    """

    mean_reversion: Float[Array, ""]  # of the first factor
    second: SecondFactor
    anchor: Float[Array, ""]
    ends: Float[Array, "pieces"]  # of the pieces on which σ is constant; the last, which padding repeats, goes on
    variances: Float[Array, "pieces"]  # σ² on each

    @property
    def count_of_factors(self) -> int:
        return 2

    @property
    def _kappas(self) -> Float[Array, "2"]:
        return jnp.stack([self.mean_reversion, self.second.mean_reversion])

    def loadings(self, time: Times, pay: Times) -> Pairs:
        """Returns (e^(−κ (anchor − t)) − e^(−κ (T − t))) / κ for each factor, times its share of σ."""
        to_pay, to_anchor = (hull_white_h(self._kappas, (later - time)[..., None]) for later in (pay, self.anchor))
        return (to_pay - to_anchor) * jnp.stack([jnp.ones_like(self.anchor), self.second.volatility_ratio])

    def decay(self, start: Times, end: Times) -> Pairs:
        return jnp.exp(-self._kappas * (end - start)[..., None])

    def move(self, start: Times, end: Times) -> Matrices:
        return (self.moves_by_piece(start, end) * self.variances[:, None, None]).sum(-3)

    def moves_by_piece(self, start: Times, end: Times) -> Float[Array, "*shape pieces 2 2"]:
        """Returns what each piece adds to a `move`, for a σ of one."""
        starts = jnp.pad(self.ends[:-1], (1, 0))
        is_used = self.ends > starts
        ends = jnp.where(is_used & (self.ends == self.ends[-1]), jnp.inf, self.ends)
        start, end = start[..., None], end[..., None]
        until = jnp.minimum(end, ends)
        overlap = jnp.maximum(until - jnp.maximum(start, starts), 0)

        rates = self._kappas[:, None] + self._kappas
        correlation = (1 - _SHRINKAGE) * self.second.correlation
        correlations = jnp.where(jnp.eye(2, dtype=bool), 1, correlation)
        since = (end - until)[..., None, None]
        return correlations * hull_white_h(rates, overlap[..., None, None]) * jnp.exp(-rates * since)

    def with_steady_vol(self) -> "FactorPair":
        """Returns the model with a σ of one at all times."""
        return self._replace(ends=self.ends[-1:], variances=jnp.ones_like(self.variances[-1:]))
