"""Rolling a user's payoff back.

A step in a payoff is often where the holder starts to exercise. Smoothing it before that choice would leave an error of
the first order in the grid's spacing. So the choice is made on each side of the step, and the two are blended.
"""

import itertools
import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm._programs import UserCode
from jaxlgm._pytrees import pytree, static
from jaxlgm._types import PerCall
from jaxlgm.extensions.payoffs import Exercise, OnGrid, Payoff, smooth_step
from jaxlgm.gaussian.state import deviation
from jaxlgm.numerics.kink import Kink, positive_part
from jaxlgm.numerics.solver import GridSolver, Rollback, elapsed_times, inherited_shares
from jaxlgm.numerics.spectral import Spectral
from jaxlgm.pricing.claims import Claim, ClosedForm, GridNeeds, ModelFlows, gains_over_waiting

Matrix = Float[Array, "calls flows"]
Points = Float[Array, "points"]

_BOUNDARIES = 2  # a payoff that is capped is exercised in a band
_LEAST_POINTS = 192  # on a coarser grid, the error of a smoothed kink can be more than its estimate
_MOST_STEPS = 4  # each doubles the work; four make two ranges

# A payoff's own kinks show in its eighth differences, in which its smooth part has all but vanished. On a grid of
# spacing h, a jump k in slope gives differences whose sizes add up to between 20 k h and 64 k h. The divisor is a
# little less, so that the estimate also covers a bare step on which an exercise boundary lies.
_ROUGHNESS_ORDER = 8
_DIFFERENCES_OF_A_KINK = 16


class _Cases(NamedTuple):
    """What a payoff pays, in units of the numeraire, for each way in which its steps can fall."""

    payoffs: Float[Array, "*calls cases points"]
    shares: Float[Array, "*calls cases points"]  # of each node; they add up to one

    @property
    def blended(self) -> Float[Array, "*calls points"]:
        return (self.payoffs * self.shares).sum(-2)

    def gains(self, solver: GridSolver, waiting: Points, is_smoothed: Bool[Array, ""]) -> tuple[Points, Kink]:
        """Returns what one call adds to `waiting`, and the kinks of each case."""
        gains = self.payoffs - waiting
        kinks = jax.vmap(partial(positive_part, roots=_BOUNDARIES))(gains, jnp.abs(self.shares) * solver.density)
        return (self.shares * gains * jnp.where(is_smoothed, kinks.weights, gains > 0)).sum(0), kinks


@pytree
class UserClaim(Claim):
    """A user's payoff, with the flows from which it is told of the swap."""

    flows: ModelFlows
    annuity: Matrix
    floating: Matrix
    to_start: PerCall  # the discount factor to each call's effective date, which is that of the flows' first column
    time: PerCall
    is_call: PerCall  # zero for padding
    terms: dict[str, Float[Array, ""]]
    payoff: UserCode[Payoff] = static()

    def closed_form(self) -> ClosedForm:
        reach = self.flows.reach(self.zeta)
        return ClosedForm(least=jnp.zeros_like(reach), reach=reach)

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        matrix = self.annuity[0].size
        return GridNeeds(calls > 0, numbers_per_point=matrix, fixed_numbers=matrix, least_points=_LEAST_POINTS)

    def roll_back(self, solver: GridSolver) -> Rollback:
        def step(later: Points, call: tuple[_Cases, Array, Array]) -> tuple[Points, tuple]:
            cases, elapsed, is_smoothed = call
            waiting = solver.expected(later, elapsed)
            gains, kinks = cases.gains(solver, waiting, is_smoothed)
            alone, _ = cases.gains(solver, jnp.zeros_like(waiting), jnp.array(True))
            sizes = (kinks.corrected.sum(), kinks.uncorrected.sum())
            return waiting + gains, (solver.mean(alone), solver.crossing(cases.blended - waiting), sizes)

        cases = self._cases(solver)
        zeta = deviation(self.zeta) ** 2
        steps = jnp.sqrt(jnp.maximum(1 - lax.stop_gradient(inherited_shares(zeta)), 0))
        calls = (cases, elapsed_times(zeta), Spectral(solver.points, solver.width).smooths(steps))
        first, (europeans, crossings, (treated, stray)) = lax.scan(step, jnp.zeros(solver.points), calls, reverse=True)
        return solver.result(solver.mean(first), crossings)._replace(
            europeans=europeans,
            kinks=treated / solver.spacing,
            stray=stray.sum() / solver.spacing + _own_kinks(solver, cases),
        )

    def exercise_gains(self, solver: GridSolver) -> OnGrid:
        return gains_over_waiting(solver, deviation(self.zeta) ** 2, self._cases(solver).blended)

    def _cases(self, solver: GridSolver) -> _Cases:
        """Returns the payoff on a grid. It is called once to count its steps, and then once for each case."""

        def growth_at(node: Float[Array, ""]) -> Matrix:
            return self.flows.growth(self.zeta, jnp.full_like(self.zeta, node))

        growth = jax.vmap(growth_at, out_axes=1)(jnp.asarray(solver.nodes))
        cash = self.to_start[:, None] * growth[..., 0]  # the value of a unit that is paid when the call takes effect
        swap, annuity, floating = (
            (today[:, None] * growth).sum(-1) / cash for today in (self.flows.values, self.annuity, self.floating)
        )
        par_rate = floating / jnp.where(annuity > 0, annuity, 1)

        def in_case(sides: tuple[int, ...]) -> tuple[OnGrid, list[OnGrid]]:
            """Returns the payoff if its steps fall on some sides, and each node's share of each of those."""
            shares: list[OnGrid] = []

            def step(amount: OnGrid) -> OnGrid:
                side = sides[len(shares)] if len(shares) < len(sides) else 1
                positive_share = smooth_step(jnp.broadcast_to(amount, swap.shape))
                shares.append(positive_share if side else 1 - positive_share)
                return jnp.full_like(swap, side)

            paid = self.payoff.code.value(Exercise(swap, par_rate, annuity, self.time[:, None], step), self.terms)
            return jnp.where(self.is_call[:, None] > 0, cash * paid, 0), shares

        _, steps = in_case(())
        if len(steps) > _MOST_STEPS:
            raise InputError(f"the payoff {self.payoff.code.name} uses is_positive more than {_MOST_STEPS} times")
        cases = [in_case(sides) for sides in itertools.product((0, 1), repeat=len(steps))]
        return _Cases(
            payoffs=jnp.stack([payoff for payoff, _ in cases], 1),
            shares=jnp.stack([math.prod(shares, start=jnp.ones_like(swap)) for _, shares in cases], 1),
        )


def _own_kinks(solver: GridSolver, cases: _Cases) -> Float[Array, ""]:
    """Returns a measure of the kinks in a user's payoff: each one's jump in slope times the density there, summed.

    The kinks are found by high differences along the grid, which are nearly zero where the payoff is smooth. A step
    that the user has not smoothed shows as a very large kink.
    """
    payoffs, shares = lax.stop_gradient(cases)
    half = _ROUGHNESS_ORDER // 2
    weights = (jnp.abs(shares) * solver.density)[..., half:-half]
    return (jnp.abs(jnp.diff(payoffs, _ROUGHNESS_ORDER)) * weights).sum() / (_DIFFERENCES_OF_A_KINK * solver.spacing)
