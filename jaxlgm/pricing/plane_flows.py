"""Fixed flows under two factors, and their rollback on a plane.

On each call the first axis is the sum of the states that moves that exercise's value, so the boundary lies almost
square across it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._pytrees import pytree
from jaxlgm._types import PerCall
from jaxlgm.calibration.problem import Problem
from jaxlgm.gaussian.factors import GaussianFactors, applied, covariance, inverse, transposed
from jaxlgm.gaussian.two_factor_vanillas import (
    european_by_quadrature,
    main_direction,
    standardised,
    uncorrelated_with,
)
from jaxlgm.numerics.plane import OnPlane, Plane, StepAcross, Turn, sum_of_exponentials
from jaxlgm.numerics.solver import GridSolver, Rollback, elapsed_times, inherited_shares
from jaxlgm.numerics.spectral import THINNEST_SMOOTHING_STEP
from jaxlgm.pricing.claims import GridNeeds, ModelFlows

OnPlanes = Float[Array, "calls points across"]
Matrices = Float[Array, "calls 2 2"]

# The grids aim at so many times the run's tolerance, which is 0.015 bp by default. A plane's cost grows with the
# square of its points.
_TOLERANCE = 5.0

# The points across, for a grid of up to so many along. Both rise together, so one ladder refines both axes.
_POINTS_ACROSS = {64: 16, 96: 24, 192: 32, 288: 48, 448: 64, np.inf: 96}

# The error across is estimated from the differences of this order in the value of waiting. Both scales are fitted to
# the random deals of `experiments/two_factors.py`. That of coupons is smaller, since their options' kinks look rough
# but are blurred enough to be summed well.
_ROUGHNESS_ORDER = 6
_ERROR_PER_ROUGHNESS = 0.002
_ERROR_PER_ROUGHNESS_OF_COUPONS = 0.0005
_KINK_PER_ERROR = 12  # an untreated kink costs a twelfth of its size, times the square of the spacing

# This share of the states' whole covariance is added to that of a step, so that a step with no vol still has axes.
_LEAST_MOVE = 1e-9


class Axes(NamedTuple):
    """The axes of the plane on each call."""

    to_states: Matrices  # takes the two coordinates, each in deviations, to the states
    correlation: PerCall  # of the coordinates
    zeta: PerCall  # of a single state whose steps are as long as those along the first axis
    steps: StepAcross  # from each call to the next

    @classmethod
    def of(cls, factors: GaussianFactors, times: PerCall, slopes: Float[Array, "calls 2"]) -> "Axes":
        """Returns the axes at some times. `slopes` are those of each exercise's value in the states."""
        totals = factors.move(jnp.zeros_like(times), times)
        moves = factors.move(jnp.pad(times[:-1], (1, 0)), times)
        along = standardised(main_direction(slopes), totals)
        across = standardised(uncorrelated_with(along, moves + _LEAST_MOVE * totals), totals)
        to_states = inverse(jnp.stack([along, across], -2))

        # A row of `expected` gives one of the next call's coordinates, on average, from this call's states.
        following = jnp.minimum(jnp.arange(len(times)) + 1, len(times) - 1)
        expected = jnp.stack([along, across], -2)[following] * factors.decay(times, times[following])[:, None]
        inherited = jnp.minimum(covariance(expected, totals[:, None], expected), 1)
        from_coordinates = applied(transposed(to_states)[:, None], expected) / jnp.sqrt(inherited)[..., None]
        (scale, tilt), (on_along, on_across) = jnp.moveaxis(from_coordinates, 0, -1)
        shear = on_along / scale
        log_along, log_across = jnp.log(inherited).T
        return cls(
            to_states=to_states,
            correlation=covariance(along, totals, across),
            zeta=jnp.exp(-jnp.cumsum(jnp.pad(log_along[:-1], (1, 0)))),
            steps=StepAcross(-log_across / 2, stretch=on_across - shear * tilt, shear=shear, turn=Turn(scale, tilt)),
        )


def plane_of(solver: GridSolver) -> Plane:
    """Returns the plane whose first axis is a grid."""
    return Plane(solver, next(across for most, across in _POINTS_ACROSS.items() if solver.points <= most))


class _Date(NamedTuple):
    """What the rollback reads on one call."""

    payoff: OnPlane
    coupons: OnPlane | None
    elapsed: Float[Array, ""]
    step: StepAcross
    is_smoothed: Bool[Array, ""]  # by the step up to this call
    correlation: Float[Array, ""]


class _Found(NamedTuple):
    """What the rollback learns on one call."""

    treated: Float[Array, ""]  # as in `Rollback`
    stray: Float[Array, ""]
    error_across: Float[Array, ""]
    european: Float[Array, ""] | None


@pytree
class PlaneFlows(ModelFlows):
    """Fixed flows under two factors. `H` · √ζ is each one's exposure to the first axis, with the ζ of `Axes`."""

    boundaries = 1

    across: Float[Array, "calls flows"]  # the exposures to the second axis
    correlation: PerCall
    steps: StepAcross

    @classmethod
    def of(
        cls, problem: Problem, factors: GaussianFactors, other_slopes: Float[Array, "calls 2"] | float = 0.0
    ) -> tuple["PlaneFlows", Axes]:
        """Returns a deal's plain flows, and their axes. `other_slopes` are those of all else that a call delivers."""
        times = problem.option.calls.expiry
        is_call = jnp.arange(len(times)) < problem.option.count
        values = jnp.where(is_call[:, None], problem.flows.values, 0)
        loadings = factors.loadings(times[:, None], problem.flows.dates.map(lambda time: time))
        axes = Axes.of(factors, times, other_slopes - (problem.flows.values[..., None] * loadings).sum(-2))
        along, across = jnp.moveaxis(applied(transposed(axes.to_states)[:, None], loadings), -1, 0)
        return cls(values, along / jnp.sqrt(axes.zeta)[:, None], across, axes.correlation, axes.steps), axes

    def reach(self, zeta: PerCall) -> Float[Array, ""]:
        along, _ = self._independent_exposures(zeta)
        return jnp.abs(jnp.where(self.values != 0, along, 0)).max()

    def europeans(self, zeta: PerCall) -> PerCall:
        return european_by_quadrature(self.values, *self._independent_exposures(zeta))

    def growth(self, zeta: PerCall, state: PerCall) -> Float[Array, "calls flows"]:
        """Returns the growth that is expected at so many deviations along the first axis."""
        along, _ = self._independent_exposures(zeta)
        return jnp.exp(-along * (state[:, None] + along / 2))

    def payoffs(self, zeta: PerCall, solver: GridSolver) -> OnPlanes:
        """Returns each exercise's value on the solver's plane."""
        along, across = self._independent_exposures(zeta)
        weights = self.values * jnp.exp(-(along**2 + across**2) / 2)
        exponents = (self.H * jnp.sqrt(zeta)[:, None])[..., None] * solver.nodes
        return sum_of_exponentials(weights, exponents, self.across[..., None] * plane_of(solver).across.nodes)

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        _, dates, flows = self.values.shape
        return GridNeeds(
            needs_grid=calls > 1,
            numbers_per_point=4 * dates * max(flows, min(_POINTS_ACROSS.values())),  # a grid's cost is a quarter of it
            fixed_numbers=8 * dates * flows,  # for the Europeans' quadrature
            tolerance=_TOLERANCE,
        )

    def roll_back(self, zeta: PerCall, solver: GridSolver, is_open: PerCall | None = None) -> Rollback:
        return self._rolled_back(
            zeta, solver, self.open_payoffs(zeta, solver, is_open), coupons=None, roots=self.boundaries
        )

    def roll_back_with(self, zeta: PerCall, solver: GridSolver, coupons: OnPlanes, roots: int) -> Rollback:
        """Returns the rollback if each exercise also delivers the `coupons` of its own call and of every later one."""
        return self._rolled_back(zeta, solver, self.payoffs(zeta, solver), coupons, roots)

    def _independent_exposures(self, zeta: PerCall) -> tuple[Float[Array, "calls flows"], Float[Array, "calls flows"]]:
        """Returns the exposures to the first axis, and to the part of the second that is independent of it."""
        correlation = self.correlation[:, None]
        along = self.H * jnp.sqrt(zeta)[:, None] + correlation * self.across
        return along, jnp.sqrt(1 - correlation**2) * self.across

    def _rolled_back(
        self, zeta: PerCall, solver: GridSolver, payoffs: OnPlanes, coupons: OnPlanes | None, roots: int
    ) -> Rollback:
        plane = plane_of(solver)
        error_per_roughness = _ERROR_PER_ROUGHNESS if coupons is None else _ERROR_PER_ROUGHNESS_OF_COUPONS

        @jax.checkpoint  # a gradient takes each step again, which is faster than keeping its interpolation's weights
        def step(later: Float[Array, "1or2 points across"], date: _Date) -> tuple[Array, _Found]:
            waiting, *later_coupons = jax.vmap(plane.expected, (0, None, None))(later, date.elapsed, date.step)
            delivered = [values + date.coupons for values in later_coupons]
            payoff = date.payoff + sum(delivered)
            gain = payoff - waiting
            kinks = plane.positive_part(gain, roots)
            value = waiting + gain * jnp.where(date.is_smoothed, kinks.weights, gain > 0)

            chances = _chances(plane, date.correlation)
            european = (chances * payoff * plane.positive_part(payoff, roots).weights).sum() if delivered else None
            treated, stray = _kink_sizes(plane, lax.stop_gradient(gain), chances, kinks.uncorrected)
            error_across = error_per_roughness * _roughness_across(lax.stop_gradient(gain), chances)
            return jnp.stack([value, *delivered]), _Found(treated, stray, error_across, european)

        step_deviations = jnp.sqrt(jnp.maximum(1 - lax.stop_gradient(inherited_shares(zeta)), 0))
        is_smoothed = step_deviations > THINNEST_SMOOTHING_STEP * solver.spacing
        dates = _Date(payoffs, coupons, elapsed_times(zeta), self.steps, is_smoothed, self.correlation)
        nothing = jnp.zeros((1 if coupons is None else 2, *payoffs.shape[1:]), payoffs.dtype)
        first, found = lax.scan(step, nothing, dates, reverse=True)
        as_kink = _KINK_PER_ERROR * jnp.linalg.norm(found.error_across) / solver.spacing**2
        return Rollback(
            value=solver.mean(plane.mean_across(first[0])),  # the axes of the first call are independent
            boundary=jnp.full_like(zeta, jnp.inf),
            direction=jnp.ones_like(zeta),
            kinks=found.treated,
            stray=found.stray.sum() + as_kink,
            europeans=found.european,
        )


def _chances(plane: Plane, correlation: Float[Array, ""]) -> OnPlane:
    """Returns the probability of each node, as seen from today."""
    along = plane.along.nodes[:, None]
    residual = plane.across.nodes - correlation * along
    density = jnp.exp(-(along**2 + residual**2 / (1 - correlation**2)) / 2)
    return density / density.sum()


def _kink_sizes(
    plane: Plane, gain: OnPlane, chances: OnPlane, untreated: Float[Array, "across"]
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """Returns the size of all of a date's kinks, and that of those which are not treated, as in a `Rollback`."""
    changes_sign = (gain[1:] > 0) != (gain[:-1] > 0)
    sizes = changes_sign * jnp.abs(jnp.diff(gain, axis=0)) * lax.stop_gradient(chances[1:])
    spacing = plane.along.spacing
    of_likely_lines = jnp.minimum(lax.stop_gradient(untreated) * plane.across.density, sizes.sum(0) / spacing)
    return sizes.sum() / spacing**2, plane.across.spacing * of_likely_lines.sum() / spacing


def _roughness_across(gain: OnPlane, chances: OnPlane) -> Float[Array, ""]:
    """Returns how far from smooth one date's gain is on the second axis, weighted by the chance of each node."""
    inner = slice(_ROUGHNESS_ORDER // 2, -_ROUGHNESS_ORDER // 2)
    differences = jnp.diff(lax.optimization_barrier(gain), _ROUGHNESS_ORDER)
    return (jnp.abs(differences) * lax.stop_gradient(chances[:, inner])).sum()
