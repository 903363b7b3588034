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

from jaxlgm.models.lmm.dynamics.evolution import MarketModel, Root, State, Step, moves
from jaxlgm.models.lmm.dynamics.structure import TINY_VARIANCE, PerRate, Scalar, bonds

Path = Float[Array, "moves rates"]  # the model's shifted log rates in the middle of each move
Loadings = Float[Array, "moves factors"]  # the deviation of a swap's shifted log rate from each factor in each move

# The expected path's drift and direction depend on the path itself, so it is found by iteration. The number of rounds
# is a judgement between accuracy and time.
_REFINEMENTS = 2
# Paths are scattered along only this many factors. The others move the weights too little to matter.
_SCATTERED_FACTORS = 3
# A forward of the SMM has no floor, so its logarithm needs one. This is it, as a share of today's shifted rate.
_LEAST_SHARE = 0.1
# The least share of a factor's variance that the swap rate's end may leave open. It keeps rounding from making the
# argument of a square root negative.
_LEAST_UNEXPLAINED = 1e-12


class BondSwaptions(NamedTuple):
    """Options on swaps whose legs are amounts of the bonds on a model's dates."""

    annuity: Float[Array, "*options dates"]
    floating: Float[Array, "*options dates"]
    strike: Float[Array, "*options"]
    expiry: Int[Array, "*options"]  # the step at whose end the option expires

    @classmethod
    def caplets(cls, accruals: PerRate, strikes: PerRate) -> "BondSwaptions":
        """Returns an option on each of the model's forwards."""
        count = len(accruals)
        on_start = jnp.eye(count, count + 1)
        on_end = jnp.eye(count, count + 1, 1)
        return cls(
            annuity=accruals[:, None] * on_end, floating=on_start - on_end, strike=strikes, expiry=jnp.arange(count)
        )

    def par_rate(self, bond_values: Float[Array, "dates"]) -> Scalar:
        """Returns the rate of one option's swap, when the bonds have these values in any common unit."""
        return self.floating @ bond_values / (self.annuity @ bond_values)


def implied_variances(model: MarketModel, *groups: BondSwaptions) -> list[Float[Array, "options"]]:
    """Returns, for each group of swaptions, the total variances that give the model's prices in Black's formula.

    They are variances of the shifted log swap rates.
    """
    step_count, _ = model.shape
    steps, shares = moves(step_count)
    roots = jax.vmap(model.root)(steps, shares)
    logs_today = jnp.log(model.start(paths=1).shifted[:, 0])
    bonds_today = bonds(model.rates.forwards, model.rates.accruals)

    def implied_variance(option: BondSwaptions) -> Scalar:
        swap_rate = _SwapRate(
            model=replace(model, terminal=True),
            option=option,
            logs_today=logs_today,
            level=option.par_rate(bonds_today) + model.rates.shift,
            steps=steps,
            roots=roots * (steps <= option.expiry)[:, None, None],
        )
        return swap_rate.implied_variance()

    options = jax.tree.map(lambda *columns: jnp.concatenate(columns), *groups)
    # One option is taken at a time, since all of them together would take memory in the cube of the number of rates.
    variances = lax.map(jax.checkpoint(implied_variance), options)
    group_ends = np.cumsum([len(group.strike) for group in groups[:-1]], dtype=int)
    return jnp.split(variances, group_ends)


class _SwapRate(NamedTuple):
    """One swaption's rate as a function of the model's shifted log rates, over the moves up to its expiry."""

    model: MarketModel  # in the terminal measure
    option: BondSwaptions
    logs_today: PerRate  # the model's shifted log rates
    level: Scalar  # today's shifted swap rate
    steps: Int[Array, "moves"]
    roots: Float[Array, "moves rates factors"]  # zero after the expiry

    def implied_variance(self) -> Scalar:
        """Returns the mean variance of the shifted log rate over the paths on which it ends at the strike.

        To second order, that is its variance on the expected path, plus half of the second difference along each
        direction in which paths stray from it.
        """
        path, loadings = self._expected_path()
        scatter = self._scatter(loadings)
        paths = path + jnp.vstack([jnp.zeros_like(scatter[:1]), scatter, -scatter])
        variances = (jax.vmap(self._loadings)(paths) ** 2).sum((1, 2))
        on_expected_path = variances[0]
        on_stray_paths = variances[1:]
        return on_expected_path + (on_stray_paths - on_expected_path).sum() / 2

    def _expected_path(self) -> tuple[Path, Loadings]:
        """Returns the model's mean path given that the swap rate ends at the strike, and the loadings that gave it.

        The shifted log swap rate is expected to fall by half its variance. The rest of its way to the strike is a
        surprise, and each move of the model's rates takes its share of that by regression.
        """
        log_moneyness = jnp.log((self.option.strike + self.model.rates.shift) / self.level)

        def refine(path: Path, _: None) -> tuple[Path, Loadings]:
            loadings = self._loadings(path)
            variance = (loadings**2).sum()
            regression_slopes = (self.roots * loadings[:, None]).sum(-1) / variance
            surprise = log_moneyness + variance / 2
            changes = self._drifts(path) + surprise * regression_slopes
            return self.logs_today + _to_middles(changes), loadings

        flat_path = jnp.broadcast_to(self.logs_today, self.roots.shape[:2])
        path, loadings_by_round = lax.scan(refine, flat_path, length=_REFINEMENTS)
        return path, loadings_by_round[-1]

    def _bonds(self, logs: PerRate) -> Float[Array, "dates"]:
        """Returns the bonds in units of the last, when the model's shifted log rates are `logs`."""
        one_path = State(jnp.exp(logs)[:, None], account=jnp.ones(1))
        growths = self.model.growths(one_path)[:, 0]
        return jnp.append(jnp.cumprod(growths[::-1])[::-1], 1)

    def _shifted_rate(self, logs: PerRate) -> Scalar:
        return self.option.par_rate(self._bonds(logs)) + self.model.rates.shift

    def _loadings(self, path: Path) -> Loadings:
        """Returns the loadings of the swap's shifted log rate along a path."""
        levels, slopes = jax.vmap(jax.value_and_grad(self._shifted_rate))(path)
        rate_loadings = (slopes[..., None] * self.roots).sum(1)
        return rate_loadings / jnp.maximum(levels, _LEAST_SHARE * self.level)[:, None]

    def _drifts(self, path: Path) -> Float[Array, "moves rates"]:
        """Returns the expected changes of the log rates under the annuity's measure, where the swap rate has no drift.

        They are those of the terminal measure, plus each rate's covariance with the log annuity.
        """

        def log_annuity(logs: PerRate) -> Scalar:
            return jnp.log(self.option.annuity @ self._bonds(logs))

        def drift(logs: PerRate, step: Step, root: Root) -> PerRate:
            terminal_drift = self.model.drift(jnp.exp(logs)[:, None], step, root)[:, 0]
            annuity_loadings = jax.grad(log_annuity)(logs) @ root
            return terminal_drift + root @ annuity_loadings - (root**2).sum(-1) / 2

        return jax.vmap(drift)(path, self.steps, self.roots)

    def _scatter(self, loadings: Loadings) -> Float[Array, "factors moves rates"]:
        """Returns how far the log rates stray from their expected path, for one deviation of each leading factor.

        Each factor is taken to have moved evenly so far, on the clock of the swap rate's variance. Knowing where the
        swap rate ends then removes the part of those moves that the rate would have followed. If ρ holds the factors'
        correlations with that end, their covariance becomes I − ρ ρᵀ, whose root is I − ρ ρᵀ / (1 + √(1 − |ρ|²)).
        """
        move_deviations = jnp.sqrt((loadings**2).sum(-1, keepdims=True) + TINY_VARIANCE)
        deviations_so_far = jnp.sqrt(_to_middles(move_deviations**2))
        free_scatter = _to_middles(self.roots * move_deviations[..., None]) / deviations_so_far[..., None]

        total_deviation = jnp.sqrt((loadings**2).sum())
        correlations = _to_middles(loadings * move_deviations) / deviations_so_far / total_deviation
        unexplained = jnp.maximum(1 - (correlations**2).sum(-1, keepdims=True), _LEAST_UNEXPLAINED)
        followed = (free_scatter * correlations[:, None]).sum(-1) / (1 + jnp.sqrt(unexplained))
        scatter = free_scatter - followed[..., None] * correlations[:, None]
        return jnp.moveaxis(scatter, -1, 0)[:_SCATTERED_FACTORS]


def _to_middles(changes: Float[Array, "moves ..."]) -> Float[Array, "moves ..."]:
    """Returns the sum of the changes up to the middle of each move."""
    return jnp.cumsum(changes, 0) - changes / 2
