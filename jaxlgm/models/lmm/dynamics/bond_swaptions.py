"""The price of a swaption in a market model, in closed form, as the variance to put in a shifted Black formula.

Hull and White write a swap rate's shifted logarithm as a weighted sum of the model's, and freeze the weights at
today's values. But the weights move with the rates: as rates rise, a long swap rests more on its early forwards, which
are the more volatile. So the swap rate has a steeper skew than its forwards have, and frozen weights miss the vol of
a 5-into-25-year swaption by 7 bp at two deviations from the money. Here the swap rate's variance is averaged over the
paths on which it ends at the strike: the expected one, and a few around it. That leaves about 0.2 bp.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxlgm.models.lmm.dynamics.evolution import MarketModel, Root, State, moves
from jaxlgm.models.lmm.dynamics.structure import PerRate, bonds

Scalar = Float[Array, ""]
Path = Float[Array, "moves rates"]  # the model's shifted log rates in the middle of each move

_REFINEMENTS = 2  # of the expected path, whose drift and direction depend on the path itself
_SCATTERED_FACTORS = 3  # the others move the weights too little to matter
_LEAST_SHARE = 0.1  # of today's shifted rate. A forward of the SMM has no floor, so its logarithm needs one


class BondSwaptions(NamedTuple):
    """Options on swaps whose legs are amounts of the bonds on a model's dates."""

    annuity: Float[Array, "*options dates"]
    floating: Float[Array, "*options dates"]
    strike: Float[Array, "*options"]
    expiry: Int[Array, "*options"]  # the step at whose end the option expires

    @classmethod
    def caplets(cls, accruals: PerRate, strikes: PerRate) -> "BondSwaptions":
        """An option on each of the model's forwards."""
        count = len(accruals)
        on_start = jnp.eye(count, count + 1)
        on_end = jnp.eye(count, count + 1, 1)
        return cls(accruals[:, None] * on_end, on_start - on_end, strikes, jnp.arange(count))


def implied_variances(model: MarketModel, *groups: BondSwaptions) -> list[Float[Array, "options"]]:
    """For each group of swaptions, the total variances of the shifted log swap rates that give the model's prices."""
    steps, shares = moves(model.shape[0])
    roots = jax.vmap(model.root)(steps, shares)
    today = jnp.log(model.start(1).shifted[:, 0])
    bonds_today = bonds(model.rates.forwards, model.rates.accruals)

    def of_one(option: BondSwaptions) -> Scalar:
        level = option.floating @ bonds_today / (option.annuity @ bonds_today) + model.rates.shift
        until_expiry = roots * (steps <= option.expiry)[:, None, None]
        return _SwapRate(replace(model, terminal=True), option, today, level, steps, until_expiry).implied_variance()

    # One option at a time, since all of them together would take memory in the cube of the number of rates.
    variances = lax.map(jax.checkpoint(of_one), BondSwaptions(*map(jnp.concatenate, zip(*groups, strict=True))))
    return jnp.split(variances, np.cumsum([len(group.strike) for group in groups[:-1]], dtype=int))


class _SwapRate(NamedTuple):
    """One swaption's rate as a function of the model's shifted log rates, over the moves up to its expiry."""

    model: MarketModel  # in the terminal measure
    option: BondSwaptions
    today: PerRate  # the model's shifted log rates
    level: Scalar  # today's shifted swap rate
    steps: Int[Array, "moves"]
    roots: Float[Array, "moves rates factors"]  # zero after the expiry

    def implied_variance(self) -> Scalar:
        """The mean variance of the shifted log rate over paths on which it ends at the strike."""
        distance = jnp.log((self.option.strike + self.model.rates.shift) / self.level)

        def refined(path: Path, _: None) -> tuple[Path, Float[Array, "moves factors"]]:
            loadings = self._loadings(path)
            variance = (loadings**2).sum()
            regression = (self.roots * loadings[:, None]).sum(-1) / variance
            changes = self._drifts(path) + (distance + variance / 2) * regression
            return self.today + _to_middles(changes), loadings

        path, loadings = lax.scan(refined, jnp.broadcast_to(self.today, self.roots.shape[:2]), length=_REFINEMENTS)
        scatter = self._scatter(loadings[-1])
        paths = path + jnp.vstack([jnp.zeros_like(scatter[:1]), scatter, -scatter])
        variances = (jax.vmap(self._loadings)(paths) ** 2).sum((1, 2))
        return variances[0] + (variances[1:] - variances[0]).sum() / 2

    def _bonds(self, logs: PerRate) -> Float[Array, "dates"]:
        """The bonds in units of the last, when the model's shifted log rates are `logs`."""
        growths = self.model.growths(State(jnp.exp(logs)[:, None], account=jnp.ones(1)))[:, 0]
        return jnp.append(jnp.cumprod(growths[::-1])[::-1], 1)

    def _shifted_rate(self, logs: PerRate) -> Scalar:
        values = self._bonds(logs)
        return self.option.floating @ values / (self.option.annuity @ values) + self.model.rates.shift

    def _loadings(self, path: Path) -> Float[Array, "moves factors"]:
        """The deviation of the swap's shifted log rate that each factor gives in each move."""
        levels, slopes = jax.vmap(jax.value_and_grad(self._shifted_rate))(path)
        return (slopes[..., None] * self.roots).sum(1) / jnp.maximum(levels, _LEAST_SHARE * self.level)[:, None]

    def _drifts(self, path: Path) -> Float[Array, "moves rates"]:
        """The expected changes of the log rates under the annuity's measure, in which the swap rate is a martingale."""

        def drift(logs: PerRate, step: Array, root: Root) -> PerRate:
            terminal = self.model.drift(jnp.exp(logs)[:, None], step, root)[:, 0]
            annuity_slopes = jax.grad(lambda each: jnp.log(self.option.annuity @ self._bonds(each)))(logs)
            return terminal + root @ (annuity_slopes @ root) - (root**2).sum(-1) / 2

        return jax.vmap(drift)(path, self.steps, self.roots)

    def _scatter(self, loadings: Float[Array, "moves factors"]) -> Float[Array, "factors moves rates"]:
        """How far the log rates stray from their expected path: one deviation for each of the leading factors.

        Each factor is taken to have moved evenly so far. Knowing where the swap rate ends then removes the part of
        those moves that the rate would have followed.
        """
        sizes = jnp.sqrt((loadings**2).sum(-1, keepdims=True) + 1e-60)
        spans = jnp.sqrt(_to_middles(sizes**2))
        free = _to_middles(self.roots * sizes[..., None]) / spans[..., None]
        correlations = _to_middles(loadings * sizes) / spans / jnp.sqrt((loadings**2).sum())
        unexplained = jnp.sqrt(jnp.maximum(1 - (correlations**2).sum(-1, keepdims=True), 1e-12))
        followed = (free * correlations[:, None]).sum(-1) / (1 + unexplained)
        return jnp.moveaxis(free - followed[..., None] * correlations[:, None], -1, 0)[:_SCATTERED_FACTORS]


def _to_middles(changes: Float[Array, "moves ..."]) -> Float[Array, "moves ..."]:
    """The sum of the changes up to the middle of each move."""
    return jnp.cumsum(changes, 0) - changes / 2
