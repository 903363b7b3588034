"""The rollback of a bond's calls and puts on two factors.

The factors are x for rates, and y for the issuer's spread.
The first axis of the grid is the bond's whole risky rate, s = x + b y, which the exercise boundary always crosses.
The second is u = y − β s, with the β that makes the step into each date independent on the two axes, as
`numerics/plane.py` needs.
A bond whose spread has no vol may be rolled back on the first axis alone.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._pytrees import pytree, static
from jaxlgm._types import AnyArray, PerCall
from jaxlgm.gaussian.two_factors import Covariance
from jaxlgm.numerics.plane import OnPlane, Plane, StepAcross, sum_of_exponentials
from jaxlgm.numerics.solver import GridSolver, Rollback, elapsed_times
from jaxlgm.pricing.claims import EXTRAPOLATED_TOLERANCE, Claim, ClosedForm, Extrapolation, GridNeeds

# The points on the axis of u. The value is smooth along it, since the boundary hardly moves with it. But a make-whole
# call is exercised for the spread alone, so its boundary does cross that axis.
POINTS_ACROSS = 24
POINTS_ACROSS_TO_MAKE_WHOLE = 96
_NO_RIGHT = -1.0  # in place of the gain from a call or a put, on a date that has none
_LEAST_STEP = 1e-9  # of ζ; a smaller step of s is rounding, and gives no β


class Puts(NamedTuple):
    """The puts of a bond that can also be called. Its redemptions are the calls', where it has both."""

    has_call: Float[AnyArray, "calls"]  # one or zero
    has_put: Float[AnyArray, "calls"]  # likewise
    ratio: Float[AnyArray, "calls"]  # what the put pays, over the date's redemption


class LoadedFlows(NamedTuple):
    """Flows that depend on survival, with their loadings on s and on y."""

    value: Float[Array, "flows"]
    time: Float[Array, "flows"]
    on_s: Float[Array, "flows"]
    on_y: Float[Array, "flows"]

    def at_spread(self, spread: Float[Array, ""]) -> "LoadedFlows":
        """Returns the flows with a spread added to every discount rate."""
        return self._replace(value=self.value * jnp.exp(-spread * self.time))


class _Payoffs(NamedTuple):
    """What the holder of the option gets on one date, if it ends the bond."""

    main: OnPlane  # by a call or, if the bond has only those, by a put
    put: OnPlane | None  # the issuer's gain if the holder of a callable bond puts it
    make_whole_excess: OnPlane | None  # what a make-whole call owes, less its ordinary price


class _Step(NamedTuple):
    """What the rollback needs on one date."""

    payoffs: _Payoffs
    elapsed: Float[Array, ""]  # to the next date, along s
    across: StepAcross | None
    has_main: Float[Array, ""]  # one or zero
    has_put: Float[Array, ""]


@pytree
class BondClaim(Claim):
    """A bond in the two-factor model. Its `zeta` is the variance of s.

    With both calls and puts, the option is the issuer's calls less the holder's puts, and may be worth less than zero.
    """

    covariance: PerCall  # of s with y
    spread_variance: PerCall  # of y
    payments: LoadedFlows
    last_call: Float[Array, "flows"]  # that cancels each payment
    redemptions: LoadedFlows  # one for each call, with a minus sign
    direction: Float[Array, ""]
    extrapolation: Extrapolation | None
    puts: Puts | None
    made_whole: LoadedFlows | None  # with a row for each call
    points_across: int = static()

    def held_value(self) -> Float[Array, ""]:
        """A long position in a call comes with a short one in its bond."""
        return (1 - 2 * (self.direction > 0)) * self.payments.value.sum(-1)

    def closed_form(self) -> ClosedForm:
        exposures = (
            by_call_rows(self.last_call, self.payments.on_s, self.redemptions.on_s) * jnp.sqrt(self.zeta)[:, None]
        )
        least = jnp.zeros_like(self.direction)
        if self.puts is not None:  # the puts are worth less than being paid the price of every one
            least = (self.redemptions.value * self.puts.ratio * self.puts.has_put).sum()
        return ClosedForm(least, reach=jnp.abs(exposures).max())

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        flows = self.last_call.shape[-1]
        return GridNeeds(
            needs_grid=np.asarray(self.direction != 0),
            numbers_per_point=self.zeta.shape[-1] * max(flows, 2 * self.points_across),
            fixed_numbers=flows,
            tolerance=1.0 if self.extrapolation is None else EXTRAPOLATED_TOLERANCE,
        )

    def roll_back(self, solver: GridSolver) -> Rollback:
        steps = self._steps(Plane(solver, self.points_across))
        if self.extrapolation is None:
            return self._rolled_back(solver, steps)

        def on_dates(is_kept: PerCall) -> Rollback:
            kept = steps._replace(has_main=steps.has_main * is_kept, has_put=steps.has_put * is_kept)
            return self._rolled_back(solver, kept)

        coarse_dates = self.extrapolation.coarse
        both = jax.vmap(on_dates)(jnp.stack([jnp.ones_like(coarse_dates), coarse_dates]))
        fine, coarse = both.value
        fine_rollback = jax.tree.map(lambda pair: pair[0], both)
        return fine_rollback._replace(value=fine + self.extrapolation.weight * (fine - coarse))

    def _rolled_back(self, solver: GridSolver, steps: _Step) -> Rollback:
        plane = Plane(solver, self.points_across)

        def step(later: OnPlane, date: _Step) -> tuple[OnPlane, Float[Array, "2"]]:
            value, kinks = _exercised(plane, plane.expected(later, date.elapsed, date.across), date)
            return value, plane.mean_across(kinks) / solver.spacing

        first, kinks = lax.scan(step, jnp.zeros_like(steps.payoffs.main[0]), steps, reverse=True)
        treated, stray = kinks.T
        return Rollback(
            value=solver.mean(plane.mean_across(first)),
            boundary=jnp.full_like(self.zeta, jnp.inf),
            direction=jnp.ones_like(self.zeta),
            kinks=treated,
            stray=stray.sum(),
        )

    def _steps(self, plane: Plane) -> _Step:
        """Returns every date's step, on a first axis."""
        totals = Covariance(self.zeta, self.covariance, self.spread_variance)
        s = jnp.sqrt(self.zeta)[:, None] * jnp.asarray(plane.along.nodes, self.zeta.dtype)
        if self.points_across == 1:
            beta = jnp.zeros_like(self.zeta)
            u = beta[:, None]
            across = None
        else:
            beta, u_variance, across = _axis_across(totals)
            u = jnp.sqrt(u_variance)[:, None] * jnp.asarray(plane.across.nodes, self.zeta.dtype)
        every = jnp.ones_like(self.zeta)
        return _Step(
            payoffs=self._payoffs(partial(_on_plane, totals, beta, s, u)),
            elapsed=elapsed_times(self.zeta),
            across=across,
            has_main=every if self.puts is None else self.puts.has_call,
            has_put=every if self.puts is None else self.puts.has_put,
        )

    def _payoffs(self, on_plane: Callable[[LoadedFlows], Float[Array, "calls points across"]]) -> _Payoffs:
        """Returns every date's payoffs, given what values a row of flows for each date."""
        main = self.direction * on_plane(
            jax.tree.map(partial(by_call_rows, self.last_call), self.payments, self.redemptions)
        )
        redeemed = -on_plane(jax.tree.map(lambda by_call: by_call[:, None], self.redemptions))
        return _Payoffs(
            main=main,
            put=None if self.puts is None else self.direction * main + (1 - self.puts.ratio)[:, None, None] * redeemed,
            make_whole_excess=None if self.made_whole is None else on_plane(self.made_whole) - redeemed,
        )


def _exercised(plane: Plane, waiting: OnPlane, date: _Step) -> tuple[OnPlane, Float[Array, "2 across"]]:
    """Returns the option's value on a date, and the sizes of the kinks that were treated and that were not.

    A put is never above a call, so the states in which each is exercised do not overlap, and their gains add.
    """

    def positive(gain: OnPlane, roots: int = 1) -> tuple[OnPlane, Float[Array, "2 across"]]:
        kink = plane.positive_part(gain, roots)
        return kink.weights, jnp.stack([kink.corrected, kink.uncorrected])

    excess = date.payoffs.make_whole_excess
    gain = date.payoffs.main - waiting - (0 if excess is None else jnp.maximum(excess, 0))
    gain = jnp.where(date.has_main > 0, gain, _NO_RIGHT)
    weights, kinks = positive(gain, roots=1 if excess is None else 2)
    value = waiting + gain * weights
    if excess is not None:  # the price has a kink of its own, where making whole comes to cost more than par
        excess_weights, _ = positive(excess)
        value -= (gain > 0) * excess * (excess_weights - (excess > 0))
    if date.payoffs.put is not None:
        put_gain = jnp.where(date.has_put > 0, waiting - date.payoffs.put, _NO_RIGHT)
        put_weights, put_kinks = positive(put_gain)
        value -= put_gain * put_weights
        kinks += put_kinks
    return value, kinks


def _axis_across(totals: Covariance) -> tuple[PerCall, PerCall, StepAcross]:
    """Returns each date's β and variance of u, and its step along u."""
    moves = jax.tree.map(lambda total: jnp.diff(total, prepend=0), totals)
    has_move = moves.xx > _LEAST_STEP * totals.xx
    beta = jnp.where(has_move, moves.xy / jnp.where(has_move, moves.xx, 1), totals.xy / totals.xx)
    u_variance = totals.between((-beta, 1), (-beta, 1))

    next_beta, next_variance = (jnp.append(by_date[1:], by_date[-1]) for by_date in (beta, u_variance))
    before_next = jnp.minimum(totals.between((-next_beta, 1), (-next_beta, 1)), next_variance)  # the next u, now
    step = StepAcross(
        elapsed=jnp.log(next_variance / before_next) / 2,
        stretch=jnp.sqrt(u_variance / before_next),
        shear=(beta - next_beta) * jnp.sqrt(totals.xx / before_next),
    )
    return beta, u_variance, step


def _on_plane(
    totals: Covariance, beta: PerCall, s: Array, u: Array, flows: LoadedFlows
) -> Float[Array, "calls points across"]:
    """Returns the value of each call's row of flows in every state."""
    loadings = (flows.on_s, flows.on_y)
    variance = jax.tree.map(lambda total: total[:, None], totals).between(loadings, loadings)
    along = (flows.on_s + beta[:, None] * flows.on_y)[..., None] * s[:, None]
    return sum_of_exponentials(flows.value * jnp.exp(-variance / 2), along, flows.on_y[..., None] * u[:, None])


def price_at_spread(solver: GridSolver | None, bond: BondClaim, spread: Float[Array, ""]) -> Float[Array, ""]:
    """Returns the holder's value, with a `spread` added to every discount rate in the same model."""
    shifted = replace(
        bond,
        payments=bond.payments.at_spread(spread),
        redemptions=bond.redemptions.at_spread(spread),
        made_whole=None if bond.made_whole is None else bond.made_whole.at_spread(spread),
    )
    option = shifted.roll_back(solver).value if solver else 0
    return shifted.payments.value.sum() - bond.direction * option


def by_call_rows(
    last_call: Float[Array, "flows"], payments: Array, redemptions: PerCall
) -> Float[Array, "calls flows+1"]:
    """Returns a row for each call: a figure of its redemption, and then that of each payment which it cancels, or 0."""
    is_cancelled = last_call >= jnp.arange(len(redemptions))[:, None]
    return jnp.hstack([redemptions[:, None], jnp.where(is_cancelled, payments, 0)])
