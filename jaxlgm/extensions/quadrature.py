"""Europeans and the calibration of ζ by quadrature, for a model that gives only how its flows grow with the state."""

from typing import Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._programs import UserCode
from jaxlgm._pytrees import pytree, static
from jaxlgm._types import PerCall
from jaxlgm.calibration.calibrate import given_h, given_model, instruments_of
from jaxlgm.calibration.problem import FittedModel, Problem, SeriesFit, fit_of
from jaxlgm.calibration.solve_zeta import fit_zeta, matches
from jaxlgm.gaussian.state import deviation, unpadded
from jaxlgm.gaussian.term_structures import Points
from jaxlgm.numerics.kink import positive_part
from jaxlgm.numerics.roots import implicit, iterate, limited_factor, tiny
from jaxlgm.numerics.solver import GridSolver
from jaxlgm.numerics.spectral import Spectral
from jaxlgm.pricing.claims import GridNeeds, ModelFlows
from jaxlgm.pricing.payoffs import Calibrated, Check

Terms = dict[str, Float[Array, ""]]

# Its nodes are an eighth of a deviation apart, at which the rule for a kink is exact to about 1e-12. It is as wide as
# the widest grid of a rollback.
_QUADRATURE = Spectral(points=160, width=10.0)
_LEAST_POINTS = 96  # its payoffs may curve more than LGM's, and the coarsest grid's error estimate is not made for that

# The mean growth of a flow may differ from one by this, which is 0.01 bp of it. The quadrature's own error is less for
# any flow that a grid can hold.
_LARGEST_DRIFT = 1e-6


class _Growing(Protocol):
    name: str

    def growth(self, state: Array, zeta: Array, H: Array, terms: Terms) -> Array: ...


@pytree
class GrowingFlows(ModelFlows):
    """Fixed flows that grow as a user's model says. H cannot be shifted there, so the numeraire is the model's own."""

    boundaries = 2  # a swap's value need not be monotonic in the state

    terms: Terms
    model: UserCode[_Growing] = static()

    def reach(self, zeta: PerCall) -> Float[Array, ""]:
        """Returns the largest mean of the state, in deviations, under the weight of any flow."""
        weights = self._growth_on(zeta, _QUADRATURE) * (self.values != 0)[..., None]
        return lax.stop_gradient(jnp.abs(_QUADRATURE.mean(weights * _QUADRATURE.nodes)).max())

    def drift(self, zeta: PerCall) -> Float[Array, ""]:
        """Returns how far from one the mean growth of any flow is."""
        return jnp.abs((_QUADRATURE.mean(self._growth_on(zeta, _QUADRATURE)) - 1) * (self.values != 0)).max()

    def europeans(self, zeta: PerCall) -> PerCall:
        payoffs = self.payoffs(zeta, _QUADRATURE)
        density = jnp.asarray(_QUADRATURE.density)
        in_the_money = jax.vmap(lambda payoff: positive_part(payoff, density, self.boundaries).weights)(payoffs)
        return _QUADRATURE.mean(payoffs * in_the_money)

    def payoffs(self, zeta: PerCall, solver: GridSolver) -> Float[Array, "calls points"]:
        return (self.values[..., None] * self._growth_on(zeta, solver)).sum(1)

    def growth(self, zeta: PerCall, state: PerCall) -> Float[Array, "calls flows"]:
        std = deviation(zeta)[:, None]
        states, zetas, H = jnp.broadcast_arrays(std * state[:, None], std**2, self.H)
        return self.model.code.growth(states, zetas, H, self.terms)

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        matrix = self.values[0].size
        return GridNeeds(calls > 1, matrix, fixed_numbers=matrix * _QUADRATURE.cost, least_points=_LEAST_POINTS)

    def _growth_on(self, zeta: PerCall, grid: GridSolver) -> Float[Array, "calls flows points"]:
        return jax.vmap(lambda node: self.growth(zeta, jnp.full_like(zeta, node)), out_axes=-1)(jnp.asarray(grid.nodes))


def calibrate_by_quadrature(problem: Problem, shifts: PerCall, model: UserCode, terms: Terms) -> Calibrated:
    """Returns a deal's model, with ζ fitted to the one series of its strategy, or else given."""
    fitted = _fitted(problem, shifts, model, terms) if problem.strategy.series else given_model(problem)
    exercises = fitted.exercises(problem)
    flows = GrowingFlows(exercises.values, exercises.H, terms, model)
    cause = f"the growth of a flow under the model {model.code.name} does not have a mean of one, as no arbitrage needs"
    return Calibrated(
        fitted, flows, checks=(Check(flows.drift(fitted.zeta) > _LARGEST_DRIFT, cause, None, fatal=True),)
    )


def _fitted(problem: Problem, shifts: PerCall, model: UserCode, terms: Terms) -> FittedModel:
    """Each swaption is solved by Newton's method on the logarithms of its price and its ζ, from the ζ of LGM."""
    H = given_h(problem)
    (instruments,) = instruments_of(problem, shifts)
    quotes = instruments.quotes
    flows = GrowingFlows(
        instruments.values, unpadded(instruments.values, instruments.legs.dates.map(H.at)), terms, model
    )

    def log_misses(flows: GrowingFlows, target: Array, zeta: Array) -> Array:
        return jnp.log(jnp.maximum(flows.europeans(zeta), tiny(zeta)) / target)

    frozen_flows, frozen_quotes = lax.stop_gradient((flows, quotes))

    def newton(zeta: Array) -> tuple[Array, Array]:
        miss, slope = jax.jvp(lambda zeta: log_misses(frozen_flows, frozen_quotes.time_value, zeta), (zeta,), (zeta,))
        move = -miss / jnp.maximum(slope, tiny(slope))
        return zeta * limited_factor(move), move

    in_lgm, _ = fit_zeta(frozen_flows.values, frozen_flows.H, frozen_quotes.time_value, frozen_quotes.deviation)
    solved = iterate(newton, in_lgm.zeta)
    is_solved = matches(frozen_flows.europeans(solved), frozen_quotes.time_value, frozen_quotes.deviation)
    own_zeta = implicit(lambda zeta: log_misses(flows, quotes.time_value, zeta), solved, is_solved)

    numbers = jnp.arange(len(solved))
    setter = lax.cummax(jnp.where(solved >= lax.cummax(solved), numbers, 0))  # the one with the largest ζ so far
    zeta = own_zeta[setter]
    time_value = flows.europeans(zeta)
    held_level = (setter < numbers) & ~matches(time_value, quotes.time_value, quotes.deviation)
    fit = SeriesFit(instruments, time_value, held_level, infeasible=jnp.zeros_like(held_level), converged=is_solved)
    variance = Points(instruments.pillars.expiry, zeta)
    return FittedModel(H, variance, problem.on_calls(variance), fit_of([fit]))
