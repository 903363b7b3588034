"""Two LIBOR market models on the same dates, and a displaced lognormal exchange rate (Jäckel, sections XIII and XIV).

The exchange rate is the domestic value of one foreign unit, and the numeraire is the domestic rolled account.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm.models.lmm.dynamics.evolution import Draws, MarketModel, PerPath, Share, State, Step, driftless_changes
from jaxlgm.models.lmm.dynamics.structure import Roots, Scalar
from jaxlgm.products.cross_currency.exchange_options import RateExposure, implied_variance

JointRoots = Float[Array, "steps rates all_factors"]

# The quanto drift divides by the exchange rate, which a shift can take to zero. So there it is taken as at least this
# share of spot, which is a judgement.
_LOWEST_RATE = 0.01
_TINY_VARIANCE = 1e-30  # keeps a rate that has no vol from being divided by zero


class CrossState(NamedTuple):
    """Where each path stands after a move, in both currencies."""

    domestic: State
    foreign: State
    exchange: PerPath  # for delivery on this step's date


class CrossModel(NamedTuple):
    """A market model for each currency, and the exchange rate. All three sets of roots are on the same factors."""

    domestic: MarketModel
    foreign: MarketModel
    spot: Scalar
    shift: Scalar  # what is added to the exchange rate to make it lognormal
    roots: Float[Array, "steps factors"]  # of the shifted exchange rate's logarithm

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of steps and of factors."""
        return self.domestic.shape

    def start(self, paths: int) -> CrossState:
        """Returns today's state, repeated for each path."""
        return CrossState(self.domestic.start(paths), self.foreign.start(paths), jnp.full(paths, self.spot))

    def step(self, state: CrossState, step: Step, normals: Draws, share: Share = 1.0) -> CrossState:
        """Returns the state after a step, or after a share of the first.

        The exchange rate's drift is known as the step begins. It is applied in two halves, around the diffusion. The
        foreign rates have the quanto drift, which is minus their covariance with the log exchange rate.
        """
        half_carry = self._carry(state, step) ** (share / 2)
        exchange_root = share**0.5 * self.roots[step]
        shifted_before = state.exchange * half_carry + self.shift
        log_change = jnp.matmul(exchange_root, normals, precision="highest") - (exchange_root**2).sum() / 2
        shifted_after = shifted_before * jnp.exp(log_change)

        foreign_root = self.foreign.root(step, share)
        leverage = (self._leverage(shifted_before) + self._leverage(shifted_after)) / 2
        covariances = (foreign_root * exchange_root).sum(-1, keepdims=True) * leverage
        foreign_changes = driftless_changes(foreign_root, normals) - covariances
        return CrossState(
            foreign=self.foreign.moved(state.foreign, step, foreign_root, foreign_changes),
            domestic=self.domestic.step(state.domestic, step, normals, share),
            exchange=(shifted_after - self.shift) * half_carry,
        )

    def forward(self, step: Step) -> Scalar:
        """Returns today's forward exchange rate, for delivery on a step's date."""
        domestic_bond, foreign_bond = (_bond_today(model, step) for model in (self.domestic, self.foreign))
        return self.spot * foreign_bond / domestic_bond

    def option_variance(self, step: Step, strike: Scalar) -> Scalar:
        """Returns the variance of the shifted log exchange rate, in Black's formula for an option at a step's end."""
        forward = self.forward(step)
        exposure = RateExposure.of(self.domestic, self.foreign, self.roots, expiry=step)
        return implied_variance(exposure, spot=self.spot, forward=forward, shift=self.shift, strike=strike)

    def _carry(self, state: CrossState, step: Step) -> PerPath:
        """Returns the domestic growth over the foreign growth in a step. In the first, they are today's curves'."""
        rolled = self.domestic.rolled(state.domestic, step) / self.foreign.rolled(state.foreign, step)
        return jnp.where(step > 0, rolled, self.foreign.first_bond / self.domestic.first_bond)

    def _leverage(self, shifted: PerPath) -> PerPath:
        """Returns the slope of the log exchange rate in its shifted logarithm."""
        return shifted / jnp.maximum(shifted - self.shift, _LOWEST_RATE * self.spot)


def _bond_today(model: MarketModel, step: Step) -> Scalar:
    """Returns today's value of one unit on a step's date, in the model's own currency."""
    growths = 1 + model.rates.accruals * model.rates.forwards
    is_before = jnp.arange(len(growths)) < step
    return model.first_bond / jnp.where(is_before, growths, 1).prod()


def joined_roots(
    domestic: Roots, foreign: Roots, correlations: Float[Array, "3"]
) -> tuple[JointRoots, JointRoots, Float[Array, "steps all_factors"]]:
    """Returns the domestic roots, the foreign roots, and roots of length one for the exchange rate, on common factors.

    Those are the domestic factors, then the foreign ones, then one that moves only the exchange rate. The currencies
    meet only through their shortest rates (equations 152 to 154). The `correlations` are between those two, and of the
    exchange rate with the domestic and with the foreign one. The weights below are Cholesky's root of their matrix.
    """
    between_rates, with_domestic, with_foreign = correlations
    domestic_direction = _shortest_rate_direction(domestic)
    foreign_direction = _shortest_rate_direction(foreign)

    # The part of each foreign rate that moves with the shortest is shared out between the two currencies' factors.
    independent_weight = jnp.sqrt(1 - between_rates**2)
    along_shortest = (foreign * foreign_direction[:, None]).sum(-1, keepdims=True)
    foreign_on_domestic = between_rates * along_shortest * domestic_direction[:, None]
    foreign_on_foreign = foreign + (independent_weight - 1) * along_shortest * foreign_direction[:, None]

    exchange_on_foreign = (with_foreign - between_rates * with_domestic) / independent_weight
    exchange_alone = jnp.sqrt(1 - with_domestic**2 - exchange_on_foreign**2)
    exchange_loadings = [
        with_domestic * domestic_direction,
        exchange_on_foreign * foreign_direction,
        exchange_alone * jnp.ones_like(domestic_direction[:, :1]),
    ]

    none_on_exchange = jnp.zeros_like(along_shortest)
    return (
        jnp.concatenate([domestic, jnp.zeros_like(foreign), none_on_exchange], -1),
        jnp.concatenate([foreign_on_domestic, foreign_on_foreign, none_on_exchange], -1),
        jnp.concatenate(exchange_loadings, -1),
    )


def _shortest_rate_direction(roots: Roots) -> Float[Array, "steps factors"]:
    """Returns the loadings of the rate that is fixed at the end of each step, scaled to length one."""
    steps = jnp.arange(len(roots))
    loadings = roots[steps, steps]
    return loadings / jnp.sqrt((loadings**2).sum(-1, keepdims=True) + _TINY_VARIANCE)
